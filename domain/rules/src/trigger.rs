//! The five kinds of rule.

use std::collections::BTreeSet;

use foldhash::HashMap;
use techlog_model::text::{excerpt, suggestion};
use techlog_model::{Id, Span};

use super::check::{self, Placement, Windows};
use super::entry::{TomlEntry, TomlTable};
use super::error::{Checked, Mistake, unknown};
use super::metrics::MetricTable;
use super::{
    Comparison, Expr, Expression, Interval, Metric, MetricSlot, Recurrence, Schedule, Threshold, Trigger,
    Wait, quantity,
};

const KINDS: [&str; 5] = ["when", "report", "recurs", "silent", "every"];

/// Each rule's place in the file, by its id.
pub type RuleIndexes = HashMap<Id, usize>;

pub fn read(rule: &TomlTable, metrics: &mut MetricTable, indexes: &RuleIndexes) -> Checked<Trigger> {
    let kind = kind(rule)?;
    match kind.key {
        "when" => threshold(kind, rule, metrics).map(Trigger::When),
        "report" => condition(kind, Placement::Report, metrics).map(Trigger::Report),
        "recurs" => recurrence(kind, indexes).map(Trigger::Recurs),
        "silent" => {
            let table = kind.table()?.only(&["metric", "for"])?;
            let metric = table.optional("metric", |entry| metrics.named_by(entry))?;
            Ok(Trigger::Silent { metric, limit: table.required("for", "\"2h\"")?.duration()? })
        }
        _ => interval(kind, rule, metrics),
    }
}

/// The metrics that a trigger names, in ascending order.
pub fn metrics(trigger: &Trigger) -> Vec<MetricSlot> {
    let mut slots: Vec<_> = trigger.expressions().flat_map(|e| e.metrics.iter().copied()).collect();
    if let Trigger::Silent { metric: Some(metric), .. } | Trigger::EveryUse { metric, .. } = trigger {
        slots.push(*metric);
    }
    slots.sort_unstable();
    slots.dedup();
    slots
}

pub fn condition(entry: TomlEntry, scope: Placement, metrics: &mut MetricTable) -> Checked<Expression> {
    entry.within(|text| check::condition(text, scope, metrics))
}

/// The one key that gives the rule its kind.
pub fn kind<'a>(rule: &TomlTable<'a>) -> Checked<TomlEntry<'a>> {
    let mut kinds = rule.entries.iter().filter(|entry| KINDS.contains(&entry.key));
    let none = || Mistake::at(&rule.place, format!("a rule needs one of `{}`", KINDS.join("`, `")));
    let kind = *kinds.next().ok_or_else(none)?;
    if let Some(second) = kinds.next() {
        let message =
            format!("a rule cannot have both `{}` and `{}`; make it two rules", kind.key, second.key);
        return Err(second.wrong_key(message));
    }
    let misplaced = |entry: &&TomlEntry| match entry.key {
        "for" | "clear" | "clear_for" | "full_windows" => kind.key != "when",
        "lead" => kind.key != "every",
        "verify_for" => kind.key == "every",
        _ => false,
    };
    match rule.entries.iter().find(misplaced) {
        Some(entry) => {
            let inside = (entry.key, kind.key) == ("for", "silent");
            let remedy = if inside { "move it inside `silent`" } else { "remove it" };
            Err(entry
                .wrong_key(format!("`{}` does not apply to a rule with `{}`; {remedy}", entry.key, kind.key)))
        }
        None => Ok(kind),
    }
}

fn threshold(entry: TomlEntry, rule: &TomlTable, metrics: &mut MetricTable) -> Checked<Threshold> {
    let mut windows = Windows::new(rule.optional("full_windows", TomlEntry::flag)?.unwrap_or(false));
    let when = condition(entry, Placement::Threshold(&mut windows), metrics)?;
    let clear =
        rule.optional("clear", |clear| condition(clear, Placement::Threshold(&mut windows), metrics))?;
    let both = || std::iter::once(&when).chain(&clear);
    if both().all(|e| e.metrics.is_empty() && e.states.is_empty() && e.properties.is_empty()) {
        return Err(entry.wrong("this names no metric and no state, so it would never be evaluated"));
    }
    let wait = |key| {
        let at_once =
            |text: &str| (text.parse() == Ok(techlog_model::Span::ZERO)).then_some(Ok(Wait::Samples(1)));
        let read = |text: &str| at_once(text).unwrap_or_else(|| quantity::wait(text));
        let written = rule.optional(key, |entry| entry.parsed("30s", read))?;
        Ok(written.unwrap_or(Wait::Samples(1)))
    };
    let on_change = || both().flat_map(|e| &e.metrics).map(|slot| metrics.list[*slot].on_change);
    Ok(Threshold {
        is_clocked: on_change().all(|is| is),
        outlasts_repairs: on_change().any(|is| is),
        measurements: measurements(both()),
        baselines: baselines(both()),
        wait: wait("for")?,
        clear_wait: wait("clear_for")?,
        windows: windows.specs,
        when,
        clear,
    })
}

fn baselines<'e>(expressions: impl Iterator<Item = &'e Expression>) -> Vec<MetricSlot> {
    let mut found = BTreeSet::new();
    for expression in expressions {
        expression.root.walk(&mut |part| {
            if let Expr::Baseline(_, slot) = part {
                found.insert(*slot);
            }
        });
    }
    found.into_iter().collect()
}

/// The metrics that are the only metric on one side of a `<` or a `>`, with no metric on the other.
fn measurements<'e>(expressions: impl Iterator<Item = &'e Expression>) -> Vec<MetricSlot> {
    // A window is noted as None, so that a comparison with one is never a measurement.
    let named = |side: &Expr| {
        let mut slots = BTreeSet::new();
        side.walk(&mut |part| match part {
            Expr::Metric(slot) => drop(slots.insert(Some(*slot))),
            Expr::Window(..) | Expr::Forecast(..) => drop(slots.insert(None)),
            _ => {}
        });
        Vec::from_iter(slots)
    };
    let mut found = BTreeSet::new();
    for expression in expressions {
        expression.root.walk(&mut |part| {
            if let Expr::Compare(comparison, left, right) = part
                && !matches!(comparison, Comparison::Equal | Comparison::NotEqual)
                && let ([Some(slot)], []) | ([], [Some(slot)]) = (&named(left)[..], &named(right)[..])
            {
                found.insert(*slot);
            }
        });
    }
    found.into_iter().collect()
}

fn recurrence(entry: TomlEntry, indexes: &RuleIndexes) -> Checked<Recurrence> {
    let table = entry.table()?.only(&["of", "count", "within", "per", "assets"])?;
    let of = table.optional("of", |of| {
        let id = of.id()?;
        indexes.get(&id).copied().ok_or_else(|| {
            let mut ids: Vec<&str> = indexes.keys().map(Id::as_str).collect();
            ids.sort_unstable();
            of.wrong(format!("no rule has the id `{}`{}", excerpt(&id), suggestion(&id, ids)))
        })
    })?;
    let per_model = table.optional("per", |per| match per.text()? {
        "asset" => Ok(false),
        "model" => Ok(true),
        other => Err(per.wrong(unknown("grouping", other, &["asset", "model"]))),
    })?;
    let per_model = per_model.unwrap_or(false);
    let assets = table.optional("assets", |assets| match assets.count()? {
        2.. if !per_model => Err(assets.wrong_key("`assets` needs `per = \"model\"`")),
        count => Ok(count),
    })?;
    Ok(Recurrence {
        of,
        count: table.required("count", "3")?.count()?,
        within: table.required("within", "\"90d\"")?.duration()?,
        per_model,
        assets: assets.unwrap_or(1),
    })
}

fn interval(entry: TomlEntry, rule: &TomlTable, metrics: &mut MetricTable) -> Checked<Trigger> {
    let table = entry.table()?.only(&["metric", "amount", "time", "lead"])?;
    let lead = match (table.get("lead"), rule.get("lead")) {
        (Some(_), Some(second)) => return Err(second.wrong_key("`lead` is given twice; keep one")),
        (inner, outer) => inner.or(outer),
    };
    let Some(time) = table.get("time") else {
        if let Some(lead) = lead {
            return Err(
                lead.wrong_key("`lead` is for a service by `time`; for one by use, lower its `amount`")
            );
        }
        let metric = metrics.named_by(table.required("metric", "\"hours\"")?)?;
        let amount = amount(table.required("amount", "250")?, &metrics.list[metric])?;
        return Ok(Trigger::EveryUse { metric, amount });
    };
    if table.get("metric").or(table.get("amount")).is_some() {
        return Err(time.wrong_key(
            "`every` takes `time`, or `metric` and `amount`; \
             for whichever comes first, give two rules the same `request.group`",
        ));
    }
    schedule(time, lead).map(Trigger::EveryTime)
}

fn schedule(time: TomlEntry, lead: Option<TomlEntry>) -> Checked<Schedule> {
    let interval = time.parsed("90d", quantity::interval)?;
    let shortest = match interval {
        Interval::Fixed(span) => span,
        Interval::Months(months) => Span::days(28 * i64::from(months)),
    };
    if shortest < Span::seconds(1) {
        return Err(time.must_be("at least 1s"));
    }
    let shorter = |lead: TomlEntry| match lead.duration()? {
        long if long >= shortest => Err(lead.must_be("shorter than `time`")),
        span => Ok(span),
    };
    Ok(Schedule { interval, lead: lead.map_or(Ok(Span::ZERO), shorter)? })
}

fn amount(entry: TomlEntry, metric: &Metric) -> Checked<f64> {
    let amount = match entry.text() {
        Ok(_) => entry.within(|text| check::amount(text, metric))?,
        Err(_) => entry.number()?,
    };
    if amount > 0.0 && amount.is_finite() { Ok(amount) } else { Err(entry.must_be("above zero and finite")) }
}
