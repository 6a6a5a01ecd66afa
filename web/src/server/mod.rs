//! Connections: accepting them, timing them out, and draining them.

mod idle;

use std::io::{self, Cursor};
use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::extract::ConnectInfo;
use futures_util::TryFutureExt;
use hyper::body::{Body, Incoming};
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use idle::IdleLimited;
pub use idle::Stalled;
use serde::Deserialize;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::Service;

use crate::App;

const ACCEPT_PAUSE: Duration = Duration::from_millis(250);
const LINGER: Duration = Duration::from_secs(5);
const REQUEST_LINE_BYTES: usize = 8 << 10;

/// The `[http]` section of the configuration.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    /// How long a connection may take to send a request's headers, idle time included.
    header_timeout_seconds: NonZeroU32,
    /// How long a request's body may pause.
    body_timeout_seconds: NonZeroU32,
}

impl Default for HttpSettings {
    fn default() -> Self {
        // Above the 60 seconds for which most load balancers keep an idle connection.
        const SECONDS: NonZeroU32 = NonZeroU32::new(75).unwrap();
        Self { header_timeout_seconds: SECONDS, body_timeout_seconds: SECONDS }
    }
}

/// Answers requests until `shutdown`, then finishes those in progress.
pub async fn serve(listener: TcpListener, app: App, shutdown: CancellationToken) -> Result<()> {
    let seconds = |count: NonZeroU32| Duration::from_secs(count.get().into());
    let server = Server {
        header_timeout: seconds(app.http.header_timeout_seconds),
        body_timeout: seconds(app.http.body_timeout_seconds),
        router: crate::router(app, listener.local_addr()?),
    };
    let connections = TaskTracker::new();
    while let Some(accepted) = shutdown.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((socket, peer)) => {
                connections.spawn(server.clone().answer(socket, peer, shutdown.child_token()));
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            // Such as too many open files, which passes as other connections end.
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
    drop(listener);
    connections.close();
    connections.wait().await;
    Ok(())
}

#[derive(Clone)]
struct Server {
    router: Router,
    header_timeout: Duration,
    body_timeout: Duration,
}

impl Server {
    async fn answer(self, mut socket: TcpStream, peer: SocketAddr, shutdown: CancellationToken) {
        socket.set_nodelay(true).ok();
        let opening = timeout(self.header_timeout, read_opening(&mut socket));
        let Some(Ok(Ok(mut opening))) = shutdown.run_until_cancelled(opening).await else { return };
        let is_upgraded = upgrade_android(&mut opening);
        let service = service_fn(|request: Request<Incoming>| {
            let has_body = !request.body().is_end_stream();
            let mut request = request.map(|body| IdleLimited::new(body, self.body_timeout));
            request.extensions_mut().insert(ConnectInfo(peer));
            self.router.clone().call(request).map_ok(move |mut response| {
                // A refusal may leave the body unread, and then the connection cannot be used again.
                if has_body && response.status() >= StatusCode::BAD_REQUEST {
                    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
                }
                response
            })
        });
        let (reader, writer) = socket.split();
        let io = tokio::io::join(Cursor::new(opening).chain(reader), writer);
        let mut connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(self.header_timeout)
            // A client that sends its report and stops writing still has it stored.
            .half_close(true)
            .keep_alive(!is_upgraded)
            .serve_connection(TokioIo::new(io), service);
        if shutdown.run_until_cancelled(&mut connection).await.is_none() {
            std::pin::Pin::new(&mut connection).graceful_shutdown();
            (&mut connection).await.ok();
        }
        drop(connection);
        shutdown.run_until_cancelled(timeout(LINGER, discard_rest(&mut socket))).await;
    }
}

const SUBMIT: &[u8] = b"POST /submit";

/// A connection's first bytes. If they ask for `/submit`, they hold the whole request line.
async fn read_opening(socket: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut opening = Vec::with_capacity(REQUEST_LINE_BYTES);
    while socket.read_buf(&mut opening).await? > 0
        && opening.iter().zip(SUBMIT).all(|(sent, expected)| sent == expected)
        && !opening.contains(&b'\n')
        && opening.len() < REQUEST_LINE_BYTES
    {}
    Ok(opening)
}

/// Crashpad on Android sends chunks under HTTP/1.0, which hyper refuses. This relabels the request
/// as HTTP/1.1. If it did, the connection must close after the answer, as the client expects.
fn upgrade_android(opening: &mut [u8]) -> bool {
    let line = opening.split_inclusive_mut(|&byte| byte == b'\n').next().unwrap_or_default();
    let is_old = line.starts_with(SUBMIT) && line.ends_with(b" HTTP/1.0\r\n");
    if is_old && let [.., minor, _, _] = line {
        *minor = b'1';
    }
    is_old
}

/// Closing with bytes unread resets the connection, and a client that was refused while it was
/// still sending would never learn why.
async fn discard_rest(socket: &mut TcpStream) -> io::Result<u64> {
    socket.shutdown().await.ok();
    tokio::io::copy(socket, &mut tokio::io::sink()).await
}
