//! Symbols over HTTP: our own API, and the protocols that build pipelines and debuggers speak.

mod api;
mod download;
mod form;
mod sym_upload;
mod symbolicate;

use axum::routing::{get, post, put};
use utoipa_axum::routes;

use crate::access::Role::{Read, Triage};
use crate::routes::Routes;

pub fn routes() -> Routes {
    Routes::default()
        .api(Triage, routes!(api::add))
        .api(Read, routes!(api::list))
        .api(Read, routes!(api::missing))
        .route(Triage, "/upload/", post(form::tecken))
        .route(Triage, "/v1/symbols/{debug_file}/{call}", get(sym_upload::check_status))
        .route(Triage, "/v1/uploads:create", post(sym_upload::create))
        .public("/v1/uploads:put", put(sym_upload::put))
        .route(Triage, "/v1/uploads/{call}", post(sym_upload::complete))
        .route(Read, "/symbols/{*path}", get(download::get))
        .route(Read, "/symbolicate/v5", post(symbolicate::v5))
}
