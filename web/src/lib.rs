//! Pages, the JSON API and access control.

mod access;
mod api;
mod error;
mod probes;
mod responses;
mod routes;

use std::net::SocketAddr;
use std::sync::Arc;

pub use access::{Role, tokens};
use anyhow::Result;
use axum::routing::get;
use axum::serve::ListenerExt;
use axum::{Extension, Json, Router};
use bucket::service::Buckets;
use ingest::Intake;
use store::{Blobs, Db};
use stream::Streams;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

/// What the routes work with.
#[derive(Clone)]
pub struct App {
    pub db: Db,
    pub blobs: Blobs,
    pub streams: Streams,
    pub intake: Intake,
    pub buckets: Buckets,
    /// Without the web role a process answers only the probes.
    pub serves_web: bool,
    /// Whether this process runs a stage, and so is of no use while the stream is down.
    pub runs_stages: bool,
    /// Gives the metrics as Prometheus text.
    pub render_metrics: Arc<dyn Fn() -> String + Send + Sync>,
}

/// Answers requests until `shutdown`, then finishes those in progress.
pub async fn serve(listener: TcpListener, app: App, shutdown: CancellationToken) -> Result<()> {
    let router = router(app, listener.local_addr()?);
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    let serving = axum::serve(listener, router);
    Ok(serving.with_graceful_shutdown(shutdown.cancelled_owned()).await?)
}

fn router(app: App, address: SocketAddr) -> Router {
    let mut router = probes::routes();
    if app.serves_web {
        let (routes, document) = api::routes().finish();
        router = router.merge(routes).route("/api/v1/openapi.json", get(Json(document)));
    }
    let gate = access::Gate { db: app.db.clone(), listens_on_loopback: address.ip().is_loopback() };
    router.layer((axum::middleware::from_fn(responses::finish), Extension(gate))).with_state(app)
}
