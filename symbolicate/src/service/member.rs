//! Getting one file out of a bundle. A worker unpacks it, as it does all that users send.

use std::path::Path;

use anyhow::Result;
use tokio::fs::File;

use super::Symbols;
use super::worker::Task;
use crate::sources::expand::ExpandedFile;

impl Symbols {
    /// `None` if the bundle has no such file, or is no bundle.
    pub async fn open_member(&self, bundle: &Path, name: &str) -> Result<Option<File>> {
        let _turn = self.0.requests.acquire().await?;
        let scratch = tempfile::tempdir_in(self.blobs().folder().scratch())?;
        let expand = Task::Expand { path: bundle.to_owned(), into: scratch.path().to_owned() };
        let members: Vec<ExpandedFile> = self.0.readers.read(expand).await?.unwrap_or_default();
        let Some(member) = members.iter().find(|it| it.name == name) else { return Ok(None) };
        // The open file outlives its folder.
        Ok(Some(File::open(&member.path).await?))
    }
}
