//! The embedded server's configuration file.

use std::fs;
use std::io::Write;
use std::net::SocketAddr;
use std::path::Path;

use rand::distr::{Alphanumeric, SampleString};

use crate::devices::{CAPTURED, importable, own_subjects};
use crate::site_name::SiteName;
use crate::{EmbeddedOptions, Error, Login};

/// One text for the embedded broker and the operator's, so that the two cannot drift apart.
const ACCOUNTS: &str = include_str!("../../../deploy/nats/accounts.conf");
const PRODUCER_ENTRY: &str = "{ user: producer, password: $TECHLOG_PRODUCER_PASSWORD }";
const INBOX_IMPORT: &str = r#"{ service: { account: TECHLOG, subject: "techlog.*.in.>" } }"#;
const SERVICE_USER: &str = "techlog";
const LOG_USER: &str = "techlog-log";
const WATCH_USER: &str = "techlog-watch";

#[derive(Clone)]
pub(crate) struct ServerConfig {
    pub listen: SocketAddr,
    pub mqtt: Option<SocketAddr>,
    pub service: Login,
    pub log: Login,
    pub watch: Login,
    site: SiteName,
    producers: Vec<Login>,
    imported: Vec<String>,
}

impl ServerConfig {
    pub fn new(site: SiteName, options: &EmbeddedOptions) -> Result<Self, Error> {
        let (listen, mqtt, producers) = (options.listen, options.mqtt, options.logins.clone());
        let exposed = [listen].into_iter().chain(mqtt).find(|address| !address.ip().is_loopback());
        if let (Some(address), true) = (exposed, producers.is_empty()) {
            return Err(Error::LoginRequired { address });
        }
        check_logins(&producers)?;
        let [service, log, watch] = [SERVICE_USER, LOG_USER, WATCH_USER].map(generated);
        Ok(Self {
            listen,
            mqtt,
            service,
            log,
            watch,
            site,
            producers,
            imported: importable(&options.device_filters),
        })
    }

    /// The file holds passwords. A temporary file is born with mode 0600, and keeps it when renamed.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        let write = || {
            let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
            file.write_all(self.text().as_bytes())?;
            fs::rename(file.into_temp_path(), path)
        };
        write().map_err(Error::file(path))
    }

    fn text(&self) -> String {
        let mut text = format!("server_name: techlog\n{}\nmax_payload: 8MB\n", listener(self.listen));
        // By default the server measures the free disk at each start, and will not open streams whose
        // caps add up to more. A cap is not a reservation here.
        text += "jetstream { sync_interval: always, max_file_store: 1024TB }\n";
        if let Some(address) = self.mqtt {
            text += &format!("mqtt {{ {} }}\n", listener(address));
        }
        let entry = |login: &Login| {
            format!("{{ user: {}, password: {} }}", quoted(&login.user), quoted(&login.password))
        };
        let mut producers = self.producers.iter().map(entry).collect::<Vec<_>>().join(", ");
        if producers.is_empty() {
            text += "no_auth_user: anonymous\n";
            producers += "{ user: anonymous }";
        }
        text + &ACCOUNTS
            .replace("$TECHLOG_SERVICE_PASSWORD", &quoted(&self.service.password))
            .replace("$TECHLOG_LOG_PASSWORD", &quoted(&self.log.password))
            .replace("TECHLOG_main_OUT", &self.site.stream("OUT"))
            .replace(PRODUCER_ENTRY, &format!("{producers}, {}", self.watch_entry()))
            .replace(INBOX_IMPORT, &self.inbox_imports())
    }

    fn watch_entry(&self) -> String {
        let denied =
            Vec::from_iter(own_subjects(&self.site).iter().map(|subject| quoted(subject))).join(", ");
        let permissions = format!("{{ publish: {{ deny: [\">\"] }}, subscribe: {{ deny: [{denied}] }} }}");
        format!(
            "{{ user: {WATCH_USER}, password: {}, permissions: {permissions} }}",
            quoted(&self.watch.password)
        )
    }

    /// Unlike a mapping, an import leaves a message to the producers' own subscribers too.
    fn inbox_imports(&self) -> String {
        let import = |filter: &String| {
            let (from, to) =
                (quoted(filter), quoted(&self.site.subject("in", &format!("{CAPTURED}{filter}"))));
            format!("\n{{ to: {from}, service: {{ account: TECHLOG, subject: {to} }} }}")
        };
        std::iter::once(INBOX_IMPORT.to_owned()).chain(self.imported.iter().map(import)).collect()
    }
}

fn check_logins(logins: &[Login]) -> Result<(), Error> {
    for (index, Login { user, password }) in logins.iter().enumerate() {
        let fault = if user.is_empty() || password.is_empty() {
            "needs both a user and a password"
        } else if [SERVICE_USER, LOG_USER, WATCH_USER].contains(&user.as_str()) {
            "is Techlog's own; choose another user"
        } else if logins[..index].iter().any(|earlier| earlier.user == *user) {
            "is given twice; remove one"
        } else {
            continue;
        };
        return Err(Error::BadLogin { user: user.clone(), fault });
    }
    Ok(())
}

fn generated(user: &str) -> Login {
    Login { user: user.to_owned(), password: Alphanumeric.sample_string(&mut rand::rng(), 32) }
}

fn listener(address: SocketAddr) -> String {
    // To the server, 0 means the usual port and -1 any free one.
    let port = if address.port() == 0 { -1 } else { i32::from(address.port()) };
    format!("host: \"{}\", port: {port}", address.ip())
}

fn quoted(text: &str) -> String {
    let escape = |byte: u8| match byte.is_ascii_alphanumeric() {
        true => char::from(byte).to_string(),
        false => format!("\\x{byte:02x}"),
    };
    format!("\"{}\"", text.bytes().map(escape).collect::<String>())
}
