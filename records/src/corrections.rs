//! Changing the labels of uploads, and the history of who did.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use crash::{CrashId, Fields, Lane, UploadId};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use store::{Db, Tx, Value, row, sql};

use crate::crashes::{self, Changes};
use crate::uploads::{self, UploadRecord};
use crate::{Labels, Records, STEP, analyses, label_key, reports};

/// One change of an upload's labels. Archives hold this too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    pub at: Timestamp,
    pub actor: String,
    pub before: Labels,
    pub after: Labels,
}

/// What [`Records::relabel`] did.
#[derive(Default)]
pub struct Relabelled {
    /// Those whose labels changed.
    pub uploads: Vec<UploadId>,
    pub crashes: Changes,
}

impl UploadRecord {
    /// What its sender said, or what that has been corrected to.
    pub fn labels(&self) -> Labels {
        Labels::of(&self.upload.fields)
    }

    /// Its labels, with `offered` in place of those that it has never had.
    pub fn labels_filled_from(&self, offered: &Labels) -> Labels {
        let mut offered = offered.clone();
        for mut earlier in self.history.iter().map(|it| it.before.clone()) {
            for (offered, had) in offered.slots().into_iter().zip(earlier.slots()) {
                offered.take_if(|_| had.is_some());
            }
        }
        self.labels().or(offered)
    }

    /// Gives the upload the labels that its history ends with.
    fn follow_history(&mut self) {
        let (Some(first), Some(last)) = (self.history.first(), self.history.last()) else { return };
        let Labels { product, version, customer, case } = last.after.clone();
        let sent_as = &first.before.customer;
        let first_customer = (*sent_as != customer).then(|| sent_as.clone().unwrap_or_default());
        let fields = &mut self.upload.fields;
        *fields =
            Fields { product, version, customer, case, first_customer, ..std::mem::take(fields) };
    }
}

impl Records {
    /// Gives each of the uploads the labels that `labels` has for it, with all that follows from
    /// them. That takes no original. Keep it short with [`batches`].
    pub async fn relabel(
        &self,
        tx: &mut Tx,
        ids: &[UploadId],
        actor: &str,
        labels: impl Fn(&UploadRecord) -> Labels,
    ) -> Result<Relabelled> {
        crashes::lock_for_removal(tx).await?;
        let (mut changed, mut stale, mut moved) = (Vec::new(), Vec::new(), Vec::new());
        for mut record in uploads::load(&mut *tx, ids).await? {
            let (before, after) = (record.labels(), labels(&record));
            if before == after {
                continue;
            }
            // Symbols can depend on the release, and a reading under way has the old labels.
            if (&before.product, &before.version) != (&after.product, &after.version)
                || record.analyzed < record.revision
            {
                stale.push(record.upload.id.clone());
            }
            if before.customer != after.customer {
                moved.push(record.upload.id.clone());
            }
            // A restore orders corrections by time, and another server's clock may be ahead.
            let soonest = record.history.last().map(|it| it.at + SignedDuration::from_millis(1));
            let at = Timestamp::now().max(soonest.unwrap_or(Timestamp::MIN));
            record.history.push(Correction { at, actor: actor.to_owned(), before, after });
            record.follow_history();
            changed.push(record);
        }
        let touched = write(tx, &changed).await?;
        let again = uploads::advance(tx, "1 = 1", &stale).await?;
        self.queue(tx, again.iter().map(|it| (Lane::of(&it.upload), it.event())).collect()).await?;
        let uploads = Vec::from_iter(changed.into_iter().map(|record| record.upload.id));
        self.announce(tx, uploads.iter().cloned().collect(), BTreeSet::new()).await?;
        let crashes = self.update_crashes(tx, &touched).await?;
        self.regroup(tx, &moved).await.map(|()| Relabelled { uploads, crashes })
    }
}

/// Adds the corrections that an archive has and the server lacks. The latest of all decides.
/// Gives the uploads that gained any, and their crashes, which the caller updates.
pub(crate) async fn restore(
    tx: &mut Tx,
    mut archived: HashMap<UploadId, Vec<Correction>>,
) -> Result<(Vec<UploadId>, Vec<CrashId>)> {
    archived.retain(|_, history| !history.is_empty());
    let mut changed = Vec::new();
    for mut record in uploads::load(&mut *tx, archived.keys()).await? {
        let mut new = archived.remove(&record.upload.id).unwrap_or_default();
        new.retain(|correction| !record.history.contains(correction));
        if !new.is_empty() {
            record.history.extend(new);
            record.history.sort_by_key(|correction| correction.at);
            record.follow_history();
            changed.push(record);
        }
    }
    let touched = write(tx, &changed).await?;
    Ok((changed.into_iter().map(|record| record.upload.id).collect(), touched))
}

/// Writes labels and history, in the uploads and in their documents. Gives their crashes.
async fn write(tx: &mut Tx, records: &[UploadRecord]) -> Result<Vec<CrashId>> {
    let mut rows = Vec::new();
    for UploadRecord { upload, history, .. } in records {
        let fields = &upload.fields;
        let (json, history) = (serde_json::to_string(fields)?, serde_json::to_string(history)?);
        let own = row![&upload.id, json, history, fields.customer.as_ref(), fields.case.as_ref()];
        rows.push([own, uploads::label_columns(fields)].concat());
    }
    let update = "UPDATE uploads SET fields = new.column2, history = new.column3,
            customer = new.column4, case_id = new.column5, product = new.column6,
            version = new.column7, customer_key = new.column8, case_key = new.column9
        FROM (VALUES {rows}) AS new WHERE id = new.column1";
    tx.execute_rows(update, rows).await?;
    let ids = Vec::from_iter(records.iter().map(|record| &record.upload.id));
    let reports = reports::of_uploads(&mut *tx, ids).await?.into_values().flatten();
    let crashes = Vec::from_iter(BTreeSet::from_iter(reports.map(|report| report.crash_id)));
    analyses::relabel(tx, &crashes).await.map(|()| crashes)
}

/// Those of the crashes that a corrected upload has.
pub(crate) async fn among(tx: &mut Tx, crashes: &[CrashId]) -> Result<Vec<CrashId>> {
    let query = sql("SELECT DISTINCT crash_id FROM reports JOIN uploads ON uploads.id = upload_id
         WHERE history IS NOT NULL AND crash_id IN {keys} ORDER BY crash_id");
    query.all_in(Value::all(crashes), tx).await
}

/// Divides uploads among transactions, so that none has many crashes unless one upload does.
pub async fn batches(db: &Db, ids: Vec<UploadId>) -> Result<Vec<Vec<UploadId>>> {
    let counts = reports::counts(db, &ids).await?;
    let (mut batches, mut room) = (Vec::<Vec<_>>::new(), 0);
    for id in ids {
        let weight = counts.get(&id).map_or(1, |count| *count as usize);
        match batches.last_mut().filter(|_| weight <= room) {
            Some(batch) => batch.push(id),
            None => {
                batches.push(vec![id]);
                room = STEP;
            }
        }
        room = room.saturating_sub(weight);
    }
    Ok(batches)
}

/// The uploads that a customer's renaming has yet to reach.
pub struct Renaming<'a> {
    pub from: &'a str,
    pub to: &'a str,
}

impl Renaming<'_> {
    const LEFT: &'static str = "FROM uploads WHERE customer_key = ? AND customer <> ?";

    /// Some of them in the order of their ids, starting after `after`.
    pub async fn next(&self, db: &Db, after: &UploadId) -> Result<Vec<UploadId>> {
        let query = sql(format!("SELECT id {} AND id > ? ORDER BY id", Self::LEFT));
        query.bind(label_key(self.from)).bind(self.to).bind(after).at_most(STEP).all(db).await
    }

    pub async fn count(&self, db: &Db) -> Result<u64> {
        let query = sql(format!("SELECT COUNT(*) {}", Self::LEFT));
        query.bind(label_key(self.from)).bind(self.to).one(db).await
    }

    /// An upload that has been given to someone else meanwhile keeps its labels.
    pub fn labels_of(&self, record: &UploadRecord) -> Labels {
        let mut labels = record.labels();
        if labels.customer.as_deref().map(label_key) == Some(label_key(self.from)) {
            labels.customer = Some(self.to.to_owned());
        }
        labels
    }
}
