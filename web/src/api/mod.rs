//! The JSON API under `/api/v1`.

mod buckets;
mod corrections;
mod counts;
mod crashes;
mod jobs;
mod originals;
mod partial_uploads;
mod pipeline;
mod releases;
mod reports;
mod spreadsheet;
mod status;
mod tokens;
mod triage;
mod uploads;

pub use buckets::bucket_view;
pub use reports::report_view;
pub use uploads::labels_view;
use utoipa_axum::routes;

use crate::access::Role::{Admin, Read, Submit, Triage};
use crate::routes::Routes;

pub fn routes() -> Routes {
    Routes::default()
        .api(Read, routes!(status::get))
        .api(Submit, routes!(uploads::create))
        .api(Read, routes!(uploads::list))
        .api(Read, routes!(uploads::get))
        .api(Triage, routes!(corrections::change, corrections::delete))
        .api(Triage, routes!(corrections::rename))
        .api(Submit, routes!(partial_uploads::finish, partial_uploads::add))
        .merge(crate::submit::routes())
        .api(Triage, routes!(originals::original))
        .api(Triage, routes!(originals::attachment))
        .api(Triage, routes!(originals::retry))
        .api(Triage, routes!(originals::declare_hang))
        .api(Read, routes!(pipeline::stages))
        .api(Read, routes!(pipeline::failures))
        .api(Read, routes!(counts::components))
        .api(Read, routes!(counts::timeline))
        .api(Read, routes!(counts::breakdown))
        .api(Read, routes!(releases::list))
        .api(Read, routes!(releases::compare))
        .api(Read, routes!(spreadsheet::buckets))
        .api(Read, routes!(buckets::list))
        .api(Read, routes!(buckets::get))
        .api(Read, routes!(buckets::similar))
        .api(Read, routes!(buckets::events))
        .api(Triage, routes!(triage::change))
        .api(Triage, routes!(triage::merge))
        .api(Triage, routes!(triage::unmerge))
        .api(Read, routes!(triage::variants))
        .api(Triage, routes!(triage::split))
        .api(Triage, routes!(triage::unsplit))
        .api(Read, routes!(crashes::list))
        .api(Read, routes!(crashes::get))
        .merge(jobs::routes())
        .api(Read, routes!(crashes::explanation))
        .api(Read, routes!(reports::list))
        .api(Triage, routes!(reports::part))
        .api(Admin, routes!(tokens::list, tokens::create))
        .api(Admin, routes!(tokens::revoke))
        .merge(crate::symbols::routes())
}
