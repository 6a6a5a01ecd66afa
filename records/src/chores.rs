//! The one queue of work that a transaction leaves for later. Each kind has its own worker.

use anyhow::Result;
use store::{Target, Tx, Value, row, select, selected, sql, stored_by_name};
use strum::{EnumString, IntoStaticStr};

#[derive(Clone, Copy, EnumString, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    /// Have the uploads that lacked a set of symbols worked again.
    Repair,
    /// Tell the webhook of an entry in a bucket's history.
    Notify,
    /// Delete a blob, unless something refers to it.
    DeleteBlob,
    /// Take an upload that has been removed out of an archive.
    Purge,
    /// Rewrite the database's file, which may hold traces of what was erased.
    RewriteDatabase,
    /// The two steps of the upgrade to migration 8.
    LabelUploads,
    LabelCrashes,
    /// Read the uploads whose reports an earlier release stored, for their evidence.
    ReadEvidence,
    /// Read the ids of a symbol file again, since an earlier release found fewer.
    InspectSymbols,
}

stored_by_name!(Kind);

pub struct Chore {
    pub subject: String,
    /// Empty at first.
    pub progress: String,
    pub attempts: u64,
}

selected!(Chore, "chores": subject, progress, attempts);

impl Kind {
    /// Makes chores due now. One that exists starts over.
    pub async fn add(self, tx: &mut Tx, mut subjects: Vec<String>) -> Result<()> {
        subjects.sort();
        subjects.dedup();
        // At 0, so that a clock which is behind sees them too.
        let add = "INSERT INTO chores (kind, subject, due_at) VALUES {rows}
            ON CONFLICT (kind, subject) DO UPDATE SET progress = '', due_at = excluded.due_at";
        tx.execute_rows(add, subjects.into_iter().map(|it| row![self, it, 0]).collect()).await
    }

    /// Those that have waited longest come first.
    pub async fn due(self, target: impl Into<Target<'_>>, most: usize) -> Result<Vec<Chore>> {
        let due = select::<Chore>("chores WHERE kind = ? AND due_at <= ? ORDER BY due_at");
        due.bind(self).bind(store::now()).at_most(most).all(target).await
    }

    /// Those of the subjects that have a chore.
    pub async fn among(
        self,
        target: impl Into<Target<'_>>,
        subjects: Vec<Value>,
    ) -> Result<Vec<String>> {
        let query = sql("SELECT subject FROM chores WHERE kind = ? AND subject IN {keys}");
        query.bind(self).all_in(subjects, target).await
    }

    pub async fn note_progress(self, tx: &mut Tx, subject: &str, progress: &str) -> Result<()> {
        let update = sql("UPDATE chores SET progress = ? WHERE kind = ? AND subject = ?");
        update.bind(progress).bind(self).bind(subject).execute(tx).await.map(drop)
    }

    /// Counts an attempt at a due chore, and keeps others from it until `until`. Gives false if
    /// another was quicker.
    pub async fn claim(
        self,
        target: impl Into<Target<'_>>,
        subject: &str,
        until: i64,
    ) -> Result<bool> {
        let claim = sql("UPDATE chores SET due_at = ?, attempts = attempts + 1
             WHERE kind = ? AND subject = ? AND due_at <= ?");
        Ok(claim.bind(until).bind(self).bind(subject).bind(store::now()).execute(target).await? > 0)
    }

    /// With `None` the chore is over, but remembered.
    pub async fn set_due(
        self,
        target: impl Into<Target<'_>>,
        subject: &str,
        due_at: Option<i64>,
    ) -> Result<()> {
        let update = sql("UPDATE chores SET due_at = ? WHERE kind = ? AND subject = ?");
        update.bind(due_at).bind(self).bind(subject).execute(target).await.map(drop)
    }

    pub async fn finish(self, tx: &mut Tx, subjects: Vec<Value>) -> Result<()> {
        let delete = sql("DELETE FROM chores WHERE kind = ? AND subject IN {keys}");
        delete.bind(self).execute_in(subjects, tx).await
    }
}
