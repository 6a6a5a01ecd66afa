//! The catalog of symbol files, each filed under its ids and names.

use std::collections::BTreeSet;

use anyhow::Result;
use crash::{BlobHash, Release};
use jiff::Timestamp;
use serde::Deserialize;
use store::{Db, Query, Target, Tx, Value, row, select, selected, sql};
use symbols::matching::info_keys;
use symbols::symbol_file::SymbolInfo;

use super::{indexable, short_hash};
use crate::chores::Kind::InspectSymbols;

/// What the sender says about a symbol file.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Label {
    pub name: String,
    /// With `version`, the release that the build belongs to.
    pub product: Option<String>,
    pub version: Option<String>,
}

selected!(Label, "symbol_files": name, product, version);

impl Label {
    pub fn release(&self) -> Release {
        Release::new(self.product.as_deref(), self.version.as_deref())
    }
}

/// One object in a symbol file or binary.
#[derive(Clone, Debug)]
pub struct SymbolFile {
    pub id: String,
    pub label: Label,
    pub size: u64,
    pub added_at: Timestamp,
    pub info: SymbolInfo,
    /// Absent for a file that is read at `path`.
    pub blob: Option<BlobHash>,
    /// The file or archive in a `--symbols` folder that it came from.
    pub path: Option<String>,
    /// Why it cannot be converted.
    pub error: Option<String>,
}

selected!(SymbolFile, "symbol_files":
    id, size, added_at, info: Json, blob, path = "symbol_paths.path", error; label: Label
);

impl SymbolFile {
    /// The same bytes with the same label, from the same place, have the same id.
    pub fn new(
        label: Label,
        size: u64,
        info: SymbolInfo,
        blob: Option<BlobHash>,
        stamp: Option<&str>,
    ) -> Self {
        let identity = (&blob, stamp, info.index, &label.name, &label.product, &label.version);
        let id = short_hash(&serde_json::json!(identity).to_string());
        Self { id, label, size, added_at: Timestamp::now(), info, blob, path: None, error: None }
    }

    /// The first is that of its build.
    pub fn keys(&self) -> Vec<String> {
        info_keys(&self.info, &self.label.name).into_iter().map(indexable).collect()
    }

    /// Names the content, for its cache.
    pub fn origin(&self) -> String {
        let content = self.blob.as_ref().map_or(self.id.as_str(), |blob| blob.as_str());
        format!("{content} {}", self.info.index)
    }
}

/// Starts a query, up to and including `condition`.
pub(crate) fn those_where(condition: &str) -> Query {
    select::<SymbolFile>(
        "symbol_files LEFT JOIN symbol_paths ON symbol_paths.stamp = symbol_files.stamp WHERE ",
    )
    .push(condition)
}

/// Gives the ids of the files that were unknown, or had failed and now get another try. `tx` must
/// hold their blobs.
pub async fn add(tx: &mut Tx, files: &[&SymbolFile], stamp: Option<&str>) -> Result<Vec<String>> {
    let (mut rows, mut keys) = (Vec::new(), Vec::new());
    for file in files {
        let SymbolFile { id, label: Label { name, product, version }, size, .. } = file;
        let (product, version, blob) = (product.as_ref(), version.as_ref(), file.blob.as_ref());
        let info = serde_json::to_string(&file.info)?;
        rows.push(row![id, name, product, version, *size, file.added_at, info, blob, stamp]);
        keys.extend(file.keys().into_iter().map(|key| (id.as_str(), key)));
    }
    add_keys(tx, keys).await?;
    let add =
        "INSERT INTO symbol_files (id, name, product, version, size, added_at, info, blob, stamp)
        VALUES {rows}
        ON CONFLICT (id) DO UPDATE SET error = NULL WHERE symbol_files.error IS NOT NULL
        RETURNING id";
    tx.query_rows(add, rows).await
}

/// Files each id under its key.
pub async fn add_keys(tx: &mut Tx, keys: Vec<(&str, String)>) -> Result<()> {
    let insert = "INSERT INTO symbol_keys (file_id, key) VALUES {rows} ON CONFLICT DO NOTHING";
    tx.execute_rows(insert, keys.into_iter().map(|(id, key)| row![id, key]).collect()).await
}

pub async fn has_key(db: &Db, id: &str, key: &str) -> Result<bool> {
    let query = sql("SELECT EXISTS (SELECT 1 FROM symbol_keys WHERE file_id = ? AND key = ?)");
    query.bind(id).bind(key).one(db).await
}

pub async fn get(db: &Db, id: &str) -> Result<Option<SymbolFile>> {
    those_where("id = ?").bind(id).optional(db).await
}

/// Newest first, starting after the one with the id `after`. With `keys`, only those under any.
pub async fn list(
    db: &Db,
    keys: Option<Vec<String>>,
    after: Option<&str>,
    most: usize,
) -> Result<Vec<SymbolFile>> {
    let mut query = those_where("1 = 1");
    if let Some(keys) = keys {
        query = query.push(" AND id IN (SELECT file_id FROM symbol_keys WHERE key IN ");
        query = query.list(keys).push(")");
    }
    if let Some(id) = after {
        let older = " AND (added_at, id) < (SELECT added_at, id FROM symbol_files WHERE id = ?)";
        query = query.push(older).bind(id);
    }
    query.push(" ORDER BY added_at DESC, id DESC").at_most(most).all(db).await
}

/// Newest first, for a few keys.
pub async fn filed_under(
    target: impl Into<Target<'_>>,
    keys: Vec<String>,
) -> Result<Vec<SymbolFile>> {
    those_where(
        "id IN (SELECT file_id FROM symbol_keys WHERE key IN {keys}) ORDER BY added_at DESC",
    )
    .all_in(Value::all(keys.into_iter().map(indexable)), target)
    .await
}

/// Unlike [`filed_under`], reads a file once however many of the keys it has.
pub async fn filed_under_many(
    target: impl Into<Target<'_>>,
    keys: Vec<String>,
) -> Result<Vec<SymbolFile>> {
    let mut target = target.into();
    let ids = sql("SELECT DISTINCT file_id FROM symbol_keys WHERE key IN {keys}");
    let ids: Vec<String> = ids.all_in(Value::all(keys), target.reborrow()).await?;
    those_where("id IN {keys}").all_in(Value::all(BTreeSet::from_iter(ids)), target).await
}

/// Notes why files cannot be converted. Sending one again gives it another try.
pub async fn set_aside(db: &Db, files: &[&SymbolFile], cause: &str) -> Result<()> {
    let mut tx = db.begin().await?;
    let update = sql("UPDATE symbol_files SET error = ? WHERE id IN {keys}").bind(cause);
    update.execute_in(Value::all(files.iter().map(|file| &file.id)), &mut tx).await?;
    tx.commit().await
}

/// Of two files for one build the newer is used, so a restored one needs its own date.
pub async fn set_date(db: &Db, id: &str, added_at: Timestamp) -> Result<()> {
    let update = sql("UPDATE symbol_files SET added_at = ? WHERE id = ?");
    update.bind(added_at).bind(id).execute(db).await.map(drop)
}

/// Every release that symbols were sent for.
pub async fn releases(target: impl Into<Target<'_>>) -> Result<Vec<Release>> {
    let query = sql("SELECT DISTINCT product, version FROM symbol_files WHERE version IS NOT NULL");
    let found: Vec<(Option<String>, Option<String>)> = query.all(target).await?;
    Ok(found.into_iter().map(|(product, version)| Release { product, version }).collect())
}

/// The id of a file whose ids are to be read again.
pub async fn next_to_inspect(db: &Db) -> Result<Option<String>> {
    Ok(InspectSymbols.due(db, 1).await?.pop().map(|chore| chore.subject))
}

/// Ends that, and stores what was read, if the file could be.
pub async fn finish_inspecting(tx: &mut Tx, id: &str, read: Option<&SymbolFile>) -> Result<()> {
    if let Some(file) = read {
        let update = sql("UPDATE symbol_files SET info = ? WHERE id = ?");
        update.bind(serde_json::to_string(&file.info)?).bind(id).execute(&mut *tx).await?;
        add_keys(tx, file.keys().into_iter().map(|key| (id, key)).collect()).await?;
    }
    InspectSymbols.finish(tx, row![id]).await
}

/// Gives a release to all files that are filed under a build's key.
pub async fn relabel(tx: &mut Tx, build_key: &str, release: &Release) -> Result<()> {
    let update = sql("UPDATE symbol_files SET product = ?, version = ?
         WHERE id IN (SELECT file_id FROM symbol_keys WHERE key = ?)");
    let update = update.bind(release.product.as_ref()).bind(release.version.as_ref());
    update.bind(build_key).execute(tx).await.map(drop)
}
