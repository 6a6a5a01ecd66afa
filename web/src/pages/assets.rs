//! The style sheets, scripts and icon, which are inside the binary.

use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};

const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLE: &str = concat!(
    include_str!("../../assets/base.css"),
    include_str!("../../assets/parts.css"),
    include_str!("../../assets/charts.css"),
);

pub async fn get(Path(name): Path<String>, request: HeaderMap) -> Response {
    let (kind, text) = match name.as_str() {
        "style.css" => (CSS, STYLE),
        "app.js" => (SCRIPT, include_str!("../../assets/app.js")),
        "page.js" => (SCRIPT, include_str!("../../assets/page.js")),
        "upload.js" => (SCRIPT, include_str!("../../assets/upload.js")),
        "icon.svg" => ("image/svg+xml", include_str!("../../assets/icon.svg")),
        _ => return StatusCode::NOT_FOUND.into_response(),
    };
    let tag = format!("\"{}\"", blake3::hash(text.as_bytes()));
    let headers =
        [(header::CONTENT_TYPE, kind), (header::CACHE_CONTROL, "no-cache"), (header::ETAG, &tag)];
    if request.get(header::IF_NONE_MATCH).is_some_and(|known| *known == tag) {
        return (StatusCode::NOT_MODIFIED, headers).into_response();
    }
    (headers, text).into_response()
}
