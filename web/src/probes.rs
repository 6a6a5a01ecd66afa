//! Liveness, readiness and metrics, which every role serves.

use std::time::Duration;

use anyhow::{Result, anyhow};
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use metrics::gauge;
use serde_json::json;

use crate::App;

/// Under the time that a probe or a scrape is usually given.
const CHECK_LIMIT: Duration = Duration::from_secs(3);

pub fn routes() -> Router<App> {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
}

async fn ready(State(app): State<App>) -> impl IntoResponse {
    let (database, blobs, stream) = tokio::join!(
        in_time(app.db().check()),
        in_time(app.records.blobs().check()),
        in_time(app.records.streams().check()),
    );
    // Intake goes on without the stream, so a process that only serves the web stays in service.
    let ready = database.is_ok() && blobs.is_ok() && (stream.is_ok() || !app.runs_stages);
    let checks = [
        ("database", if app.db().is_shared() { "PostgreSQL" } else { "SQLite" }, database),
        ("blobs", "S3", blobs),
        ("stream", "Pravega", stream),
    ];
    let mut down = Vec::new();
    for (name, engine, outcome) in checks {
        // Anyone may call this, so addresses and causes go only to the log.
        if let Err(error) = outcome {
            tracing::warn!("the {name} is down: {error:#}");
            down.push(format!("{name} ({engine})"));
        }
    }
    if ready {
        return (StatusCode::OK, Json(json!({ "ready": true, "down": down })));
    }
    let error = format!("cannot reach: {}; the server's log has the cause", down.join(", "));
    (StatusCode::SERVICE_UNAVAILABLE, Json(json!({ "ready": false, "down": down, "error": error })))
}

async fn metrics(State(app): State<App>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], app.metrics().await)
}

impl App {
    /// The metrics as Prometheus text, with the backlog measured now.
    pub async fn metrics(&self) -> String {
        let (backlog, lag) =
            tokio::join!(in_time(self.measure_backlog()), in_time(self.measure_lag()));
        gauge!("dependency_up", "dependency" => "database").set(u8::from(backlog.is_ok()));
        gauge!("dependency_up", "dependency" => "stream").set(u8::from(lag.is_ok()));
        (self.render_metrics)()
    }

    async fn measure_backlog(&self) -> Result<()> {
        for stage in records::totals::backlog(self.db()).await? {
            gauge!("stage_waiting_uploads", "stage" => stage.name).set(stage.uploads as f64);
            gauge!("stage_lag_seconds", "stage" => stage.name).set(stage.oldest_seconds);
        }
        Ok(())
    }

    async fn measure_lag(&self) -> Result<()> {
        let mut slowest = std::collections::BTreeMap::new();
        for lag in self.records.streams().lag().await? {
            let (behind, sealed) = slowest.entry(lag.topic).or_insert((0, 0));
            (*behind, *sealed) = (lag.behind.max(*behind), lag.sealed_shards.max(*sealed));
        }
        for (topic, (behind, sealed)) in slowest {
            gauge!("stream_lag", "stream" => topic.clone()).set(behind as f64);
            gauge!("stream_unread_sealed_shards", "stream" => topic).set(sealed as f64);
        }
        Ok(())
    }
}

async fn in_time(check: impl Future<Output = Result<()>>) -> Result<()> {
    tokio::time::timeout(CHECK_LIMIT, check).await.unwrap_or_else(|_| Err(anyhow!("no answer")))
}
