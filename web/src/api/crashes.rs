//! Crashes, listed and one at a time.

use api::crashes::{
    BucketLabel, CrashSummary, CrashView, Explanation, ExplanationView, FrameUse, Sender,
};
use api::{Filter, Page, Paging};
use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use bucket::service::Audience;
use crash::{Crash, CrashId};
use records::buckets::Bucket;
use records::crashes::CrashRow;

use crate::access::Caller;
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
        kind: row.kind,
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
    get, path = "/api/v1/crashes/{id}", operation_id = "crash",
    params(("id" = String, Path), Sender),
    responses((status = OK, body = CrashView), (status = GONE, description = "Only in the archive")),
)]
pub async fn get(
    State(app): State<App>,
    caller: Caller,
    Path(id): Path<CrashId>,
    Query(Sender { upload }): Query<Sender>,
) -> ApiResult<Json<CrashView>> {
    let (mut row, crash) = whole(&app, &id, Some(&caller)).await?;
    let audience = match upload {
        Some(upload) => {
            let labels = lookup::upload(&app, &upload).await?.labels();
            row = row.as_sent_with(labels.clone());
            Audience::of_sender(app.db(), labels).await?
        }
        None => Audience::of_crash(app.db(), &row).await?,
    };
    let bucket = lookup::bucket(&app, &row.bucket_id).await?;
    let verdict = app.buckets.verdict((&row, Some(&crash)), &bucket, &audience, &app.tally).await?;
    let Bucket { id, signature, component, .. } = bucket;
    let bucket = BucketLabel { id, signature, component };
    Ok(Json(CrashView { crash, bucket, verdict: Some(verdict) }))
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
    let (row, crash) = whole(&app, &id, None).await?;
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

async fn whole(app: &App, id: &CrashId, caller: Option<&Caller>) -> ApiResult<(CrashRow, Crash)> {
    let row = lookup::crash(app, id).await?;
    let gone = || ApiError::new(StatusCode::GONE, "this crash's details are only in the archive");
    let crash = lookup::details(app, &row, caller).await?.ok_or_else(gone)?;
    Ok((row, crash))
}
