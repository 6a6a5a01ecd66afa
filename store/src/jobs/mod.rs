//! Long work that outlives a process: it reports progress, pauses, and carries on after a kill.
//!
//! Pausing, cancelling and losing the lease all drop the job's future wherever it is, as a kill
//! would. So a job has one way to stop and one way to resume.

mod record;
mod run;
mod runner;
mod transfer;

use anyhow::Result;
pub use record::{Job, Note, State};
pub use run::{Partial, Run, Step};
pub use runner::work;
pub use transfer::{Download, Transfers};

use crate::{BlobMissing, Db, S3Error, Target, Value, now, random_id, select, sql};

/// Signalled when a job is created or changes state.
const CHANNEL: &str = "jobs";
/// How long a job that has ended is remembered.
const KEPT_MILLIS: i64 = 90 * 86_400_000;

/// A mistake or a damaged input: trying again will not help.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Permanent(pub String);

/// Any other error is taken for an outage, and the work is tried again.
pub fn is_permanent(error: &anyhow::Error) -> bool {
    error.is::<Permanent>()
        || error.is::<BlobMissing>()
        || error.downcast_ref().is_some_and(S3Error::is_refusal)
}

/// Gives the job's id. If the same job is running or paused, that one is restarted instead.
pub async fn create(db: &Db, kind: &str, parameters: &serde_json::Value) -> Result<String> {
    let parameters = parameters.to_string();
    let mut tx = db.begin().await?;
    tx.lock(CHANNEL).await?;
    tx.signal(CHANNEL);
    let same = sql("UPDATE jobs SET state = 'running', owner = NULL
         WHERE active = 1 AND state IN ('running', 'paused') AND kind = ? AND parameters = ?
         RETURNING id");
    if let Some(id) = same.bind(kind).bind(&parameters).optional(&mut tx).await? {
        return tx.commit().await.map(|()| id);
    }
    let old = "SELECT id FROM jobs WHERE active = 0 AND finished_at < ?";
    for rows in ["job_notes WHERE job_id", "jobs WHERE id"] {
        let forget = sql(format!("DELETE FROM {rows} IN ({old})")).bind(now() - KEPT_MILLIS);
        forget.execute(&mut tx).await?;
    }
    let id = random_id()[..12].to_owned();
    sql("INSERT INTO jobs (id, kind, parameters, state, created_at, progressed_at)
         VALUES (?, ?, ?, 'running', ?, ?)")
    .bind(&id)
    .bind(kind)
    .bind(parameters)
    .bind(now())
    .bind(now())
    .execute(&mut tx)
    .await?;
    tx.commit().await.map(|()| id)
}

pub async fn get(db: &Db, id: &str) -> Result<Option<Job>> {
    select::<Job>("jobs WHERE id = ?").bind(id).optional(db).await
}

/// Those that have not ended, then the rest, each newest first.
pub async fn list(db: &Db, limit: usize) -> Result<Vec<Job>> {
    select::<Job>("jobs ORDER BY active DESC, created_at DESC, id").at_most(limit).all(db).await
}

/// Those that are remembered, oldest first.
pub async fn all(db: &Db) -> Result<Vec<Job>> {
    select::<Job>("jobs ORDER BY created_at, id").all(db).await
}

pub async fn is_any_running(target: impl Into<Target<'_>>, kind: &str) -> Result<bool> {
    any_running(kind).push(")").one(target).await
}

/// Lacks its closing bracket.
fn any_running(kind: &str) -> crate::Query {
    sql("SELECT EXISTS (SELECT 1 FROM jobs WHERE active = 1 AND state = 'running' AND kind = ?")
        .bind(kind)
}

/// Deletes the record of a job that has ended, with its notes.
pub async fn forget(db: &Db, id: &str) -> Result<()> {
    delete_notes(db, id, |_| true).await?;
    sql("DELETE FROM jobs WHERE id = ? AND active = 0").bind(id).execute(db).await.map(drop)
}

/// Deletes some of a job's notes, in short transactions.
pub async fn delete_notes(db: &Db, id: &str, is_chosen: impl Fn(&Note) -> bool) -> Result<()> {
    const PAGE: usize = 1024;
    for failed in [false, true] {
        let mut after = String::new();
        while let page = notes(db, id, failed, &after, PAGE).await?
            && let Some(last) = page.last()
        {
            after.clone_from(&last.object);
            let chosen = Value::all(page.iter().filter(|it| is_chosen(it)).map(|it| &it.object));
            let delete =
                sql("DELETE FROM job_notes WHERE job_id = ? AND failed = ? AND object IN {keys}");
            let mut tx = db.begin().await?;
            delete.bind(id).bind(failed).execute_in(chosen, &mut tx).await?;
            tx.commit().await?;
        }
    }
    Ok(())
}

/// A job's failures or its other notes, in the order of their objects, starting after `after`.
pub async fn notes(
    db: &Db,
    id: &str,
    failed: bool,
    after: &str,
    limit: usize,
) -> Result<Vec<Note>> {
    let query = sql("SELECT object, text FROM job_notes
         WHERE job_id = ? AND failed = ? AND object > ? ORDER BY object LIMIT ?");
    let rows = query.bind(id).bind(failed).bind(after).bind(limit).all(db).await?;
    Ok(rows.into_iter().map(|(object, text)| Note { object, text, failed }).collect())
}

/// Pauses, resumes or cancels a job. One that has ended stays as it is.
pub async fn change_state(db: &Db, id: &str, state: State) -> Result<()> {
    sql("UPDATE jobs SET state = ?, owner = NULL, waiting = NULL, progressed_at = ?, finished_at = ?
         WHERE id = ? AND state IN ('running', 'paused') AND state <> ?")
    .bind(state.as_str())
    .bind(now())
    .bind(state.has_ended().then(now))
    .bind(id)
    .bind(state.as_str())
    .execute(db)
    .await?;
    db.signal(CHANNEL).await
}
