//! What every response gets: protective headers, and errors in one form.

use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::error::ApiError;

const REJECTION_BYTES: usize = 64 * 1024;

const HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub async fn finish(request: Request, next: Next) -> Response {
    let accepted = request.headers().get(header::ACCEPT).and_then(|kinds| kinds.to_str().ok());
    let page = accepted.is_some_and(|it| it.contains("text/html")).then(|| request.uri().clone());
    let mut response = next.run(request).await;
    if is_bare_error(&response) {
        response = as_api_error(response).await;
    }
    if let Some(page) = page.filter(|page| !page.path().starts_with("/api/"))
        && let Some(error) = response.extensions_mut().remove::<ApiError>()
    {
        response = crate::pages::error(&page, error);
    }
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    for (name, value) in HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// The router and the extractors refuse in plain text, or with no body at all.
fn is_bare_error(response: &Response) -> bool {
    let kind = response.headers().get(header::CONTENT_TYPE);
    response.status().is_client_error()
        && kind.is_none_or(|kind| kind.as_bytes().starts_with(b"text/plain"))
}

async fn as_api_error(response: Response) -> Response {
    let (mut parts, body) = response.into_parts();
    let text = axum::body::to_bytes(body, REJECTION_BYTES).await.unwrap_or_default();
    let message = match parts.status {
        _ if !text.is_empty() => &String::from_utf8_lossy(&text),
        StatusCode::NOT_FOUND => "there is nothing at this address",
        StatusCode::METHOD_NOT_ALLOWED => "this address does not take that method",
        status => status.canonical_reason().unwrap_or_default(),
    };
    parts.headers.remove(header::CONTENT_TYPE);
    parts.headers.remove(header::CONTENT_LENGTH);
    (parts.headers, ApiError::new(parts.status, message)).into_response()
}
