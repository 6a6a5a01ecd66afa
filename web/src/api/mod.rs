//! The JSON API under `/api/v1`.

mod status;
mod uploads;

use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::App;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(status::get))
        .routes(routes!(uploads::create))
        .routes(routes!(uploads::get))
}
