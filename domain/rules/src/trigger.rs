//! The five kinds of rule.

use foldhash::HashMap;
use techlog_model::text::{excerpt, suggestion};
use techlog_model::{Id, Span};

use super::check::{self, Scope, Windows};
use super::entry::{Entry, Table};
use super::error::{Checked, Mistake, unknown};
use super::metrics::Metrics;
use super::{Expression, Metric, MetricSlot, Recurrence, Threshold, Trigger, Wait, quantity};

const KINDS: [&str; 5] = ["when", "report", "recurs", "silent", "every"];

/// Each rule's place in the file, by its id.
pub type RuleIndexes = HashMap<Id, usize>;

pub fn read(rule: &Table, metrics: &mut Metrics, indexes: &RuleIndexes) -> Checked<Trigger> {
    let kind = kind(rule)?;
    match kind.key {
        "when" => threshold(kind, rule, metrics).map(Trigger::When),
        "report" => condition(kind, Scope::Report, metrics).map(Trigger::Report),
        "recurs" => recurrence(kind, indexes).map(Trigger::Recurs),
        "silent" => {
            let table = kind.table()?.only(&["metric", "for"])?;
            let metric = table.optional("metric", |entry| metrics.named_by(entry))?;
            Ok(Trigger::Silent { metric, limit: table.required("for", "\"2h\"")?.duration()? })
        }
        _ => interval(kind, metrics),
    }
}

/// The metrics that a trigger names, in ascending order.
pub fn metrics(trigger: &Trigger) -> Vec<MetricSlot> {
    let mut slots: Vec<_> = expressions(trigger).flat_map(|e| e.metrics.iter().copied()).collect();
    if let Trigger::Silent { metric: Some(metric), .. } | Trigger::EveryUse { metric, .. } = trigger {
        slots.push(*metric);
    }
    slots.sort_unstable();
    slots.dedup();
    slots
}

pub fn expressions(trigger: &Trigger) -> impl Iterator<Item = &Expression> {
    let pair = match trigger {
        Trigger::When(threshold) => [Some(&threshold.when), threshold.clear.as_ref()],
        Trigger::Report(report) => [Some(report), None],
        _ => [None, None],
    };
    pair.into_iter().flatten()
}

pub fn condition(entry: Entry, scope: Scope, metrics: &mut Metrics) -> Checked<Expression> {
    entry.within(|text| check::condition(text, scope, metrics))
}

/// The one key that gives the rule its kind.
pub fn kind<'a>(rule: &Table<'a>) -> Checked<Entry<'a>> {
    let mut kinds = rule.entries.iter().filter(|entry| KINDS.contains(&entry.key));
    let none = || Mistake::at(&rule.place, format!("a rule needs one of `{}`", KINDS.join("`, `")));
    let kind = *kinds.next().ok_or_else(none)?;
    if let Some(second) = kinds.next() {
        let message =
            format!("a rule cannot have both `{}` and `{}`; make it two rules", kind.key, second.key);
        return Err(second.wrong_key(message));
    }
    let misplaced = |entry: &&Entry| match entry.key {
        "for" | "clear" | "clear_for" => kind.key != "when",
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

fn threshold(entry: Entry, rule: &Table, metrics: &mut Metrics) -> Checked<Threshold> {
    let mut windows = Windows::default();
    let when = condition(entry, Scope::Threshold(&mut windows), metrics)?;
    let clear = rule.optional("clear", |clear| condition(clear, Scope::Threshold(&mut windows), metrics))?;
    if std::iter::once(&when).chain(&clear).all(|e| e.metrics.is_empty() && e.states.is_empty()) {
        return Err(entry.wrong("this names no metric and no state, so it would never be evaluated"));
    }
    let wait = |key| {
        let at_once =
            |text: &str| (text.parse() == Ok(techlog_model::Span::ZERO)).then_some(Ok(Wait::Samples(1)));
        let read = |text: &str| at_once(text).unwrap_or_else(|| quantity::wait(text));
        let written = rule.optional(key, |entry| entry.parsed("30s", read))?;
        Ok(written.unwrap_or(Wait::Samples(1)))
    };
    Ok(Threshold { when, wait: wait("for")?, clear, clear_wait: wait("clear_for")?, windows: windows.specs })
}

fn recurrence(entry: Entry, indexes: &RuleIndexes) -> Checked<Recurrence> {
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

fn interval(entry: Entry, metrics: &mut Metrics) -> Checked<Trigger> {
    let table = entry.table()?.only(&["metric", "amount", "time"])?;
    let Some(time) = table.get("time") else {
        let metric = metrics.named_by(table.required("metric", "\"hours\"")?)?;
        let amount = amount(table.required("amount", "250")?, &metrics.list[metric])?;
        return Ok(Trigger::EveryUse { metric, amount });
    };
    if table.entries.len() > 1 {
        return Err(time.wrong_key(
            "`every` takes `time`, or `metric` and `amount`; \
             for whichever comes first, give two rules the same `request.group`",
        ));
    }
    match time.duration()? {
        short if short < Span::seconds(1) => Err(time.must_be("at least 1s")),
        span => Ok(Trigger::EveryTime(span)),
    }
}

fn amount(entry: Entry, metric: &Metric) -> Checked<f64> {
    let amount = match entry.text() {
        Ok(_) => entry.within(|text| check::amount(text, metric))?,
        Err(_) => entry.number()?,
    };
    if amount > 0.0 && amount.is_finite() { Ok(amount) } else { Err(entry.must_be("above zero and finite")) }
}
