//! Late symbols: finding the crashes that lacked them, and queueing their uploads again.
//!
//! Each arrival raises the generation. An analysis notes the generation before it starts, and is
//! done again if symbols that it lacked have arrived by the time it commits. A lock keeps an
//! arrival and a commit apart, so one of the two always sees the other.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use anyhow::Result;
use crash::{Lane, UploadEvent, UploadId};
use store::{Db, Target, Tx, Value, counters, row, sql, uploads};
use stream::Backoff;

use super::Symbols;
use super::catalog::{SymbolFile, filed_under};
use super::supplements::users_of;

const LOCK: &str = "symbols";
const GENERATION: &str = "symbol_generation";
const SIGNAL: &str = "repairs";
/// Covers a signal that was lost.
const POLL_INTERVAL: Duration = Duration::from_secs(5);
const UPLOADS_PER_STEP: usize = 256;

/// The gaps that some symbols narrow.
#[derive(Default)]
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

/// A transaction in which symbols may arrive.
pub(super) async fn begin(db: &Db) -> Result<Tx> {
    let mut tx = db.begin().await?;
    tx.lock(LOCK).await?;
    Ok(tx)
}

/// A PDB repairs the crashes that know only the code id of its PE, so a file arrives under the
/// keys of its whole build. A supplement arrives under those of the builds that lack it.
pub(super) async fn announce_files(tx: &mut Tx, files: Vec<&SymbolFile>) -> Result<Arrival> {
    let mut builds: HashMap<String, BTreeSet<String>> = HashMap::new();
    for file in filed_under(&mut *tx, files.iter().copied().map(build_key).collect()).await? {
        if file.info.supplies.is_empty() {
            builds.entry(build_key(&file)).or_default().extend(file.keys());
        }
    }
    for file in files {
        for user in users_of(tx, file).await? {
            builds.entry(build_key(file)).or_default().extend(user.keys());
        }
    }
    let arrival = announce(tx, builds.values().flatten().cloned().collect()).await?;
    Ok(Arrival { builds, ..arrival })
}

fn build_key(file: &SymbolFile) -> String {
    file.keys().into_iter().next().unwrap_or_default()
}

pub(super) async fn announce(tx: &mut Tx, keys: BTreeSet<String>) -> Result<Arrival> {
    let mut arrival = Arrival::default();
    if keys.is_empty() {
        return Ok(arrival);
    }
    let generation = counters::add(tx, GENERATION, 1).await?;
    let record = "INSERT INTO symbol_arrivals (key, generation) VALUES {rows}
        ON CONFLICT (key) DO UPDATE SET generation = excluded.generation";
    tx.execute_rows(record, keys.iter().map(|key| row![key, generation]).collect()).await?;

    let narrowed =
        sql("SELECT key, id, crashes FROM gap_keys JOIN gaps ON id = gap_id WHERE key IN {keys}");
    let narrowed: Vec<(String, String, u64)> = narrowed.all_in(Value::all(keys), &mut *tx).await?;
    let ids: BTreeSet<_> = narrowed.iter().map(|(_, id, _)| id).collect();
    let queue = "INSERT INTO repairs (gap_id, after_upload) VALUES {rows}
        ON CONFLICT (gap_id) DO UPDATE SET after_upload = ''";
    tx.execute_rows(queue, ids.into_iter().map(|id| row![id, ""]).collect()).await?;
    tx.signal(SIGNAL);
    for (key, id, crashes) in narrowed {
        arrival.gaps.entry(key).or_default().push((id, crashes));
    }
    Ok(arrival)
}

/// The keys that have arrived since `generation`. No more can arrive until `tx` ends.
pub(super) async fn hold_arrivals(tx: &mut Tx, generation: i64) -> Result<HashSet<String>> {
    tx.lock_shared(LOCK).await?;
    arrived_since(tx, generation).await
}

async fn arrived_since(target: impl Into<Target<'_>>, generation: i64) -> Result<HashSet<String>> {
    let keys = sql("SELECT key FROM symbol_arrivals WHERE generation > ?").bind(generation);
    Ok(keys.all(target).await?.into_iter().collect())
}

impl Symbols {
    /// The current generation. Misses that it has overtaken are forgotten first.
    pub(super) async fn generation(&self) -> Result<i64> {
        let generation = counters::get(self.db(), GENERATION).await?;
        let mut noted = self.0.generation.lock().await;
        let known = noted.unwrap_or(generation);
        if generation > known && !self.0.remotes.is_empty() {
            self.0.remotes.forget(&arrived_since(self.db(), known).await?);
        }
        *noted = Some(known.max(generation));
        Ok(generation)
    }

    /// Works off the table `repairs`, for ever.
    pub(super) async fn repair(&self) {
        let mut arrived = self.db().subscribe(SIGNAL);
        let mut backoff = Backoff::new("repairing crashes");
        loop {
            arrived.mark_unchanged();
            if backoff.check(self.repair_some().await).await == Some(false) {
                tokio::time::timeout(POLL_INTERVAL, arrived.changed()).await.ok();
            }
        }
    }

    /// Gives false if there was nothing to do.
    async fn repair_some(&self) -> Result<bool> {
        let next = sql("SELECT gap_id, after_upload FROM repairs LIMIT ?").bind(UPLOADS_PER_STEP);
        if next.clone().optional::<store::Row>(self.db()).await?.is_none() {
            return Ok(false);
        }
        let mut tx = begin(self.db()).await?;
        let (mut due, mut room) = (Vec::new(), UPLOADS_PER_STEP);
        for (gap, after) in next.all::<(String, String)>(&mut tx).await? {
            let found = step_through(&mut tx, &gap, &after, room).await?;
            room -= found.len();
            // An upload that is waiting already will see the new symbols, or be done again.
            due.extend(found.into_iter().filter(|(_, waiting)| !waiting).map(|(id, _)| id));
            if room == 0 {
                break;
            }
        }
        let queued = uploads::advance_revision(&mut tx, Value::all(&due)).await?.into_iter();
        let events = queued.map(|it| UploadEvent { upload: it.upload.id, revision: it.revision });
        self.0.streams.publish(&mut tx, Lane::Bulk.uploads(), &Vec::from_iter(events)).await?;
        tx.commit().await.map(|()| true)
    }
}

/// The gap's next uploads, each with whether it is waiting to be analysed.
async fn step_through(
    tx: &mut Tx,
    gap: &str,
    after: &str,
    most: usize,
) -> Result<Vec<(UploadId, bool)>> {
    let next = sql("SELECT upload_id, analyzed < uploads.revision
        FROM analyses JOIN uploads ON uploads.id = upload_id
        WHERE gap_id = ? AND upload_id > ? ORDER BY upload_id LIMIT ?");
    let found: Vec<(UploadId, bool)> = next.bind(gap).bind(after).bind(most).all(&mut *tx).await?;
    let advance = match found.last().filter(|_| found.len() == most) {
        Some((last, _)) => sql("UPDATE repairs SET after_upload = ? WHERE gap_id = ?").bind(last),
        None => sql("DELETE FROM repairs WHERE gap_id = ?"),
    };
    advance.bind(gap).execute(tx).await?;
    Ok(found)
}
