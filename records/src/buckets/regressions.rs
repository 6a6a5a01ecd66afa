//! What speaks for a bucket's regression.

use anyhow::Result;
use jiff::Timestamp;
use store::{Tx, sql};

use super::Bucket;
use super::history::Action;

/// When the fix that the regression went against was recorded.
pub async fn resolved_at(tx: &mut Tx, bucket: &Bucket) -> Result<Option<Timestamp>> {
    let query =
        sql("SELECT MAX(at) FROM bucket_events WHERE bucket_id = ? AND at <= ? AND action IN ");
    let query = query.bind(&bucket.id).bind(bucket.regressed_at);
    let at: Option<Timestamp> = query.list([Action::Status, Action::FixedIn]).one(tx).await?;
    Ok(at.or(bucket.triaged_at))
}

/// The versions of the bucket's crashes that may have come to it after `since`: those whose upload
/// arrived after that, or has ever been worked again.
pub async fn versions_since(
    tx: &mut Tx,
    bucket: &Bucket,
    since: Option<Timestamp>,
) -> Result<Vec<String>> {
    let query = sql("SELECT DISTINCT crashes.version FROM crashes
         JOIN reports ON crash_id = crashes.id JOIN uploads ON uploads.id = reports.upload_id
         WHERE bucket_id = ? AND (uploads.received_at >= ? OR uploads.revision > 1)");
    query.bind(&bucket.id).bind(since.unwrap_or_default()).all(tx).await
}
