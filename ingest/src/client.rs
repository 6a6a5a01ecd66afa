//! A blocking client of a stackhasher server, for the commands and the agent.

use std::time::Duration;

use anyhow::{Context, Result};
use reqwest::blocking::{RequestBuilder, Response};
use reqwest::{Method, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;

#[derive(Clone)]
pub struct Client {
    http: reqwest::blocking::Client,
    server: String,
    token: Option<String>,
}

/// The server answered, and said no. Any other error means that it could not be reached.
#[derive(Debug, thiserror::Error)]
#[error("the server answered {}: {message}", status.as_u16())]
pub struct Rejected {
    pub status: StatusCode,
    pub message: String,
}

/// What a failed request means for the next try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The server is unreachable, busy or broken, which may pass.
    Away,
    /// The token or the address is wrong, so every request will fail until someone mends that.
    Denied,
    /// This request will never succeed, though others may.
    Final,
}

impl Failure {
    pub fn of(error: &anyhow::Error) -> Self {
        match error.downcast_ref::<Rejected>().map(|rejected| rejected.status.as_u16()) {
            Some(408 | 429 | 500..) => Self::Away,
            Some(400 | 410 | 413..=415 | 422) => Self::Final,
            Some(_) => Self::Denied,
            None if error.is::<reqwest::Error>() => Self::Away,
            None => Self::Final,
        }
    }
}

impl Client {
    pub fn new(server: &str, token: Option<String>) -> Result<Self> {
        let scheme = if server.contains("://") { "" } else { "http://" };
        let server = format!("{scheme}{}", server.trim_end_matches('/'));
        reqwest::Url::parse(&server)
            .with_context(|| format!("the server `{server}` is not a URL"))?;
        // A large upload may take hours, so only connecting has a time limit.
        let http = reqwest::blocking::Client::builder()
            .timeout(None)
            .connect_timeout(Duration::from_secs(10))
            .tcp_keepalive(Duration::from_secs(30));
        // Loading the system's certificates is slow, and fails where there are none.
        let http = if server.starts_with("https://") { http } else { http.tls_certs_only([]) };
        Ok(Self { http: http.build()?, server, token })
    }

    /// `path` starts with a slash.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.server)
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, self.url(path));
        match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        }
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.send(self.request(Method::GET, path))
    }

    /// Gives the JSON of a successful answer, and [`Rejected`] for any other.
    pub fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let response = request.send().map_err(reqwest::Error::without_url).with_context(|| {
            format!("cannot reach {}; start `stackhasher serve`, or give --server", self.server)
        })?;
        if !response.status().is_success() {
            return Err(Rejected::from(response).into());
        }
        response.json().with_context(|| format!("{} does not answer like stackhasher", self.server))
    }
}

impl From<Response> for Rejected {
    fn from(response: Response) -> Self {
        #[derive(Deserialize)]
        struct Body {
            error: String,
        }
        let status = response.status();
        let reason = status.canonical_reason().unwrap_or_default();
        Self { status, message: response.json().map_or(reason.to_owned(), |body: Body| body.error) }
    }
}
