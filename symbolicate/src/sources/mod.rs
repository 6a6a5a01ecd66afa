//! The places that `--symbols` names: files, folders, symbol servers and S3.

pub(crate) mod caches;
pub(crate) mod download;
pub(crate) mod expand;
mod http;
mod layout;
pub(crate) mod locks;
pub(crate) mod remotes;
#[cfg(feature = "server")]
mod s3;
mod settings;
mod source;

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
pub use expand::may_hold_symbols;
pub use settings::SourceSettings;
pub use source::Source;

use crate::{Finder, Found, LocalSymbols, Wanted};
use caches::Caches;
use download::Download;
use remotes::Remotes;

/// Every source as one finder, which reads symbol files in this process.
pub struct Sources {
    local: LocalSymbols,
    remotes: Remotes,
}

impl Sources {
    /// Scans the files and folders. Servers are first asked when a module is wanted.
    pub fn open(
        sources: &[Source],
        settings: &SourceSettings,
        cache_dir: &Path,
        limits: &parse::Limits,
    ) -> Result<Self> {
        let local = LocalSymbols::scan(&Source::paths(sources)?, cache_dir, limits)?;
        let caches = Arc::new(Caches::new(cache_dir.join("downloads"), settings.cache_size));
        let stores = sources.iter().filter_map(|source| source.store(settings).transpose());
        let limits = limits.clone();
        let convert = Box::new(move |download: Download| Ok(download.convert(&limits)?));
        let stores = stores.collect::<Result<_>>()?;
        let remotes = Remotes::new(stores, settings, caches, cache_dir.to_owned(), convert);
        Ok(Self { local, remotes })
    }

    /// The files that looked like symbols and could not be read, each with its cause.
    pub fn problems(&self) -> &[String] {
        self.local.problems()
    }
}

impl Finder for Sources {
    fn find(&self, wanted: &Wanted) -> Found {
        self.remotes.complete(wanted, self.local.find(wanted))
    }
}
