//! What an import asks of the site before it reads a table: its zone, its rules and the names of its metrics.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use chrono_tz::Tz;
use techlog_domain::query::Filter;
use techlog_domain::rules::RuleSet;
use techlog_domain::text::suggestion;
use techlog_domain::{Time, limits};
use techlog_table::{Options, SiteContext};

use crate::{ImportError, ImportReporter, ImportTarget, KnownAssets};

pub struct SiteFacts<'a, T, R> {
    /// None in a dry run with no service.
    target: Option<&'a T>,
    reporter: &'a R,
    zone: Tz,
    /// None if the caller may not read them.
    rules: Option<RuleSet>,
    metrics: OnceLock<BTreeSet<String>>,
}

impl<'a, T: ImportTarget, R: ImportReporter> SiteFacts<'a, T, R> {
    pub fn ask(target: Option<&'a T>, zone: Tz, reporter: &'a R) -> Self {
        let rules = target.and_then(|target| RuleSet::parse(&target.rule_file().ok()?).ok());
        SiteFacts { target, reporter, zone, rules, metrics: OnceLock::new() }
    }

    pub fn with_context<A>(&self, now: Time, read: impl FnOnce(&SiteContext) -> A) -> A {
        let rule_metrics = self.rules.as_ref().map_or(&[][..], |rules| &rules.metrics);
        let has_metric = &|name: &str| self.has_metric(name);
        read(&SiteContext {
            zone: self.zone,
            is_zone_assumed: false,
            latest: now + limits::CLOCK_AHEAD,
            rule_metrics,
            has_metric,
        })
    }

    fn has_metric(&self, name: &str) -> bool {
        let ask = || {
            let mut names = BTreeSet::new();
            let listed = self.target.map_or(Ok(()), |target| {
                target.each_record("metrics", Filter::default(), |metric| {
                    names.extend(metric["name"].as_str().map(String::from));
                    Ok(())
                })
            });
            if let Err(error) = listed {
                self.reporter.note(format!(
                    "the site's metrics could not be read ({error}), so only the rules keep an old name"
                ));
            }
            names
        };
        self.metrics.get_or_init(ask).contains(name)
    }

    pub fn assets(&self) -> KnownAssets {
        let read = self.target.map(KnownAssets::read).transpose().unwrap_or_else(|error| {
            self.reporter.note(format!("the site's assets could not be read ({error}), so no id is checked"));
            None
        });
        read.unwrap_or_default()
    }

    /// A misspelt rule should stop the import before any order is in.
    pub fn check_services(&self, options: &Options) -> Result<(), ImportError> {
        let Some(RuleSet { rules, .. }) = &self.rules else { return Ok(()) };
        let services = || {
            rules.iter().filter(|it| it.trigger.is_service() && it.request.is_some()).map(|it| it.id.as_str())
        };
        match options.services().find(|(rule, _)| !services().any(|known| known == *rule)) {
            Some((rule, _)) => {
                Err(ImportError::NoSuchService { rule: rule.into(), nearest: suggestion(rule, services()) })
            }
            None => Ok(()),
        }
    }
}
