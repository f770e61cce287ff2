//! The service's settings: flags, then `TECHLOG_*` variables, then one TOML file.

use std::collections::BTreeMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use chrono_tz::Tz;
use clap::builder::BoolishValueParser;
use clap::{Args, FromArgMatches};
use reqwest::Url;
use serde::Deserialize;
use techlog_domain::records::security::check_level;
use techlog_domain::records::settings::{GivenSettings, Settings};
use techlog_domain::text::suggestion;
use techlog_domain::{Id, Span};
use techlog_engine::{BackupSchedule, last_known_settings};
use techlog_wire::access::AccessRole;
use techlog_wire::senml::Percent;

use super::inputs::InputTable;
use super::webhooks::WebhookSettings;
use crate::failure::Usage;

const FILE_BYTES: usize = 1 << 20;
const RETRIES: [Span; 9] = [
    Span::seconds(1),
    Span::seconds(5),
    Span::seconds(30),
    Span::minutes(2),
    Span::minutes(10),
    Span::minutes(60),
    Span::minutes(240),
    Span::minutes(480),
    Span::minutes(720),
];

/// Declares each setting once, as a flag, a variable and a key of the file.
macro_rules! settings {
    (values { $($(#[$doc:meta])* $name:ident: $type:ty = $variable:literal $shown:literal,)+ }
     lists { $($(#[$list_doc:meta])* $list:ident: $item:ty = $list_variable:literal $list_shown:literal,)+ }
     switches { $($(#[$switch_doc:meta])* $switch:ident = $switch_variable:literal,)+ }) => {
        #[derive(Clone, Default, clap::Args, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct ServeSettings {
            $($(#[$doc])* #[arg(long, env = $variable, value_name = $shown, hide_env_values = true)] pub $name: Option<$type>,)+
            $($(#[$list_doc])* #[arg(long, env = $list_variable, value_name = $list_shown, value_delimiter = ',')] pub $list: Option<Vec<$item>>,)+
            $($(#[$switch_doc])*
            #[arg(long, env = $switch_variable, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
            #[arg(value_name = "BOOL", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
            pub $switch: Option<bool>,)+
            /// These hold secrets, so they are only in the file.
            #[arg(skip)]
            #[serde(default)]
            pub webhooks: BTreeMap<Id, WebhookSettings>,
            #[arg(skip)]
            #[serde(default)]
            pub logins: BTreeMap<String, String>,
            #[arg(skip)]
            #[serde(default)]
            pub inputs: BTreeMap<Id, InputTable>,
            /// Where those tables were read from.
            #[arg(skip)]
            #[serde(skip)]
            pub file: Option<PathBuf>,
        }

        /// The keys that stand at the top of the file, outside any table.
        const TOP_KEYS: &[&str] = &[$(stringify!($name),)+ $(stringify!($list),)+ $(stringify!($switch),)+];

        impl ServeSettings {
            fn or(self, file: ServeSettings) -> ServeSettings {
                ServeSettings { $($name: self.$name.or(file.$name),)+ $($list: self.$list.or(file.$list),)+ $($switch: self.$switch.or(file.$switch),)+ ..file }
            }
        }
    };
}

settings! {
    values {
        /// The folder for the views and the embedded broker [default: techlog-data]
        data: PathBuf = "TECHLOG_DATA" "DIR",
        /// A rule file, applied when it differs from what this setting last applied
        rules: PathBuf = "TECHLOG_RULES" "FILE",
        /// The site's name [default: main]
        site: String = "TECHLOG_SITE" "NAME",
        /// Where HTTP listens; port 0 picks a free one [default: 127.0.0.1:7239]
        http: String = "TECHLOG_HTTP" "ADDR",
        /// Where people reach the console, for links in notices and sign-in codes [default: where HTTP listens]
        public_url: String = "TECHLOG_PUBLIC_URL" "URL",
        /// Where the embedded broker listens [default: 127.0.0.1:4222]
        broker: String = "TECHLOG_BROKER" "ADDR",
        /// Where the embedded broker listens for MQTT [default: it does not]
        mqtt: String = "TECHLOG_MQTT" "ADDR",
        /// The nats-server to run as the embedded broker
        nats_server: PathBuf = "TECHLOG_NATS_SERVER" "FILE",
        /// An outside broker instead of the embedded one; several with commas
        nats: String = "TECHLOG_NATS" "URL",
        /// A second login to it, for the account that holds the streams
        nats_log: String = "TECHLOG_NATS_LOG" "URL",
        /// A credentials file for --nats
        nats_creds: PathBuf = "TECHLOG_NATS_CREDS" "FILE",
        /// A credentials file for --nats-log
        nats_log_creds: PathBuf = "TECHLOG_NATS_LOG_CREDS" "FILE",
        /// The authority that signed the outside broker's certificate
        nats_ca: PathBuf = "TECHLOG_NATS_CA" "FILE",
        /// Our certificate for the outside broker
        nats_cert: PathBuf = "TECHLOG_NATS_CERT" "FILE",
        /// The key of that certificate
        nats_key: PathBuf = "TECHLOG_NATS_KEY" "FILE",
        /// Copies of each stream on a cluster [default: 1]
        replicas: usize = "TECHLOG_REPLICAS" "N",
        /// With this much waiting, the inbox refuses new messages [default: 1073741824]
        inbox_max_bytes: i64 = "TECHLOG_INBOX_MAX_BYTES" "BYTES",
        /// What commands over NATS may do [default: planner]
        nats_role: AccessRole = "TECHLOG_NATS_ROLE" "ROLE",
        /// What commands and queries over NATS may see [default: the lowest level]
        nats_clearance: Id = "TECHLOG_NATS_CLEARANCE" "LEVEL",
        /// What may be published on the NATS output [default: the lowest level]
        out_clearance: Id = "TECHLOG_OUT_CLEARANCE" "LEVEL",
        /// A certificate chain in PEM, to serve HTTPS
        tls_cert: PathBuf = "TECHLOG_TLS_CERT" "FILE",
        /// The key of that certificate
        tls_key: PathBuf = "TECHLOG_TLS_KEY" "FILE",
        /// The key that signs checkpoints, made on first use [default: DIR/signing.key]
        signing_key: PathBuf = "TECHLOG_SIGNING_KEY" "FILE",
        /// A folder for verified archives, each with a signed checkpoint [default: none are made]
        backup_dir: PathBuf = "TECHLOG_BACKUP_DIR" "DIR",
        /// The time between backups [default: 1d]
        backup_every: Span = "TECHLOG_BACKUP_EVERY" "DURATION",
        /// How many backups are kept [default: 7]
        backup_keep: usize = "TECHLOG_BACKUP_KEEP" "N",
        /// The site's zone, for times without an offset, such as Europe/Rome [default: UTC]
        timezone: Tz = "TECHLOG_TIMEZONE" "ZONE",
        /// What SenML's unit % means: percent, or a ratio as in RFC 8428 [default: percent, with a warning]
        senml_percent: Percent = "TECHLOG_SENML_PERCENT" "MEANING",
        /// A message that is still unsent after this long is overdue [default: 1d]
        unsent_overdue_after: Span = "TECHLOG_UNSENT_OVERDUE_AFTER" "DURATION",
        /// A sent message that is unacknowledged after this long is overdue [default: 7d]
        unacknowledged_overdue_after: Span = "TECHLOG_UNACKNOWLEDGED_OVERDUE_AFTER" "DURATION",
    }
    lists {
        /// The names that HTTP clients may call this service by, beside its addresses
        hosts: String = "TECHLOG_HOSTS" "NAMES",
        /// Topics that hold nothing for Techlog, and so are not counted as uncovered
        ignore_topics: String = "TECHLOG_IGNORE_TOPICS" "TOPICS",
        /// Lowest first [default: unclassified,restricted,confidential,secret]
        security_levels: Id = "TECHLOG_SECURITY_LEVELS" "LEVELS",
        /// The waits between tries of a delivery [default: 1s,5s,30s,2m,10m,1h,4h,8h,12h]
        retries: Span = "TECHLOG_RETRIES" "WAITS",
    }
    switches {
        /// Follow the site's writer, and never take over from it
        read_only = "TECHLOG_READ_ONLY",
        /// While the site is empty, take nothing until `techlog audit restore` has filled it
        ///
        /// It is not ready, and answers commands with `unavailable`. What is sent to the inbox, or to an
        /// input's own MQTT broker, waits there. The rules and settings are recorded at the next start. On a
        /// site with history, this does nothing.
        await_restore = "TECHLOG_AWAIT_RESTORE",
        /// Never fetch nats-server
        no_download = "TECHLOG_NO_DOWNLOAD",
        /// Take a flat object on in.<asset> as a reading of that asset
        flat_readings = "TECHLOG_FLAT_READINGS",
        /// Let nobody in over HTTP without a token, even while the site has none
        require_tokens = "TECHLOG_REQUIRE_TOKENS",
        /// A message must be approved before it is sent
        require_approval = "TECHLOG_REQUIRE_APPROVAL",
        /// Every observation must name the activity during which it was made
        require_activity = "TECHLOG_REQUIRE_ACTIVITY",
    }
}

/// `7239` and `:7239` are on loopback.
pub fn address(name: &str, written: &str) -> Result<SocketAddr> {
    let full = written
        .trim_start_matches(':')
        .parse::<u16>()
        .map_or_else(|_| written.to_owned(), |port| format!("127.0.0.1:{port}"));
    let found = full.to_socket_addrs().ok().and_then(|addresses| addresses.min());
    Ok(found.ok_or_else(|| Usage::InvalidAddress { flag: name.into(), written: written.into() })?)
}

/// The advice for a key that was found in a table, if it is one of the site's own. TOML gives a key to the
/// last table above it, which is where a setting that is added at the end of the file lands.
pub(super) fn misplaced(key: &str) -> Option<String> {
    TOP_KEYS
        .contains(&key)
        .then(|| format!("`{key}` is a setting of the whole site; move it above the first [table]"))
}

/// The key on this line, if the line is under `[logins]`. Any key is a user there, so only its value can be wrong.
fn login_on(text: &str, line: usize) -> Option<&str> {
    let table = text.lines().take(line).map(str::trim).filter(|it| it.starts_with('[')).last()?;
    let (key, _) = text.lines().nth(line - 1)?.split_once('=')?;
    table.starts_with("[logins]").then(|| key.trim())
}

/// Names the line without showing it or any value in it, since it may hold a secret.
fn file_error(path: &Path, text: &str, error: &toml::de::Error) -> anyhow::Error {
    let line = error.span().map_or(1, |span| {
        text.as_bytes()[..span.start.min(text.len())].iter().filter(|byte| **byte == b'\n').count() + 1
    });
    // serde tells what it expected only in its message.
    let message = error.message();
    let cause = match (
        message.strip_prefix("unknown field `").and_then(|rest| rest.split_once('`')),
        message.rsplit_once(", expected").filter(|(found, _)| found.contains(['"', '`'])),
    ) {
        (Some((key, _)), _) if let Some(advice) = misplaced(key) => advice,
        (None, Some(_)) if let Some(advice) = login_on(text, line).and_then(misplaced) => advice,
        (Some((key, known)), _) => {
            format!("unknown setting `{key}`{}", suggestion(key, known.split('`').skip(1).step_by(2)))
        }
        (None, Some((_, " usize" | " u64" | " i64"))) => "expected a whole number, without quotes".into(),
        (None, Some((_, expected))) => format!("expected{expected}"),
        (None, None) => message.into(),
    };
    anyhow!("{}:{line}: {cause}", path.display())
}

impl ServeSettings {
    /// Reads only the `TECHLOG_*` variables, for a command that lacks the flags of `serve` and must still
    /// find the same site.
    pub fn from_variables() -> Result<ServeSettings> {
        let no_flags =
            ServeSettings::augment_args(clap::Command::new("techlog")).try_get_matches_from(["techlog"]);
        let settings = no_flags.and_then(|matches| ServeSettings::from_arg_matches(&matches));
        Ok(settings.map_err(Usage::InvalidVariable)?)
    }

    /// Fills in from the file what no flag or variable has set. Its paths count from its own folder.
    pub fn over(self, config: Option<&Path>) -> Result<ServeSettings> {
        let Some(path) = config else { return self.checked() };
        let text = techlog_table::text::read_to_string(path, FILE_BYTES)?;
        let mut file: ServeSettings =
            toml::from_str(&text).map_err(|error| file_error(path, &text, &error))?;
        let paths = [
            &mut file.data,
            &mut file.rules,
            &mut file.nats_server,
            &mut file.nats_creds,
            &mut file.nats_log_creds,
            &mut file.nats_ca,
            &mut file.nats_cert,
            &mut file.nats_key,
            &mut file.tls_cert,
            &mut file.tls_key,
            &mut file.signing_key,
            &mut file.backup_dir,
        ];
        for relative in paths.into_iter().flatten() {
            *relative = path.parent().unwrap_or(path).join(&*relative);
        }
        // A flag that picks one kind of broker overrules the file's other kind.
        file.broker.take_if(|_| self.nats.is_some());
        file.nats.take_if(|_| self.broker.is_some());
        ServeSettings { file: Some(path.into()), ..self.or(file) }.checked()
    }

    fn checked(self) -> Result<ServeSettings> {
        let embedded = self.broker.is_some() || self.mqtt.is_some() || !self.logins.is_empty();
        let levels = self.site_settings().security_levels;
        let remedy = if self.nats.is_some() && embedded {
            "--broker, --mqtt and [logins] set up the embedded broker, so they do not go with --nats"
        } else if self.nats.is_none() && self.read_only == Some(true) {
            "--read-only follows another process's site; name their broker with --nats"
        } else if self.tls_cert.is_some() != self.tls_key.is_some() {
            "--tls-cert and --tls-key go together"
        } else if levels.is_empty() || (1..levels.len()).any(|index| levels[..index].contains(&levels[index]))
        {
            "--security-levels needs at least one level, and none twice"
        } else if self.backup_dir.is_none() && (self.backup_every.is_some() || self.backup_keep.is_some()) {
            "--backup-every and --backup-keep need --backup-dir"
        } else if self.backup_keep == Some(0)
            || self.backup_every.is_some_and(|every| every < Span::seconds(1))
        {
            "--backup-keep is at least 1, and --backup-every at least 1s"
        } else {
            return self.public_url().map(|_| self);
        };
        bail!(Usage::Inconsistent { remedy })
    }

    /// This cannot be an error, since a user may well be called `mqtt` or `site`.
    pub(super) fn warn_of_settings_among_logins(&self) {
        for advice in self.logins.keys().filter_map(|user| misplaced(user)) {
            tracing::warn!("unless you mean it as a user in [logins], {advice}");
        }
    }

    /// Names the file and the table, for an error in one of the file's tables.
    pub(super) fn place_of(&self, table: &str, name: &Id) -> String {
        format!("{}: [{table}.{name}]", self.file.as_deref().unwrap_or("".as_ref()).display())
    }

    /// Resolves a path in one of the file's tables against the file's own folder.
    pub(super) fn beside_file(&self, path: &Path) -> PathBuf {
        self.file.as_deref().and_then(Path::parent).unwrap_or("".as_ref()).join(path)
    }

    pub fn data_folder(&self) -> PathBuf {
        self.data.clone().unwrap_or("techlog-data".into())
    }

    /// The console's links start at the root, so it cannot be served under a path.
    pub fn public_url(&self) -> Result<Option<Url>> {
        let Some(written) = &self.public_url else { return Ok(None) };
        let is_origin = |url: &Url| {
            matches!(url.scheme(), "http" | "https")
                && url.as_str().strip_suffix('/') == Some(&url.origin().ascii_serialization())
        };
        let remedy =
            "--public-url is a scheme, a host and perhaps a port, such as https://techlog.plant.example";
        Ok(Some(Url::parse(written).ok().filter(is_origin).ok_or(Usage::Inconsistent { remedy })?))
    }

    pub fn site_name(&self) -> &str {
        self.site.as_deref().unwrap_or("main")
    }

    pub fn given(&self) -> GivenSettings {
        GivenSettings {
            timezone: self.timezone,
            security_levels: self.security_levels.clone(),
            require_approval: self.require_approval,
            require_activity: self.require_activity,
            require_tokens: self.require_tokens,
            destinations: self.webhooks.keys().cloned().collect(),
            // A mistake in them stops the start, which checks them before it uses these.
            subscriptions: self.checked_subscriptions().unwrap_or_default(),
            unsent_overdue_after: self.unsent_overdue_after,
            unacknowledged_overdue_after: self.unacknowledged_overdue_after,
        }
    }

    /// The site's settings, as far as they can be known before the log has been read.
    pub fn site_settings(&self) -> Settings {
        self.given().over(&last_known_settings(&self.data_folder(), self.site_name()).unwrap_or_default())
    }

    /// The default is the empty level, which counts as the lowest whatever the site's levels turn out to be.
    pub fn clearance(&self, level: &Option<Id>) -> Result<Id> {
        level.iter().try_for_each(|level| check_level(&self.site_settings(), level))?;
        Ok(level.clone().unwrap_or_default())
    }

    pub fn backup_schedule(&self) -> Option<BackupSchedule> {
        Some(BackupSchedule {
            folder: self.backup_dir.clone()?,
            every: self.backup_every.unwrap_or(Span::days(1)),
            keep: self.backup_keep.unwrap_or(7),
        })
    }

    pub fn retry_waits(&self) -> Vec<Span> {
        self.retries.clone().unwrap_or(RETRIES.into())
    }
}
