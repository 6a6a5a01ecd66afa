//! Late symbols: finding the crashes that lacked them, and queueing their uploads again.
//!
//! Each arrival raises the generation. An analysis notes the generation before it starts, and is
//! done again if symbols that it lacked have arrived by the time it commits. A lock keeps an
//! arrival and a commit apart, so one of the two always sees the other.

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;
use crash::UploadId;
use store::{Db, Target, Tx, Value, row, select, selected, sql};
use tokio::sync::watch;

use crate::chores::Chore;
use crate::chores::Kind::Repair;
use crate::{Records, STEP, counters, locks};

const GENERATION: &str = "symbol_generation";
const SIGNAL: &str = "repairs";

/// A gap that symbols under `key` may narrow.
pub struct Narrowed {
    pub key: String,
    pub id: String,
    pub crashes: u64,
}

selected!(Narrowed, "gaps": key = "gap_keys.key", id, crashes);

/// Makes `tx` one in which symbols may arrive.
pub async fn lock(tx: &mut Tx) -> Result<()> {
    tx.lock(locks::SYMBOLS).await
}

/// Notes that symbols have arrived under these keys, and has the crashes that lack them repaired.
pub async fn announce(tx: &mut Tx, keys: BTreeSet<String>) -> Result<Vec<Narrowed>> {
    if keys.is_empty() {
        return Ok(Vec::new());
    }
    let generation = counters::add(tx, GENERATION, 1).await?;
    let record = "INSERT INTO symbol_arrivals (key, generation) VALUES {rows}
        ON CONFLICT (key) DO UPDATE SET generation = excluded.generation";
    tx.execute_rows(record, keys.iter().map(|key| row![key, generation]).collect()).await?;
    let narrowed = select::<Narrowed>("gap_keys JOIN gaps ON id = gap_id WHERE key IN {keys}");
    let narrowed: Vec<Narrowed> = narrowed.all_in(Value::all(keys), &mut *tx).await?;
    Repair.add(tx, narrowed.iter().map(|gap| gap.id.clone()).collect()).await?;
    tx.signal(SIGNAL);
    Ok(narrowed)
}

/// Changes when there may be crashes to repair.
pub fn subscribe(db: &Db) -> watch::Receiver<()> {
    db.subscribe(SIGNAL)
}

pub async fn generation(db: &Db) -> Result<i64> {
    counters::get(db, GENERATION).await
}

/// The keys that have arrived since `generation`. No more can arrive until `tx` ends.
pub async fn hold(tx: &mut Tx, generation: i64) -> Result<HashSet<String>> {
    tx.lock_shared(locks::SYMBOLS).await?;
    since(tx, generation).await
}

pub async fn since(target: impl Into<Target<'_>>, generation: i64) -> Result<HashSet<String>> {
    let keys = sql("SELECT key FROM symbol_arrivals WHERE generation > ?").bind(generation);
    Ok(keys.all(target).await?.into_iter().collect())
}

struct Lacking {
    id: UploadId,
    /// It will see the new symbols, or be done again.
    is_waiting: bool,
}

selected!(Lacking, "uploads": id, is_waiting = "analyzed < uploads.revision");

impl Records {
    /// Queues some of the uploads that new symbols improve. Gives false if there was nothing to do.
    pub async fn repair_some(&self) -> Result<bool> {
        if Repair.due(self.db(), 1).await?.is_empty() {
            return Ok(false);
        }
        let mut tx = self.db().begin().await?;
        lock(&mut tx).await?;
        // So that no crash changes hands to an upload that has been passed.
        tx.lock_shared(locks::REPORTS).await?;
        let (mut due, mut room) = (Vec::new(), STEP);
        for gap in Repair.due(&mut tx, STEP).await? {
            let found = step_through(&mut tx, gap, room).await?;
            room -= found.len();
            due.extend(found.into_iter().filter(|it| !it.is_waiting).map(|it| it.id));
            if room == 0 {
                break;
            }
        }
        self.rework(&mut tx, &due).await?;
        tx.commit().await.map(|()| true)
    }
}

/// The gap's next uploads.
async fn step_through(tx: &mut Tx, gap: Chore, most: usize) -> Result<Vec<Lacking>> {
    let next = select::<Lacking>(
        "analyses JOIN uploads ON uploads.id = upload_id
         WHERE gap_id = ? AND upload_id > ? ORDER BY upload_id",
    );
    let next = next.bind(&gap.subject).bind(gap.progress).at_most(most);
    let found: Vec<Lacking> = next.all(&mut *tx).await?;
    match found.last().filter(|_| found.len() == most) {
        Some(last) => Repair.note_progress(tx, &gap.subject, last.id.as_str()).await?,
        None => Repair.finish(tx, row![gap.subject]).await?,
    }
    Ok(found)
}
