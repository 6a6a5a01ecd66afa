//! Trading a token for a cookie.

use askama::Template;
use axum::Form;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use records::access::sign_ins::{self, LIFETIME_SECONDS};
use records::access::tokens;
use serde::Deserialize;

use super::{Page, Visit, render};
use crate::App;
use crate::access::{self, COOKIE, Role};
use crate::error::{ApiError, ApiResult};

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn {
    visit: Visit,
    next: String,
    problem: Option<&'static str>,
}

#[derive(Deserialize)]
pub struct Credentials {
    token: String,
    /// The page to go on to.
    #[serde(default)]
    next: String,
}

pub fn page(next: String, visit: Visit, problem: Option<&'static str>) -> Page {
    render(SignIn { visit, next, problem })
}

pub async fn form(visit: Visit) -> Page {
    page("/".to_owned(), visit, None)
}

pub async fn start(
    State(app): State<App>,
    visit: Visit,
    headers: HeaderMap,
    Form(Credentials { token, next }): Form<Credentials>,
) -> ApiResult<Response> {
    refuse_other_sites(&headers)?;
    let (status, problem) = match tokens::find(app.db(), token.trim()).await? {
        Some(token) if token.role.includes(Role::Read) => {
            let secret = sign_ins::start(app.db(), &token).await?;
            let next = if is_local_path(&next) { &next } else { "/" };
            return Ok(redirect_with_cookie(next, &secret, LIFETIME_SECONDS, &headers));
        }
        Some(_) => (StatusCode::FORBIDDEN, "That token can only send crashes."),
        None => (StatusCode::UNAUTHORIZED, "That token is unknown or has been revoked."),
    };
    Ok((status, page(next, visit, Some(problem))).into_response())
}

pub async fn end(State(app): State<App>, headers: HeaderMap) -> ApiResult<Response> {
    refuse_other_sites(&headers)?;
    if let Some(secret) = access::cookie(&headers) {
        sign_ins::end(app.db(), secret).await?;
    }
    Ok(redirect_with_cookie("/", "", 0, &headers))
}

fn refuse_other_sites(headers: &HeaderMap) -> ApiResult<()> {
    if headers.contains_key(header::ORIGIN) && !access::is_same_origin(headers) {
        return Err(ApiError::new(StatusCode::FORBIDDEN, "sign in and out on this server's pages"));
    }
    Ok(())
}

/// Browsers read `//host` and `/\host` as other sites.
fn is_local_path(path: &str) -> bool {
    path.strip_prefix('/').is_some_and(|rest| !rest.starts_with(['/', '\\']))
        && path.bytes().all(|byte| byte.is_ascii_graphic())
}

fn redirect_with_cookie(to: &str, secret: &str, seconds: i64, request: &HeaderMap) -> Response {
    // TLS ends at a proxy, so only the browser or the proxy can tell that it is in use.
    let mut schemes = ["origin", "x-forwarded-proto"].into_iter().filter_map(|it| request.get(it));
    let secure =
        if schemes.any(|it| it.as_bytes().starts_with(b"https")) { "; Secure" } else { "" };
    let cookie =
        format!("{COOKIE}={secret}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax{secure}");
    ([(header::SET_COOKIE, cookie)], Redirect::to(to)).into_response()
}
