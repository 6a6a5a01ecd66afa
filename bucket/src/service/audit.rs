//! Counting again from the crashes themselves.

use anyhow::Result;
use store::{Db, sql};

/// Each finds the ids of the rows that its sentence is true of. One statement each, so that a
/// running server cannot make them disagree.
const QUESTIONS: &[(&str, &str)] = &[
    (
        "has a count that differs from its crashes",
        "SELECT 'bucket ' || id FROM buckets
         WHERE count <> (SELECT COUNT(*) FROM crashes WHERE bucket_id = buckets.id)",
    ),
    (
        "is in a bucket that is missing or merged away",
        "SELECT 'crash ' || crashes.id FROM crashes LEFT JOIN buckets ON buckets.id = bucket_id
         WHERE buckets.id IS NULL OR merged_into IS NOT NULL",
    ),
    (
        "is done, but one of its crashes is in no bucket",
        "SELECT 'upload ' || uploads.id FROM upload_crashes JOIN uploads ON uploads.id = upload_id
         WHERE state = 'done' AND NOT EXISTS (SELECT 1 FROM crashes WHERE crashes.id = crash_id)",
    ),
];

/// Gives a sentence for each count that is wrong.
pub async fn audit(db: &Db) -> Result<Vec<String>> {
    let mut problems = Vec::new();
    for (fault, question) in QUESTIONS {
        let subjects: Vec<String> = sql(*question).all(db).await?;
        problems.extend(subjects.iter().map(|subject| format!("{subject} {fault}")));
    }
    Ok(problems)
}
