//! The process's metrics recorder, and what each metric means.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use metrics::{describe_counter, describe_gauge, describe_histogram};
use metrics_exporter_prometheus::PrometheusBuilder;
use metrics_util::layers::{Layer, PrefixLayer};

use crate::server_settings::METRICS_PREFIX;

const SECONDS: [f64; 12] =
    [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, 30.0, 120.0, 600.0];
/// Histograms hold raw samples until they are folded, which a scrape may never do.
const FOLD_INTERVAL: Duration = Duration::from_secs(5);

/// Gives the function that renders the metrics as Prometheus text.
pub fn install() -> Result<Arc<dyn Fn() -> String + Send + Sync>> {
    let recorder = PrometheusBuilder::new().set_buckets(&SECONDS)?.build_recorder();
    let (rendering, folding) = (recorder.handle(), recorder.handle());
    metrics::set_global_recorder(PrefixLayer::new(METRICS_PREFIX).layer(recorder))
        .map_err(|_| anyhow!("a metrics recorder is installed already"))?;
    describe();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(FOLD_INTERVAL).await;
            folding.run_upkeep();
        }
    });
    Ok(Arc::new(move || rendering.render()))
}

fn describe() {
    describe_counter!("uploads_total", "Files accepted, by how they arrived");
    describe_counter!("submit_refusals_total", "Reports that /submit refused, by status");
    describe_counter!("uploads_finished_total", "Uploads worked to the end, rework included");
    describe_counter!("crashes_total", "Crashes counted for the first time");
    describe_histogram!("upload_latency_seconds", "From an upload's receipt to its bucket");
    describe_histogram!("upload_analysis_seconds", "Unpacking, unwinding and resolving one upload");
    describe_counter!("stage_events_total", "Events that a stage has committed");
    describe_counter!("stage_bytes_total", "Bytes of input that a stage has committed");
    describe_histogram!("stage_batch_seconds", "Processing and committing one batch");
    describe_gauge!("stage_waiting_uploads", "Uploads waiting for a stage, in all processes");
    describe_gauge!("stage_lag_seconds", "Age of the oldest new upload waiting for a stage");
    describe_counter!("stream_appended_events_total", "Events appended to a stream");
    describe_counter!("stream_append_failures_total", "Appends that failed and will be repeated");
    describe_counter!("stream_read_events_total", "Events read from a stream, repeats included");
    describe_counter!("stream_losses_total", "Times that a stream was found to have lost data");
    describe_gauge!("stream_lag", "Events (bytes on Pravega) that the slowest reader is behind");
    describe_gauge!("stream_unread_sealed_shards", "Sealed shards that the lag leaves out");
    describe_counter!("job_objects_total", "Objects that jobs have finished");
    describe_counter!("job_bytes_total", "Bytes of the objects that jobs have finished");
    describe_counter!("job_failures_total", "Objects that jobs have reported and passed over");
    describe_counter!("job_retries_total", "Times that a job met an outage and will try again");
    describe_gauge!("job_seconds_since_progress", "How long a running job has stood still");
    describe_gauge!("dependency_up", "Whether a dependency answered at this scrape");
    describe_counter!("worker_deaths_total", "Files that killed a worker or ran out of time");
    describe_counter!("symbol_cache_requests_total", "Requests for converted symbols");
}
