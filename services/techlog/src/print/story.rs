//! Evidence in plain words: `why`, `why-not` and the tree of a composite.

use std::fmt::{self, Write};

use techlog_domain::query::{Evidence, Explanation, ObservationFacts, Tree};
use techlog_domain::records::evaluation::{Clause, EvaluationParameter};
use techlog_domain::records::request::{Outcome, Request};
use techlog_domain::text::{counted, printable};
use techlog_domain::{Diagnosis, Id, Time};

/// Deeper branches are drawn at this depth, with their own stated.
const DRAWN_DEPTH: usize = 24;

/// Gathers lines, each made safe for a terminal.
#[derive(Default)]
struct Lines(String);

impl Lines {
    fn add(&mut self, line: impl fmt::Display) {
        let _ = writeln!(self.0, "{}", printable(line.to_string().trim_end()));
    }

    fn clauses(&mut self, indent: &str, clauses: &[Clause], parameters: &[EvaluationParameter]) {
        for Clause { text, result, reason } in clauses {
            self.add(format!(
                "{indent}{result:<7}  {text}{}",
                reason.as_ref().map(|why| format!("  ({why})")).unwrap_or_default()
            ));
        }
        let values: Vec<String> = parameters.iter().map(parameter).collect();
        if !values.is_empty() {
            self.add(format!("{indent}with {}", values.join(", ")));
        }
        let to_the_minute = |at: Time| at.utc().format("%Y-%m-%dT%H:%MZ").to_string();
        for forecast in parameters.iter().filter_map(|parameter| parameter.forecast_in_words(to_the_minute)) {
            self.add(format!("{indent}{forecast}"));
        }
    }

    fn text(self) -> String {
        self.0.trim_end().into()
    }
}

/// A reading is shown as it was sent, and what was worked out from a window to eight digits.
fn parameter(parameter: &EvaluationParameter) -> String {
    let round = |number: f64| format!("{number:.7e}").parse().unwrap_or(number).to_string();
    format!("{} = {}", parameter.name, parameter.shown(round))
}

fn subject(asset: &Option<Id>, model: &Option<Id>) -> String {
    match (asset, model) {
        (Some(asset), Some(model)) => format!("asset {asset} (model {model})"),
        (Some(asset), None) => format!("asset {asset}"),
        (None, model) => format!("model {}", model.as_deref().unwrap_or("unknown")),
    }
}

fn observation(facts: &ObservationFacts, with_asset: bool) -> String {
    let values: Vec<String> =
        facts.values.iter().take(12).map(|(name, value)| format!("{name} = {value}")).collect();
    let parts = [
        Some(facts.at.to_string()),
        facts.asset.as_ref().filter(|_| with_asset).map(Id::to_string),
        Some(values.join(", ")),
        facts.description.as_ref().or(facts.name.as_ref()).map(|text| format!("\"{text}\"")),
        (!facts.classes.is_empty())
            .then(|| format!("[{}]", facts.classes.iter().map(Id::as_str).collect::<Vec<_>>().join(", "))),
        facts.retracted.then(|| "(retracted)".into()),
    ];
    parts.into_iter().flatten().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("  ")
}

fn outcome(request: &Request) -> &'static str {
    match request.outcome {
        Some(Outcome::Watching) => " The fix is being watched.",
        Some(Outcome::Effective) => " The fix worked.",
        Some(Outcome::Ineffective) => " The fix did not work: the fault came back.",
        None => "",
    }
}

pub fn why(
    Explanation { request, raised_by, episodes, revisions, observations, earlier_repairs, evidence_withheld }: &Explanation,
) -> String {
    let mut lines = Lines::default();
    lines.add(format!("{}: {}", request.id, request.title));
    lines.add(format!(
        "For {}. It is {}, at {} priority.{}",
        subject(&request.asset, &request.model),
        request.status,
        request.priority.as_str(),
        outcome(request)
    ));
    match (&request.rule, raised_by) {
        (Some(rule), None) => lines.add(format!(
            "The rule {rule} raised it at {}, and it has {}.",
            request.raised_at,
            counted(request.episodes, "episode")
        )),
        (_, by) => lines.add(format!(
            "It was raised by hand at {}{}.",
            request.raised_at,
            by.as_ref().map(|by| format!(", by {by}")).unwrap_or_default()
        )),
    }
    request.repeat_of.iter().for_each(|earlier| {
        lines.add(format!("It repeats {earlier}: the fault came back after that repair."))
    });
    request.due.iter().for_each(|due| lines.add(format!("It is due at {due}.")));
    revisions.iter().for_each(|revision| lines.add(revision));
    let is_withdrawn = request.episodes == 0 && episodes.iter().any(|evidence| evidence.episode.withdrawn);
    if is_withdrawn || request.evidence_retracted {
        let what = if is_withdrawn { "episodes have been withdrawn" } else { "evidence has been retracted" };
        let advice = if request.status.is_unfinished() { ", so consider cancelling it" } else { "" };
        lines.add(format!("All of its {what}{advice}."));
    }
    if request.asset_retired {
        lines.add("Its asset is retired, so consider cancelling it.");
    }
    if *evidence_withheld {
        lines.add("Some of its evidence needs a higher clearance, and is left out.");
    }
    let mut conditions = Vec::new();
    for condition in episodes.iter().filter_map(|evidence| evidence.condition.as_ref()) {
        if !conditions.contains(&&condition.id) {
            conditions.push(&condition.id);
            lines.add("");
            lines.add(format!("Rule {}:", condition.name));
            condition
                .description
                .iter()
                .flat_map(|source| source.lines())
                .for_each(|line| lines.add(format!("    {}", line.replace('\t', " "))));
        }
    }
    episodes.iter().for_each(|evidence| episode(&mut lines, evidence));
    if let more @ 1.. = request.episodes.saturating_sub(episodes.len() as u64) {
        lines.add("");
        lines.add(format!("{more} more between these: techlog list episodes --request {}", request.id));
    }
    let linked = observations.iter().map(|facts| observation(facts, true));
    let repairs = earlier_repairs.iter().map(|old| {
        format!("{}, completed {}.{}", old.id, old.finished_at.unwrap_or(old.raised_at), outcome(old))
    });
    for (heading, items) in
        [("Linked observations:", linked.collect::<Vec<_>>()), ("Earlier repairs:", repairs.collect())]
    {
        if !items.is_empty() {
            lines.add("");
            lines.add(heading);
            items.iter().for_each(|item| lines.add(format!("    {item}")));
        }
    }
    lines.text()
}

fn episode(lines: &mut Lines, Evidence { episode, evaluation, readings, readings_left_out, .. }: &Evidence) {
    let began = if episode.since < episode.fired_at {
        format!("began at {}, and ", episode.since)
    } else {
        String::new()
    };
    let ended = match episode.cleared_at {
        _ if episode.withdrawn => " So it was believed, until it was withdrawn.".into(),
        Some(at) if at == episode.fired_at => String::new(),
        Some(at) => format!(" It cleared at {at}, after {}.", (at - episode.fired_at).roughly()),
        None => " It has not cleared.".into(),
    };
    lines.add("");
    lines.add(format!(
        "{} {began}fired at {}{}.{ended}",
        episode.id,
        episode.fired_at,
        if episode.late { ", in data that came late" } else { "" }
    ));
    evaluation
        .iter()
        .for_each(|evaluation| lines.clauses("    ", &evaluation.clauses, &evaluation.parameters));
    if !readings.is_empty() {
        lines.add(if episode.members.is_some() { "  The occurrences:" } else { "  The readings:" });
    }
    for (index, facts) in readings.iter().enumerate() {
        if *readings_left_out > 0 && index == readings.len() / 2 {
            lines.add(format!("    … {readings_left_out} more"));
        }
        lines.add(format!("    {}", observation(facts, episode.asset.is_none())));
    }
}

pub fn why_not(diagnosis: &Diagnosis) -> String {
    let mut lines = Lines::default();
    let result = diagnosis.result.map(|result| format!(" is {result}")).unwrap_or_default();
    lines.add(format!(
        "Rule {} version {} on asset {}{result}.",
        diagnosis.rule, diagnosis.version, diagnosis.asset
    ));
    lines.clauses("    ", &diagnosis.clauses, &diagnosis.parameters);
    diagnosis.remarks.iter().for_each(|remark| lines.add(remark));
    lines.text()
}

pub fn tree(Tree { totals, branches, complete }: &Tree) -> String {
    // Read upward, a level is open once a later sibling has been seen on it.
    let (mut open, mut drawn) = (Vec::<bool>::new(), Vec::new());
    for branch in branches.iter().rev() {
        open.resize(branch.depth + 1, false);
        let trunk: String =
            (1..branch.depth.min(DRAWN_DEPTH)).map(|level| if open[level] { "│  " } else { "   " }).collect();
        let twig = if branch.depth == 0 {
            ""
        } else if open[branch.depth] {
            "├─ "
        } else {
            "└─ "
        };
        open[branch.depth] = true;
        let depth =
            if branch.depth > DRAWN_DEPTH { format!("(depth {}) ", branch.depth) } else { String::new() };
        let work: String = branch.requests.iter().map(|id| format!("  → {id}")).collect();
        let again = if branch.repeated { "  (as above)" } else { "" };
        drawn.push(format!(
            "{trunk}{twig}{depth}{}  {}{work}{again}",
            branch.observation.id,
            observation(&branch.observation, true)
        ));
    }
    let mut lines = Lines::default();
    drawn.iter().rev().for_each(|line| lines.add(line));
    if !complete {
        lines.add("… and more, which the totals include");
    }
    let period = totals
        .first_at
        .zip(totals.last_at)
        .map(|(first, last)| format!(", from {first} to {last}"))
        .unwrap_or_default();
    let (occurrences, assets) = (counted(totals.occurrences, "occurrence"), counted(totals.assets, "asset"));
    lines.add(format!(
        "{occurrences} on {assets}{period}; {}",
        counted(totals.unfinished_requests, "unfinished request")
    ));
    lines.text()
}
