//! The pipeline: each stage's lag, failed uploads, and jobs.

use api::Paging;
use api::jobs::{NewRule, Rebucket};
use askama::Template;
use axum::extract::{Path, Query, State};
use records::totals::{self, Backlog};
use records::uploads::{self, UploadRecord};
use store::jobs::{self, Job, Note};

use super::parts::Pager;
use super::text::{Moment, Quantity, Wording};
use super::{Page, Visit, render};
use crate::App;
use crate::error::ApiError;

const FAILURES: usize = 20;
const JOBS: usize = 20;
const NOTES: usize = 200;

#[derive(Template)]
#[template(path = "pipeline.html")]
struct PipelinePage {
    visit: Visit,
    received: i64,
    stages: [Backlog; 2],
    /// Sets of crashes that new symbols have yet to be applied to.
    repairs: i64,
    jobs: Vec<Job>,
    failed: usize,
    failures: Vec<UploadRecord>,
    pager: Pager,
}

#[derive(Template)]
#[template(path = "job.html")]
struct JobPage {
    visit: Visit,
    job: Job,
    notes: [(&'static str, Vec<Note>); 2],
}

impl JobPage {
    /// For a preview of rules: what it tried, and the body of the request that applies that.
    fn previewed(&self) -> Option<(String, String)> {
        let Ok(archive::Task::Rebucket(tried)) =
            serde_json::from_value(self.job.parameters.clone())
        else {
            return None;
        };
        let text = match &tried.add {
            Some(NewRule { table, keys }) => {
                let keys = keys.iter().map(|(key, value)| (&**key, &**value));
                bucket::Rules::with_rule("", table, keys).ok()?
            }
            None => tried.rules.clone().unwrap_or("The rules in force".to_owned()),
        };
        let real = archive::Task::Rebucket(Rebucket { dry_run: false, ..tried.clone() });
        tried.dry_run.then_some((text, serde_json::to_string(&real).ok()?))
    }
}

pub async fn show(State(app): State<App>, visit: Visit, Query(paging): Query<Paging>) -> Page {
    let (failures, failed) = uploads::failed(app.db(), paging.range_of(FAILURES)).await?;
    let totals = totals::get(app.db()).await?;
    render(PipelinePage {
        received: totals.uploads,
        stages: totals::backlog(app.db()).await?,
        repairs: totals.repairs,
        jobs: jobs::list(app.db(), JOBS).await?,
        pager: Pager::new(paging.range_of(FAILURES), failed, &visit.here),
        failed,
        failures,
        visit,
    })
}

pub async fn job(State(app): State<App>, visit: Visit, Path(id): Path<String>) -> Page {
    let job = jobs::get(app.db(), &id).await?;
    let job = job.ok_or_else(|| ApiError::not_found(format!("there is no job {id}")))?;
    let notes = [
        ("Failures", jobs::notes(app.db(), &id, true, "", NOTES).await?),
        ("Findings", jobs::notes(app.db(), &id, false, "", NOTES).await?),
    ];
    render(JobPage { visit, job, notes })
}
