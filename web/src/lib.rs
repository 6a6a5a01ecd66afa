//! Pages, the JSON API and access control.

mod access;
mod api;
mod background;
mod error;
mod lookup;
mod multipart;
mod notify;
mod pages;
mod probes;
mod responses;
mod routes;
mod server;
mod submit;
mod symbols;
mod tally;

use std::net::SocketAddr;
use std::sync::Arc;

pub use access::{Role, tokens};
use axum::routing::get;
use axum::{Extension, Json, Router};
pub use background::Background;
use bucket::service::Buckets;
use ingest::{Intake, Parts};
pub use notify::NotifySettings;
pub use server::{HttpSettings, serve};
use store::{Blobs, Db};
use stream::Streams;
pub use submit::SubmitSettings;
use symbolicate::service::Symbols;
pub use tally::Tally;

/// The parser that a fuzz target calls.
#[doc(hidden)]
pub mod fuzzing {
    pub use crate::multipart::{Multipart, Part};
}

/// What the routes work with.
#[derive(Clone)]
pub struct App {
    pub db: Db,
    pub s3: store::S3,
    pub blobs: Blobs,
    pub streams: Streams,
    pub intake: Intake,
    pub symbols: Symbols,
    pub buckets: Buckets,
    pub http: HttpSettings,
    pub submit: SubmitSettings,
    pub tally: Tally,
    /// Without the web role a process answers only the probes.
    pub serves_web: bool,
    /// Whether this process runs a stage, and so is of no use while the stream is down.
    pub runs_stages: bool,
    /// Gives the metrics as Prometheus text.
    pub render_metrics: Arc<dyn Fn() -> String + Send + Sync>,
}

impl App {
    pub fn jobs(&self) -> archive::Jobs {
        let Self { streams, s3, blobs, intake, symbols, buckets, .. } = self.clone();
        archive::Jobs { streams, s3, blobs, intake, symbols, buckets }
    }

    /// The large files that are still arriving.
    pub fn parts(&self) -> Parts {
        Parts { db: self.db.clone(), blobs: self.blobs.clone(), intake: self.intake.clone() }
    }
}

fn router(app: App, address: SocketAddr) -> Router {
    let mut router = probes::routes();
    if app.serves_web {
        let (routes, document) = api::routes().merge(pages::routes()).finish();
        router = router.merge(routes).route("/api/v1/openapi.json", get(Json(document)));
    }
    let gate = access::Gate { db: app.db.clone(), listens_on_loopback: address.ip().is_loopback() };
    router.layer((axum::middleware::from_fn(responses::finish), Extension(gate))).with_state(app)
}
