//! Opens one connection to a server: TCP, then TLS if either end wants it, then the login.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use base64::Engine;
use bytes::BytesMut;
use rustls::pki_types::ServerName;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use url::Url;

use super::frame::{self, ServerError, ServerFrame};
use crate::TlsFiles;
use crate::server_urls::UrlLogin;

const DIAL_TIMEOUT: Duration = Duration::from_secs(5);

pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Socket for S {}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct ServerInfo {
    pub max_payload: usize,
    pub auth_required: bool,
    /// The other nodes of its cluster, as `host:port`.
    pub connect_urls: Vec<String>,
    tls_required: bool,
    nonce: String,
}

#[derive(Debug, thiserror::Error)]
pub enum DialError {
    #[error(transparent)]
    Server(#[from] ServerError),
    #[error("the server did not introduce itself")]
    NoGreeting,
    #[error(transparent)]
    InvalidGreeting(#[from] serde_json::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub struct Dialled {
    pub socket: Box<dyn Socket>,
    /// What has been read beyond the login.
    pub input: BytesMut,
    pub info: ServerInfo,
}

pub struct Dialler {
    pub name: &'static str,
    pub urls: Vec<Url>,
    pub login: Option<UrlLogin>,
    pub credentials: Option<PathBuf>,
    pub tls: TlsFiles,
}

impl Dialler {
    /// Tries the servers in a random order. The `discovered` ones are tried last.
    pub async fn dial_any(&self, discovered: &[String]) -> Result<Dialled, DialError> {
        let mut urls = self.urls.clone();
        rand::seq::SliceRandom::shuffle(&mut urls[..], &mut rand::rng());
        let scheme = self.urls.first().map_or("nats", Url::scheme);
        urls.extend(
            discovered.iter().filter_map(|address| Url::parse(&format!("{scheme}://{address}")).ok()),
        );
        let mut outcome = Err(DialError::Io(io::ErrorKind::NotFound.into()));
        for url in &urls {
            let dialled = tokio::time::timeout(DIAL_TIMEOUT, self.dial(url)).await;
            outcome = dialled.unwrap_or_else(|elapsed| Err(DialError::Io(elapsed.into())));
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    async fn dial(&self, url: &Url) -> Result<Dialled, DialError> {
        let mut tcp = TcpStream::connect((host(url), url.port().unwrap_or(4222))).await?;
        tcp.set_nodelay(true)?;
        let mut input = BytesMut::new();
        let ServerFrame::Info(info) = next_frame(&mut tcp, &mut input).await? else {
            return Err(DialError::NoGreeting);
        };
        let mut info: ServerInfo = serde_json::from_slice(&info)?;
        let secure = info.tls_required || url.scheme() == "tls" || self.tls.are_given();
        let mut socket: Box<dyn Socket> = match secure {
            true => {
                Box::new(TlsConnector::from(self.tls.config()?).connect(self.server_name(url)?, tcp).await?)
            }
            false => Box::new(tcp),
        };
        socket.write_all(format!("CONNECT {}\r\nPING\r\n", self.greeting(&info.nonce)?).as_bytes()).await?;
        socket.flush().await?;
        loop {
            match next_frame(&mut socket, &mut input).await? {
                ServerFrame::Pong => return Ok(Dialled { socket, input, info }),
                ServerFrame::Error(cause) => return Err(cause.into()),
                ServerFrame::Info(later) => {
                    info.max_payload = serde_json::from_slice::<ServerInfo>(&later)?.max_payload
                }
                _ => {}
            }
        }
    }

    /// A cluster announces its nodes by address, and their certificates name the host that we were given.
    fn server_name(&self, url: &Url) -> io::Result<ServerName<'static>> {
        let announced = !self.urls.contains(url) && host(url).parse::<std::net::IpAddr>().is_ok();
        let named =
            self.urls.iter().find(|given| announced && host(given).parse::<std::net::IpAddr>().is_err());
        host(named.unwrap_or(url)).to_owned().try_into().map_err(io::Error::other)
    }

    fn greeting(&self, nonce: &str) -> io::Result<Value> {
        let mut greeting = json!({
            "name": self.name, "lang": "rust", "version": env!("CARGO_PKG_VERSION"), "protocol": 1,
            "verbose": false, "pedantic": false, "headers": true, "no_responders": true,
        });
        match (&self.credentials, &self.login) {
            (Some(path), _) => {
                let text = std::fs::read_to_string(path)?;
                let key = nkeys::KeyPair::from_seed(block(&text, "SEED")?).map_err(io::Error::other)?;
                let signature = key.sign(nonce.as_bytes()).map_err(io::Error::other)?;
                greeting["jwt"] = block(&text, "JWT")?.into();
                greeting["sig"] = base64::engine::general_purpose::URL_SAFE_NO_PAD.encode(signature).into();
            }
            (None, Some(UrlLogin::User { name, password })) => {
                (greeting["user"], greeting["pass"]) = (json!(name), json!(password));
            }
            (None, Some(UrlLogin::Token(token))) => greeting["auth_token"] = json!(token),
            (None, None) => {}
        }
        Ok(greeting)
    }
}

fn host(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_matches(['[', ']'])
}

/// In a `.creds` file, the line under one such as `-----BEGIN NATS USER JWT-----`.
fn block<'a>(credentials: &'a str, name: &str) -> io::Result<&'a str> {
    let mut from_heading =
        credentials.lines().skip_while(|line| !(line.contains("BEGIN") && line.contains(name)));
    let missing = || io::Error::other(format!("the credentials file has no {name}"));
    from_heading.nth(1).map(str::trim).ok_or_else(missing)
}

async fn next_frame(socket: &mut (impl AsyncRead + Unpin), input: &mut BytesMut) -> io::Result<ServerFrame> {
    loop {
        if let Some(frame) = frame::take(input)? {
            return Ok(frame);
        }
        if socket.read_buf(input).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
}
