//! Crashes, listed and one at a time.

use api::crashes::{BucketLabel, CrashSummary, CrashView, Explanation, ExplanationView, FrameUse};
use api::{Filter, Page, Paging};
use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use crash::{Crash, CrashId};
use records::buckets::Bucket;
use records::crashes::CrashRow;

use crate::error::{ApiError, ApiResult};
use crate::{App, lookup};

fn summary(row: CrashRow) -> CrashSummary {
    let known = |text: String| Some(text).filter(|text| !text.is_empty());
    CrashSummary {
        id: row.id,
        bucket_id: row.bucket_id,
        upload_id: row.upload_id,
        occurred_at: row.occurred_at,
        received_at: row.received_at,
        product: known(row.product),
        version: known(row.version),
        os: known(row.os),
        customer: known(row.customer),
        case: row.case_id,
        reason: row.reason,
        message: row.message,
    }
}

/// Crashes, the latest first.
#[utoipa::path(
    get, path = "/api/v1/crashes", operation_id = "crashes", params(Paging, Filter),
    responses((status = OK, body = Page<CrashSummary>)),
)]
pub async fn list(
    State(app): State<App>,
    Query(paging): Query<Paging>,
    Query(filter): Query<Filter>,
) -> ApiResult<Json<Page<CrashSummary>>> {
    let (numbers, total) =
        app.tally.select(&filter, |it| (it.latest(paging.range()), it.count())).await?;
    let rows = app.tally.rows(numbers, &filter).await?;
    Ok(Json(paging.page(rows.into_iter().map(summary), total)))
}

/// A crash with all its threads, and its bucket.
#[utoipa::path(
    get, path = "/api/v1/crashes/{id}", operation_id = "crash", params(("id" = String, Path)),
    responses((status = OK, body = CrashView), (status = GONE, description = "Only in the archive")),
)]
pub async fn get(State(app): State<App>, Path(id): Path<CrashId>) -> ApiResult<Json<CrashView>> {
    let (row, crash) = whole(&app, &id).await?;
    let Bucket { id, signature, component, .. } = lookup::bucket(&app, &row.bucket_id).await?;
    Ok(Json(CrashView { crash, bucket: BucketLabel { id, signature, component } }))
}

/// Which frames counted, which were skipped by which rule, and why the crash is in its bucket.
#[utoipa::path(
    get, path = "/api/v1/crashes/{id}/explanation", params(("id" = String, Path)),
    responses((status = OK, body = ExplanationView)),
)]
pub async fn explanation(
    State(app): State<App>,
    Path(id): Path<CrashId>,
) -> ApiResult<Json<ExplanationView>> {
    let (row, crash) = whole(&app, &id).await?;
    let (bucket::Explanation { frames, notes, component }, link) =
        app.buckets.explain(&row, &crash).await?;
    let frames = frames.into_iter().map(|frame| match frame {
        bucket::FrameUse::Signature => FrameUse::Signature,
        bucket::FrameUse::Skipped { rule } => FrameUse::Skipped { rule },
        bucket::FrameUse::Unused => FrameUse::Unused,
    });
    let explanation = Explanation { frames: frames.collect(), notes, component };
    Ok(Json(ExplanationView { explanation, link }))
}

async fn whole(app: &App, id: &CrashId) -> ApiResult<(CrashRow, Crash)> {
    let row = lookup::crash(app, id).await?;
    let gone = || ApiError::new(StatusCode::GONE, "this crash's details are only in the archive");
    let crash = records::analyses::whole(app.db(), &row).await?.ok_or_else(gone)?;
    Ok((row, crash))
}
