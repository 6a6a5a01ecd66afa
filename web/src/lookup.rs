//! Reading what both the pages and the API show.

use std::cmp::Reverse;
use std::ops::Range;

use anyhow::Result;
use api::crashes::Link;
use bucket::Explanation;
use bucket::service::{Bucket, CrashRow};
use crash::{BucketId, Crash, CrashId, UploadId};
use store::uploads::{self, UploadRecord};
use store::{FromRow, Row, Value, sql};

use crate::App;
use crate::error::{ApiError, ApiResult};

const MOST_SIMILAR: usize = 5;

pub async fn bucket(app: &App, id: &BucketId) -> ApiResult<Bucket> {
    Bucket::get(&app.db, id)
        .await?
        .ok_or_else(|| ApiError::not_found(format!("there is no bucket {id}")))
}

pub async fn crash(app: &App, id: &CrashId) -> ApiResult<CrashRow> {
    CrashRow::get(&app.db, id)
        .await?
        .ok_or_else(|| ApiError::not_found(format!("there is no crash {id}")))
}

pub async fn upload(app: &App, id: &UploadId) -> ApiResult<UploadRecord> {
    uploads::get(&app.db, id)
        .await?
        .ok_or_else(|| ApiError::not_found(format!("there is no upload {id}")))
}

pub async fn similar(app: &App, bucket: &Bucket) -> Result<Vec<(Bucket, f32)>> {
    app.buckets.similar(&bucket.id, MOST_SIMILAR).await
}

/// The rows for numbers that the tally gave, the latest first.
pub async fn numbered_crashes(app: &App, numbers: Vec<i64>) -> Result<Vec<CrashRow>> {
    let query =
        format!("SELECT number, {} FROM crashes WHERE number IN {{keys}}", CrashRow::COLUMNS);
    let mut rows = Vec::new();
    for mut row in sql(query).all_in::<Row>(Value::all(numbers), &app.db).await? {
        rows.push((row.take::<i64>()?, CrashRow::from_row(row)?));
    }
    rows.sort_by_key(|(number, row)| Reverse((row.occurred_at.as_second(), *number)));
    Ok(rows.into_iter().map(|(_, row)| row).collect())
}

/// Some of them, newest first, and how many there are.
pub async fn failed_uploads(app: &App, part: Range<usize>) -> Result<(Vec<UploadRecord>, usize)> {
    let query = sql(format!(
        "SELECT {} FROM uploads WHERE state = 'failed' ORDER BY received_at DESC LIMIT ? OFFSET ?",
        uploads::COLUMNS
    ));
    let records = query.bind(part.len()).bind(part.start).all(&app.db).await?;
    let total: u64 =
        sql("SELECT COUNT(*) FROM uploads WHERE state = 'failed'").one(&app.db).await?;
    Ok((records, total as usize))
}

/// The frames are judged by the rules now in force, and the link is the one that was made.
pub async fn explain(app: &App, row: &CrashRow, crash: &Crash) -> Result<(Explanation, Link)> {
    let (_, rules) = app.buckets.rules().await?;
    let mut explanation = bucket::explain(crash, &rules);
    if bucket::fingerprint(crash, &rules).key() != row.signature_key {
        let note = "The rules have changed since this crash was placed, and would now give it \
            another signature. `stackhasher rebucket` applies them.";
        explanation.notes.push(note.to_owned());
    }
    let query = sql("SELECT signature, bucket_id, score FROM signatures WHERE key = ?");
    let found = query.bind(&row.signature_key).optional(&app.db).await?;
    let (signature, home, similarity): (String, BucketId, Option<f64>) =
        found.unwrap_or_else(|| (String::new(), row.bucket_id.clone(), None));
    let merged = home != row.bucket_id;
    let reason = match (similarity, merged) {
        (None, false) => "It has the bucket's own signature.".to_owned(),
        (_, true) => {
            format!("Its signature is {signature}, whose bucket was merged into this one.")
        }
        (Some(score), false) => format!(
            "Its signature is {signature}, which was linked to the bucket because their stacks \
             are {:.0}% alike.",
            score * 100.0
        ),
    };
    Ok((explanation, Link { signature, similarity, merged, reason }))
}
