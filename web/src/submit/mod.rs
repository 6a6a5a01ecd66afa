//! `POST /submit`: reports from Crashpad, Breakpad, Electron and Antenna's clients.

mod annotations;
mod rate;
mod report;

use std::sync::Arc;
use std::time::Instant;

use axum::Extension;
use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use bytesize::ByteSize;
use crash::{Channel, Fields};
use rate::RateLimiter;
use report::Report;
use serde::Deserialize;

use crate::App;
use crate::access::{Caller, Role};
use crate::error::{ApiError, ApiResult};
use crate::multipart::Multipart;
use crate::routes::Routes;

/// The `[submit]` section of the configuration.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SubmitSettings {
    /// The size of a whole report, decompressed.
    max_report: ByteSize,
    /// For each token. 0 is no limit, the default because Crashpad drops a refused report.
    reports_per_minute: u32,
}

impl Default for SubmitSettings {
    fn default() -> Self {
        Self { max_report: ByteSize::mib(512), reports_per_minute: 0 }
    }
}

pub fn routes() -> Routes {
    let limiter = Extension(Arc::new(RateLimiter::default()));
    Routes::default().route(Role::Submit, "/submit", post(submit).layer(limiter))
}

async fn submit(
    State(app): State<App>,
    Extension(limiter): Extension<Arc<RateLimiter>>,
    caller: Caller,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let per_minute = app.submit.reports_per_minute;
    let answer = match limiter.admit(caller.token_id, per_minute, Instant::now()) {
        Ok(()) => accept(&app, &query.unwrap_or_default(), &headers, body).await.into_response(),
        Err(wait) => {
            let message = format!("this token may send {per_minute} reports a minute");
            let error = ApiError::new(StatusCode::TOO_MANY_REQUESTS, message);
            ([(header::RETRY_AFTER, wait.as_secs() + 1)], error).into_response()
        }
    };
    if !answer.status().is_success() {
        let status = answer.status().as_u16().to_string();
        metrics::counter!("submit_refusals_total", "status" => status).increment(1);
    }
    answer
}

/// Gives the body of the answer, which the client keeps as the report's id.
async fn accept(app: &App, query: &str, headers: &HeaderMap, body: Body) -> ApiResult<String> {
    let limit = app.submit.max_report.min(app.intake.max_upload());
    let report = Report::read(Multipart::new(headers, body, limit)?, app.records.blobs()).await?;
    let (name, dump) = report.dump.filter(|(_, dump)| dump.size() > 0).ok_or_else(|| {
        ApiError::bad_request("the report has no dump; send it as the part `upload_file_minidump`")
    })?;
    let fields = Fields { name, ..report.annotations.into_fields(query) };
    let expects_antenna = fields.annotations.contains_key("ProductName");
    let id = app.intake.accept_with(dump, report.attachments, fields, Channel::CallHome).await?.id;
    Ok(if expects_antenna { format!("CrashID=bp-{id}\n") } else { id.to_string() })
}

/// Makes a client's text fit for a name or a field. A report is never refused over one.
fn label(text: &str) -> String {
    const BYTES: usize = 255;
    let mut label = text.trim().replace(char::is_control, " ");
    label.truncate(label.floor_char_boundary(BYTES));
    label
}
