//! Sending a file, and asking what became of it.

use std::collections::HashSet;

use api::corrections::{CorrectionView, UploadLabels};
use api::uploads::{Accepted, UploadChoice, UploadParams, UploadView};
use api::{Filter, Page, Paging};
use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use crash::{CrashId, Fields, UploadId};
use ingest::Kept;
use records::corrections::Correction;
use records::listing::Listing;
use records::uploads::{self, UploadRecord};
use records::{Labels, reports};

use crate::error::ApiResult;
use crate::{App, lookup};

/// Send a dump, a log or a bundle. The answer comes once the file is stored durably.
#[utoipa::path(
    post, path = "/api/v1/uploads", operation_id = "create_upload", params(UploadParams),
    request_body(content_type = "application/octet-stream"),
    responses((status = ACCEPTED, body = Accepted)),
)]
pub async fn create(
    State(app): State<App>,
    Query(params): Query<UploadParams>,
    body: Body,
) -> ApiResult<(StatusCode, Json<Accepted>)> {
    let (channel, fields) = (params.channel(), params.into_fields()?);
    let spool = app.intake.receive(body.into_data_stream(), app.intake.max_upload()).await?;
    let Kept { id, is_new } = app.intake.accept_with(spool, Vec::new(), fields, channel).await?;
    // The upload is stored, so this must not fail the request.
    let known = if is_new { None } else { uploads::get(app.db(), &id).await.unwrap_or_default() };
    let corrected = known.filter(|it| !it.history.is_empty()).map(|it| labels_view(it.labels()));
    Ok((StatusCode::ACCEPTED, Json(Accepted { id, corrected })))
}

/// An upload's state, and the crashes found in it.
#[utoipa::path(
    get, path = "/api/v1/uploads/{id}", operation_id = "upload", params(("id" = String, Path)),
    responses((status = OK, body = UploadView)),
)]
pub async fn get(State(app): State<App>, Path(id): Path<UploadId>) -> ApiResult<Json<UploadView>> {
    let record = lookup::upload(&app, &id).await?;
    let has_threads = !uploads::with_snapshot(app.db(), vec![&id]).await?.is_empty();
    Ok(Json(view(record, reports::crashes_in(app.db(), &id).await?, has_threads)))
}

/// Uploads, the latest first. Days are those of receipt, and `q` is part of a name, customer or case.
#[utoipa::path(
    get, path = "/api/v1/uploads", operation_id = "uploads", params(Paging, Filter, UploadChoice),
    responses((status = OK, body = Page<UploadView>)),
)]
pub async fn list(
    State(app): State<App>,
    Query(paging): Query<Paging>,
    Query(filter): Query<Filter>,
    Query(UploadChoice { state }): Query<UploadChoice>,
) -> ApiResult<Json<Page<UploadView>>> {
    let listing = Listing { filter, state, nameless: false };
    let (records, total) = listing.page(app.db(), paging.range()).await?;
    let ids = Vec::from_iter(records.iter().map(|record| &record.upload.id));
    let with_threads = uploads::with_snapshot(app.db(), ids.clone()).await?;
    let mut reports = reports::of_uploads(app.db(), ids).await?;
    let views = records.into_iter().map(|record| {
        let own = reports.remove(&record.upload.id).into_iter().flatten();
        let (mut seen, has_threads) = (HashSet::new(), with_threads.contains(&record.upload.id));
        view(
            record,
            own.map(|it| it.crash_id).filter(|id| seen.insert(id.clone())).collect(),
            has_threads,
        )
    });
    Ok(Json(paging.page(views, total)))
}

fn view(record: UploadRecord, crashes: Vec<CrashId>, has_threads: bool) -> UploadView {
    let UploadRecord { upload, state, error, history, .. } = record;
    let Fields { name, customer, case, product, version, .. } = upload.fields;
    let history = history.into_iter().map(|Correction { at, actor, before, after }| {
        CorrectionView { at, actor, before: labels_view(before), after: labels_view(after) }
    });
    UploadView {
        id: upload.id,
        name,
        state,
        error,
        crashes,
        customer,
        case,
        product,
        version,
        size: upload.size,
        received_at: Some(upload.received_at),
        history: history.collect(),
        has_threads,
    }
}

pub fn labels_view(Labels { product, version, customer, case }: Labels) -> UploadLabels {
    UploadLabels { customer, case, product, version }
}
