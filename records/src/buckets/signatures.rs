//! Each signature ever seen, and the bucket it was given. The similarity index is built from here.

use anyhow::Result;
use crash::{BucketId, Crash};
pub use crash::{NO_STACK, is_stackless};
use store::{Db, Stored, Target, Tx, Value, row, select, selected, sql, stored};

const SEARCHABLE_BYTES: usize = 1500;

/// What is left of a stackless signature when its crashes have been erased.
pub const ERASED: &str = "(erased)";

#[derive(Clone, Debug)]
pub struct Signature {
    pub key: BucketId,
    pub bucket_id: BucketId,
    pub signature: String,
    pub version: i64,
    /// The similarity that linked it to the bucket. `None` for the bucket's own signature.
    pub score: Option<f64>,
    /// As JSON, whose shape only the grouping of that `version` knows.
    pub features: String,
    /// What [`searchable_frames`] gave for its first crash.
    pub frames: String,
}

stored!(Signature, "signatures": key, bucket_id, signature, version, score, features, frames);

/// A signature's place in the order in which they were added.
#[derive(Clone, Debug, PartialEq)]
pub struct Position {
    pub sequence: i64,
    /// Random, so that a reader can tell whether the entry that it knows was committed.
    pub stamp: String,
}

selected!(Position, "signatures": sequence, stamp);

impl Position {
    pub fn after(last: Option<&Self>) -> Self {
        Self { sequence: last.map_or(1, |last| last.sequence + 1), stamp: store::random_id() }
    }

    pub async fn is_committed(&self, db: &Db) -> Result<bool> {
        let query = select::<Self>("signatures WHERE sequence = ?").bind(self.sequence);
        Ok(query.optional::<Self>(db).await?.as_ref() == Some(self))
    }
}

/// What the similarity index needs.
pub struct Indexed {
    pub key: BucketId,
    pub bucket_id: BucketId,
    pub version: i64,
    pub features: String,
    pub position: Position,
}

selected!(Indexed, "signatures": key, bucket_id, version, features; position: Position);

/// Some entries in their order, starting with the one at `first`, or else with the very first.
pub async fn starting_at(
    target: impl Into<Target<'_>>,
    first: Option<&Position>,
    most: usize,
) -> Result<Vec<Indexed>> {
    let query = select::<Indexed>("signatures WHERE sequence >= ? ORDER BY sequence");
    query.bind(first.map_or(i64::MIN, |it| it.sequence)).at_most(most).all(target).await
}

/// Adds new signatures at positions that the caller has chosen under the buckets' lock.
pub async fn add(tx: &mut Tx, signatures: Vec<(Position, Signature)>) -> Result<()> {
    insert(tx, signatures, "").await
}

/// Adds those that are not known, after all others.
pub async fn add_unknown(tx: &mut Tx, signatures: Vec<Signature>) -> Result<()> {
    let last = select::<Position>("signatures ORDER BY sequence DESC LIMIT 1");
    let first = Position::after(last.optional(&mut *tx).await?.as_ref());
    let positions = std::iter::successors(Some(first), |last| Some(Position::after(Some(last))));
    insert(tx, positions.zip(signatures).collect(), "ON CONFLICT (key) DO NOTHING").await
}

async fn insert(tx: &mut Tx, signatures: Vec<(Position, Signature)>, clause: &str) -> Result<()> {
    let names = Signature::names();
    let insert =
        format!("INSERT INTO signatures (sequence, stamp, {names}) VALUES {{rows}} {clause}");
    let rows =
        signatures.into_iter().map(|(at, it)| [row![at.sequence, at.stamp], it.values()].concat());
    tx.execute_rows(&insert, rows.collect()).await
}

/// Those of `keys` that exist, in no particular order.
pub async fn load(
    target: impl Into<Target<'_>>,
    keys: impl IntoIterator<Item = &BucketId>,
) -> Result<Vec<Signature>> {
    select::<Signature>("signatures WHERE key IN {keys}").all_in(Value::all(keys), target).await
}

/// Each bucket's are in the order of their keys.
pub async fn of_buckets(
    db: &Db,
    ids: impl IntoIterator<Item = &BucketId>,
) -> Result<Vec<Signature>> {
    let query = select::<Signature>("signatures WHERE bucket_id IN {keys} ORDER BY key");
    query.all_in(Value::all(ids), db).await
}

/// Gives a signature, and the bucket that it opened, another text.
pub async fn set_text(tx: &mut Tx, key: &BucketId, text: &str) -> Result<()> {
    for table in ["signatures SET signature = ? WHERE key", "buckets SET signature = ? WHERE id"] {
        sql(format!("UPDATE {table} = ?")).bind(text).bind(key).execute(&mut *tx).await?;
    }
    super::mark_changed(tx, std::slice::from_ref(key)).await
}

/// Gives frames to those of the signatures that have none to be found by.
pub(crate) async fn fill_frames(tx: &mut Tx, mut frames: Vec<(BucketId, String)>) -> Result<()> {
    frames.retain(|(_, frames)| !frames.is_empty());
    frames.sort();
    frames.dedup_by(|a, b| a.0 == b.0);
    let fill = "UPDATE signatures SET frames = new.column2 FROM (VALUES {rows}) AS new
        WHERE key = new.column1 AND frames = '' RETURNING bucket_id";
    let rows = frames.into_iter().map(|(key, frames)| row![key, frames]).collect();
    let buckets: Vec<BucketId> = tx.query_rows(fill, rows).await?;
    super::mark_changed(tx, &buckets).await
}

/// The top of the stack, as `module!function` lines.
pub fn searchable_frames(crash: &Crash) -> String {
    let mut text = String::with_capacity(SEARCHABLE_BYTES);
    for frame in &crash.frames {
        let [module, function] = [&frame.module, &frame.function].map(|it| it.as_deref());
        for part in [module.unwrap_or_default(), "!", function.unwrap_or_default(), "\n"] {
            if text.len() + part.len() > SEARCHABLE_BYTES {
                return text;
            }
            text.push_str(part);
        }
    }
    text
}
