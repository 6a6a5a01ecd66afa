//! The reports that a crash is made of, and parting a wrong join.

use std::collections::BTreeSet;

use api::Items;
use api::crashes::{Parted, ReportView};
use axum::Json;
use axum::extract::{Path, State};
use crash::CrashId;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use records::reports::{self, Listed};

use crate::error::ApiResult;
use crate::{App, lookup};

pub fn report_view(report: Listed) -> ReportView {
    let (source, Listed { upload, reading, details }) = (report.source(), report);
    let mut original = format!("/api/v1/uploads/{}/original", upload.id);
    if !details.member.is_empty() {
        original += &format!("?member={}", utf8_percent_encode(&details.member, NON_ALPHANUMERIC));
    }
    ReportView {
        id: reading,
        upload_id: upload.id,
        source,
        format: Some(details.format).filter(|format| !format.is_empty()),
        received_at: upload.received_at,
        customer: upload.fields.customer,
        case: upload.fields.case,
        original,
    }
}

/// The first 200 reports of a crash, the best first.
#[utoipa::path(
    get, path = "/api/v1/crashes/{id}/reports", operation_id = "reports",
    params(("id" = String, Path)), responses((status = OK, body = Items<ReportView>)),
)]
pub async fn list(
    State(app): State<App>,
    Path(id): Path<CrashId>,
) -> ApiResult<Json<Items<ReportView>>> {
    let reports = reports::of_crash(app.db(), &lookup::crash(&app, &id).await?.id).await?;
    Ok(Json(Items { items: reports.into_iter().map(report_view).collect() }))
}

/// Make a report, with its copies, a crash of its own that is never joined again.
#[utoipa::path(
    post, path = "/api/v1/crashes/{id}/reports/{report}/part",
    params(("id" = String, Path), ("report" = String, Path)),
    responses(
        (status = OK, body = Parted),
        (status = CONFLICT, description = "The crash has no other report"),
        (status = GONE, description = "An original is no longer stored"),
    ),
)]
pub async fn part(
    State(app): State<App>,
    Path((id, report)): Path<(CrashId, CrashId)>,
) -> ApiResult<Json<Parted>> {
    let id = lookup::crash(&app, &id).await?.id;
    // The lesser reports have to be read again.
    let reports = reports::of_crash(app.db(), &id).await?;
    for blob in BTreeSet::from_iter(reports.iter().map(|report| &report.upload.blob)) {
        lookup::original(&app, blob).await?;
    }
    let [rest, parted] = app.records.part_report(&id, &report).await?;
    Ok(Json(Parted { parted, rest }))
}
