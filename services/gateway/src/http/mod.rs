//! The HTTP server.

mod access;
mod api;
mod audit;
mod commands;
mod connection;
mod health;
mod inputs;
mod photos;
mod problem;
mod questions;
mod rule_file;
mod series;
mod sign_in;
mod step;
mod tokens;
mod upload;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use access::header;
use axum::Router;
use axum_server::tls_rustls::RustlsConfig;
pub use problem::{Problem, respond, status_of};
pub use sign_in::is_on_loopback;
use techlog_engine::Engine;
use tokio::task::JoinHandle;
pub use upload::{UploadError, next_chunk, read as read_body};

use crate::Tokens;
use crate::bodies::Bodies;

const LAST_ANSWERS: Duration = Duration::from_secs(2);

pub struct HttpOptions {
    /// Names that a request's `Host` may have, beside the addresses listened on.
    pub hosts: Vec<String>,
    /// A certificate chain and its key, in PEM.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// Where people reach the console.
    pub public_url: Option<url::Url>,
}

/// The state that all HTTP handlers share.
pub struct HttpState {
    pub engine: Engine,
    pub tokens: Tokens,
    options: HttpOptions,
    loopback: bool,
    bodies: Bodies,
    /// Photos have room of their own, so that slow phones cannot keep readings out.
    photos: Bodies,
    /// Limits concurrent exports, which can take minutes and would otherwise starve other queries.
    exporting: tokio::sync::Semaphore,
}

impl HttpState {
    /// Behind a proxy, only the browser's `Origin` tells that it speaks HTTPS.
    pub fn is_reached_by_https(&self, headers: &axum::http::HeaderMap) -> bool {
        self.options.tls.is_some()
            || header(headers, "origin").is_some_and(|origin| origin.starts_with("https:"))
    }

    pub fn public_url(&self) -> Option<&url::Url> {
        self.options.public_url.as_ref()
    }
}

pub struct HttpServer {
    handle: axum_server::Handle<SocketAddr>,
    task: JoinHandle<io::Result<()>>,
}

impl HttpServer {
    /// `pages` are served beside the API, behind the same checks of `Host` and `Origin`. They must
    /// authorise their own callers, and their fallback answers every unknown path.
    pub async fn start(
        listener: TcpListener,
        engine: Engine,
        tokens: Tokens,
        options: HttpOptions,
        pages: Router<Arc<HttpState>>,
    ) -> io::Result<HttpServer> {
        listener.set_nonblocking(true)?;
        let tls = match &options.tls {
            Some((chain, key)) => {
                // The provider that the NATS and HTTP clients use too. It has no post-quantum key
                // exchange, as deploy/techlog.toml says.
                #[expect(deprecated, reason = "only because ring has no post-quantum key exchange")]
                let _ = rustls::crypto::ring::default_provider().install_default();
                Some(RustlsConfig::from_pem_file(chain, key).await?)
            }
            None => None,
        };
        let http = Arc::new(HttpState {
            bodies: Bodies::new(&engine),
            photos: Bodies::new(&engine),
            engine,
            tokens,
            options,
            exporting: tokio::sync::Semaphore::new(2),
            loopback: listener.local_addr()?.ip().is_loopback(),
        });
        let (app, handle) = (router(http, pages).into_make_service(), axum_server::Handle::new());
        let server = axum_server::from_tcp(listener)?.handle(handle.clone());
        let plain = connection::DeadlineAcceptor;
        let task = match tls {
            Some(tls) => tokio::spawn(
                server.acceptor(axum_server::tls_rustls::RustlsAcceptor::new(tls).acceptor(plain)).serve(app),
            ),
            None => tokio::spawn(server.acceptor(plain).serve(app)),
        };
        Ok(HttpServer { handle, task })
    }

    pub async fn stop(self) {
        self.handle.graceful_shutdown(Some(LAST_ANSWERS));
        let _ = self.task.await;
    }
}

fn router(http: Arc<HttpState>, pages: Router<Arc<HttpState>>) -> Router {
    Router::new()
        .merge(audit::routes())
        .merge(commands::routes())
        .merge(health::routes())
        .merge(inputs::routes())
        .merge(photos::routes())
        .merge(questions::routes())
        .merge(rule_file::routes())
        .merge(series::routes())
        .merge(sign_in::routes())
        .merge(step::routes())
        .merge(tokens::routes())
        .route_layer(axum::middleware::from_fn_with_state(http.clone(), access::authorise))
        .merge(pages)
        .method_not_allowed_fallback(async || problem::wrong_method())
        .layer(axum::middleware::from_fn_with_state(http.clone(), access::screen))
        .with_state(http)
}
