//! The server's face: pages, the JSON API, other tools' protocols, and who may call each.
//!
//! [`serve`] answers requests with what an [`App`] holds. It has no SQL and no rule about crashes:
//! it asks `records` and the stages' crates, and shows what they say.

mod access;
mod api;
mod background;
mod error;
mod lookup;
mod multipart;
mod notify;
mod pages;
mod probes;
mod repositories;
mod responses;
mod routes;
mod server;
mod submit;
mod symbols;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::routing::get;
use axum::{Extension, Json, Router};
pub use background::Background;
use bucket::service::Buckets;
use ingest::{Intake, Parts};
pub use notify::NotifySettings;
use records::Records;
use records::tally::Tally;
pub use repositories::Repositories;
pub use server::{HttpSettings, serve};
use store::Db;
pub use submit::SubmitSettings;
use symbolicate::service::Symbols;

/// The parser that a fuzz target calls.
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::multipart::{Multipart, Part};
}

/// What the routes work with.
#[derive(Clone)]
pub struct App {
    pub records: Records,
    pub s3: store::S3,
    pub intake: Intake,
    pub symbols: Symbols,
    pub buckets: Buckets,
    pub http: HttpSettings,
    pub submit: SubmitSettings,
    pub repositories: Arc<Repositories>,
    pub tally: Tally,
    /// Without the web role a process answers only the probes.
    pub serves_web: bool,
    /// Whether this process runs a stage, and so is of no use while the stream is down.
    pub runs_stages: bool,
    /// Gives the metrics as Prometheus text.
    pub render_metrics: Arc<dyn Fn() -> String + Send + Sync>,
}

impl App {
    pub fn db(&self) -> &Db {
        self.records.db()
    }

    pub fn jobs(&self) -> archive::Jobs {
        let Self { records, s3, intake, symbols, buckets, .. } = self.clone();
        archive::Jobs { records, s3, intake, symbols, buckets }
    }

    /// The large files that are still arriving.
    pub fn parts(&self) -> Parts {
        Parts { intake: self.intake.clone() }
    }
}

fn router(app: App, address: SocketAddr) -> Router {
    let mut router = probes::routes();
    if app.serves_web {
        let (routes, document) = api::routes().merge(pages::routes()).finish();
        router = router.merge(routes).route("/api/v1/openapi.json", get(Json(document)));
    }
    let gate =
        access::Gate { db: app.db().clone(), listens_on_loopback: address.ip().is_loopback() };
    router.layer((axum::middleware::from_fn(responses::finish), Extension(gate))).with_state(app)
}
