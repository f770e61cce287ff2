//! What an import asks of the site before it reads a table: its zone, its rules and the names of its metrics.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use anyhow::{Result, bail};
use chrono_tz::Tz;
use techlog_domain::query::Filter;
use techlog_domain::rules::RuleSet;
use techlog_domain::text::{excerpt, suggestion};
use techlog_table::{Options, SiteContext};
use techlog_wire::answers::RuleFile;

use crate::client::Client;
use crate::input;

pub struct Site<'a> {
    /// None in a dry run with no service.
    client: Option<&'a Client>,
    zone: Tz,
    /// None if the caller may not read them.
    rules: Option<RuleSet>,
    metrics: OnceLock<BTreeSet<String>>,
}

impl<'a> Site<'a> {
    pub fn ask(client: &'a Client, is_dry_run: bool) -> Result<Site<'a>> {
        let (client, zone) = match client.status() {
            Ok(status) => (Some(client), status.timezone.parse().unwrap_or(Tz::UTC)),
            Err(_) if is_dry_run => {
                eprintln!(
                    "note: no service answers, so its zone, its rules and its metrics are not taken into account"
                );
                (None, Tz::UTC)
            }
            Err(error) => return Err(error),
        };
        let file = client.and_then(|client| client.get::<RuleFile>(&["v1", "rule-file"], &()).ok());
        let rules = file.and_then(|file| RuleSet::parse(&file.source).ok());
        Ok(Site { client, zone, rules, metrics: OnceLock::new() })
    }

    pub fn context<'s>(&'s self, has_metric: &'s (dyn Fn(&str) -> bool + Sync)) -> SiteContext<'s> {
        let rule_metrics = self.rules.as_ref().map_or(&[][..], |rules| &rules.metrics);
        SiteContext { rule_metrics, has_metric, ..SiteContext::empty(self.zone, input::latest_time()) }
    }

    pub fn has_metric(&self, name: &str) -> bool {
        let ask = || {
            let mut names = BTreeSet::new();
            let listed = self.client.map_or(Ok(()), |client| {
                client.pages(&["v1", "metrics"], Filter::default(), |page| {
                    names.extend(page.iter().filter_map(|metric| metric["name"].as_str()).map(String::from));
                    Ok(())
                })
            });
            if let Err(error) = listed {
                eprintln!(
                    "note: the site's metrics could not be read ({error}), so only the rules keep an old name"
                );
            }
            names
        };
        self.metrics.get_or_init(ask).contains(name)
    }

    /// A misspelt rule should stop the import before any order is in.
    pub fn check_services(&self, options: &Options) -> Result<()> {
        let Some(RuleSet { rules, .. }) = &self.rules else { return Ok(()) };
        let services = || {
            rules.iter().filter(|it| it.trigger.is_service() && it.request.is_some()).map(|it| it.id.as_str())
        };
        match options.services().find(|(rule, _)| !services().any(|known| known == *rule)) {
            Some((rule, _)) => bail!(
                "--service names `{}`, which is not an `every` rule in force that raises requests; apply it first{}",
                excerpt(rule),
                suggestion(rule, services())
            ),
            None => Ok(()),
        }
    }
}
