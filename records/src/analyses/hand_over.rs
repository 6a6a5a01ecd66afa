//! What becomes of a document when a report that it was made from is gone.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use crash::{Crash, CrashId, UploadId, UploadState};
use store::{Target, Tx, Value, row, select, sql};

use super::{Head, delete, load};
use crate::{Records, chores, document, identity, reports, uploads};

impl Records {
    /// Deletes the documents of crashes that no upload has any more, gives the others to an upload
    /// that still has their report, and takes from them what a report that is gone had lent.
    /// Gives the crashes that now say less, each with what is left of it.
    pub(crate) async fn settle_analyses(
        &self,
        tx: &mut Tx,
        ids: &[CrashId],
    ) -> Result<HashMap<CrashId, Crash>> {
        let senders = reports::senders(&mut *tx, ids).await?;
        let (kept, orphans): (Vec<_>, Vec<_>) = ids.iter().partition(|id| senders.contains_key(id));
        identity::forget_keys(tx, Value::all(orphans.iter().copied())).await?;
        delete(tx, Value::all(orphans)).await?;
        // Before migration 8 a document could take its customer from another upload.
        let unsettled = select::<Head>(
            "analyses WHERE crash_id IN {keys} AND (customer IS NOT NULL OR lenders IS NOT NULL
             OR NOT EXISTS (
                 SELECT 1 FROM reports WHERE reports.crash_id = analyses.crash_id
                 AND reports.upload_id = analyses.upload_id
                 AND (reports.rank = analyses.rank OR reports.format = '' OR analyses.format = '')))",
        );
        let (mut unfinished, mut lessened) = (BTreeSet::new(), HashMap::new());
        for head in unsettled.all_in::<Head>(Value::all(kept), &mut *tx).await? {
            let (alike, lesser): (Vec<_>, Vec<_>) =
                senders[&head.crash_id].iter().partition(|it| head.may_be_from(it));
            let own = alike.iter().find(|it| it.upload_id == head.upload_id);
            let Some(heir) = own.or(alike.first()).map(|it| &it.upload_id) else {
                delete(tx, row![&head.crash_id]).await?;
                unfinished.extend(lesser.iter().map(|it| it.upload_id.clone()));
                lessened.insert(head.crash_id, Crash::default());
                continue;
            };
            if *heir != head.upload_id && has_work_pending(tx, &head).await? {
                unfinished.insert(heir.clone());
            }
            let has_lenders =
                head.lenders().all(|it| lesser.iter().any(|other| other.format == it));
            if let Some(crash) = hand_over(tx, &head, heir, has_lenders).await?
                && !has_lenders
            {
                unfinished.extend(lesser.iter().map(|it| it.upload_id.clone()));
                lessened.insert(head.crash_id, crash);
            }
        }
        self.rework(tx, &Vec::from_iter(unfinished)).await.map(|()| lessened)
    }
}

/// Whether the document, or the crash's bucket, was about to be renewed through its upload.
async fn has_work_pending(tx: &mut Tx, head: &Head) -> Result<bool> {
    let upload = uploads::get(&mut *tx, &head.upload_id).await?;
    Ok(upload.is_some_and(|it| it.state == UploadState::Queued)
        || !chores::Kind::Repair.among(tx, Value::all(&head.gap_id)).await?.is_empty())
}

async fn hand_over(
    tx: &mut Tx,
    head: &Head,
    heir: &UploadId,
    keeps_borrowed: bool,
) -> Result<Option<Crash>> {
    let id = &head.crash_id;
    let Some(analysis) = load(&mut *tx, [id]).await?.pop() else { return Ok(None) };
    let mut crash = Crash { id: id.clone(), ..document::decode(&analysis.document)? };
    if !keeps_borrowed {
        crash.drop_borrowed();
    }
    change_hands((&mut *tx).into(), &mut crash, &analysis.upload_id, heir).await?;
    let update = sql("UPDATE analyses SET upload_id = ?, lenders = ?, document = ?,
         product = NULL, version = NULL, customer = NULL WHERE crash_id = ?");
    let update = update.bind(heir).bind(head.lenders.as_ref().filter(|_| keeps_borrowed));
    update.bind(document::encode(crash.clone())?).bind(id).execute(tx).await?;
    Ok(Some(crash))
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
    // These tell of the other's file.
    if both.iter().any(|it| it.upload.blob != both[0].upload.blob) || fields(from).is_none() {
        (crash.log_line, crash.log_before) = (None, Vec::new());
    }
    // Reports from before migration 8 do not know their place in a bundle.
    if from == to {
        crash.source = source;
    }
    Ok(())
}
