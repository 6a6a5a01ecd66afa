//! A symbol store behind HTTP.

use std::io::{Read, Write};
use std::sync::OnceLock;
use std::time::Duration;

use reqwest::StatusCode;
use reqwest::blocking::{Client, Response};
use url::Url;

use super::SourceSettings;
use super::remotes::{Failure, Store};

pub struct HttpStore {
    base: Url,
    timeout: Duration,
    /// Made on first use, since it starts a thread and reads the system's certificates.
    client: OnceLock<Result<Client, String>>,
}

impl HttpStore {
    pub fn new(base: Url, settings: &SourceSettings) -> Self {
        let timeout = Duration::from_secs(settings.timeout_seconds.into());
        Self { base, timeout, client: OnceLock::new() }
    }

    fn client(&self) -> Result<&Client, Failure> {
        let client = self.client.get_or_init(|| {
            let agent = concat!("stackhasher/", env!("CARGO_PKG_VERSION"));
            let builder =
                || Client::builder().user_agent(agent).timeout(self.timeout).referer(false);
            // A machine without certificates can still use plain HTTP.
            builder().build().or_else(|_| builder().tls_certs_only([]).build()).map_err(describe)
        });
        client.as_ref().map_err(|cause| Failure::Down(cause.clone()))
    }
}

impl Store for HttpStore {
    fn fetch(&self, path: &str, into: &mut dyn Write) -> Result<(), Failure> {
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(path.split('/'));
        }
        let sent = self.client()?.get(url).send();
        let mut response = sent.map_err(|error| Failure::Down(describe(error)))?;
        let status = response.status();
        let answered = format!("it answered {status}");
        match status {
            StatusCode::OK => Ok(std::io::copy(&mut response, into).map(drop)?),
            StatusCode::UNAUTHORIZED | StatusCode::TOO_MANY_REQUESTS => {
                Err(Failure::Down(answered))
            }
            StatusCode::REQUEST_TIMEOUT => Err(Failure::ThisFile(answered)),
            // 403 too: that is how a bucket behind a web server says that it has no such file.
            _ if !status.is_server_error() || is_unknown_to_debuginfod(response) => {
                Err(Failure::Absent)
            }
            _ => Err(Failure::ThisFile(answered)),
        }
    }
}

/// debuginfod answers 503 to a path in any layout but its own.
fn is_unknown_to_debuginfod(response: Response) -> bool {
    let mut text = String::new();
    response.take(100).read_to_string(&mut text).is_ok() && text.starts_with("webapi error")
}

fn describe(error: reqwest::Error) -> String {
    anyhow::Error::from(error.without_url()).root_cause().to_string()
}
