//! Sending a file, and what became of it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use askama::Template;
use axum::extract::{Path, State};
use bucket::service::Audience;
use crash::{UploadId, UploadState};
use records::buckets::Bucket;
use records::corrections::Correction;
use records::crashes::CrashRow;
use records::deletions::{self, Deletion};
use records::listing::Listing;
use records::uploads::UploadRecord;

use super::crash::Analysis;
use super::parts::{Stack, Suggestions, UploadList, Verdict, similar};
use super::text::{Moment, Quantity, Wording};
use super::{Address, Page, Visit, render};
use crate::api::labels_view;
use crate::error::ApiResult;
use crate::{App, lookup};

const MOST_FINDINGS: usize = 25;
const MOST_STACKS: usize = 200;
const RECENT_UPLOADS: usize = 15;

#[derive(Template)]
#[template(path = "upload.html")]
struct Form {
    visit: Visit,
    recent: UploadList,
    suggestions: Suggestions,
}

#[derive(Template)]
#[template(path = "result.html")]
struct ResultPage {
    visit: Visit,
    record: UploadRecord,
    crashes: usize,
    buckets: usize,
    unshown: usize,
    /// Of a live process with no sign of trouble: how many have each stack, and their names.
    threads: Vec<(usize, String, Stack)>,
    findings: Vec<Finding>,
    /// Of an earlier sending of the same file.
    deletion: Option<Deletion>,
    suggestions: Suggestions,
}

/// An upload's crashes of one bucket and release, shown by the first of them.
struct Finding {
    row: CrashRow,
    count: usize,
    verdict: Verdict,
    analysis: Option<Analysis>,
    similar: Vec<(Bucket, String)>,
}

pub async fn form(State(app): State<App>, visit: Visit) -> Page {
    let recent = Listing::default().latest(app.db(), 0..RECENT_UPLOADS).await?;
    let recent = UploadList::load(app.db(), recent).await?;
    let suggestions = Suggestions::load(app.db(), &visit).await?;
    render(Form { visit, recent, suggestions })
}

pub async fn result(State(app): State<App>, visit: Visit, Path(id): Path<UploadId>) -> Page {
    let record = lookup::upload(&app, &id).await?;
    let rows = records::crashes::of_uploads(app.db(), [&id]).await?.remove(&id).unwrap_or_default();
    let crashes = rows.len();
    let mut groups = BTreeMap::new();
    for (position, row) in rows.into_iter().enumerate() {
        let row = row.as_sent_with(record.labels());
        let key = (row.bucket_id.clone(), row.product.clone(), row.version.clone());
        groups.entry(key).or_insert((row, 0, position)).1 += 1;
    }
    let buckets = BTreeSet::from_iter(groups.keys().map(|key| &key.0)).len();
    let audience = Audience::of_sender(app.db(), record.labels()).await?;
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_key(|(_, count, position)| (Reverse(*count), *position));
    let (unshown, mut findings) = (groups.len().saturating_sub(MOST_FINDINGS), Vec::new());
    for (row, count, _) in groups.into_iter().take(MOST_FINDINGS) {
        findings.push(Finding::load(&app, row, count, &audience, &id, &visit).await?);
    }
    let mut threads = Vec::new();
    if let Some(mut snapshot) = records::uploads::snapshot(app.db(), &id).await? {
        snapshot.withhold_memory();
        let groups = crash::fold_threads(&snapshot).into_iter().take(MOST_STACKS);
        threads
            .extend(groups.map(|it| (it.count, it.names.join(", "), Stack::new(&it.frames, &[]))));
    }
    let deletion = deletions::get(app.db(), &id).await?;
    let suggestions = Suggestions::load(app.db(), &visit).await?;
    render(ResultPage {
        visit,
        record,
        crashes,
        buckets,
        unshown,
        threads,
        findings,
        deletion,
        suggestions,
    })
}

/// Follows the actor's name.
fn phrase(correction: &Correction) -> String {
    let [before, after] = [&correction.before, &correction.after].map(|it| labels_view(it.clone()));
    let pairs = before.named().into_iter().zip(after.named());
    let changes = pairs.filter_map(|((name, old), (_, new))| match (old, new) {
        (Some(old), Some(new)) if old != new => {
            Some(format!("changed the {name} from “{old}” to “{new}”"))
        }
        (Some(old), None) => Some(format!("removed the {name} “{old}”")),
        (None, Some(new)) => Some(format!("set the {name} to “{new}”")),
        _ => None,
    });
    Vec::from_iter(changes).join(", ")
}

impl Finding {
    async fn load(
        app: &App,
        row: CrashRow,
        count: usize,
        audience: &Audience,
        upload: &UploadId,
        visit: &Visit,
    ) -> ApiResult<Self> {
        let analysis = Analysis::load(app, &row, visit).await?;
        let crash = analysis.as_ref().map(|it| &it.crash);
        let verdict = Verdict::load(app, (&row, crash), audience, upload.as_str()).await?;
        let is_new = verdict.verdict.answer == crash::Answer::New;
        let similar = if is_new { similar(app, &verdict.bucket).await? } else { Vec::new() };
        Ok(Self { row, count, verdict, analysis, similar })
    }
}
