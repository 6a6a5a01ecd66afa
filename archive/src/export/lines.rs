//! The lines that SQL would give now, and which of them an archive lacks.

use std::collections::BTreeMap;

use anyhow::Result;
use crash::{BucketId, UploadId};
use records::buckets::rules::{self, RulesVersion};
use records::buckets::signatures::{self, Signature};
use records::buckets::{Bucket, Lineage, history};
use records::reports::{self, Details};
use records::symbols::files::{Label, SymbolFile};
use records::uploads::{self, UploadRecord};
use store::Db;

use super::PAGE;
use crate::destination::Archive;
use crate::format::{
    BucketLabel, BucketLine, Line, RulesLine, SignatureLine, SymbolsLine, UploadLine, digest,
};

pub async fn changed<L: Line>(archive: &Archive, lines: Vec<L>) -> Result<Vec<L>> {
    let keys = lines.iter().map(|line| L::TABLE.record(line.id())).collect();
    let (known, mut changed) = (archive.holdings.lines(keys).await?, Vec::new());
    for line in lines {
        if known.get(&L::TABLE.record(line.id())).map(|it| &it.digest) != Some(&digest(&line)?) {
            changed.push(line);
        }
    }
    Ok(changed)
}

pub async fn upload_lines(db: &Db, ids: &[UploadId]) -> Result<Vec<UploadLine>> {
    // First, so that an upload that finishes meanwhile is not shown as done without its crashes.
    let records = uploads::load(db, ids).await?;
    let mut all = reports::of_uploads(db, ids).await?;
    let lines = records.into_iter().map(
        |UploadRecord { upload, revision, state, error, history, .. }| {
            let own = all.remove(&upload.id).into_iter().flatten();
            let (crashes, mut reports): (_, Vec<_>) =
                own.map(|it| (it.crash_id, it.details)).unzip();
            if reports.iter().all(|details| *details == Details::default()) {
                reports.clear();
            }
            UploadLine { upload, revision, state, error, crashes, reports, history }
        },
    );
    Ok(lines.collect())
}

/// With the buckets that these are merged into.
pub async fn bucket_lines(db: &Db, ids: Vec<BucketId>) -> Result<Vec<BucketLine>> {
    let buckets = Lineage::load(db, ids).await?.0;
    let mut lines: BTreeMap<_, _> =
        buckets.into_iter().map(|(id, it)| (id, bucket_line(it))).collect();
    let ids = Vec::from_iter(lines.keys().cloned());
    for it in signatures::of_buckets(db, &ids).await? {
        let Signature { key, bucket_id, signature, version, score, features, frames } = it;
        if let Some(line) = lines.get_mut(&bucket_id) {
            line.signatures.push(SignatureLine {
                key,
                signature,
                version,
                features,
                score,
                frames,
            });
        }
    }
    for entry in history::of_buckets(db, &ids).await? {
        if let Some(line) = lines.get_mut(&entry.bucket_id) {
            line.history.push(entry);
        }
    }
    Ok(lines.into_values().collect())
}

fn bucket_line(bucket: Bucket) -> BucketLine {
    let Bucket { id, signature, component, .. } = bucket;
    BucketLine {
        label: BucketLabel { id, signature, component },
        owner: bucket.owner,
        provisional: bucket.provisional,
        created_at: bucket.created_at,
        status: bucket.status,
        fixed_in: bucket.fixed_in,
        fixes: bucket.fixes.0,
        note: bucket.note,
        ticket: bucket.ticket,
        merged_into: bucket.merged_into,
        triaged_at: bucket.triaged_at,
        regressed_at: bucket.regressed_at,
        signatures: Vec::new(),
        history: Vec::new(),
    }
}

/// A page of the stored symbol files whose line or bytes the archive lacks. Moves `after` past it.
pub async fn new_symbols(archive: &Archive, after: &mut String) -> Result<Vec<SymbolsLine>> {
    let mut lines = Vec::new();
    for file in archive.holdings.lacking_symbols(after, PAGE).await? {
        let SymbolFile {
            id, blob, size, label: Label { name, product, version }, added_at, ..
        } = file;
        after.clone_from(&id);
        lines.extend(blob.map(|blob| SymbolsLine {
            id,
            blob,
            size,
            name,
            product,
            version,
            added_at,
        }));
    }
    Ok(lines)
}

pub async fn new_rules(archive: &Archive) -> Result<Vec<RulesLine>> {
    let line = |RulesVersion { version, text, created_at, actor }| RulesLine {
        id: version.to_string(),
        version,
        text,
        created_at,
        actor,
    };
    let lines = rules::all(archive.db()).await?.into_iter().map(line).collect();
    changed(archive, lines).await
}
