//! Taking uploads away, and then every trace of a customer.

use std::collections::BTreeSet;

use anyhow::Result;
use crash::{BucketId, CrashId, UploadId};
use jiff::Timestamp;
use store::jobs::{self, Job, Note};
use store::{Db, Selected, Tx, Value, row, select, sql};

use crate::buckets::{self, Lineage, signatures};
use crate::chores::Kind::RewriteDatabase;
use crate::crashes::{self, Changes, CrashRow};
use crate::uploads::{self, UploadRecord};
use crate::{Records, STEP, archives, label_key, locks, originals};

/// A database of this size is rewritten in well under a second.
const SMALL_DATABASE_BYTES: u64 = 32 << 20;

/// Whose data is to go.
pub struct Customer {
    key: String,
    /// What they send after this stays.
    until: Timestamp,
}

/// What one step of a removal took.
#[derive(Default)]
pub struct Removed {
    pub uploads: Vec<UploadRecord>,
    pub crashes: Changes,
}

impl Customer {
    pub fn new(name: &str, until: Timestamp) -> Self {
        Self { key: label_key(name), until }
    }

    pub fn is(&self, name: Option<&str>) -> bool {
        name.is_some_and(|name| label_key(name) == self.key)
    }

    /// Some of their uploads in the order of their ids, starting after `after`.
    pub async fn uploads(&self, db: &Db, after: &UploadId) -> Result<Vec<UploadRecord>> {
        let query = select::<UploadRecord>(
            "uploads WHERE customer_key = ? AND id > ? AND received_at + 0 <= ? ORDER BY id",
        );
        query.bind(&self.key).bind(after).bind(self.until).at_most(STEP).all(db).await
    }

    /// The uploads that name no customer, and have a crash in common with one of `theirs`.
    pub async fn nameless_uploads(
        &self,
        db: &Db,
        theirs: &[UploadRecord],
    ) -> Result<Vec<UploadRecord>> {
        let query = select::<UploadRecord>(
            "uploads WHERE customer IS NULL AND received_at + 0 <= ? AND id IN (
                 SELECT upload_id FROM reports WHERE crash_id IN (
                     SELECT crash_id FROM reports WHERE upload_id IN {keys}))",
        );
        let ids = Value::all(theirs.iter().map(|record| &record.upload.id));
        query.bind(self.until).all_in(ids, db).await
    }

    /// How many uploads name them, and the bytes of those.
    pub async fn totals(&self, db: &Db) -> Result<(u64, u64)> {
        let query = sql("SELECT COUNT(*), CAST(COALESCE(SUM(size), 0) AS BIGINT) FROM uploads
             WHERE customer_key = ?");
        query.bind(&self.key).one(db).await
    }

    /// How many crashes have ceased to be theirs.
    pub fn crashes_lost(&self, changes: &Changes) -> u64 {
        let is_theirs = |row: &CrashRow| row.is_from(&self.key);
        let given_up = changes.replaced.iter().filter(|(_, new)| !is_theirs(new));
        let before = given_up.map(|(old, _)| old).chain(&changes.removed);
        before.filter(|row| is_theirs(row)).count() as u64
    }

    fn is_named_in(&self, text: &str) -> bool {
        crate::labels::has_as_a_whole(&label_key_of_any_length(text), &self.key)
    }
}

fn label_key_of_any_length(text: &str) -> String {
    text.split('/').map(label_key).collect::<Vec<_>>().join("/")
}

impl Records {
    /// Takes one short step in removing uploads: a few of their reports, with all that follows
    /// from those, and each upload that has none left. Repeat it until the uploads are gone, and
    /// then [`Records::delete_unreferenced`]. Each archive gives them up when it is next written.
    pub async fn remove_uploads(&self, tx: &mut Tx, uploads: &[UploadRecord]) -> Result<Removed> {
        let ids = Value::all(uploads.iter().take(STEP).map(|record| &record.upload.id));
        tx.lock_shared(locks::BLOBS).await?;
        crashes::lock_for_removal(tx).await?;
        let delete = sql(format!(
            "DELETE FROM reports WHERE (upload_id, position) IN (
                 SELECT upload_id, position FROM reports WHERE upload_id IN {{keys}} LIMIT {STEP}
             ) RETURNING crash_id"
        ));
        let touched: Vec<CrashId> = delete.all_in(ids.clone(), &mut *tx).await?;
        // An update, because that locks the rows in both databases.
        let emptied = sql(format!(
            "UPDATE uploads SET revision = revision WHERE id IN {{keys}}
             AND NOT EXISTS (SELECT 1 FROM reports WHERE upload_id = uploads.id) RETURNING {}",
            UploadRecord::columns()
        ));
        let emptied: Vec<UploadRecord> = emptied.all_in(ids, &mut *tx).await?;
        uploads::count(tx, -(emptied.len() as i64)).await?;
        let crashes = self.update_crashes(tx, &touched).await?;

        let ids = Value::all(emptied.iter().map(|record| &record.upload.id));
        sql("DELETE FROM attachments WHERE upload_id IN {keys}")
            .execute_in(ids.clone(), tx)
            .await?;
        sql("DELETE FROM uploads WHERE id IN {keys}").execute_in(ids, tx).await?;
        archives::note_removed(tx, &emptied).await?;
        let files = emptied.iter().flat_map(|record| uploads::files_of(&record.upload));
        originals::release(tx, files.map(|blob| blob.hash).collect()).await?;
        Ok(Removed { uploads: emptied, crashes })
    }

    /// Deletes what can still quote a customer whose uploads are gone. Gives the number of their
    /// crashes that an earlier release had left without an upload.
    pub async fn forget_traces(&self, customer: &Customer) -> Result<u64> {
        let orphans = select::<CrashRow>(
            "crashes WHERE NOT EXISTS (SELECT 1 FROM reports WHERE crash_id = crashes.id)",
        );
        let mut orphans: Vec<CrashRow> = orphans.all(self.db()).await?;
        orphans.retain(|row| row.is_from(&customer.key));
        self.update_in_steps(&Vec::from_iter(orphans.iter().map(|row| row.id.clone()))).await?;
        self.erase_unused_messages().await?;
        for job in jobs::all(self.db()).await?.iter().filter(|it| it.created_at <= customer.until) {
            forget_in_job(self.db(), job, customer).await?;
        }
        Ok(orphans.len() as u64)
    }

    /// A signature without a stack holds its crashes' message. Its key stays, so that the bucket
    /// keeps its id and triage, and the next such crash gives it its text back.
    async fn erase_unused_messages(&self) -> Result<()> {
        let unused = sql("SELECT key, bucket_id, signatures.signature FROM signatures
             JOIN buckets ON buckets.id = bucket_id
             WHERE (count = 0 OR key <> bucket_id) AND signatures.signature LIKE ?");
        let unused = unused.bind(format!("%{}%", signatures::NO_STACK));
        for (key, home, text) in unused.all::<(BucketId, BucketId, String)>(self.db()).await? {
            let mut tx = self.db().begin().await?;
            buckets::lock(&mut tx).await?;
            if signatures::is_stackless(&text) && is_unused(&mut tx, &key, &home).await? {
                signatures::set_text(&mut tx, &key, signatures::ERASED).await?;
                self.announce(&mut tx, BTreeSet::new(), [home].into()).await?;
                tx.commit().await?;
            }
        }
        Ok(())
    }

    /// Gets what has been deleted out of the files of the data folder. A large SQLite file is
    /// rewritten only later, by [`Records::rewrite_database_if_due`], since writers wait meanwhile.
    pub async fn scrub(&self) -> Result<()> {
        match self.db().file_bytes().await? {
            None => {}
            Some(..=SMALL_DATABASE_BYTES) => self.db().rewrite_file().await?,
            Some(_) => {
                let mut tx = self.db().begin().await?;
                RewriteDatabase.add(&mut tx, vec![String::new()]).await?;
                tx.commit().await?;
            }
        }
        self.db().empty_log().await?;
        self.blobs.sync().await
    }

    /// Does what [`Records::scrub`] put off, unless the file has more than `most_bytes`.
    pub async fn rewrite_database_if_due(&self, most_bytes: u64) -> Result<()> {
        if RewriteDatabase.due(self.db(), 1).await?.is_empty() {
            return Ok(());
        }
        if self.db().file_bytes().await? > Some(most_bytes) {
            tracing::warn!(
                "run `stackhasher check --repair` to rewrite the database after an erasure"
            );
            return Ok(());
        }
        self.rewrite_database().await
    }

    pub(crate) async fn rewrite_database(&self) -> Result<()> {
        self.db().rewrite_file().await?;
        let mut tx = self.db().begin().await?;
        RewriteDatabase.finish(&mut tx, row![""]).await?;
        tx.commit().await?;
        self.db().empty_log().await
    }
}

async fn is_unused(tx: &mut Tx, key: &BucketId, home: &BucketId) -> Result<bool> {
    let lineage = Lineage::load(&mut *tx, vec![home.clone()]).await?;
    let Some(root) = lineage.root(home) else { return Ok(false) };
    if root.id == *key {
        return Ok(root.count == 0);
    }
    let used =
        sql("SELECT EXISTS (SELECT 1 FROM crashes WHERE bucket_id = ? AND signature_key = ?)");
    Ok(!used.bind(&root.id).bind(key).one::<bool>(tx).await?)
}

/// The findings of every dry run go, since they list files and signatures without their owners.
async fn forget_in_job(db: &Db, job: &Job, customer: &Customer) -> Result<()> {
    let is_theirs = job.kind == "import" && customer.is(job.parameters["customer"].as_str());
    if is_theirs && job.state.has_ended() {
        return jobs::forget(db, &job.id).await;
    }
    let is_import = job.kind == "import";
    let goes =
        |note: &Note| !note.failed || is_theirs || is_import && customer.is_named_in(&note.object);
    jobs::delete_notes(db, &job.id, goes).await
}

/// The erasures that the server still has a record of.
pub async fn remembered(db: &Db) -> Result<Vec<Customer>> {
    let erasure = |job: Job| {
        let is_real = job.kind == "erase" && job.parameters["dry_run"] != true;
        let end = job.finished_at.filter(|_| is_real && job.state == jobs::State::Done)?;
        Some(Customer::new(job.parameters["customer"].as_str()?, end))
    };
    Ok(jobs::all(db).await?.into_iter().filter_map(erasure).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_counts_only_as_a_whole() {
        let customer = Customer::new("Müller AG", Timestamp::now());
        assert!(customer.is_named_in("s3://inbox/MU\u{308}LLER  ag/4.2/core"));
        assert!(!customer.is_named_in("s3://inbox/Müller Agrar/core"));
    }
}
