//! Pages, the JSON API and access control.

mod api;
mod error;
mod probes;

use std::sync::Arc;

use anyhow::Result;
use axum::Router;
use axum::serve::ListenerExt;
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
    let mut router = Router::new().merge(probes::routes());
    if app.serves_web {
        router = router.merge(api::routes());
    }
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    let serving = axum::serve(listener, router.with_state(app));
    Ok(serving.with_graceful_shutdown(shutdown.cancelled_owned()).await?)
}
