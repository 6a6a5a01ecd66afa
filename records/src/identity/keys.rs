//! The index by which a new report finds the few crashes that it could be of.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::Result;
use crash::{CrashId, Upload};
use store::{Tx, Value, row, sql};

use super::Origin;
use crate::reports::Report;

/// Beyond this many crashes under one key, only those that came last are compared.
const MOST_UNDER_A_KEY: usize = 200;

/// Crashes, each under the keys by which another report of it would find it.
#[derive(Default)]
pub(crate) struct Keys(BTreeSet<Entry>);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    key: String,
    /// 0 unless a dump gave the key.
    dump_rank: u64,
    crash: CrashId,
}

impl Keys {
    /// For all the reports of an upload.
    pub fn of(upload: &Upload, reports: &[&Report]) -> Self {
        let (origin, mut keys) = (Origin::of(upload), Self::default());
        reports.iter().for_each(|report| keys.add(&origin, report, reports.len() == 1));
        keys
    }

    pub(super) fn add(&mut self, origin: &Origin, report: &Report, is_alone: bool) {
        let account = origin.account(report);
        let dump_rank = account.evidence.dump_rank().map_or(0, u64::from);
        let entry = |key| Entry { key, dump_rank, crash: report.crash_id.clone() };
        self.0.extend(account.keys(is_alone).into_iter().map(entry));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn crashes(&self) -> HashSet<&CrashId> {
        self.0.iter().map(|entry| &entry.crash).collect()
    }

    pub async fn save(&self, tx: &mut Tx) -> Result<()> {
        let insert = "INSERT INTO crash_keys (key, dump_rank, crash_id, added_at) VALUES {rows}
            ON CONFLICT (key, dump_rank, crash_id) DO NOTHING";
        let now = store::now();
        let rows = self.0.iter().map(|it| row![&it.key, it.dump_rank, &it.crash, now]).collect();
        tx.execute_rows(insert, rows).await
    }

    /// The crashes that share a key with another, with those others. Save the keys first.
    pub(super) async fn neighbours(&self, tx: &mut Tx) -> Result<BTreeSet<CrashId>> {
        let under = self.look_up(tx).await?;
        let is_shared = |entry: &&Entry| {
            under.get(&entry.key).is_some_and(|all| all.iter().any(|(_, id)| *id != entry.crash))
        };
        let mut found = BTreeSet::from_iter(self.0.iter().filter(is_shared).map(|it| &it.crash));
        let ours = self.crashes();
        for crashes in under.values() {
            let others = crashes.iter().rev().map(|(_, id)| id).filter(|id| !ours.contains(id));
            found.extend(others.take(MOST_UNDER_A_KEY));
        }
        Ok(found.into_iter().cloned().collect())
    }

    /// Under each key, the crashes with when they came. A busy customer's dumps share many keys,
    /// so a dump passes over those of its own rank.
    async fn look_up(&self, tx: &mut Tx) -> Result<HashMap<String, BTreeSet<(i64, CrashId)>>> {
        let mut by_rank: BTreeMap<u64, BTreeSet<&str>> = BTreeMap::new();
        for entry in &self.0 {
            by_rank.entry(entry.dump_rank).or_default().insert(&entry.key);
        }
        let mut under: HashMap<_, BTreeSet<_>> = HashMap::new();
        for (rank, keys) in by_rank {
            // Two ranges, since neither database skips through an index for `<>`.
            let ranges: &[&str] = if rank == 0 { &[">="] } else { &["<", ">"] };
            for range in ranges {
                let query = sql(format!(
                    "SELECT key, added_at, crash_id FROM crash_keys
                     WHERE dump_rank {range} ? AND key IN {{keys}}"
                ));
                let keys = Value::all(keys.iter().copied());
                for (key, added_at, id) in query.bind(rank).all_in(keys, &mut *tx).await? {
                    under.entry(key).or_default().insert((added_at, id));
                }
            }
        }
        Ok(under)
    }
}

impl FromIterator<Self> for Keys {
    fn from_iter<I: IntoIterator<Item = Self>>(all: I) -> Self {
        Self(all.into_iter().flat_map(|keys| keys.0).collect())
    }
}

pub(crate) async fn forget_keys(tx: &mut Tx, crashes: Vec<Value>) -> Result<()> {
    sql("DELETE FROM crash_keys WHERE crash_id IN {keys}").execute_in(crashes, tx).await
}
