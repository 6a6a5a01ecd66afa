//! Late symbols: which crashes a new file repairs, and the loop that has them worked again.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use anyhow::Result;
use records::symbols::arrivals::{self, Narrowed};
use records::symbols::files::{SymbolFile, filed_under, relabel};
use records::symbols::release_key;
use store::{Backoff, Tx};

use super::Symbols;
use super::supplements::users_of;
use crate::symbol_file::Kind;

/// Covers a signal that was lost.
const POLL_INTERVAL: Duration = Duration::from_secs(5);

/// The gaps that some symbols narrow.
pub(super) struct Arrival {
    /// By key: each gap's id and its number of crashes.
    gaps: HashMap<String, Vec<(String, u64)>>,
    /// By build: the keys of all of its files.
    builds: HashMap<String, BTreeSet<String>>,
}

impl Arrival {
    pub fn repaired(&self) -> u64 {
        self.crashes_under(self.gaps.keys())
    }

    pub fn repaired_by(&self, file: &SymbolFile) -> u64 {
        self.crashes_under(self.builds.get(&build_key(file)).into_iter().flatten())
    }

    fn crashes_under<'a>(&self, keys: impl Iterator<Item = &'a String>) -> u64 {
        let gaps: HashSet<_> = keys.filter_map(|key| self.gaps.get(key)).flatten().collect();
        gaps.into_iter().map(|(_, crashes)| crashes).sum()
    }
}

/// A PDB repairs the crashes that know only the code id of its PE, so a file arrives under the
/// keys of its whole build. A supplement arrives under those of the builds that lack it. A
/// build that gains a release changes the crashes of that program, even if they lack nothing.
pub(super) async fn announce_files(tx: &mut Tx, files: Vec<&SymbolFile>) -> Result<Arrival> {
    let mut builds: HashMap<String, BTreeSet<String>> = HashMap::new();
    // Sources repair nothing, but workers must learn that there are more.
    let (sources, files): (Vec<_>, Vec<_>) =
        files.into_iter().partition(|file| file.info.kind == Kind::Sources);
    let mut all = filed_under(&mut *tx, files.iter().copied().map(build_key).collect()).await?;
    all.retain(|file| file.info.supplies.is_empty());
    let arrived = HashSet::<&String>::from_iter(files.iter().map(|file| &file.id));
    let mut labelled = HashSet::new();
    for file in &all {
        builds.entry(build_key(file)).or_default().extend(file.keys());
        if !arrived.contains(&file.id) {
            labelled.insert((build_key(file), file.label.release()));
        }
    }
    for file in files {
        let label = (build_key(file), file.label.release());
        if let Some(keys) = builds.get_mut(&label.0)
            && !label.1.is_unknown()
            && labelled.insert(label)
        {
            keys.extend(Vec::from_iter(keys.iter().map(|key| release_key(key))));
        }
        for user in users_of(tx, file).await? {
            builds.entry(build_key(file)).or_default().extend(user.keys());
        }
    }
    let mut gaps: HashMap<_, Vec<_>> = HashMap::new();
    let mut keys: BTreeSet<_> = builds.values().flatten().cloned().collect();
    keys.extend(sources.first().map(|_| "sources".to_owned()));
    for Narrowed { key, id, crashes } in arrivals::announce(tx, keys).await? {
        gaps.entry(key).or_default().push((id, crashes));
    }
    Ok(Arrival { gaps, builds })
}

fn build_key(file: &SymbolFile) -> String {
    file.keys().into_iter().next().unwrap_or_default()
}

impl Symbols {
    /// Gives each file's release to the other files of its build, and so to that build's crashes.
    pub async fn relabel(&self, files: Vec<&SymbolFile>) -> Result<()> {
        let mut tx = self.db().begin().await?;
        arrivals::lock(&mut tx).await?;
        let mut keys = BTreeSet::new();
        for file in files.into_iter().filter(|file| file.info.supplies.is_empty()) {
            relabel(&mut tx, &build_key(file), &file.label.release()).await?;
            keys.extend(file.keys().iter().map(|key| release_key(key)));
        }
        arrivals::announce(&mut tx, keys).await?;
        tx.commit().await
    }

    /// The current generation. Misses that it has overtaken are forgotten first.
    pub(super) async fn generation(&self) -> Result<i64> {
        let generation = arrivals::generation(self.db()).await?;
        let mut noted = self.0.generation.lock().await;
        let known = noted.unwrap_or(generation);
        if generation > known && !self.0.remotes.is_empty() {
            self.0.remotes.forget(&arrivals::since(self.db(), known).await?);
        }
        *noted = Some(known.max(generation));
        Ok(generation)
    }

    /// Runs for ever.
    pub(super) async fn repair(&self) {
        let mut arrived = arrivals::subscribe(self.db());
        let mut backoff = Backoff::new("repairing crashes");
        loop {
            arrived.mark_unchanged();
            if backoff.check(self.0.records.repair_some().await).await == Some(false) {
                tokio::time::timeout(POLL_INTERVAL, arrived.changed()).await.ok();
            }
        }
    }
}
