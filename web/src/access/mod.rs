//! Who is calling, and what they may do.

mod request;

use axum::Extension;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::Response;
pub use crash::Role;
use records::access::sign_ins;
use records::access::tokens::{self, Token};
pub use request::{COOKIE, cookie, is_same_origin};
use store::Db;

use crate::error::{ApiError, ApiResult};

/// Whoever made a request. Any handler behind a role can extract it.
#[derive(Clone, Debug)]
pub struct Caller {
    /// For the record of who did what.
    pub name: String,
    pub role: Role,
    /// `None` while the server is open.
    pub token_id: Option<String>,
}

impl From<Token> for Caller {
    fn from(token: Token) -> Self {
        Self { name: token.name, role: token.role, token_id: Some(token.id) }
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        parts.extensions.get().cloned().ok_or_else(|| unauthorized("this route needs a token"))
    }
}

/// What [`require`] needs to know about the server.
#[derive(Clone)]
pub struct Gate {
    pub db: Db,
    pub listens_on_loopback: bool,
}

/// Middleware that lets a request through only if its caller has the role.
pub async fn require(
    State(needed): State<Role>,
    Extension(gate): Extension<Gate>,
    request: Request,
    next: Next,
) -> ApiResult<Response> {
    let (mut parts, body) = request.into_parts();
    let caller = gate.identify(&parts).await?;
    if !caller.role.includes(needed) {
        let (has, needs) = (caller.role.as_str(), needed.as_str());
        let message = format!("a {has} token may not do this; use one with the role {needs}");
        return Err(ApiError::new(StatusCode::FORBIDDEN, message));
    }
    parts.extensions.insert(caller);
    Ok(next.run(Request::from_parts(parts, body)).await)
}

impl Gate {
    /// Asks the database every time, so that a change by another process holds at once.
    async fn identify(&self, request: &Parts) -> ApiResult<Caller> {
        let secret = request::token(request);
        if let Some(secret) = &secret {
            if let Some(token) = tokens::find(&self.db, secret).await? {
                return Ok(token.into());
            }
        } else if let Some(cookie) = cookie(&request.headers)
            && let Some(token) = sign_ins::find(&self.db, cookie).await?
        {
            // A browser sends the cookie whichever page asks it to.
            if !request.method.is_safe() && !is_same_origin(&request.headers) {
                let message = "a signed-in browser may make changes only from this server's pages";
                return Err(ApiError::new(StatusCode::FORBIDDEN, message));
            }
            return Ok(token.into());
        }
        if tokens::any(&self.db).await? {
            return Err(unauthorized(match secret {
                Some(_) => "the token is unknown or has been revoked",
                None => "this server needs a token: send it as `Authorization: Bearer TOKEN`",
            }));
        }
        if !(self.listens_on_loopback && request::is_direct_and_local(&request.headers)) {
            let message = "until it has a token, this server answers only direct requests to \
                localhost; make one with `stackhasher token create`";
            return Err(ApiError::new(StatusCode::FORBIDDEN, message));
        }
        Ok(Caller { name: "local user".to_owned(), role: Role::Admin, token_id: None })
    }
}

fn unauthorized(message: &str) -> ApiError {
    ApiError::new(StatusCode::UNAUTHORIZED, message)
}
