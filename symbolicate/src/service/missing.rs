//! The modules that crashes lack symbols for, most wanted first.

use std::time::Duration;

use anyhow::Result;
use records::symbols::missing::{self, Missing};
use records::symbols::{arrivals, keys_of, short_hash};
use store::{Backoff, Db};

use super::{SymbolFile, Symbols};
use crate::matching::{Choice, choose};

/// A source's remembered misses decide how often it is really asked.
const RETRY_INTERVAL: Duration = Duration::from_secs(5);
const REST_PER_MODULE: Duration = Duration::from_millis(100);
const MOST_RETRIED: usize = 500;

impl Symbols {
    pub async fn missing(&self, limit: usize) -> Result<Vec<Missing>> {
        missing::most_wanted(self.db(), limit).await
    }

    /// Repairs crashes once a source is back, has gained a file, or is newly configured.
    pub(super) async fn retry_remotes(&self) {
        let mut backoff = Backoff::new("asking symbol sources again");
        while !self.0.remotes.is_empty() {
            let asked = backoff.check(self.retry_most_wanted().await).await.unwrap_or(0);
            tokio::time::sleep(RETRY_INTERVAL + REST_PER_MODULE * asked as u32).await;
        }
    }

    /// Gives the number of modules.
    async fn retry_most_wanted(&self) -> Result<usize> {
        let missing = self.missing(MOST_RETRIED).await?;
        let count = missing.len();
        for wanted in missing {
            let Missing { module, fetched, .. } = &wanted;
            let ours = self.find_in_catalog(module).await?;
            let found = self.ask_remotes(module.clone(), ours.clone()).await?;
            let theirs = found.caches.iter().filter(|cache| !ours.caches.contains(cache));
            let mut files: Vec<_> = theirs.filter_map(|cache| cache.file_name()).collect();
            files.sort();
            let now = short_hash(&format!("{files:?}"));
            if !files.is_empty() && fetched.as_ref() != Some(&now) {
                let mut tx = self.db().begin().await?;
                arrivals::lock(&mut tx).await?;
                wanted.set_fetched(&mut tx, &now).await?;
                arrivals::announce(&mut tx, keys_of(module).into_iter().collect()).await?;
                tx.commit().await?;
            }
        }
        Ok(count)
    }
}

/// A warning if crashes lack a module with this file's name, and it is not known to be theirs.
pub(super) async fn other_build(db: &Db, file: &SymbolFile) -> Result<Option<String>> {
    let named = missing::named(db, file.keys(), 20).await?;
    let fits = |module| choose(module, [(&file.info, file.label.name.as_str())]) != Choice::Nothing;
    if named.iter().any(|missing| fits(&missing.module)) {
        return Ok(None);
    }
    Ok(named.iter().find_map(|Missing { module, affected, .. }| {
        let id = module.debug_id.as_ref().or(module.code_id.as_ref())?;
        let crashes = if *affected == 1 { "crash needs" } else { "crashes need" };
        let need = format!("{affected} {crashes} {} with the id {id}", module.name);
        Some(match (&module.debug_id, &file.info.code_id) {
            (None, None) => format!("{need}, which only the binary has: send that too"),
            _ => format!("the name matches but the id does not: {need}, which is another build"),
        })
    }))
}
