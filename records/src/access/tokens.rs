//! Access tokens.

use anyhow::Result;
pub use api::tokens::{NewToken, Token};
use crash::Role;
use store::{Db, Target, select, sql};

use super::{TokenRow, hash};

const NAME_CHARS: usize = 100;
/// Lets secret scanners recognise a token.
const PREFIX: &str = "stkh_";

pub async fn create(target: impl Into<Target<'_>>, role: Role, name: &str) -> Result<NewToken> {
    let id: String = store::random_id().chars().take(12).collect();
    let secret = format!("{PREFIX}{}", store::random_id());
    let name: String = name.trim().chars().filter(|c| !c.is_control()).take(NAME_CHARS).collect();
    sql("INSERT INTO tokens (id, hash, name, role, created_at) VALUES (?, ?, ?, ?, ?)")
        .bind(&id)
        .bind(hash(&secret))
        .bind(if name.is_empty() { format!("{}-{id}", role.as_str()) } else { name })
        .bind(role.as_str())
        .bind(store::now())
        .execute(target)
        .await?;
    Ok(NewToken { id, secret })
}

/// Makes an admin token if there has never been a token. Of several processes, one does.
pub async fn create_first(db: &Db) -> Result<Option<NewToken>> {
    let mut tx = db.begin().await?;
    tx.lock("tokens").await?;
    if any(&mut tx).await? {
        return Ok(None);
    }
    let token = create(&mut tx, Role::Admin, "first admin").await?;
    tx.commit().await?;
    Ok(Some(token))
}

/// Oldest first, revoked ones included.
pub async fn list(db: &Db) -> Result<Vec<Token>> {
    let rows: Vec<TokenRow> = select::<TokenRow>("tokens ORDER BY created_at, id").all(db).await?;
    Ok(rows.into_iter().map(Into::into).collect())
}

/// Tells whether there is such a token.
pub async fn revoke(db: &Db, id: &str) -> Result<bool> {
    let update = sql("UPDATE tokens SET revoked_at = COALESCE(revoked_at, ?) WHERE id = ?");
    Ok(update.bind(store::now()).bind(id).execute(db).await? > 0)
}

/// The token with this secret, unless it has been revoked.
pub async fn find(db: &Db, secret: &str) -> Result<Option<Token>> {
    let query = select::<TokenRow>("tokens WHERE hash = ? AND revoked_at IS NULL");
    Ok(query.bind(hash(secret)).optional::<TokenRow>(db).await?.map(Into::into))
}

/// Whether there has ever been a token.
pub async fn any(target: impl Into<Target<'_>>) -> Result<bool> {
    sql("SELECT EXISTS (SELECT 1 FROM tokens)").one(target).await
}
