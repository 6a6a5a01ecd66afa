//! What a bucket's crashes and history say about its fixes, and about one crash's verdict.

use std::collections::BTreeSet;

use anyhow::Result;
use crash::{BucketId, CrashId, Release};
use jiff::Timestamp;
use store::{Db, Query, Target, sql};

use super::history::Action;
use super::{Bucket, Lineage};
use crate::crashes::CrashRow;

/// When a person last set the bucket's status or fixes, before any regression.
pub async fn decided_at(
    target: impl Into<Target<'_>>,
    bucket: &Bucket,
) -> Result<Option<Timestamp>> {
    let query =
        sql("SELECT MAX(at) FROM bucket_events WHERE bucket_id = ? AND at <= ? AND action IN ");
    let query = query.bind(&bucket.id).bind(bucket.regressed_at.unwrap_or(Timestamp::now()));
    let at: Option<Timestamp> = query.list([Action::Status, Action::FixedIn]).one(target).await?;
    Ok(at.or(bucket.triaged_at))
}

/// Whether the last status that it was given is `resolved`. Only a resolved bucket's triage is
/// taken to have been inherited.
pub async fn was_resolved(target: impl Into<Target<'_>>, id: &BucketId) -> Result<bool> {
    let query = sql("SELECT action, detail FROM bucket_events WHERE bucket_id = ? AND action IN ");
    let query = query.bind(id).list([Action::Status, Action::Inherited]).push(" ORDER BY id DESC");
    let last: Option<(Action, Option<String>)> = query.at_most(1).optional(target).await?;
    Ok(last.is_some_and(|it| it.0 == Action::Inherited || it.1.as_deref() == Some("resolved")))
}

async fn distinct(query: Query, target: Target<'_>) -> Result<Vec<Release>> {
    let found: Vec<(String, String)> = query.push(" ORDER BY 1, 2").all(target).await?;
    Ok(found.iter().map(|(product, version)| Release::new(Some(product), Some(version))).collect())
}

/// The releases of the bucket's crashes.
pub async fn releases(target: impl Into<Target<'_>>, id: &BucketId) -> Result<Vec<Release>> {
    let query = sql("SELECT DISTINCT product, version FROM crashes WHERE bucket_id = ?");
    distinct(query.bind(id), target.into()).await
}

/// Those of the crashes that had been received by then.
pub async fn releases_until(
    target: impl Into<Target<'_>>,
    id: &BucketId,
    until: Timestamp,
) -> Result<Vec<Release>> {
    let query = sql(
        "SELECT DISTINCT product, version FROM crashes WHERE bucket_id = ? AND received_at <= ?",
    );
    distinct(query.bind(id).bind(until), target.into()).await
}

/// Those of the crashes that may have come to it after `since`: those whose upload arrived after
/// that, or has ever been worked again.
pub async fn releases_since(
    target: impl Into<Target<'_>>,
    id: &BucketId,
    since: Option<Timestamp>,
) -> Result<Vec<Release>> {
    let query = sql("SELECT DISTINCT crashes.product, crashes.version FROM crashes
         JOIN reports ON crash_id = crashes.id JOIN uploads ON uploads.id = reports.upload_id
         WHERE bucket_id = ? AND (uploads.received_at >= ? OR uploads.revision > 1)");
    distinct(query.bind(id).bind(since.unwrap_or_default()), target.into()).await
}

/// A few of its bucket's crashes from uploads that do not have this one. With `exactly`, they must
/// have the same signature.
pub async fn witnesses(db: &Db, crash: &CrashRow, exactly: bool) -> Result<Vec<CrashId>> {
    const MOST: usize = 16;
    let mut query = sql("SELECT id FROM crashes WHERE bucket_id = ? AND EXISTS (
             SELECT 1 FROM reports WHERE crash_id = crashes.id
             AND reports.upload_id NOT IN (SELECT upload_id FROM reports WHERE crash_id = ?))");
    query = query.bind(&crash.bucket_id).bind(&crash.id);
    if exactly {
        query = query.push(" AND signature_key = ?").bind(&crash.signature_key);
    }
    query.at_most(MOST).all(db).await
}

/// So many of the oldest crashes with this signature, and so many of the newest. `home` is the
/// bucket of the signature, or one that this is merged into.
pub async fn samples(
    target: impl Into<Target<'_>>,
    home: &BucketId,
    key: &BucketId,
    each: usize,
) -> Result<Vec<CrashId>> {
    let (mut target, mut ids) = (target.into(), BTreeSet::new());
    let lineage = Lineage::load(target.reborrow(), vec![home.clone()]).await?;
    let holder = lineage.root(home).map_or(home, |it| &it.id);
    for order in ["ASC", "DESC"] {
        let query = sql(format!(
            "SELECT id FROM crashes WHERE bucket_id = ? AND signature_key = ? ORDER BY occurred_at {order}"
        ));
        ids.extend(
            query.bind(holder).bind(key).at_most(each).all::<CrashId>(target.reborrow()).await?,
        );
    }
    Ok(ids.into_iter().collect())
}

/// Whether any of the bucket's crashes has a signature other than these.
pub async fn has_other_signature(
    target: impl Into<Target<'_>>,
    id: &BucketId,
    keys: &[&BucketId],
) -> Result<bool> {
    let query =
        sql("SELECT id FROM crashes WHERE bucket_id = ? AND signature_key NOT IN ").bind(id);
    Ok(query.list(keys.iter().copied()).at_most(1).optional::<CrashId>(target).await?.is_some())
}
