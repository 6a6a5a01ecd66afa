//! Uploads whose bytes come before their name, as in sym_upload v2. Any process can take any step.

use anyhow::Result;
use crash::BlobHash;
use store::{Spool, sql};

use super::{Added, Label, Symbols};

const LIFETIME_MILLIS: i64 = 3_600_000;

impl Symbols {
    /// Gives an unguessable id that allows one upload within the hour.
    pub async fn open_ticket(&self) -> Result<String> {
        let (id, now) = (store::random_id(), store::now());
        let mut tx = self.db().begin().await?;
        sql("DELETE FROM symbol_tickets WHERE expires_at < ?").bind(now).execute(&mut tx).await?;
        let open = sql("INSERT INTO symbol_tickets (id, expires_at) VALUES (?, ?)");
        open.bind(&id).bind(now + LIFETIME_MILLIS).execute(&mut tx).await?;
        tx.commit().await.map(|()| id)
    }

    pub async fn has_ticket(&self, id: &str) -> Result<bool> {
        Ok(self.ticket(id).await?.is_some())
    }

    /// Keeps the bytes, if they are symbols.
    pub async fn fill_ticket(&self, id: &str, spool: Spool) -> Result<()> {
        let (_, file) = tokio::task::spawn_blocking(move || spool.finish()).await??;
        self.usable_contents(file.path(), "").await?;
        let blob = self.0.blobs.put_file(file.path()).await?;
        let fill = sql("UPDATE symbol_tickets SET blob = ?, expires_at = ? WHERE id = ?");
        let fill = fill.bind(&blob.hash).bind(store::now() + LIFETIME_MILLIS).bind(id);
        fill.execute(self.db()).await.map(drop)
    }

    /// Adds the ticket's bytes. Gives `None` if it has none, or has expired.
    pub async fn close_ticket(&self, id: &str, label: &Label) -> Result<Option<Added>> {
        let Some(Some(blob)) = self.ticket(id).await? else { return Ok(None) };
        let added = self.add(&self.0.blobs.local(&blob).await?, label).await?;
        sql("DELETE FROM symbol_tickets WHERE id = ?").bind(id).execute(self.db()).await?;
        Ok(Some(added))
    }

    async fn ticket(&self, id: &str) -> Result<Option<Option<BlobHash>>> {
        let ticket = sql("SELECT blob FROM symbol_tickets WHERE id = ? AND expires_at >= ?");
        ticket.bind(id).bind(store::now()).optional(self.db()).await
    }
}
