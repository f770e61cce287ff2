//! The edited rules against those in force, both run on the site's own history.

use maud::{Markup, html};
use techlog_domain::query::Reader;
use techlog_domain::text::counted;
use techlog_domain::{BlindSpot, Id, Refusal, Span};
use techlog_engine::ArchiveContents;
use techlog_engine::backtest::{
    Backtest, EpisodeChange, EpisodeComparison, Failures, RuleScore, RuleSummary, Scores, WarningPeriod,
};

use super::parts::{ROWS, badge, card, minute, or_dash, subject, table};
use super::{Visit, blind_spots, rules, scores, whole_log};
use crate::chart::WarningTimelines;
use crate::fields::FormFields;

const CHANGES_SHOWN: usize = 100;
const ASSETS_SHOWN: usize = 3;
const RULES_PLOTTED: usize = 30;
const HORIZON: Span = Span::days(14);

struct BacktestFindings {
    comparison: EpisodeComparison,
    old: Vec<RuleSummary>,
    new: Vec<RuleSummary>,
    /// Each edited rule with a metric that the site has never received.
    never_seen: Vec<(Id, Id)>,
    blind: Vec<BlindSpot>,
    failures: Failures,
    /// The scores of the rules in force, and of the edited ones.
    scores: [Scores; 2],
}

pub async fn compare(visit: &Visit, old: &str, new: &str) -> Result<Markup, Refusal> {
    let engine = &visit.http.engine;
    let settings = engine.recorded_settings().await?;
    let ([old, new], period) = ([old, new].map(rules::file), warning_period(&visit.fields)?);
    let run = move |log| -> Result<BacktestFindings, Refusal> {
        let mut backtests = [Backtest::start(settings.clone(), old)?, Backtest::start(settings, new)?];
        let recorded = Backtest::on_history(&mut backtests, std::io::BufReader::new(log))?;
        backtests.iter_mut().try_for_each(Backtest::finish)?;
        let [old, new] = &mut backtests;
        let (never_seen, blind) = (new.metrics_never_seen(), new.blind_spots());
        let failures = new.place(recorded, period);
        let findings = BacktestFindings {
            scores: [old.scores(&failures), new.scores(&failures)],
            failures,
            comparison: new.compare(old),
            old: old.summary(),
            new: new.summary(),
            never_seen,
            blind,
        };
        backtests.iter().try_for_each(Backtest::check_views).map(|()| findings)
    };
    let findings = whole_log::run(visit, ArchiveContents::LogAlone, run).await??;
    engine.query(None, None, move |reader| Ok(report(reader, &findings))).await
}

/// What the fields of [`period_fields`] say.
pub fn warning_period(fields: &FormFields) -> Result<WarningPeriod, Refusal> {
    WarningPeriod::new(
        fields.parsed("horizon")?.unwrap_or(HORIZON),
        fields.parsed("notice")?.unwrap_or_default(),
    )
}

pub fn period_fields(visit: &Visit) -> Markup {
    html! {
        label { "A warning counts from this far ahead" input name="horizon" placeholder=(HORIZON) autocapitalize="none" value=[visit.fields.get("horizon")]; }
        label { "Until this far ahead" input name="notice" placeholder="0s" autocapitalize="none" value=[visit.fields.get("notice")]; }
    }
}

fn scored(reader: &Reader, failures: &Failures, [old, new]: &[Scores; 2]) -> Markup {
    let timelines = |title, assets| WarningTimelines {
        title,
        assets,
        period: failures.period,
        zone: reader.settings().timezone,
    };
    let has_fired = |rule: &&RuleScore| rule.warnings.iter().any(|warnings| !warnings.fired.is_empty());
    let rows = html! { @for row in scores::rows(new, Some(old)) { tr { (row) } } };
    html! {
        @if failures.count() == 0 {
            p.muted { "No fault request has been completed while its asset sent readings, so there is nothing to score against." }
            @for note in failures.notes() { p.notice.warn { (note) "." } }
        } @else {
            (scores::introduction(failures))
            (table("Scores by rule", &scores::HEADINGS, rows))
            p.aside { "The failures are the completed fault requests, at the time when each was raised. So the rule that raised one catches it with no lead." }
            (timelines("All rules together", &new.warnings))
            @for rule in new.rules.iter().filter(has_fired).take(RULES_PLOTTED) {
                details { summary { (rule.rule) } (timelines(&rule.rule, &rule.warnings)) }
            }
        }
    }
}

fn report(reader: &Reader, findings: &BacktestFindings) -> Markup {
    let BacktestFindings { comparison, old, new, never_seen, blind, failures, scores } = findings;
    let changes = &comparison.changes;
    let difference = html! {
        p { (comparison.verdict()) }
        @for (rule, metric) in never_seen {
            p.notice.warn { (rule) " names the metric " code { (metric) } ", which this site has never received. Check its spelling." }
        }
        @for warning in new.iter().filter_map(RuleSummary::warning) { p.notice.warn { (warning) } }
        @if !changes.is_empty() {
            @let rows = html! { @for change in changes.iter().take(CHANGES_SHOWN) { (row(reader, change)) } };
            (table("Episodes that differ", &["Episode", "Rule", "Asset", "Fires", "Difference"], rows))
        }
        @if changes.len() > CHANGES_SHOWN {
            p.aside { "These are the first " (CHANGES_SHOWN) ". " code { "techlog backtest --against" } " lists them all." }
        }
    };
    let unseen = html! {
        p { (counted(blind.len() as u64, "blind spot")) ", where an edited rule could not fire." }
        (blind_spots::list(&blind[..blind.len().min(ROWS)]))
    };
    html! {
        (card("Backtest against the rules in force", difference))
        (card("What each rule would have done", by_rule(old, new)))
        (card("Failures that they warned of", scored(reader, failures, scores)))
        @if !blind.is_empty() { (card("Blind spots", unseen)) }
    }
}

fn row(reader: &Reader, change: &EpisodeChange) -> Markup {
    let episode = change.episode();
    html! {
        tr {
            td { (badge(change.word())) }
            td { (episode.rule) }
            td { (subject(&episode.asset, &episode.model)) }
            td { (minute(reader, episode.fired_at)) }
            td.what { (or_dash(change.shift())) }
        }
    }
}

fn by_rule(old: &[RuleSummary], new: &[RuleSummary]) -> Markup {
    let count = |was: Option<u64>, is: u64| {
        html! {
            @if let Some(was) = was.filter(|was| *was != is) { span.muted { (was) " → " } b { (is) } } @else { (is) }
        }
    };
    let rows = html! {
        @for rule in new {
            @let was = old.iter().find(|was| was.rule == rule.rule);
            tr {
                td { (rule.rule) }
                td.number { (count(was.map(|was| was.episodes), rule.episodes)) }
                td.number { (count(was.map(|was| was.requests), rule.requests)) }
                td.number { (or_dash((rule.active > Span::ZERO).then(|| rule.active.roughly()))) }
                td.what {
                    @for (asset, episodes) in rule.assets.iter().take(ASSETS_SHOWN) { span.value { (asset) span.muted { " ×" (episodes) } } }
                    @if rule.assets.len() > ASSETS_SHOWN { span.muted { "of " (counted(rule.assets.len() as u64, "asset")) } }
                }
            }
        }
    };
    table("Backtest by rule", &["Rule", "#Episodes", "#Requests", "#Time active", "Mostly on"], rows)
}
