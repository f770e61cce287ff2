//! What the reader knows of the site, or the backtest, that the rows are for.

use chrono_tz::Tz;
use techlog_domain::Time;
use techlog_domain::rules::Metric;
use techlog_domain::units::Unit;

#[derive(Clone, Copy)]
pub struct SiteContext<'a> {
    /// The zone of times for which neither the file nor an option gives one.
    pub zone: Tz,
    /// No site stands behind that zone, so its use is noted.
    pub is_zone_assumed: bool,
    /// A later time makes a bad row.
    pub latest: Time,
    /// The metrics that the rules declare or name.
    pub rule_metrics: &'a [Metric],
    /// Whether some asset has sent the metric. It is asked only where a name is in question.
    pub has_metric: &'a (dyn Fn(&str) -> bool + Sync),
}

impl SiteContext<'_> {
    /// One with no rules and no readings.
    pub fn empty(zone: Tz, latest: Time) -> SiteContext<'static> {
        SiteContext { zone, is_zone_assumed: false, latest, rule_metrics: &[], has_metric: &|_| false }
    }

    pub(crate) fn rules_name(&self, metric: &str) -> bool {
        self.rule_metrics.iter().any(|known| known.name.as_str() == metric)
    }

    pub(crate) fn declared_unit(&self, metric: &str) -> Option<&Unit> {
        self.rule_metrics.iter().find(|known| known.name.as_str() == metric)?.unit.as_ref()
    }
}
