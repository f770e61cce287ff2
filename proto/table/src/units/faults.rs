//! The units that no rule will be able to use, found before anything is imported.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;
use techlog_domain::Id;
use techlog_domain::text::excerpt;
use techlog_domain::units::{References, Unit};

use crate::SiteContext;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct UnitFault {
    pub metric: Id,
    pub unit: String,
    pub reason: String,
}

impl UnitFault {
    /// Finds the faults among pairs of a metric and a unit that it is sent with.
    pub fn among<'a>(sent: impl Iterator<Item = (&'a Id, &'a str)>, site: &SiteContext) -> Vec<UnitFault> {
        let (mut faults, mut references) = (Vec::new(), BTreeMap::<_, References>::new());
        for (metric, written) in BTreeSet::from_iter(sent) {
            let (unit, declared) = (Unit::parse(written), site.declared_unit(metric));
            let all = references.entry(metric).or_default();
            let own = unit.as_ref().map(Unit::references).unwrap_or_default();
            *all = all.with(own);
            let reason = match (unit, declared) {
                (None, _) => "is not a known unit, and will not convert to any".into(),
                (Some(unit), Some(declared)) if unit.conversion_to(declared).is_none() => {
                    format!("will not convert to {declared}, which the rules declare")
                }
                _ if all.are_mixed() && !own.is_empty() => {
                    format!("will not convert to its other units, as it gets both {all} values")
                }
                _ => continue,
            };
            faults.push(UnitFault { metric: metric.clone(), unit: written.into(), reason });
        }
        faults
    }

    /// The unit was left out, so the numbers pass for whatever the rules declare.
    pub(crate) fn dropped(metric: &Id, unit: &str) -> UnitFault {
        let reason = "is not a known unit, so it will not convert and the numbers are taken as they are; --unit names one";
        UnitFault { metric: metric.clone(), unit: unit.into(), reason: reason.into() }
    }
}

impl fmt::Display for UnitFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` of `{}` {}", excerpt(&self.unit), self.metric, self.reason)
    }
}
