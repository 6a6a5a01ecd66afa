//! The table of symbol files, and finding the files of a build in it.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result};
use crash::BlobHash;
use jiff::Timestamp;
use serde::Deserialize;
use store::{FromRow, Json, Row, Tx, Value, row, sql};

use super::{Symbols, indexable, short_hash};
use crate::Wanted;
use crate::matching::{Choice, choose, info_keys, wanted_keys};
use crate::symbol_file::SymbolInfo;

const SELECT: &str = "SELECT id, name, product, version, size, added_at, info, blob, path, error
    FROM symbol_files LEFT JOIN symbol_paths ON symbol_paths.stamp = symbol_files.stamp";

/// What the sender says about a symbol file.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Label {
    pub name: String,
    /// With `version`, tells apart the builds that share a name, for logs that give no id.
    pub product: Option<String>,
    pub version: Option<String>,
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

impl FromRow for SymbolFile {
    fn from_row(mut row: Row) -> Result<Self> {
        Ok(Self {
            id: row.take()?,
            label: Label { name: row.take()?, product: row.take()?, version: row.take()? },
            size: row.take()?,
            added_at: row.take()?,
            info: row.take::<Json<_>>()?.0,
            blob: row.take()?,
            path: row.take()?,
            error: row.take()?,
        })
    }
}

impl SymbolFile {
    /// The same bytes with the same label, from the same place, have the same id.
    pub(super) fn new(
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

    pub(super) fn keys(&self) -> Vec<String> {
        info_keys(&self.info, &self.label.name).into_iter().map(indexable).collect()
    }

    /// Names the content, for its cache.
    pub(super) fn origin(&self) -> String {
        let content = self.blob.as_ref().map_or(self.id.as_str(), |blob| blob.as_str());
        format!("{content} {}", self.info.index)
    }

    fn is_labelled(&self, product: Option<&str>, version: Option<&str>) -> bool {
        let Label { product: our_product, version: our_version, .. } = &self.label;
        let same_product =
            our_product.as_deref().zip(product).map(|(a, b)| a.eq_ignore_ascii_case(b));
        match version {
            Some(_) => our_version.as_deref() == version && same_product != Some(false),
            None => same_product == Some(true),
        }
    }
}

/// Gives the ids of the files that were unknown, or had failed and now get another try.
pub(super) async fn insert(
    tx: &mut Tx,
    files: &[&SymbolFile],
    stamp: Option<&str>,
) -> Result<Vec<String>> {
    let (mut rows, mut keys) = (Vec::new(), Vec::new());
    for file in files {
        let SymbolFile { id, label: Label { name, product, version }, size, .. } = file;
        let (product, version, blob) = (product.as_ref(), version.as_ref(), file.blob.as_ref());
        let info = serde_json::to_string(&file.info)?;
        rows.push(row![id, name, product, version, *size, file.added_at, info, blob, stamp]);
        keys.extend(file.keys().into_iter().map(|key| row![id, key]));
    }
    let file_keys = "INSERT INTO symbol_keys (file_id, key) VALUES {rows} ON CONFLICT DO NOTHING";
    tx.execute_rows(file_keys, keys).await?;
    let add =
        "INSERT INTO symbol_files (id, name, product, version, size, added_at, info, blob, stamp)
        VALUES {rows}
        ON CONFLICT (id) DO UPDATE SET error = NULL WHERE symbol_files.error IS NOT NULL
        RETURNING id";
    tx.query_rows(add, rows).await
}

impl Symbols {
    /// Stored files, newest first, starting after the one with the id `after`. `search` is a
    /// module's name or one of its ids.
    pub async fn list(
        &self,
        search: Option<&str>,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<SymbolFile>> {
        let mut query = sql(format!("{SELECT} WHERE 1 = 1"));
        if let Some(text) = search {
            let by_name = Wanted { name: text.into(), ..Wanted::default() };
            let id = Some(text.replace('-', "").into());
            let by_id = Wanted { debug_id: id.clone(), code_id: id, ..Wanted::default() };
            query = query.push(" AND id IN (SELECT file_id FROM symbol_keys WHERE key IN ");
            query = query.list([by_name, by_id].iter().flat_map(wanted_keys)).push(")");
        }
        if let Some(id) = after {
            let older =
                " AND (added_at, id) < (SELECT added_at, id FROM symbol_files WHERE id = ?)";
            query = query.push(older).bind(id);
        }
        query.push(" ORDER BY added_at DESC, id DESC LIMIT ?").bind(limit).all(self.db()).await
    }

    /// The files of the one build that fits, newest first.
    pub async fn build(&self, wanted: &Wanted) -> Result<Vec<SymbolFile>> {
        Ok(self.choose(wanted).await?.1)
    }

    /// Where a file's bytes are on this machine. Open it soon.
    pub async fn local_path(&self, file: &SymbolFile) -> Result<PathBuf> {
        match &file.blob {
            Some(blob) => self.0.blobs.local(blob).await,
            None => Ok(file.path.as_ref().context("a symbol file has left its folder")?.into()),
        }
    }

    pub(super) async fn choose(&self, wanted: &Wanted) -> Result<(Choice, Vec<SymbolFile>)> {
        let candidates = filed_under(self.db(), wanted_keys(wanted)).await?;
        let among = |keep: &dyn Fn(&SymbolFile) -> bool| {
            let kept = candidates.iter().filter(|file| keep(file));
            let choice = choose(wanted, kept.map(|file| (&file.info, file.label.name.as_str())));
            Some(choice).filter(|choice| *choice != Choice::Nothing)
        };
        let (product, version) = (wanted.product.as_deref(), wanted.version.as_deref());
        let choice = among(&|file| file.is_labelled(product, version))
            .or_else(|| among(&|file| file.is_labelled(product, None)))
            .or_else(|| among(&|_| true))
            .unwrap_or(Choice::Nothing);
        let files = match &choice {
            Choice::Build { key, .. } => filed_under(self.db(), vec![key.clone()]).await?,
            Choice::Nothing | Choice::Ambiguous => Vec::new(),
        };
        Ok((choice, files))
    }
}

pub(super) async fn filed_under(
    target: impl Into<store::Target<'_>>,
    keys: Vec<String>,
) -> Result<Vec<SymbolFile>> {
    sql(format!(
        "{SELECT} WHERE id IN (SELECT file_id FROM symbol_keys WHERE key IN {{keys}})
         ORDER BY added_at DESC"
    ))
    .all_in(Value::all(keys.into_iter().map(indexable)), target)
    .await
}

/// Unlike [`filed_under`], reads a file once however many of the keys it has.
pub(super) async fn filed_under_many(
    target: impl Into<store::Target<'_>>,
    keys: Vec<String>,
) -> Result<Vec<SymbolFile>> {
    let mut target = target.into();
    let ids = sql("SELECT DISTINCT file_id FROM symbol_keys WHERE key IN {keys}");
    let ids: Vec<String> = ids.all_in(Value::all(keys), target.reborrow()).await?;
    let ids = Value::all(BTreeSet::from_iter(ids));
    sql(format!("{SELECT} WHERE id IN {{keys}}")).all_in(ids, target).await
}
