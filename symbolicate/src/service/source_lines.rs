//! Sources on the server: bundling those in an archive, and showing them when a crash is read.

use anyhow::Result;
use crash::{Crash, SourceLines};

use super::Symbols;
use super::add::Contents;
use super::worker::{Answer, Fault, SourceBundles, Task};
use crate::sources::expand::ExpandedFile;
use crate::symbol_file::Kind;
use crate::{Wanted, source_code, source_lines};

impl Symbols {
    /// Gives the crashing thread's frames their lines of source, from what the catalog has by now.
    /// Fails only if the database, the blob store or the disk does.
    pub async fn add_sources(&self, crash: &mut Crash) -> Result<()> {
        let mut modules = Vec::new();
        for module in Vec::from_iter(source_lines::modules(crash)) {
            let (_, files) = self.choose(&Wanted::of(module, crash)).await?;
            if files.iter().any(|file| file.info.kind == Kind::Sources) {
                modules.push(module.clone());
            }
        }
        if modules.is_empty() {
            return Ok(());
        }
        let _turn = self.0.requests.acquire().await?;
        let part =
            Crash { os: crash.os, frames: crash.frames.clone(), modules, ..Crash::default() };
        let task = Task::SourceLines { crash: part.into(), generation: self.generation().await? };
        let sources: Vec<Option<Box<SourceLines>>> =
            match self.0.analysts.run_one(task, Answer::From(self)).await? {
                Err(fault @ Fault::Machine(_)) => return Err(fault.into()),
                sources => sources.unwrap_or_default(),
            };
        crash.frames.iter_mut().zip(sources).for_each(|(frame, source)| frame.source = source);
        Ok(())
    }

    /// Adds a source bundle for each build in an archive whose sources are among its `plain` files.
    pub(super) async fn bundle_sources(
        &self,
        contents: &mut Contents,
        plain: Vec<ExpandedFile>,
    ) -> Result<()> {
        if contents.members.is_empty() || !plain.iter().any(|it| source_code::is_source(&it.name)) {
            return Ok(());
        }
        let (symbols, into) = (contents.members.clone(), contents.scratch.path().to_owned());
        match self.0.readers.read(Task::BundleSources { symbols, plain, into }).await? {
            Ok(SourceBundles { bundles, used }) => {
                contents.members.extend(bundles);
                contents.ignored = contents.ignored.saturating_sub(used);
                Ok(())
            }
            Err(fault) => contents.note("its sources", fault),
        }
    }
}
