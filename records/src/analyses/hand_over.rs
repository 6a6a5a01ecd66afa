//! What becomes of a document when the upload that it was read from no longer has its crash.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use crash::{Crash, CrashId, UploadId, UploadState};
use store::{Target, Tx, Value, select, sql};

use super::{Head, delete, load};
use crate::{Records, chores, document, reports, uploads};

impl Records {
    /// Deletes the documents of crashes that no upload has any more, and gives the others to an
    /// upload that still has them.
    pub(crate) async fn settle_analyses(&self, tx: &mut Tx, ids: &[CrashId]) -> Result<()> {
        let senders = reports::senders(&mut *tx, ids).await?;
        let (kept, orphans): (Vec<_>, Vec<_>) = ids.iter().partition(|id| senders.contains_key(id));
        delete(tx, Value::all(orphans)).await?;
        // Before migration 8 a document could take its customer from another upload.
        let unsettled = select::<Head>(
            "analyses WHERE crash_id IN {keys} AND (customer IS NOT NULL OR NOT EXISTS (
                 SELECT 1 FROM reports WHERE reports.crash_id = analyses.crash_id
                 AND reports.upload_id = analyses.upload_id))",
        );
        let mut unfinished = BTreeSet::new();
        for head in unsettled.all_in::<Head>(Value::all(kept), &mut *tx).await? {
            let mut uploads = senders[&head.crash_id].iter().map(|it| &it.upload_id);
            let heir = uploads.clone().find(|id| **id == head.upload_id).or(uploads.next());
            let heir = heir.context("a crash has no upload")?;
            if *heir != head.upload_id && has_work_pending(tx, &head).await? {
                unfinished.insert(heir.clone());
            }
            hand_over(tx, &head.crash_id, heir).await?;
        }
        self.rework(tx, &Vec::from_iter(unfinished)).await
    }
}

/// Whether the document, or the crash's bucket, was about to be renewed through its upload.
async fn has_work_pending(tx: &mut Tx, head: &Head) -> Result<bool> {
    let upload = uploads::get(&mut *tx, &head.upload_id).await?;
    Ok(upload.is_some_and(|it| it.state == UploadState::Queued)
        || !chores::Kind::Repair.among(tx, Value::all(&head.gap_id)).await?.is_empty())
}

async fn hand_over(tx: &mut Tx, id: &CrashId, heir: &UploadId) -> Result<()> {
    let Some(analysis) = load(&mut *tx, [id]).await?.pop() else { return Ok(()) };
    let mut crash = document::decode(&analysis.document)?;
    change_hands((&mut *tx).into(), &mut crash, &analysis.upload_id, heir).await?;
    let update = sql("UPDATE analyses SET upload_id = ?, document = ?,
         product = NULL, version = NULL, customer = NULL WHERE crash_id = ?");
    update.bind(heir).bind(document::encode(crash)?).bind(id).execute(tx).await.map(drop)
}

pub(super) async fn change_hands(
    mut target: Target<'_>,
    crash: &mut Crash,
    from: &UploadId,
    to: &UploadId,
) -> Result<()> {
    let both = uploads::load(target.reborrow(), [from, to]).await?;
    let fields =
        |id: &UploadId| both.iter().find(|it| it.upload.id == *id).map(|it| &it.upload.fields);
    let (details, source) = (reports::details(target, to, &crash.id).await?, crash.source.clone());
    if let Some(to) = fields(to) {
        details.take_over(crash, fields(from), to);
    }
    // Reports from before migration 8 do not know their place in a bundle.
    if from == to {
        crash.source = source;
    }
    Ok(())
}
