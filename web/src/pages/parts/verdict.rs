//! What a support engineer needs to know of a crash: is it known, and what is the fix?

use anyhow::Result;
use askama::Template;
use bucket::service::Audience;
use crash::{Answer, Crash};
use records::buckets::{self, Bucket};
use records::crashes::CrashRow;

use crate::error::ApiResult;
use crate::pages::text::{Moment, Quantity, Wording, percent};
use crate::{App, lookup};

#[derive(Template)]
#[template(path = "parts/verdict.html")]
pub struct Verdict {
    pub bucket: Bucket,
    pub verdict: crash::Verdict,
    /// With those of the buckets that are merged into it.
    tickets: Vec<String>,
    crash_link: String,
    /// Of the summary. A page can show one crash for several uploads.
    element_id: String,
}

impl Verdict {
    /// `sent_in` is the id of the upload that it is shown for.
    pub async fn load(
        app: &App,
        (row, crash): (&CrashRow, Option<&Crash>),
        audience: &Audience,
        sent_in: &str,
    ) -> ApiResult<Self> {
        let bucket = lookup::bucket(app, &row.bucket_id).await?;
        let verdict = app.buckets.verdict((row, crash), &bucket, audience, &app.tally).await?;
        let absorbed = buckets::absorbed_by(app.db(), &bucket.id).await?;
        let tickets = [&bucket].into_iter().chain(&absorbed).filter_map(|it| it.ticket.clone());
        Ok(Self {
            tickets: tickets.collect(),
            crash_link: format!("/crashes/{}", row.id),
            element_id: format!("summary-{sent_in}-{}", row.id),
            bucket,
            verdict,
        })
    }

    pub fn is_known(&self) -> bool {
        !matches!(self.verdict.answer, Answer::New | Answer::Unsure)
    }
}

/// Buckets that may be the same bug, each with its likeness as a percentage.
pub async fn similar(app: &App, bucket: &Bucket) -> Result<Vec<(Bucket, String)>> {
    let similar = lookup::similar(app, bucket).await?;
    Ok(similar.into_iter().map(|(bucket, score)| (bucket, percent(score.into()))).collect())
}
