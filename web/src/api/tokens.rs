//! Managing access tokens.

use api::Items;
use api::tokens::{NewToken, Token, TokenRequest};
use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;

use crate::App;
use crate::error::{ApiError, ApiResult};
use records::access::tokens;

/// The tokens, without their secrets.
#[utoipa::path(
    get, path = "/api/v1/tokens", operation_id = "tokens",
    responses((status = OK, body = Items<Token>)),
)]
pub async fn list(State(app): State<App>) -> ApiResult<Json<Items<Token>>> {
    Ok(Json(Items { items: tokens::list(app.db()).await? }))
}

/// Make a token. Only this answer holds its secret.
#[utoipa::path(
    post, path = "/api/v1/tokens", operation_id = "create_token",
    responses((status = CREATED, body = NewToken)),
)]
pub async fn create(
    State(app): State<App>,
    Json(request): Json<TokenRequest>,
) -> ApiResult<(StatusCode, Json<NewToken>)> {
    Ok((StatusCode::CREATED, Json(tokens::create(app.db(), request.role, &request.name).await?)))
}

/// Stop a token from working, and sign out the browsers that used it.
#[utoipa::path(
    delete, path = "/api/v1/tokens/{id}", operation_id = "revoke_token",
    params(("id" = String, Path)), responses((status = NO_CONTENT)),
)]
pub async fn revoke(State(app): State<App>, Path(id): Path<String>) -> ApiResult<StatusCode> {
    let found = tokens::revoke(app.db(), &id).await?;
    found.then_some(StatusCode::NO_CONTENT).ok_or(ApiError::not_found("no token has that id"))
}
