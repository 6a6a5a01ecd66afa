//! A blocking client of a stackhasher server.

mod routes;
mod send;

use std::time::Duration;

use reqwest::Method;
use reqwest::blocking::{RequestBuilder, Response};
pub use send::FileUpload;
use serde::de::DeserializeOwned;

use crate::error::{Error, ErrorBody, Result};

/// Talks to one server. Each method tries once: see [`retry`](crate::retry). Clones share their
/// connections.
#[derive(Clone)]
pub struct Client {
    http: reqwest::blocking::Client,
    server: String,
    token: Option<String>,
}

impl Client {
    /// `server` is a URL or `HOST:PORT`. The program must have installed a rustls crypto provider.
    pub fn new(server: &str, token: Option<String>) -> Result<Self> {
        let scheme = if server.contains("://") { "" } else { "http://" };
        let server = format!("{scheme}{}", server.trim_end_matches('/'));
        if let Err(cause) = reqwest::Url::parse(&server) {
            return Err(Error::BadUrl { server, source: cause.into() });
        }
        // A large upload may take hours, so only connecting has a time limit.
        let http = reqwest::blocking::Client::builder()
            .timeout(None)
            .connect_timeout(Duration::from_secs(10))
            .tcp_keepalive(Duration::from_secs(30));
        // Loading the system's certificates is slow, and fails where there are none.
        let http = if server.starts_with("https://") { http } else { http.tls_certs_only([]) };
        Ok(Self { http: http.build().map_err(Error::Setup)?, server, token })
    }

    /// The address of a page or a route. `path` starts with a slash.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.server)
    }

    /// `route` is what follows `/api/v1/`.
    fn request(&self, method: Method, route: &str) -> RequestBuilder {
        let request = self.http.request(method, self.url(&format!("/api/v1/{route}")));
        match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        }
    }

    fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T> {
        self.send(self.request(Method::GET, route))
    }

    fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let answer = self.succeed(request)?.json();
        answer.map_err(|source| Error::BadAnswer { server: self.server.clone(), source })
    }

    fn succeed(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().map_err(|cause| Error::Unreachable {
            server: self.server.clone(),
            source: cause.without_url(),
        })?;
        if !response.status().is_success() {
            return Err(rejection(response));
        }
        Ok(response)
    }
}

fn rejection(response: Response) -> Error {
    let status = response.status();
    let reason = status.canonical_reason().unwrap_or_default();
    let message = response.json().map_or(reason.to_owned(), |body: ErrorBody| body.error);
    Error::Rejected { status: status.as_u16(), message }
}
