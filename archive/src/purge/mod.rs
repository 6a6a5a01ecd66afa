//! Taking uploads out of an archive: one segment replaces each file that has their lines.

mod files;

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use crash::{BlobHash, BucketId, CrashId, Fields, Upload, UploadId};
use files::{Fate, Files};
use jiff::Timestamp;
use records::buckets::signatures::{ERASED, is_stackless};
use records::erasure::Customer;
use records::reports::{Details, Report};
use records::{originals, uploads};
use serde::Deserialize;

use crate::destination::Archive;
use crate::format::{BucketLine, CrashLine, Object, SymbolsLine, Table, UploadLabel, UploadLine};
use crate::writer::Writer;

/// The part of a crash's line that says whose it is.
#[derive(Deserialize)]
struct CrashOwner {
    id: CrashId,
    customer: Option<String>,
    format: String,
    upload: Id<UploadId>,
    bucket: Id<BucketId>,
    signature_key: BucketId,
}

#[derive(Deserialize)]
struct Id<T> {
    id: T,
}

/// What is to go.
#[derive(Default)]
struct Removal {
    /// Each with what its sender said, once its line has been read.
    uploads: HashMap<UploadId, Option<Fields>>,
    /// Those whose lines can hold something of these uploads, each with the uploads that stay.
    crashes: HashMap<CrashId, Vec<(Upload, Details)>>,
    /// The formats of the reports that each of those crashes loses.
    lost: HashMap<CrashId, BTreeSet<String>>,
    originals: BTreeSet<BlobHash>,
    /// When those that were removed and sent again came back. Their lines from before that go.
    resent: HashMap<UploadId, Timestamp>,
}

/// Takes out the uploads that the server has removed, and all of `customer` that it does not have.
/// A crash that another upload has too becomes that one's. Tells whether it found any upload.
pub async fn purge(archive: &Archive, customer: Option<&Customer>) -> Result<bool> {
    let mut writer = Writer::open(archive).await?.abort_unfinished_uploads().await?;
    let mut files = Files::of(archive, writer.head.as_ref()).await?;
    let removed = archive.holdings.removed_uploads().await?;
    let mut removal = Removal::default();
    removal.uploads.extend(removed.iter().map(|id| (id.clone(), None)));
    if let Some(customer) = customer {
        removal.add_customer(&mut files, customer).await?;
    }
    // Such as one that has been sent again since.
    for record in
        uploads::load(archive.db(), &Vec::from_iter(removal.uploads.keys().cloned())).await?
    {
        removal.uploads.remove(&record.upload.id);
        if removed.contains(&record.upload.id) {
            removal.resent.insert(record.upload.id, record.upload.received_at);
        }
    }

    files.rewrite(&mut writer, Table::Uploads, |json| removal.judge_upload(json)).await?;
    files.read(Table::Uploads, |line| removal.note_kept(line)).await?;
    let mut in_use = HashSet::new();
    files
        .rewrite(&mut writer, Table::Crashes, |json| removal.judge_crash(json, &mut in_use))
        .await?;
    if customer.is_some() {
        files.rewrite(&mut writer, Table::Buckets, |json| judge_bucket(json, &in_use)).await?;
    }
    let originals = unneeded_originals(archive, &mut files, removal.originals).await?;
    writer.manifest.removed.extend(originals.iter().map(Object::path_of_original));
    writer.manifest.removed.sort();
    writer.finish().await?;
    archive.holdings.forget_removed_uploads(&removed).await?;
    Ok(removal.uploads.values().any(Option::is_some))
}

impl Removal {
    /// Their uploads, and the nameless ones that have their crashes.
    async fn add_customer(&mut self, files: &mut Files<'_>, customer: &Customer) -> Result<()> {
        // The older lines of a corrected upload do not say whose it is.
        let mut corrected = HashMap::new();
        let note_corrected = |UploadLine { upload, history, .. }| {
            if !history.is_empty() {
                corrected.entry(upload.id).or_insert(upload.fields.customer);
            }
        };
        files.read(Table::Uploads, note_corrected).await?;
        let owner = |it: &Upload| corrected.get(&it.id).unwrap_or(&it.fields.customer).clone();
        let mut theirs = HashSet::new();
        let note_crash = |crash: CrashOwner| {
            if customer.is(crash.customer.as_deref()) && !corrected.contains_key(&crash.upload.id) {
                theirs.insert(crash.id);
            }
        };
        files.read(Table::Crashes, note_crash).await?;
        let note_upload = |UploadLine { upload, crashes, .. }| {
            if customer.is(owner(&upload).as_deref()) {
                self.uploads.insert(upload.id, None);
                theirs.extend(crashes);
            }
        };
        files.read(Table::Uploads, note_upload).await?;
        let note_nameless = |UploadLine { upload, crashes, .. }| {
            if owner(&upload).is_none() && crashes.iter().any(|id| theirs.contains(id)) {
                self.uploads.insert(upload.id, None);
            }
        };
        files.read(Table::Uploads, note_nameless).await?;
        self.crashes.extend(theirs.into_iter().map(|id| (id, Vec::new())));
        Ok(())
    }

    fn judge_upload(&mut self, json: &str) -> serde_json::Result<Fate<UploadLine>> {
        let line: UploadLine = serde_json::from_str(json)?;
        let (reports, UploadLine { upload, crashes, .. }) = (line.reports(), line);
        if self.resent.get(&upload.id).is_some_and(|again| upload.received_at < *again) {
            self.crashes.extend(crashes.into_iter().map(|id| (id, Vec::new())));
            return Ok(Fate::Dropped);
        }
        let Some(fields) = self.uploads.get_mut(&upload.id) else { return Ok(Fate::Kept) };
        self.originals.extend(uploads::files_of(&upload).into_iter().map(|blob| blob.hash));
        self.crashes.extend(crashes.into_iter().map(|id| (id, Vec::new())));
        for Report { crash_id, details } in reports {
            self.lost.entry(crash_id).or_default().insert(details.format);
        }
        fields.get_or_insert(upload.fields);
        Ok(Fate::Dropped)
    }

    /// The newest line of each upload comes first.
    fn note_kept(&mut self, line: UploadLine) {
        let upload = &line.upload;
        for Report { crash_id, details } in line.reports() {
            if let Some(heirs) = self.crashes.get_mut(&crash_id)
                && !self.uploads.contains_key(&upload.id)
                && heirs
                    .iter()
                    .all(|(known, it)| known.id != upload.id || it.format != details.format)
            {
                heirs.push((upload.clone(), details));
            }
        }
    }

    /// Notes in `in_use` the signatures and buckets of the crashes that stay.
    fn judge_crash(
        &self,
        json: &str,
        in_use: &mut HashSet<BucketId>,
    ) -> serde_json::Result<Fate<CrashLine>> {
        let CrashOwner { id, upload, bucket, signature_key, format, .. } =
            serde_json::from_str(json)?;
        let kept = self.crashes.get(&id).map_or(&[][..], Vec::as_slice);
        let heirs = kept.iter().filter(|(_, it)| it.format.is_empty() || it.format == format);
        let own = heirs.clone().find(|(heir, _)| heir.id == upload.id);
        let first = heirs.min_by_key(|(it, _)| (it.fields.customer.is_none(), it.received_at));
        let Some((heir, details)) = own.or(first) else {
            if self.uploads.contains_key(&upload.id) {
                return Ok(Fate::Dropped);
            }
            in_use.extend([bucket.id, signature_key]);
            return Ok(Fate::Kept);
        };
        in_use.extend([bucket.id, signature_key]);
        let before: CrashLine = serde_json::from_str(json)?;
        let mut line = before.clone();
        let is_kept = |format: &String| kept.iter().any(|(_, it)| it.format == *format);
        if !self.lost.get(&id).into_iter().flatten().all(is_kept) {
            line.crash.drop_borrowed();
        }
        let from = own
            .map(|(own, _)| &own.fields)
            .or(self.uploads.get(&upload.id).and_then(Option::as_ref));
        details.take_over(&mut line.crash, from, &heir.fields);
        if own.is_some() {
            line.crash.source.clone_from(&before.crash.source);
        }
        (line.case, line.upload) = (heir.fields.case.clone(), UploadLabel::of(heir));
        Ok(if line == before { Fate::Kept } else { Fate::Changed(line) })
    }
}

/// A signature without a stack holds a message, which goes with the last crash that has it.
fn judge_bucket(json: &str, in_use: &HashSet<BucketId>) -> serde_json::Result<Fate<BucketLine>> {
    let mut line: BucketLine = serde_json::from_str(json)?;
    let signatures = line.signatures.iter_mut().map(|it| (&it.key, &mut it.signature));
    let mut has_changed = false;
    for (key, text) in signatures.chain([(&line.label.id, &mut line.label.signature)]) {
        if !in_use.contains(key) && is_stackless(text) {
            (*text, has_changed) = (ERASED.to_owned(), true);
        }
    }
    Ok(if has_changed { Fate::Changed(line) } else { Fate::Kept })
}

/// Those of `originals`, and of any strays, that neither a line that stays nor the server needs.
async fn unneeded_originals(
    archive: &Archive,
    files: &mut Files<'_>,
    originals: BTreeSet<BlobHash>,
) -> Result<BTreeSet<BlobHash>> {
    // An export that was cut short, or an earlier purge that spared it, leaves one without a line.
    let mut unneeded = &originals | &archive.holdings.unreferenced().await?.into_iter().collect();
    let note_upload = |UploadLine { upload, .. }| {
        uploads::files_of(&upload).iter().for_each(|blob| _ = unneeded.remove(&blob.hash));
    };
    files.read(Table::Uploads, note_upload).await?;
    files.read(Table::Symbols, |line: SymbolsLine| _ = unneeded.remove(&line.blob)).await?;
    // The only copy of a warm original is here, even if its upload's line is not yet.
    let referenced = originals::referenced(archive.db(), &unneeded).await?;
    unneeded.retain(|it| !referenced.contains(it) && (files.are_whole() || originals.contains(it)));
    Ok(unneeded)
}
