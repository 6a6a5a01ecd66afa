//! Uploads whose bytes come before their name, as in sym_upload v2. Any process can take any step.

use anyhow::Result;
use records::symbols::tickets;
use store::Spool;

use super::{Added, Label, Symbols};

impl Symbols {
    /// Keeps the bytes, if they are symbols.
    pub async fn fill_ticket(&self, id: &str, spool: Spool) -> Result<()> {
        let (blob, file) = tokio::task::spawn_blocking(move || spool.finish()).await??;
        self.usable_contents(file.path(), "").await?;
        self.0.records.fill_ticket(id, &self.blobs().put_finished(blob, file).await?).await
    }

    /// Adds the ticket's bytes. Gives `None` if it has none, or has expired.
    pub async fn close_ticket(&self, id: &str, label: &Label) -> Result<Option<Added>> {
        let Some(blob) = tickets::get(self.db(), id).await?.and_then(|it| it.blob) else {
            return Ok(None);
        };
        let added = self.add(&self.0.records.original(&blob).await?, label).await?;
        tickets::close(self.db(), id).await.map(|()| Some(added))
    }
}
