//! Starting, watching and stopping jobs.

use api::Items;
use api::jobs::{JobNote, JobNotes, JobView, NotesQuery};
use archive::Task;
use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use store::jobs::{self, Job, Note, Permanent};
use utoipa_axum::routes;

use crate::App;
use crate::access::Role::{Admin, Read};
use crate::error::{ApiError, ApiResult};
use crate::routes::Routes;

const MOST_JOBS: usize = 200;
const NOTES_PER_PAGE: usize = 1000;

pub fn routes() -> Routes {
    Routes::default()
        .api(Read, routes!(list))
        .api(Read, routes!(get))
        .api(Read, routes!(notes))
        .api(Admin, routes!(start))
        .api(Admin, routes!(pause))
        .api(Admin, routes!(resume))
        .api(Admin, routes!(cancel))
}

fn job_view(job: Job) -> JobView {
    JobView {
        fraction: job.fraction(),
        seconds_left: job.seconds_left(),
        id: job.id,
        kind: job.kind,
        parameters: job.parameters,
        state: job.state,
        objects: job.objects,
        bytes: job.bytes,
        skipped: job.skipped,
        failures: job.failures,
        total_objects: job.total_objects,
        total_bytes: job.total_bytes,
        summary: job.summary,
        waiting: job.waiting,
        error: job.error,
        created_at: job.created_at,
        finished_at: job.finished_at,
    }
}

/// Jobs that have not ended, then the latest that have.
#[utoipa::path(
    get, path = "/api/v1/jobs", operation_id = "jobs",
    responses((status = OK, body = Items<JobView>)),
)]
async fn list(State(app): State<App>) -> ApiResult<Json<Items<JobView>>> {
    let jobs = jobs::list(app.db(), MOST_JOBS).await?;
    Ok(Json(Items { items: jobs.into_iter().map(job_view).collect() }))
}

/// Start a job. If the same one is running or paused, that one carries on.
///
/// The body has a `kind` and that kind's parameters, which docs/archive.md lists.
#[utoipa::path(
    post, path = "/api/v1/jobs", operation_id = "start_job",
    request_body(content = Object, example = json!({"kind": "import", "url": "s3://crashes/inbox"})),
    responses((status = ACCEPTED, body = JobView)),
)]
async fn start(
    State(app): State<App>,
    Json(task): Json<Task>,
) -> ApiResult<(StatusCode, Json<JobView>)> {
    let id = app.jobs().start(&task).await.map_err(|error| match error.downcast() {
        Ok(Permanent(mistake)) => ApiError::bad_request(mistake),
        Err(error) => error.into(),
    })?;
    Ok((StatusCode::ACCEPTED, Json(job_view(find(&app, &id).await?))))
}

/// A job's progress.
#[utoipa::path(
    get, path = "/api/v1/jobs/{id}", operation_id = "job", params(("id" = String, Path)),
    responses((status = OK, body = JobView)),
)]
async fn get(State(app): State<App>, Path(id): Path<String>) -> ApiResult<Json<JobView>> {
    Ok(Json(job_view(find(&app, &id).await?)))
}

/// What a job says about single objects.
#[utoipa::path(
    get, path = "/api/v1/jobs/{id}/notes", operation_id = "job_notes",
    params(("id" = String, Path), NotesQuery), responses((status = OK, body = JobNotes)),
)]
async fn notes(
    State(app): State<App>,
    Path(id): Path<String>,
    Query(query): Query<NotesQuery>,
) -> ApiResult<Json<JobNotes>> {
    find(&app, &id).await?;
    let notes = jobs::notes(app.db(), &id, query.failed, &query.after, NOTES_PER_PAGE).await?;
    let next = notes.get(NOTES_PER_PAGE - 1).map(|note| note.object.clone());
    let items = notes.into_iter().map(|Note { object, text, .. }| JobNote { object, text });
    Ok(Json(JobNotes { items: items.collect(), next }))
}

/// Stop a job where it is, until it is resumed.
#[utoipa::path(
    post, path = "/api/v1/jobs/{id}/pause", operation_id = "pause_job",
    params(("id" = String, Path)), responses((status = OK, body = JobView)),
)]
async fn pause(State(app): State<App>, Path(id): Path<String>) -> ApiResult<Json<JobView>> {
    change(&app, &id, jobs::State::Paused).await
}

/// Have a paused job carry on.
#[utoipa::path(
    post, path = "/api/v1/jobs/{id}/resume", operation_id = "resume_job",
    params(("id" = String, Path)), responses((status = OK, body = JobView)),
)]
async fn resume(State(app): State<App>, Path(id): Path<String>) -> ApiResult<Json<JobView>> {
    change(&app, &id, jobs::State::Running).await
}

/// End a job. What it has finished stays.
#[utoipa::path(
    post, path = "/api/v1/jobs/{id}/cancel", operation_id = "cancel_job",
    params(("id" = String, Path)), responses((status = OK, body = JobView)),
)]
async fn cancel(State(app): State<App>, Path(id): Path<String>) -> ApiResult<Json<JobView>> {
    change(&app, &id, jobs::State::Cancelled).await
}

async fn change(app: &App, id: &str, state: jobs::State) -> ApiResult<Json<JobView>> {
    let before = find(app, id).await?.state;
    if before.has_ended() && before != state {
        let message = format!("job {id} has ended ({}); start it again instead", before.as_str());
        return Err(ApiError::new(StatusCode::CONFLICT, message));
    }
    jobs::change_state(app.db(), id, state).await?;
    Ok(Json(job_view(find(app, id).await?)))
}

async fn find(app: &App, id: &str) -> ApiResult<Job> {
    let job = jobs::get(app.db(), id).await?;
    job.ok_or_else(|| {
        ApiError::not_found(format!("there is no job {id}; see `stackhasher jobs list`"))
    })
}
