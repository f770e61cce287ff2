//! The report as CSV: one table, in which `section` says which list each row is of.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use techlog_domain::text::{excerpt, spreadsheet_safe};
use techlog_domain::{Code, Refusal, Time};
use techlog_wire::answers::FleetReport;

use super::figure_text::DAY_SECONDS;
use super::sections::{ReportCell, Section, sections};

/// Without this mark, Excel reads the file in a legacy code page.
const BYTE_ORDER_MARK: &str = "\u{feff}";

type CsvRow = BTreeMap<&'static str, String>;

fn time(at: Time, zone: Tz) -> String {
    at.utc().with_timezone(&zone).format("%Y-%m-%dT%H:%M:%S%:z").to_string()
}

fn number(value: f64) -> String {
    ((value * 1e6).round() / 1e6).to_string()
}

fn fields(cell: &ReportCell, zone: Tz) -> Vec<String> {
    vec![match cell {
        ReportCell::Estimate(_, numbers) => {
            return numbers.map(|value| value.map(number).unwrap_or_default()).into();
        }
        ReportCell::Empty => String::new(),
        ReportCell::Word(text) | ReportCell::Text(text) | ReportCell::Sentence(text) => {
            spreadsheet_safe(text)
        }
        ReportCell::Record(_, id) => spreadsheet_safe(id),
        ReportCell::Count(count) | ReportCell::Bar { count, .. } => count.to_string(),
        ReportCell::Seconds(seconds) => number(seconds / DAY_SECONDS),
        ReportCell::Share(share) => number(*share),
        ReportCell::Time(at) => time(*at, zone),
        ReportCell::Pattern(pattern) => pattern.in_words(),
    }]
}

fn names(section: &Section) -> impl Iterator<Item = &'static str> {
    section.table.columns.iter().flat_map(|column| column.names.split(' '))
}

/// A list that is cut short ends with a row that says so.
fn rows(section: &Section, zone: Tz) -> impl Iterator<Item = CsvRow> {
    let table = &section.table;
    let row = move |cells: &Vec<ReportCell>| {
        names(section).zip(cells.iter().flat_map(|cell| fields(cell, zone))).collect()
    };
    let cut = (table.rows.len() < table.total).then(|| {
        let note = format!(
            "These are the first {} of {}. Choose a shorter period or fewer assets.",
            table.rows.len(),
            table.total
        );
        CsvRow::from([("note", note)])
    });
    table.rows.iter().map(row).chain(cut)
}

fn write(report: &FleetReport, sections: &[Section]) -> Result<Vec<u8>, csv::Error> {
    let figures = &report.figures;
    let mut columns = vec!["section"];
    for name in sections.iter().flat_map(names).chain(["from", "to", "note"]) {
        if !columns.contains(&name) {
            columns.push(name);
        }
    }
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(Vec::from(BYTE_ORDER_MARK));
    writer.write_record(&columns)?;
    for section in sections {
        let period = [("from", section.as_of.or(figures.from)), ("to", section.as_of.or(Some(figures.to)))];
        for mut row in rows(section, figures.timezone) {
            row.insert("section", section.name.into());
            row.extend(period.iter().filter_map(|(name, at)| Some((*name, time((*at)?, figures.timezone)))));
            writer.write_record(columns.iter().map(|name| row.get(name).map_or("", String::as_str)))?;
        }
    }
    Ok(writer.into_inner().map_err(|error| error.into_error())?)
}

/// All the sections, or the one of this name.
pub fn csv(report: &FleetReport, only: Option<&str>) -> Result<Vec<u8>, Refusal> {
    let all = sections(report);
    let known = all.each_ref().map(|section| section.name).join(", ");
    let chosen =
        Vec::from_iter(all.into_iter().filter(|section| only.is_none_or(|name| name == section.name)));
    if let Some(name) = only.filter(|_| chosen.is_empty()) {
        return Err(Code::InvalidValue.because(format!("`{}` is not a section; use {known}", excerpt(name))));
    }
    write(report, &chosen).map_err(|error| Code::Unavailable.because(error.to_string()))
}
