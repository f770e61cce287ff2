//! `techlog reliability`: the figures as a table, or the report of a period as a file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Arg, Args};
use serde_json::{Value, json};
use techlog_console::fleet_report::{self, figure_text};
use techlog_domain::query::{Filter, Page, Reliability};
use techlog_wire::answers::FleetReport;

use crate::cli::Global;
use crate::failure::Usage;
use crate::filters::Filters;
use crate::print::{TerminalTable, say};

const COLUMNS: [&str; 12] = [
    "id",
    "exposed_assets",
    "faults",
    "mtbf_(95%)",
    "pattern",
    "shape_(95%)",
    "scale_(95%)",
    "unfinished",
    "repairs",
    "mean_seconds_to_repair",
    "first_time_fix_rate",
    "mean_gap",
];

/// Show the MTBF, whether things wear out, and how repairs went, the worst offenders first; or write a report
///
/// --asset, --model, --property, --parent and your clearance choose the assets as well as the faults. So does
/// --rule with a `when` rule: it chooses the assets on which that rule has run. The other filters choose only
/// the faults. --from, --to and --as-of also cut the time in service.
///
/// To say afterwards when an asset entered service, register it again with that date as `at`.
#[derive(Args)]
#[command(
    after_help = "Examples:\n  techlog reliability --by model --from 2026-01-01\n  techlog reliability --from 2026-01-01 --to 2026-03-31 --report quarter.html",
    mut_args = explain_filter
)]
pub struct ReliabilityArgs {
    /// What each row is for: an asset, a model or a class of fault
    #[arg(long, alias = "per", default_value = "asset", value_parser = ["asset", "model", "class"])]
    by: String,
    /// Write the period's faults, bad actors, repeat repairs, overdue work, noisy rules and blind spots to a .html or .csv file
    ///
    /// A repair counts as repeated if a fault of the same class follows within 30 days. A rule is noisy if
    /// someone turned down one of its requests, or it fired three times or more for each. Overdue work is that
    /// at the period's end, but blind spots are today's, since past ones are not kept.
    ///
    /// The CSV is one table, with durations in days. Its column `section` is models, classes, bad_actors,
    /// repeat_repairs, overdue, noisy_rules, blind_spots or faults. A model that ran without a fault is
    /// listed with the lower bound of its MTBF. Overdue work goes by the due dates as they are now.
    ///
    /// Of the filters, a report takes --from, --to, --asset, --model, --rule, --property and --parent.
    #[arg(long, value_name = "FILE", conflicts_with = "by")]
    report: Option<PathBuf>,
    #[command(flatten)]
    filters: Filters,
}

/// The filters are those of `list`, but here each chooses the assets, the faults or the period.
fn explain_filter(arg: Arg) -> Arg {
    let help = match arg.get_long().unwrap_or_default() {
        "asset" => "Only this asset",
        "model" => "Only the assets of this model",
        "property" => "Only the assets that have this property, of their own or from their model or parent",
        "parent" => "Only the assets that are fitted to this one, at any depth",
        "rule" => "Only the faults that this rule found",
        "class" => "Only the faults whose request has this class",
        "status" => "Only the faults whose request has this status, such as completed or ineffective",
        "priority" => "Only the faults whose request has this priority",
        "text" => "Only the faults whose request has all these words",
        "search" => "Only the faults whose request has all these parts of words, in any case",
        "assignee" => "Only the faults whose request is assigned to this person or team",
        "from" => "The start of the period",
        "to" => "The end of the period; a date means the end of that day [default: now]",
        "limit" => "At most this many rows, those with the most faults [default: 1000]",
        // The service refuses the first three here, and ignores the last.
        "request" | "item" | "type" | "reverse" => return arg.hide(true),
        _ => return arg,
    };
    arg.help(help).long_help(None)
}

impl ReliabilityArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let filter = Filter::from(self.filters);
        match self.report {
            Some(file) => write_report(global, &filter, &file),
            None => print_figures(global, &filter, &self.by),
        }
    }
}

fn print_figures(global: &Global, filter: &Filter, by: &str) -> Result<()> {
    let client = global.client()?;
    let request =
        client.request(reqwest::Method::GET, &["v1", "reliability"]).query(&[("by", by)]).query(filter);
    let rows = client.call::<Page<Reliability>>(request)?.items;
    let mut table = TerminalTable::new(global, &COLUMNS);
    rows.iter().try_for_each(|row| table.push(if global.json { json!(row) } else { for_people(row) }))?;
    table.finish()?;
    if global.json {
        return Ok(());
    }
    if rows.is_empty() {
        eprintln!("No faults: the figures come from work requests, and there are none to count.");
        if filter.named().next().is_some() || filter.from.is_some() || filter.to.is_some() {
            eprintln!("note: that is within the filters; check their spelling, case and dates");
        }
    }
    if let Some(assumption) = Reliability::assumption(&rows) {
        eprintln!("note: {assumption}");
    }
    if filter.limit.is_none() && rows.len() == filter.page_size()? {
        eprintln!("note: these are the {} with the most faults; --report FILE.csv has more", rows.len());
    }
    Ok(())
}

fn for_people(row: &Reliability) -> Value {
    let mut cells = json!(row);
    cells["mtbf_(95%)"] = json!(figure_text::mtbf(row).map(|figure| figure.to_string()));
    cells["pattern"] = json!(row.failure_pattern.in_words());
    cells["shape_(95%)"] = json!(figure_text::shape(row).map(|figure| figure.to_string()));
    cells["scale_(95%)"] = json!(figure_text::scale(row).map(|figure| figure.to_string()));
    cells["mean_gap"] = json!(row.mean_seconds_between_faults.map(figure_text::duration));
    cells
}

fn write_report(global: &Global, filter: &Filter, file: &Path) -> Result<()> {
    let is_csv = match &*file.extension().unwrap_or_default().to_string_lossy().to_lowercase() {
        "csv" => true,
        "html" | "htm" => false,
        _ => bail!(Usage::Inconsistent { remedy: "the name after --report must end in .html or .csv" }),
    };
    let report: FleetReport = global.client()?.get(&["v1", "fleet-report"], filter)?;
    let bytes =
        if is_csv { fleet_report::csv(&report, None)? } else { fleet_report::document(&report).into() };
    std::fs::write(file, bytes).with_context(|| format!("cannot write {}", file.display()))?;
    match global.json {
        true => say(json!({"faults": report.figures.faults.total, "file": file})),
        false => say(format!("The report is in {}", file.display())),
    }
}
