//! `techlog serve`: puts the broker, the engine, the gateway and the console together, and takes them apart again.

mod broker;
mod folder;
mod inputs;
mod settings;
mod subscriptions;
mod webhooks;

use std::io::{ErrorKind, IsTerminal};
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use broker::OpenBroker;
pub use broker::with_broker;
use reqwest::Url;
pub use settings::ServeSettings;
use techlog_broker::Embedded;
use techlog_domain::records::rule::ApplyRules;
use techlog_engine::{Engine, EngineOptions};
use techlog_gateway::{Caller, Tokens, http, nats};
use techlog_wire::access::AccessRole;
use techlog_wire::answers::Role;
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::failure::Usage;
use crate::print::say;

/// Run the service
///
/// deploy/techlog.toml, which a package installs as /etc/techlog/techlog.toml, explains every setting. The
/// service prints a `ready` line once the broker has confirmed its subscriptions. TECHLOG_LOG=debug makes it
/// log more.
///
/// The embedded broker keeps its store, its configuration and `nats-server.pid` in the data folder's
/// `broker`. If it dies, it is started again on the same ports.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  techlog serve --rules rules.toml\n  techlog serve --config /etc/techlog/techlog.toml"
)]
pub struct ServeArgs {
    /// A TOML file of settings, with the names of these flags as keys (tls_cert for --tls-cert)
    #[arg(long, env = "TECHLOG_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    settings: ServeSettings,
}

pub fn runtime() -> Result<Runtime> {
    Ok(tokio::runtime::Builder::new_multi_thread().enable_all().build()?)
}

impl ServeArgs {
    pub fn run(self) -> Result<()> {
        let settings = self.settings.over(self.config.as_deref()).map_err(misconfigured);
        let outcome = settings.and_then(|settings| run(&settings, "info", |_| {}));
        // A service manager passes --config, and takes exit code 2 as a reason not to restart.
        outcome.map_err(|error| match error.downcast() {
            Ok(Misconfigured(error)) if self.config.is_some() => Usage::Misconfigured(error).into(),
            Ok(Misconfigured(error)) | Err(error) => error,
        })
    }
}

/// The start would fail again in the same way, until a setting or a file that it names is changed.
#[derive(Debug, thiserror::Error)]
#[error("{0:#}")]
struct Misconfigured(anyhow::Error);

fn misconfigured(error: impl Into<anyhow::Error>) -> anyhow::Error {
    Misconfigured(error.into()).into()
}

/// Serves until a signal comes. `when_ready` is given the HTTP address, and must not block.
pub fn run(settings: &ServeSettings, log_level: &str, when_ready: impl FnOnce(String)) -> Result<()> {
    let filter = EnvFilter::try_from_env("TECHLOG_LOG").unwrap_or_else(|_| {
        EnvFilter::new(format!("{log_level},async_nats=off,sled=off,fjall=off,lsm_tree=off"))
    });
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .init();
    settings.warn_of_settings_among_logins();
    let rules = settings
        .rules
        .as_deref()
        .map(|path| rules_for_flag(path, settings))
        .transpose()
        .map_err(misconfigured)?;
    let (lock, listener) = (folder::lock(&settings.data_folder())?, listen(settings)?);
    let options = engine_options(settings, lock.holder.clone(), rules, listener.local_addr()?);
    let (options, runtime) = (options.map_err(misconfigured)?, runtime()?);
    let outcome = runtime.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let mut stop = std::pin::pin!(async {
            tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        });
        let opening = OpenBroker::open(settings, options.inputs.device_filters());
        let broker =
            tokio::select! { broker = opening => broker.map_err(of_broker)?, () = &mut stop => return Ok(()) };
        let outcome = serve(settings, &broker, (listener, options), stop, when_ready).await;
        broker.close().await;
        outcome
    });
    runtime.shutdown_timeout(std::time::Duration::from_secs(1));
    outcome
}

fn of_broker(error: anyhow::Error) -> anyhow::Error {
    if error.downcast_ref().is_some_and(techlog_broker::Error::is_misconfiguration) {
        misconfigured(error)
    } else {
        error
    }
}

async fn serve(
    settings: &ServeSettings,
    broker: &OpenBroker,
    (listener, options): (TcpListener, EngineOptions),
    stop: impl Future<Output = ()>,
    when_ready: impl FnOnce(String),
) -> Result<()> {
    let (address, data) = (listener.local_addr()?, settings.data_folder());
    let tokens = Tokens::open(&broker.link, &data).await?;
    // A site that has lost its tokens is shut, and goes on taking readings over NATS.
    if !address.ip().is_loopback() && !tokens.are_needed_here() {
        return Err(misconfigured(anyhow!(
            "anyone could use the service at {address}, since the site has no token; run `techlog token create NAME --role admin --data {}` first",
            data.display()
        )));
    }
    let tls = settings.tls_cert.clone().zip(settings.tls_key.clone());
    let url = format!("{}://{address}", if tls.is_some() { "https" } else { "http" });
    let (store, producers) = (broker.embedded.as_ref().map(Embedded::store), nats_caller(settings)?);
    let engine = Engine::start(broker.link.clone(), EngineOptions { store, ..options })
        .await
        .map_err(|cause| anyhow!(cause))?;
    nats::await_start(&engine);
    let hosts = settings.hosts.clone().unwrap_or_default();
    let options = http::HttpOptions { hosts, tls, public_url: settings.public_url()? };
    let server =
        http::HttpServer::start(listener, engine.clone(), tokens.clone(), options, techlog_console::router())
            .await
            .context("cannot serve HTTP; check --tls-cert and --tls-key");
    let running = async {
        server.as_ref().map_err(|error| misconfigured(anyhow!("{error:#}")))?;
        let unserved =
            |cause| misconfigured(anyhow!("cannot serve NATS: {cause}; check the login's permissions"));
        let mut keeping_tokens = std::pin::pin!(tokens.clone().keep_current(engine.clone(), producers.role));
        let mut listening = tokio::task::JoinSet::new();
        listening.spawn(engine.listen_to_devices().await.map_err(unserved)?);
        tokio::select! { () = engine.until_role(|role| role != Role::Starting) => {}, () = &mut keeping_tokens => {} }
        let mut intake = nats::start(&engine, producers).await.map_err(unserved)?;
        engine.await_subscriptions().await;
        // Whoever waits for the ready line finds the log and the health up to date.
        tokens.record_changes(&engine).await;
        tokens.review(&engine);
        engine.status().await;
        let mqtt = broker
            .embedded
            .as_ref()
            .and_then(|embedded| embedded.mqtt_url())
            .map(|url| format!(" mqtt={url}"));
        let _ = say(format!("ready http={url} nats={}{}", broker.url, mqtt.unwrap_or_default()));
        when_ready(url);
        tokio::select! { () = engine.ended() => {}, () = keeping_tokens => {}, _ = intake.join_next() => {}, _ = listening.join_next() => {} }
        bail!(
            "the engine stopped by itself, which is a bug; nothing that had a receipt is lost, so start it again"
        )
    };
    let outcome = tokio::select! { outcome = running => outcome, () = stop => Ok(()) };
    tracing::info!("stopping");
    if let Ok(server) = server {
        server.stop().await;
    }
    engine.stop().await;
    outcome
}

fn listen(settings: &ServeSettings) -> Result<TcpListener> {
    let address = settings::address("http", settings.http.as_deref().unwrap_or("7239"))?;
    TcpListener::bind(address).map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => {
            anyhow!("{address} is in use; stop what listens there, or choose another address with --http")
        }
        // The address may appear once the network is up, so a restart can help.
        kind => {
            let error = anyhow!("cannot listen on {address} ({error}); choose another address with --http");
            if kind == ErrorKind::PermissionDenied { misconfigured(error) } else { error }
        }
    })
}

fn rules_for_flag(path: &std::path::Path, settings: &ServeSettings) -> Result<ApplyRules> {
    let (file, rules) = crate::rules::read(path)?;
    techlog_domain::check_destinations(&settings.site_settings(), &file.file_name, &rules)?;
    Ok(ApplyRules { by_flag: true, ..file })
}

fn nats_caller(settings: &ServeSettings) -> Result<Caller> {
    Ok(Caller {
        name: None,
        role: settings.nats_role.unwrap_or(AccessRole::Planner),
        clearance: Some(settings.clearance(&settings.nats_clearance)?),
    })
}

/// The console's address is `public_url`, or else the first of the site's names, or else the address that it
/// listens on.
fn console_url(settings: &ServeSettings, listening: SocketAddr) -> Result<Url> {
    if let Some(url) = settings.public_url()? {
        return Ok(url);
    }
    let named = settings.hosts.iter().flatten().next().map(|host| format!("{host}:{}", listening.port()));
    if named.is_none() && listening.ip().is_unspecified() && !settings.webhooks.is_empty() {
        tracing::warn!(
            "links in notices will lead nowhere; set `public_url` to where people reach the console"
        );
    }
    let scheme = if settings.tls_cert.is_some() { "https" } else { "http" };
    let url = |host: String| Url::parse(&format!("{scheme}://{host}"));
    Ok(named.and_then(|host| url(host).ok()).map_or_else(|| url(listening.to_string()), Ok)?)
}

fn engine_options(
    settings: &ServeSettings,
    holder: String,
    rules: Option<ApplyRules>,
    listening: SocketAddr,
) -> Result<EngineOptions> {
    let (data, caller) = (settings.data_folder(), nats_caller(settings)?);
    settings.checked_subscriptions()?;
    Ok(EngineOptions {
        signing_key: settings.signing_key.clone().unwrap_or_else(|| data.join("signing.key")),
        data,
        holder,
        store: None,
        backups: settings.backup_schedule(),
        read_only: settings.read_only == Some(true),
        await_restore: settings.await_restore == Some(true),
        settings: settings.given(),
        rules,
        webhooks: settings.checked_webhooks()?,
        console_url: console_url(settings, listening)?,
        out_clearance: settings.clearance(&settings.out_clearance)?,
        retries: settings.retry_waits(),
        inbox_origin: caller.origin(),
        inbox_role: caller.role,
        inputs: settings.checked_inputs()?,
    })
}
