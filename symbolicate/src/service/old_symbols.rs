//! Reading the ids of symbol files again, where an earlier release did not find them all.

use anyhow::Result;
use records::symbols::files::{self, SymbolFile};
use store::{Backoff, BlobMissing};

use super::Symbols;
use super::worker::Task;
use crate::symbol_file::SymbolInfo;

impl Symbols {
    /// The stage waits for this, or a known bug's next crash would lack its symbols.
    pub(super) async fn inspect_old_symbols(&self) {
        let mut backoff = Backoff::new("reading the symbol files of an earlier release");
        while backoff.check(self.inspect_next().await).await != Some(false) {}
    }

    /// Tells whether there was one.
    async fn inspect_next(&self) -> Result<bool> {
        let Some(id) = files::next_to_inspect(self.db()).await? else { return Ok(false) };
        let read = match files::get(self.db(), &id).await? {
            Some(file) => self.inspect(file).await?,
            None => None,
        };
        let mut tx = self.db().begin().await?;
        files::finish_inspecting(&mut tx, &id, read.as_ref()).await?;
        tx.commit().await.map(|()| true)
    }

    async fn inspect(&self, file: SymbolFile) -> Result<Option<SymbolFile>> {
        let path = match self.local_path(&file).await {
            Err(error) if error.is::<BlobMissing>() || file.blob.is_none() => return Ok(None),
            path => path?,
        };
        let infos = self.0.readers.read::<Vec<SymbolInfo>>(Task::Inspect { path }).await?;
        let info = infos.into_iter().flatten().find(|info| info.index == file.info.index);
        Ok(info.map(|info| SymbolFile { info, ..file }))
    }
}
