//! A worker's tasks that concern sources.

use std::collections::HashSet;
use std::path::Path;

use crash::{Crash, SourceLines};
use serde::{Deserialize, Serialize};

use crate::source_code::{Bundled, Tree};
use crate::sources::expand::ExpandedFile;
use crate::symbol_file::SymbolInfo;
use crate::{Analyzer, Error};

#[derive(Serialize, Deserialize)]
pub struct SourceBundles {
    pub bundles: Vec<(ExpandedFile, Vec<SymbolInfo>)>,
    /// How many plain files went into them.
    pub used: usize,
}

pub fn bundle(
    symbols: &[(ExpandedFile, Vec<SymbolInfo>)],
    plain: &[ExpandedFile],
    into: &Path,
) -> Result<SourceBundles, Error> {
    let mut tree = Tree::default();
    for (file, infos) in symbols {
        infos.iter().for_each(|info| tree.add_symbols(&file.name, &file.path, info));
    }
    plain.iter().for_each(|file| tree.add_plain(&file.name, &file.path, false));
    let bundles = tree.bundles(into)?;
    let used = bundles.iter().flat_map(|it| &it.used).collect::<HashSet<_>>().len();
    let member =
        |Bundled { name, path, info, .. }| (ExpandedFile { name, path, damage: None }, vec![info]);
    Ok(SourceBundles { bundles: bundles.into_iter().map(member).collect(), used })
}

pub fn of_frames(analyzer: &Analyzer, mut crash: Crash) -> Vec<Option<Box<SourceLines>>> {
    analyzer.add_sources(&mut crash);
    crash.frames.into_iter().map(|frame| frame.source).collect()
}
