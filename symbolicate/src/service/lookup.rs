//! What other tools ask of the catalog: names for addresses, and builds as Breakpad files.

use std::path::PathBuf;

use anyhow::Result;
use crash::Frame;

use super::worker::{Answer, Fault, Task};
use super::{SymbolFile, Symbols};
use crate::Wanted;

impl Symbols {
    /// The calls at each of a module's offsets, innermost first. Gives `None` if the module has no
    /// usable symbols.
    pub async fn look_up(
        &self,
        module: Wanted,
        offsets: Vec<u64>,
    ) -> Result<Option<Vec<Vec<Frame>>>> {
        let _turn = self.0.requests.acquire().await?;
        let task = Task::LookUp { module, offsets, generation: self.generation().await? };
        let frames = self.0.analysts.run_one(task, Answer::From(self)).await?;
        Ok(unless_unreadable(frames)?.flatten())
    }

    /// A Breakpad file made from the files of one build. Open it soon. Gives `None` if they
    /// cannot be read.
    pub async fn as_breakpad(&self, build: &[SymbolFile], name: &str) -> Result<Option<PathBuf>> {
        let usable = || build.iter().filter(|file| file.error.is_none());
        let origin = format!("breakpad {name} {:?}", Vec::from_iter(usable().map(|file| &file.id)));
        let (out, turn) = (self.0.caches.path(&origin), self.0.conversions.named(&origin));
        let _turn = turn.lock().await;
        if out.exists() {
            return Ok(Some(out));
        }
        let (_request, mut files) = (self.0.requests.acquire().await?, Vec::new());
        for file in usable() {
            files.push((self.local_path(file).await?, file.info.clone()));
        }
        let task = Task::ToBreakpad { files, name: name.to_owned(), out: out.clone() };
        let written = unless_unreadable::<()>(self.0.readers.read(task).await?)?;
        self.trim_caches().await?;
        Ok(written.map(|()| out))
    }
}

fn unless_unreadable<T>(result: Result<T, Fault>) -> Result<Option<T>> {
    match result {
        Err(fault @ Fault::Machine(_)) => Err(fault.into()),
        result => Ok(result.ok()),
    }
}
