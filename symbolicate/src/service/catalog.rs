//! Finding the files of a build in the catalog.

use std::path::PathBuf;

use anyhow::{Context, Result};
use crash::Release;
use records::symbols::files::{self, Label, SymbolFile, filed_under};

use super::Symbols;
use crate::Wanted;
use crate::matching::{Choice, choose, wanted_keys};
use crate::symbol_file::Kind;

impl Symbols {
    /// Stored files, newest first, starting after the one with the id `after`. `search` is a
    /// module's name or one of its ids.
    pub async fn list(
        &self,
        search: Option<&str>,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<SymbolFile>> {
        let keys = search.map(|text| {
            let by_name = Wanted { name: text.into(), ..Wanted::default() };
            let id = Some(text.replace('-', "").into());
            let by_id = Wanted { debug_id: id.clone(), code_id: id, ..Wanted::default() };
            [by_name, by_id].iter().flat_map(wanted_keys).collect()
        });
        files::list(self.db(), keys, after, limit).await
    }

    /// The files of the one build that fits, newest first, without its sources.
    pub async fn build(&self, wanted: &Wanted) -> Result<Vec<SymbolFile>> {
        let mut files = self.choose(wanted).await?.1;
        files.retain(|file| file.info.kind != Kind::Sources);
        Ok(files)
    }

    /// What the files of the module's build were sent as, oldest first.
    pub(super) async fn releases(&self, wanted: &Wanted) -> Result<Vec<Release>> {
        let (choice, files) = self.choose(wanted).await?;
        // An id that led nowhere says that the build is another.
        let is_guess = wanted.has_id() && matches!(choice, Choice::Build { by_name: true, .. });
        let releases = files.iter().rev().map(|file| file.label.release());
        Ok(releases.filter(|it| !it.is_unknown() && !is_guess).collect())
    }

    /// Where a file's bytes are on this machine. Open it soon.
    pub async fn local_path(&self, file: &SymbolFile) -> Result<PathBuf> {
        match &file.blob {
            Some(blob) => self.0.records.original(blob).await,
            None => Ok(file.path.as_ref().context("a symbol file has left its folder")?.into()),
        }
    }

    pub(super) async fn choose(&self, wanted: &Wanted) -> Result<(Choice, Vec<SymbolFile>)> {
        let candidates = filed_under(self.db(), wanted_keys(wanted)).await?;
        let among = |keep: &dyn Fn(&SymbolFile) -> bool| {
            let kept = candidates.iter().filter(|file| keep(file));
            let choice = choose(wanted, kept.map(|file| (&file.info, file.label.name.as_str())));
            Some(choice).filter(|choice| *choice != Choice::Nothing)
        };
        let (product, version) = (wanted.product.as_deref(), wanted.version.as_deref());
        let choice = among(&|file| is_labelled(&file.label, product, version))
            .or_else(|| among(&|file| is_labelled(&file.label, product, None)))
            .or_else(|| among(&|_| true))
            .unwrap_or(Choice::Nothing);
        let files = match &choice {
            Choice::Build { key, .. } => filed_under(self.db(), vec![key.clone()]).await?,
            Choice::Nothing | Choice::Ambiguous => Vec::new(),
        };
        Ok((choice, files))
    }
}

fn is_labelled(label: &Label, product: Option<&str>, version: Option<&str>) -> bool {
    let same_product =
        label.product.as_deref().zip(product).map(|(a, b)| a.eq_ignore_ascii_case(b));
    match version {
        Some(_) => label.version.as_deref() == version && same_product != Some(false),
        None => same_product == Some(true),
    }
}
