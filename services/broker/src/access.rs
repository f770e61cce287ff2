//! The settings that reach a NATS broker, and the connections that are made with them.

use std::fmt;
use std::path::{Path, PathBuf};

use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event};

use crate::keep_alive::{PING_INTERVAL, reconnect_delay};
use crate::raw::{DialError, Dialler, RawClient, ServerError};
use crate::server_urls::{UrlLogin, public_url, urls, without_login};
use crate::version::ServerVersion;
use crate::{Error, LinkSettingError, TlsFault, TlsFiles};

/// Producers may not subscribe under this prefix, as they may under the usual `_INBOX`.
pub(crate) const INBOX_PREFIX: &str = "_TECHLOG";

/// How to reach a broker.
#[derive(Clone, Default)]
pub struct Access {
    /// URLs of one cluster; an entry may list several, with commas. The first `user:password@` or
    /// `token@` among them is used for all.
    pub servers: Vec<String>,
    /// A `.creds` file.
    pub credentials: Option<PathBuf>,
    pub tls_ca: Option<PathBuf>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// URLs with a separate login for the account that holds the streams.
    pub log_servers: Vec<String>,
    pub log_credentials: Option<PathBuf>,
    /// URLs with a login that hears all that producers publish, and none of Techlog's own traffic.
    pub watch_servers: Vec<String>,
    /// The server is known to sync each write, which a client has no way to ask.
    pub synced: bool,
}

pub(crate) struct Connections {
    /// In the streams' account, for JetStream's calls.
    pub streams: Client,
    /// In the streams' account, for the messages that the streams hold.
    pub stream_reader: RawClient,
    /// In the producers' account.
    pub producers: RawClient,
    pub watcher: Option<RawClient>,
}

/// One of the logins, with the flags that gave it, so that an error can say which to correct.
#[derive(Clone, Copy)]
struct GivenLogin<'a> {
    servers: &'a [String],
    credentials: Option<&'a Path>,
    servers_flag: &'static str,
    credentials_flag: &'static str,
}

impl GivenLogin<'_> {
    fn refused(self) -> Error {
        let flag = if self.credentials.is_some() { self.credentials_flag } else { self.servers_flag };
        Error::LoginRefused { url: public_url(self.servers), flag }
    }

    fn unreachable(self, error: &(dyn std::error::Error + 'static)) -> Error {
        let (cause, remedy) = match TlsFault::behind(error) {
            Some(fault) => (fault.to_string(), fault.remedy("--nats-ca")),
            None => (error.to_string(), format!("start the broker, or correct {}", self.servers_flag)),
        };
        Error::Unreachable { url: public_url(self.servers), cause, remedy }
    }
}

impl Access {
    /// The servers' URLs without any login, joined by commas.
    pub fn public_url(&self) -> String {
        public_url(&self.servers)
    }

    pub(crate) async fn connect(&self) -> Result<Connections, Error> {
        let producers = GivenLogin {
            servers: &self.servers,
            credentials: self.credentials.as_deref(),
            servers_flag: "--nats",
            credentials_flag: "--nats-creds",
        };
        let of_log = GivenLogin {
            servers: self.stream_servers(),
            credentials: self.log_credentials.as_deref(),
            servers_flag: if self.log_servers.is_empty() { "--nats" } else { "--nats-log" },
            credentials_flag: "--nats-log-creds",
        };
        let own_login = !self.log_servers.is_empty() || self.log_credentials.is_some();
        let streams = if own_login { of_log } else { producers };
        let watcher = GivenLogin { servers: &self.watch_servers, credentials: None, ..producers };
        Ok(Connections {
            streams: self.connect_as(streams, "techlog-log").await?,
            stream_reader: self.connect_raw(streams, "techlog-reader").await?,
            producers: self.connect_raw(producers, "techlog").await?,
            watcher: match self.watch_servers.is_empty() {
                true => None,
                false => Some(self.connect_raw(watcher, "techlog-watch").await?),
            },
        })
    }

    pub(crate) fn stream_servers(&self) -> &[String] {
        if self.log_servers.is_empty() { &self.servers } else { &self.log_servers }
    }

    async fn connect_as(&self, login: GivenLogin<'_>, name: &'static str) -> Result<Client, Error> {
        let GivenLogin { servers, credentials, .. } = login;
        let urls = urls(servers)?;
        let options = self.with_tls(base_options(name))?;
        let options = match credentials {
            Some(path) => options.credentials_file(path).await.map_err(Error::file(path))?,
            None => match UrlLogin::among(&urls) {
                Some(UrlLogin::User { name, password }) => options.user_and_password(name, password),
                Some(UrlLogin::Token(token)) => options.token(token),
                None => options,
            },
        };
        let url = public_url(servers);
        // The client library logs the URLs that it is given.
        let client = match options.connect(urls.iter().map(without_login).collect::<Vec<_>>()).await {
            Ok(client) => client,
            Err(error) if error.kind() == ConnectErrorKind::AuthorizationViolation => {
                return Err(login.refused());
            }
            Err(error) => return Err(login.unreachable(&error)),
        };
        if let Some(version) = ServerVersion::parse(&client.server_info().version) {
            version.require_supported(&url)?;
        }
        Ok(client)
    }

    async fn connect_raw(&self, login: GivenLogin<'_>, name: &'static str) -> Result<RawClient, Error> {
        let (urls, credentials) = (urls(login.servers)?, login.credentials);
        credentials.map(|path| std::fs::File::open(path).map_err(Error::file(path))).transpose()?;
        let dialler = Dialler {
            name,
            login: UrlLogin::among(&urls),
            urls,
            credentials: credentials.map(Path::to_owned),
            tls: TlsFiles {
                authority: self.tls_ca.clone(),
                identity: self.tls_cert.clone().zip(self.tls_key.clone()),
            },
        };
        RawClient::connect(dialler).await.map_err(|error| match error {
            DialError::Server(ServerError::LoginRefused(_)) => login.refused(),
            other => login.unreachable(&other),
        })
    }

    fn with_tls(&self, mut options: ConnectOptions) -> Result<ConnectOptions, Error> {
        for path in [&self.tls_ca, &self.tls_cert, &self.tls_key].into_iter().flatten() {
            std::fs::File::open(path).map_err(Error::file(path))?;
        }
        if let Some(authority) = &self.tls_ca {
            options = options.add_root_certificates(authority.clone()).require_tls(true);
        }
        match (&self.tls_cert, &self.tls_key) {
            (Some(cert), Some(key)) => {
                Ok(options.add_client_certificate(cert.clone(), key.clone()).require_tls(true))
            }
            (None, None) => Ok(options),
            _ => Err(LinkSettingError::IncompleteTlsIdentity.into()),
        }
    }
}

impl fmt::Debug for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Access").field("servers", &self.public_url()).finish_non_exhaustive()
    }
}

fn base_options(name: &'static str) -> ConnectOptions {
    ConnectOptions::new()
        .name(name)
        .custom_inbox_prefix(INBOX_PREFIX)
        .ping_interval(PING_INTERVAL)
        .max_reconnects(None)
        .reconnect_delay_callback(reconnect_delay)
        .event_callback(move |event| async move {
            match event {
                Event::Connected | Event::Closed | Event::Draining => {
                    tracing::debug!("NATS ({name}): {event}")
                }
                _ => tracing::warn!("NATS ({name}): {event}"),
            }
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_login_is_shown() {
        for (given, shown) in [
            ("nats://ann:secret@one:4223, tls://secret@two", "nats://one:4223,tls://two:4222"),
            ("ann:secret@[::1]:5", "nats://[::1]:5"),
            ("nats://secret/more@one", "(unreadable URL)"),
            ("nats://ann:secret,more@one", "(unreadable URL)"),
            ("http://ann:secret@one", "(unreadable URL)"),
        ] {
            let access =
                Access { servers: vec![given.into()], log_servers: vec![given.into()], ..Access::default() };
            assert_eq!(access.public_url(), shown);
            assert!(!format!("{access:?}").contains("secret"));
        }
    }
}
