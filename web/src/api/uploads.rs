//! Sending a file, and asking what became of it.

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use crash::{Channel, Fields, UploadId};
use serde::{Deserialize, Serialize};
use store::uploads;
use utoipa::{IntoParams, ToSchema};

use crate::App;
use crate::error::{ApiError, ApiResult};

#[derive(Deserialize, IntoParams)]
pub struct UploadParams {
    /// The file's name.
    name: Option<String>,
    product: Option<String>,
    version: Option<String>,
    customer: Option<String>,
    /// The support case.
    case: Option<String>,
    /// Identifies the installation that crashed.
    install_id: Option<String>,
    /// Where modules were loaded, for a list of bare addresses: `NAME@0xBASE`, separated by commas.
    module: Option<String>,
    /// Nobody is waiting for the answer, so other uploads may go first.
    call_home: Option<bool>,
}

impl UploadParams {
    pub fn channel(&self) -> Channel {
        if self.call_home == Some(true) { Channel::CallHome } else { Channel::Upload }
    }

    pub fn into_fields(self) -> ApiResult<Fields> {
        let Self { name, product, version, customer, case, install_id, module, .. } = self;
        let modules = module.iter().flat_map(|list| list.split([',', '\n']));
        let modules = modules.filter(|text| !text.trim().is_empty()).map(str::parse);
        let modules: Result<_, _> = modules.collect();
        let modules = modules.map_err(|error| ApiError::bad_request(format!("{error}")))?;
        let named = Fields::named(name.unwrap_or_default());
        Ok(Fields { product, version, customer, case, install_id, modules, ..named })
    }
}

#[derive(Serialize, ToSchema)]
pub struct Accepted {
    id: String,
}

#[derive(Serialize, ToSchema)]
pub struct UploadView {
    id: String,
    name: String,
    /// `queued`, `done` or `failed`.
    state: &'static str,
    /// Why it failed, or which parts of it could not be read.
    error: Option<String>,
    crashes: Vec<String>,
}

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
    let id = app.intake.accept(spool, fields, channel).await?;
    Ok((StatusCode::ACCEPTED, Json(Accepted { id: id.to_string() })))
}

/// An upload's state, and the crashes found in it.
#[utoipa::path(
    get, path = "/api/v1/uploads/{id}", operation_id = "upload", params(("id" = String, Path)),
    responses((status = OK, body = UploadView)),
)]
pub async fn get(State(app): State<App>, Path(id): Path<String>) -> ApiResult<Json<UploadView>> {
    let id = UploadId::from(id);
    let record = uploads::get(&app.db, &id).await?;
    let record = record.ok_or_else(|| ApiError::not_found(format!("there is no upload {id}")))?;
    let crashes = uploads::crashes(&app.db, &id).await?;
    Ok(Json(UploadView {
        id: id.to_string(),
        name: record.upload.fields.name,
        state: record.state.as_str(),
        error: record.error,
        crashes: crashes.iter().map(ToString::to_string).collect(),
    }))
}
