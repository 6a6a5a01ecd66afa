//! The places that `--symbols` names: files, folders, symbol servers and S3.
//!
//! [`Sources`] is all that a program needs. The public modules are its parts, for a server that
//! converts files in other processes.

pub mod caches;
pub mod download;
pub mod expand;
mod http;
mod layout;
pub mod locks;
pub mod remotes;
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

use crate::Finder;
use crate::Found;
use crate::LocalSymbols;
use crate::Wanted;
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

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::layout::Layout;
    use super::remotes::{Failure, Remote, Store};
    use super::*;
    use crate::symbol_file::inspect;

    /// A debuginfod server with a debug file that `dwz` has processed, and maybe its shared file.
    struct Debuginfod(Result<(), Failure>);

    fn fixture(name: &str) -> (std::path::PathBuf, String) {
        let path =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/variants/dwz").join(name);
        let id = inspect(&path).unwrap().remove(0).code_id.unwrap();
        (path, id)
    }

    impl Store for Debuginfod {
        fn fetch(&self, path: &str, into: &mut dyn Write) -> Result<(), Failure> {
            for (name, answer) in [("till", Ok(())), ("shared.debug", self.0.clone())] {
                let (file, id) = fixture(name);
                if path == format!("buildid/{id}/debuginfo") {
                    return answer.and_then(|()| Ok(into.write_all(&std::fs::read(file)?)?));
                }
            }
            Err(Failure::Absent)
        }
    }

    #[test]
    fn a_store_is_asked_for_the_shared_file_of_what_it_sent() {
        let is_whole = |shared| {
            let (folder, settings) = (tempfile::tempdir().unwrap(), SourceSettings::default());
            let caches = Arc::new(Caches::new(folder.path().join("caches"), settings.cache_size));
            let (store, layouts) = (Box::new(Debuginfod(shared)), vec![Layout::Debuginfod]);
            let remote = Remote { name: "store".into(), address: "store".into(), layouts, store };
            let convert = Box::new(|download: Download| Ok(download.convert(&Default::default())?));
            let remotes = Remotes::new(
                vec![remote],
                &settings,
                caches.clone(),
                folder.path().into(),
                convert,
            );
            let wanted = Wanted { code_id: Some(fixture("till").1.into()), ..Wanted::default() };
            let found = remotes.complete(&wanted, Found::default());
            found.caches.first().map(|cache| caches.lack(cache).is_none())
        };
        assert_eq!(is_whole(Ok(())), Some(true));
        assert_eq!(is_whole(Err(Failure::Absent)), Some(false));
        assert_eq!(is_whole(Err(Failure::Down("no answer".into()))), None);
    }
}
