//! Sending a file, and what became of it.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use askama::Template;
use axum::extract::{Path, State};
use crash::{UploadId, UploadState};
use records::buckets::Bucket;
use records::crashes::CrashRow;
use records::uploads::UploadRecord;

use super::crash::Analysis;
use super::parts::{Verdict, similar};
use super::text::{Quantity, Wording};
use super::{Page, Visit, render};
use crate::error::ApiResult;
use crate::{App, lookup};

const MOST_FINDINGS: usize = 25;

#[derive(Template)]
#[template(path = "upload.html")]
struct Form {
    visit: Visit,
}

#[derive(Template)]
#[template(path = "result.html")]
struct ResultPage {
    visit: Visit,
    record: UploadRecord,
    crashes: usize,
    buckets: usize,
    findings: Vec<Finding>,
}

/// An upload's crashes in one bucket, shown by the first of them.
struct Finding {
    row: CrashRow,
    count: usize,
    verdict: Verdict,
    analysis: Option<Analysis>,
    similar: Vec<(Bucket, String)>,
}

pub async fn form(visit: Visit) -> Page {
    render(Form { visit })
}

pub async fn result(State(app): State<App>, visit: Visit, Path(id): Path<UploadId>) -> Page {
    let record = lookup::upload(&app, &id).await?;
    let rows = records::crashes::of_uploads(app.db(), [&id]).await?.remove(&id).unwrap_or_default();
    let crashes = rows.len();
    let mut groups = BTreeMap::new();
    for (position, row) in rows.into_iter().enumerate() {
        groups.entry(row.bucket_id.clone()).or_insert((row, 0, position)).1 += 1;
    }
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_key(|(_, count, position)| (Reverse(*count), *position));
    let (buckets, mut findings) = (groups.len(), Vec::new());
    for (row, count, _) in groups.into_iter().take(MOST_FINDINGS) {
        findings.push(Finding::load(&app, row, count).await?);
    }
    render(ResultPage { visit, record, crashes, buckets, findings })
}

impl Finding {
    async fn load(app: &App, row: CrashRow, count: usize) -> ApiResult<Self> {
        let bucket = lookup::bucket(app, &row.bucket_id).await?;
        let analysis = Analysis::load(app, &row).await?;
        let verdict =
            Verdict::new(bucket.clone(), &row, count, analysis.as_ref().map(|it| &it.stack));
        let similar = if verdict.is_new { similar(app, &bucket).await? } else { Vec::new() };
        Ok(Self { row, count, verdict, analysis, similar })
    }
}
