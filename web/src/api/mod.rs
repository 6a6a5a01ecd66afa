//! The JSON API under `/api/v1`.

mod buckets;
mod crashes;
mod jobs;
mod partial_uploads;
mod status;
mod tokens;
mod triage;
mod uploads;

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::access::Role::{Admin, Read, Submit, Triage};
use crate::routes::Routes;

pub fn routes() -> Routes {
    Routes::default()
        .api(Read, routes!(status::get))
        .api(Submit, routes!(uploads::create))
        .api(Read, routes!(uploads::get))
        .api(Submit, routes!(partial_uploads::finish, partial_uploads::add))
        .merge(crate::submit::routes())
        .api(Read, routes!(buckets::list))
        .api(Read, routes!(buckets::get))
        .api(Read, routes!(buckets::components))
        .api(Triage, routes!(triage::change))
        .api(Triage, routes!(triage::merge))
        .api(Triage, routes!(triage::unmerge))
        .api(Read, routes!(crashes::get))
        .merge(jobs::routes())
        .api(Admin, routes!(tokens::list, tokens::create))
        .api(Admin, routes!(tokens::revoke))
        .merge(crate::symbols::routes())
}

/// A list that comes whole.
#[derive(Serialize, ToSchema)]
pub struct Items<T> {
    pub items: Vec<T>,
}
