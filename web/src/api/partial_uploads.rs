//! Sending a large file in parts, so that a break costs only one of them.

use anyhow::Context;
use api::uploads::{FinishParams, PartParams, Receipt, UploadParams};
use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use crash::BlobHash;
use store::Blob;

use crate::App;
use crate::error::{ApiError, ApiResult};

/// Ask how much of a file the server holds, and have it accepted if that is all of it.
#[utoipa::path(
    post, path = "/api/v1/partial-uploads/{hash}", operation_id = "finish_partial_upload",
    params(
        ("hash" = String, Path, description = "The whole file's BLAKE3"),
        FinishParams, UploadParams,
    ),
    responses(
        (status = OK, description = "`{\"received\": BYTES}`: send the rest, and ask again"),
        (status = ACCEPTED, description = "`{\"id\": UPLOAD}`"),
    ),
)]
pub async fn finish(
    State(app): State<App>,
    Path(hash): Path<BlobHash>,
    Query(FinishParams { size }): Query<FinishParams>,
    Query(params): Query<UploadParams>,
) -> ApiResult<(StatusCode, Json<Receipt>)> {
    let file = Blob { hash: checked(hash)?, size };
    let (channel, fields) = (params.channel(), params.into_fields()?);
    // Joining gigabytes can outlast a proxy's patience. The sender then asks again.
    let finish = tokio::spawn(async move { app.parts().finish(file, fields, channel).await });
    let receipt = finish.await.context("cannot join the parts")??;
    let status = match receipt {
        Receipt::Accepted { .. } => StatusCode::ACCEPTED,
        Receipt::Partial { .. } => StatusCode::OK,
    };
    Ok((status, Json(receipt)))
}

/// Send the next part of a file. The answer comes once the part is stored durably.
#[utoipa::path(
    put, path = "/api/v1/partial-uploads/{hash}", operation_id = "add_upload_part",
    params(("hash" = String, Path, description = "The whole file's BLAKE3"), PartParams),
    request_body(content_type = "application/octet-stream"),
    responses((status = OK, description = "`{\"received\": BYTES}`")),
)]
pub async fn add(
    State(app): State<App>,
    Path(hash): Path<BlobHash>,
    Query(PartParams { start }): Query<PartParams>,
    body: Body,
) -> ApiResult<Json<Receipt>> {
    Ok(Json(app.parts().add(&checked(hash)?, start, body.into_data_stream()).await?))
}

fn checked(hash: BlobHash) -> ApiResult<BlobHash> {
    let message = "name the file by its BLAKE3 hash, in 64 lower-case hex digits";
    Some(hash).filter(BlobHash::is_well_formed).ok_or_else(|| ApiError::bad_request(message))
}
