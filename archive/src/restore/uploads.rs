//! Restoring uploads, and their crashes as they were analysed and placed. That takes neither
//! symbols nor originals.

use anyhow::{Result, ensure};
use crash::UploadState;
use records::Records;
use records::buckets::Bucket;
use records::crashes::Facts;
use records::restore::ArchivedCrash;
use records::uploads::{UploadRecord, files_of};
use store::jobs::Permanent;
use tokio::task::block_in_place;

use crate::destination::Archive;
use crate::format::{BucketLabel, CrashLine, UploadLine};

/// Passes over those that have been deleted here, and that the archive has yet to give up.
pub async fn restore(records: &Records, archive: &Archive, lines: Vec<UploadLine>) -> Result<()> {
    let deleted =
        archive.holdings.removed_among(lines.iter().map(|it| &it.upload.id).collect()).await?;
    let mut uploads = Vec::new();
    for line in lines.into_iter().filter(|line| !deleted.contains(&line.upload.id)) {
        let reports = line.reports();
        let UploadLine { upload, revision, state, error, history, .. } = line;
        let sound = revision > 0 && files_of(&upload).iter().all(|blob| blob.hash.is_well_formed());
        ensure!(sound, Permanent(format!("the upload {} is damaged", upload.id)));
        let analyzed = revision - i64::from(state == UploadState::Queued);
        uploads.push((UploadRecord { upload, revision, analyzed, state, error, history }, reports));
    }
    records.restore_uploads(uploads).await
}

pub async fn restore_crashes(records: &Records, lines: Vec<CrashLine>) -> Result<()> {
    let crashes = block_in_place(|| lines.into_iter().map(archived).collect::<Result<_>>())?;
    records.restore_crashes(crashes).await
}

fn archived(line: CrashLine) -> Result<ArchivedCrash> {
    let BucketLabel { id, signature, component } = line.bucket;
    let bucket = Bucket::new(id, signature, component, line.received_at);
    let facts = Facts::new(&line.crash, line.revision, line.signature_key);
    ArchivedCrash::new(line.crash, line.upload.id, facts, line.named_frames, bucket)
}
