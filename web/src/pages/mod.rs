//! The pages. They only show: every change goes through the API, from `assets/app.js`.

mod address;
mod assets;
mod bucket;
mod buckets;
mod case;
mod crash;
mod customer;
mod overview;
mod parts;
mod pipeline;
mod releases;
mod rules;
mod sign_in;
mod symbols;
mod text;
mod tokens;
mod upload;

use address::Address;
use askama::Template;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{StatusCode, Uri};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{get, post};
use text::Wording;

use crate::access::Caller;
use crate::access::Role::{self, Admin, Read, Triage};
use crate::error::{ApiError, ApiResult};
use crate::routes::Routes;

pub fn routes() -> Routes {
    Routes::default()
        .route(Read, "/", get(overview::show))
        .route(Read, "/buckets", get(buckets::show))
        .route(Read, "/buckets/{id}", get(bucket::show))
        .route(Read, "/crashes/{id}", get(crash::show))
        .route(Read, "/releases", get(releases::list))
        .route(Read, "/releases/compare", get(releases::compare))
        .route(Read, "/case", get(case::show))
        .route(Read, "/customer", get(customer::show))
        .route(Triage, "/upload", get(upload::form))
        .route(Read, "/uploads/{id}", get(upload::result))
        .route(Read, "/symbols", get(symbols::show))
        .route(Read, "/pipeline", get(pipeline::show))
        .route(Read, "/jobs/{id}", get(pipeline::job))
        .route(Admin, "/rules", get(rules::show))
        .route(Admin, "/tokens", get(tokens::show))
        .public("/sign-in", get(sign_in::form).post(sign_in::start))
        .public("/sign-out", post(sign_in::end))
        .public("/assets/{name}", get(assets::get))
}

type Page = ApiResult<Html<String>>;

fn render(page: impl Template) -> Page {
    Ok(Html(page.render().map_err(anyhow::Error::from)?))
}

/// Who is looking, and at which address. Every page has one.
struct Visit {
    person: Option<Caller>,
    here: Address,
}

impl Visit {
    fn may(&self, role: Role) -> bool {
        self.person.as_ref().is_some_and(|caller| caller.role.includes(role))
    }

    fn may_triage(&self) -> bool {
        self.may(Triage)
    }

    fn may_administer(&self) -> bool {
        self.may(Admin)
    }

    fn server_is_open(&self) -> bool {
        self.person.as_ref().is_some_and(|caller| caller.token_id.is_none())
    }

    /// Whether the path starts with `/section`.
    fn is_in(&self, section: &str) -> bool {
        self.here.path().split('/').nth(1) == Some(section)
    }
}

impl<S: Sync> FromRequestParts<S> for Visit {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        Ok(Self { person: parts.extensions.get().cloned(), here: Address::of(&parts.uri) })
    }
}

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage {
    visit: Visit,
    error: ApiError,
}

/// An error as a browser shows it. Where a token is lacking, that is the form that asks for one.
pub fn error(uri: &Uri, error: ApiError) -> Response {
    let (visit, status) = (Visit { person: None, here: Address::of(uri) }, error.status);
    let page = match status {
        StatusCode::UNAUTHORIZED => sign_in::page(visit.here.to_string(), visit, None),
        _ => render(ErrorPage { visit, error }),
    };
    (status, page).into_response()
}
