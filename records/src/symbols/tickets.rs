//! Uploads of symbols whose bytes come before their name, between the first step and the last.

use anyhow::Result;
use crash::BlobHash;
use store::{Db, NewBlob, Query, Target, Tx, select, selected, sql};

use crate::{Records, originals};

const LIFETIME_MILLIS: i64 = 3_600_000;

pub struct Ticket {
    /// Its bytes, once they are here.
    pub blob: Option<BlobHash>,
}

selected!(Ticket, "symbol_tickets": blob);

/// Gives an unguessable id that allows one upload within the hour.
pub async fn open(db: &Db) -> Result<String> {
    let (id, now) = (store::random_id(), store::now());
    let mut tx = db.begin().await?;
    delete(&mut tx, sql("DELETE FROM symbol_tickets WHERE expires_at < ?").bind(now)).await?;
    let open = sql("INSERT INTO symbol_tickets (id, expires_at) VALUES (?, ?)");
    open.bind(&id).bind(now + LIFETIME_MILLIS).execute(&mut tx).await?;
    tx.commit().await.map(|()| id)
}

/// `None` if it is unknown or has expired.
pub async fn get(target: impl Into<Target<'_>>, id: &str) -> Result<Option<Ticket>> {
    let query = select::<Ticket>("symbol_tickets WHERE id = ? AND expires_at >= ?");
    query.bind(id).bind(store::now()).optional(target).await
}

pub async fn close(db: &Db, id: &str) -> Result<()> {
    let mut tx = db.begin().await?;
    delete(&mut tx, sql("DELETE FROM symbol_tickets WHERE id = ?").bind(id)).await?;
    tx.commit().await
}

async fn delete(tx: &mut Tx, delete: Query) -> Result<()> {
    let blobs: Vec<Option<BlobHash>> = delete.push(" RETURNING blob").all(&mut *tx).await?;
    originals::release(tx, blobs.into_iter().flatten().collect()).await
}

impl Records {
    /// Gives a ticket its bytes, in place of any that it had.
    pub async fn fill_ticket(&self, id: &str, bytes: &NewBlob) -> Result<()> {
        let mut tx = self.begin_with(&[bytes]).await?;
        let earlier = sql("SELECT blob FROM symbol_tickets WHERE id = ? AND blob IS NOT NULL");
        let earlier = earlier.bind(id).all(&mut tx).await?;
        originals::release(&mut tx, earlier).await?;
        let fill = sql("UPDATE symbol_tickets SET blob = ?, expires_at = ? WHERE id = ?");
        let fill = fill.bind(&bytes.blob.hash).bind(store::now() + LIFETIME_MILLIS).bind(id);
        fill.execute(&mut tx).await?;
        tx.commit().await
    }
}
