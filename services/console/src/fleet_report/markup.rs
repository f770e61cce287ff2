//! The report as HTML, within the console or as a document that needs nothing else.

use chrono_tz::Tz;
use maud::{Markup, html};
use techlog_domain::query::{FailurePattern, Grouping, Reliability};
use techlog_domain::{Kind, Time};
use techlog_wire::answers::FleetReport;

use super::STYLE;
use super::sections::{self, ReportCell, ReportTable, Section};

use crate::parts::{self, duration, link, or_dash, percent, query, with_code};

pub const TITLE: &str = "Fleet report";
/// A page shows only the first rows of a list. The CSV has the rest.
const ROWS_SHOWN: usize = 20;
const LEGEND: &str = "MTBF is the time in service of all the assets, over their faults. The smaller figures are \
    95% intervals. A Weibull shape above 1 is wear, and below 1 is early failure; 63% fail by the age of the scale. A pattern is named from five failures on.";

struct Renderer {
    zone: Tz,
    /// This is false for a downloaded document, which is read away from the site.
    has_links: bool,
}

impl Renderer {
    fn time(&self, at: Time, format: &str) -> Markup {
        html! { time datetime=(at) { (at.utc().with_timezone(&self.zone).format(format)) } }
    }

    fn minute(&self, at: Time) -> Markup {
        self.time(at, "%-d %b %Y %H:%M")
    }

    fn cell(&self, cell: &ReportCell) -> Markup {
        html! { @match cell {
            ReportCell::Empty => (or_dash(None::<&str>)),
            ReportCell::Word(text) | ReportCell::Text(text) => (text),
            ReportCell::Sentence(text) => (with_code(text)),
            ReportCell::Record(_, id) if !self.has_links => span.id { (id) },
            ReportCell::Record(Kind::Model, id) => a.id href={ "/assets" (query(&[("model", id)])) } { (id) },
            ReportCell::Record(kind, id) => (link(*kind, id)),
            ReportCell::Count(count) => (count),
            ReportCell::Bar { count, most } => { svg aria-hidden="true" height="8" { rect width={ (100 * count / most.max(&1)) "%" } height="8" rx="2" {} } (count) },
            ReportCell::Seconds(seconds) => (duration(Some(*seconds))),
            ReportCell::Share(share) => (percent(Some(*share))),
            ReportCell::Time(at) => (self.time(*at, "%-d %b %Y")),
            ReportCell::Pattern(pattern) => span class={ "badge " (tone(*pattern)) } { (pattern.in_words()) },
            ReportCell::Estimate(None, _) => (or_dash(None::<&str>)),
            ReportCell::Estimate(Some(figure), _) => { b { (figure.value) } @if let Some(interval) = &figure.interval { small { (interval) } } },
        } }
    }

    fn table(&self, label: &str, table: &ReportTable) -> Markup {
        let headings = table.columns.iter().map(|column| column.heading);
        let rows = html! {
            @for row in table.rows.iter().take(ROWS_SHOWN) {
                tr { @for (heading, cell) in headings.clone().zip(row).filter(|(heading, _)| !heading.is_empty()) {
                    @let is_long = matches!(cell, ReportCell::Text(_) | ReportCell::Sentence(_));
                    td.number[heading.starts_with('#')].what[is_long].bar[matches!(cell, ReportCell::Bar { .. })] { (self.cell(cell)) }
                } }
            }
        };
        parts::table(label, &Vec::from_iter(headings.filter(|heading| !heading.is_empty())), rows)
    }

    fn section(&self, section: &Section, csv_address: Option<&str>) -> Markup {
        let Section { name, title, meaning, as_of, table } = section;
        html! {
            section.card {
                div.line {
                    h2 { (title) }
                    @if let Some(address) = csv_address.filter(|_| table.total > 0) {
                        div.actions.compact { a.button href={ (address) "&section=" (name) } download aria-label={ (title) " as CSV" } { "CSV" } }
                    }
                }
                p.muted { (meaning) @if let Some(at) = as_of { ", " (self.minute(*at)) "." } }
                @if table.total == 0 { p { "None." } } @else { (self.table(title, table)) }
                @if table.total > ROWS_SHOWN {
                    p.aside {
                        "These are the first " (ROWS_SHOWN) " of " (table.total) ". The CSV has "
                        @if table.rows.len() < table.total { "the first " (table.rows.len()) "." } @else { "them all." }
                    }
                }
            }
        }
    }
}

fn tone(pattern: FailurePattern) -> &'static str {
    match pattern {
        FailurePattern::WearsOut | FailurePattern::FailsEarly => "warn",
        FailurePattern::FailsAtRandom => "info",
        FailurePattern::TooFewToTell => "plain",
    }
}

fn caveat(text: Option<&String>) -> Markup {
    html! { @if let Some(text) = text { p.notice.warn.sentence { (with_code(text)) "." } } }
}

/// The table of reliability figures on the Fleet page.
pub fn reliability_table(by: Grouping, rows: &[Reliability]) -> Markup {
    let table = sections::reliability(by, rows, rows.len());
    html! {
        (caveat(table.caveat.as_ref()))
        (Renderer { zone: Tz::UTC, has_links: true }.table("Reliability figures", &table))
        p.aside { (LEGEND) }
    }
}

/// Says which site, period and assets the report covers.
pub fn scope(report: &FleetReport) -> Markup {
    let figures = &report.figures;
    let renderer = Renderer { zone: figures.timezone, has_links: false };
    html! {
        span {
            @if let Some(from) = figures.from { (renderer.minute(from)) " to " } @else { "Everything up to " }
            (renderer.minute(figures.to)) ", " (figures.timezone)
        }
        span { "site " b { (report.site) } }
        @for (name, value) in &figures.filters { span { (name) " " b { (value) } } }
    }
}

/// `csv_address` is where the whole CSV is, with a query. If it is None, the report has no links at all.
pub fn body(report: &FleetReport, csv_address: Option<&str>) -> Markup {
    let figures = &report.figures;
    let renderer = Renderer { zone: figures.timezone, has_links: csv_address.is_some() };
    let sections = sections::sections(report);
    let counts = [
        ("Faults", figures.faults.total),
        ("Assets with a fault", figures.bad_actors.total),
        ("Repeat repairs", figures.repeat_repairs.total),
        ("Overdue", figures.overdue.total),
        ("Noisy rules", figures.noisy_rules.total),
        ("Blind spots", report.blind_spots.total),
    ];
    html! {
        div.fleet-report {
            div.tiles { @for (name, count) in counts { div.tile.none[count == 0] { b { (count) } (name) } } }
            (caveat(sections.iter().find_map(|section| section.table.caveat.as_ref())))
            p.aside { (LEGEND) }
            @for section in &sections { (renderer.section(section, csv_address)) }
            p.aside { "Made by Techlog on " (renderer.minute(figures.made_at)) "." }
        }
    }
}

pub fn document(report: &FleetReport) -> String {
    let content = html! {
        div.heading { div { h1 { (TITLE) } div.summary { (scope(report)) } } }
        (body(report, None))
    };
    let styles = [include_str!("../console.css"), STYLE];
    crate::document::self_contained(&format!("{TITLE} · {}", report.site), styles, content)
}
