//! Signed-in browsers. The cookie holds a secret of its own, never the token.

use anyhow::Result;
use api::tokens::Token;
use store::{Db, select, sql};

use super::{TokenRow, hash};

pub const LIFETIME_SECONDS: i64 = 30 * 86_400;

/// Gives the cookie's secret.
pub async fn start(db: &Db, token: &Token) -> Result<String> {
    let (secret, now) = (store::random_id(), store::now());
    sql("DELETE FROM sign_ins WHERE expires_at < ?").bind(now).execute(db).await?;
    sql("INSERT INTO sign_ins (hash, token_id, expires_at) VALUES (?, ?, ?)")
        .bind(hash(&secret))
        .bind(&token.id)
        .bind(now + LIFETIME_SECONDS * 1000)
        .execute(db)
        .await?;
    Ok(secret)
}

pub async fn end(db: &Db, secret: &str) -> Result<()> {
    sql("DELETE FROM sign_ins WHERE hash = ?").bind(hash(secret)).execute(db).await.map(drop)
}

pub async fn find(db: &Db, secret: &str) -> Result<Option<Token>> {
    let query = select::<TokenRow>(
        "tokens WHERE revoked_at IS NULL
         AND id = (SELECT token_id FROM sign_ins WHERE hash = ? AND expires_at > ?)",
    );
    let query = query.bind(hash(secret)).bind(store::now());
    Ok(query.optional::<TokenRow>(db).await?.map(Into::into))
}
