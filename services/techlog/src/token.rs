//! `techlog token`: through a running service or, with `--data` or `--config`, while it is stopped.

use std::path::PathBuf;

use anyhow::Result;
use reqwest::Method;
use serde_json::json;
use techlog_domain::query::Page;
use techlog_domain::{Id, Span};
use techlog_engine::now;
use techlog_gateway::{Caller, Tokens};
use techlog_wire::access::{AccessRole, NewToken, Token};

use crate::cli::Global;
use crate::print::{TerminalTable, say};
use crate::serve::{self, ServeSettings};
use crate::sign_in_code::CodeArgs;

/// Create, list and revoke tokens. Once one exists, every caller needs one
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  techlog token create operations --role admin")]
pub enum TokenCommand {
    /// Create a token and print it. It is not shown again
    #[command(
        after_help = "Example:\n  export TECHLOG_TOKEN=$(techlog token create operations --role admin)"
    )]
    Create {
        /// What its events will be recorded under
        name: Id,
        #[command(flatten)]
        rights: TokenRights,
        #[command(flatten)]
        offline: OfflineArgs,
    },
    Code(CodeArgs),
    /// List the tokens, without their secrets
    #[command(after_help = "Example:\n  techlog token list")]
    List(OfflineArgs),
    /// Revoke a token, and any unused sign-in code for its name
    ///
    /// The token stops working at once, and in the site's other processes within a second.
    #[command(after_help = "Example:\n  techlog token revoke operations")]
    Revoke {
        name: Id,
        #[command(flatten)]
        offline: OfflineArgs,
    },
}

#[derive(clap::Args)]
pub struct TokenRights {
    /// viewer, reporter, technician, planner or admin
    #[arg(long)]
    pub role: AccessRole,
    /// The highest security level that it may see [default: the highest for an admin, else the lowest]
    #[arg(long, value_name = "LEVEL")]
    pub clearance: Option<Id>,
    /// How long the token works, such as 90d [default: for ever]
    #[arg(long, alias = "expires", value_name = "DURATION")]
    pub expires_in: Option<Span>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "While the service is stopped")]
pub struct OfflineArgs {
    /// The service's data folder
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// The service's configuration file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The site's name [default: main]
    #[arg(long, value_name = "NAME")]
    site: Option<String>,
}

impl OfflineArgs {
    /// Runs `act` on a stopped site's tokens, or gives None if the running service is to be asked instead.
    fn with_tokens<T>(self, act: impl AsyncFnOnce(Tokens, &ServeSettings) -> Result<T>) -> Result<Option<T>> {
        if self.data.is_none() && self.config.is_none() {
            return Ok(None);
        }
        let mut flags = ServeSettings::from_variables()?;
        (flags.data, flags.site) = (self.data.or(flags.data), self.site.or(flags.site));
        let settings = flags.over(self.config.as_deref())?;
        if settings.nats.is_none() && !settings.data_folder().exists() {
            eprintln!(
                "note: {} is a new data folder, so this is a new site",
                settings.data_folder().display()
            );
        }
        serve::runtime()?
            .block_on(serve::with_broker(&settings, async |link| {
                act(Tokens::open(link, &settings.data_folder()).await?, &settings).await
            }))
            .map(Some)
    }
}

impl TokenCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        let (client, path) = (global.client()?, ["v1", "tokens"]);
        let tokens: Vec<Token> = match self {
            TokenCommand::Create { name, rights: TokenRights { role, clearance, expires_in }, offline } => {
                let wanted = NewToken { name, role, clearance, expires_in };
                let created = offline.with_tokens(async |tokens, settings| {
                    Ok(tokens
                        .create(wanted.clone(), &settings.site_settings(), &Caller::OPERATOR, now())
                        .await?)
                })?;
                let token = created
                    .map_or_else(|| client.call(client.request(Method::POST, &path).json(&wanted)), Ok)?;
                return if global.json { say(json!(token)) } else { say(token.token.unwrap_or_default()) };
            }
            TokenCommand::Code(code) => return code.run(global),
            TokenCommand::List(offline) => match offline.with_tokens(async |tokens, _| Ok(tokens.list()))? {
                Some(tokens) => tokens,
                None => client.get::<Page<_>>(&path, &())?.items,
            },
            TokenCommand::Revoke { name, offline } => {
                let revoked = offline.with_tokens(async |tokens, settings| {
                    let may_open = !settings.site_settings().require_tokens;
                    Ok(tokens.revoke(&name, &Caller::OPERATOR, now(), may_open).await?)
                })?;
                let token = revoked.map_or_else(
                    || client.call(client.request(Method::DELETE, &["v1", "tokens", &name])),
                    Ok,
                )?;
                return if global.json {
                    say(json!(token))
                } else {
                    say(format!("{} revoked", techlog_domain::text::printable(&token.name)))
                };
            }
        };
        let mut table =
            TerminalTable::new(global, &["name", "role", "clearance", "created_at", "expires_at"]);
        tokens.into_iter().try_for_each(|token| table.push(json!(token)))?;
        table.finish()
    }
}
