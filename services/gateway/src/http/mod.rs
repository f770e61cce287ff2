//! The HTTP server.

mod access;
mod api;
mod audit;
mod connection;
pub mod console;
mod health;
mod problem;
mod step;
mod upload;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum_server::tls_rustls::RustlsConfig;
use techlog_engine::Engine;
use tokio::task::JoinHandle;

use crate::Tokens;
use crate::bodies::Bodies;
use problem::Problem;

const LAST_ANSWERS: Duration = Duration::from_secs(2);

pub struct Options {
    /// Names that a request's `Host` may have, beside the addresses listened on.
    pub hosts: Vec<String>,
    /// A certificate chain and its key, in PEM.
    pub tls: Option<(PathBuf, PathBuf)>,
}

/// What every handler has.
pub(crate) struct Site {
    pub engine: Engine,
    pub tokens: Tokens,
    pub options: Options,
    pub loopback: bool,
    pub bodies: Bodies,
    /// An export can take minutes, so these must leave most of the turns at the views to other queries.
    pub exporting: tokio::sync::Semaphore,
    /// A backtest or a verification reads the whole log, so only one runs at a time.
    pub reading_log: Arc<tokio::sync::Semaphore>,
}

pub(crate) type Shared = axum::extract::State<Arc<Site>>;

pub struct Server {
    handle: axum_server::Handle<SocketAddr>,
    task: JoinHandle<io::Result<()>>,
}

impl Server {
    pub async fn start(
        listener: TcpListener,
        engine: Engine,
        tokens: Tokens,
        options: Options,
    ) -> io::Result<Server> {
        listener.set_nonblocking(true)?;
        let tls = match &options.tls {
            Some((chain, key)) => {
                // The provider that the NATS and HTTP clients use too. docs/security.md states its limit.
                #[expect(deprecated, reason = "only because ring has no post-quantum key exchange")]
                let _ = rustls::crypto::ring::default_provider().install_default();
                Some(RustlsConfig::from_pem_file(chain, key).await?)
            }
            None => None,
        };
        let site = Arc::new(Site {
            bodies: Bodies::new(&engine),
            engine,
            tokens,
            options,
            exporting: tokio::sync::Semaphore::new(2),
            reading_log: Arc::new(tokio::sync::Semaphore::new(1)),
            loopback: listener.local_addr()?.ip().is_loopback(),
        });
        let (app, handle) = (router(site).into_make_service(), axum_server::Handle::new());
        let server = axum_server::from_tcp(listener)?.handle(handle.clone());
        let plain = connection::DeadlineAcceptor;
        let task = match tls {
            Some(tls) => tokio::spawn(
                server.acceptor(axum_server::tls_rustls::RustlsAcceptor::new(tls).acceptor(plain)).serve(app),
            ),
            None => tokio::spawn(server.acceptor(plain).serve(app)),
        };
        Ok(Server { handle, task })
    }

    pub async fn stop(self) {
        self.handle.graceful_shutdown(Some(LAST_ANSWERS));
        let _ = self.task.await;
    }
}

fn router(site: Arc<Site>) -> Router {
    Router::new()
        .merge(api::routes())
        .merge(audit::routes())
        .merge(health::routes())
        .merge(step::routes())
        .route_layer(axum::middleware::from_fn_with_state(site.clone(), access::authorise))
        .merge(console::routes())
        .fallback(console::nowhere)
        .method_not_allowed_fallback(async || problem::wrong_method())
        .layer(axum::middleware::from_fn_with_state(site.clone(), access::screen))
        .with_state(site)
}
