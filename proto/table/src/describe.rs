//! How a file was read, in words.

use techlog_domain::text::{counted, excerpt, printable};

use crate::check::{Checked, ReadSettings};
use crate::number::Marks;
use crate::plan::Field;
use crate::rejects::Rejects;
use crate::source::Source;
use crate::{Decimal, Row, heading};

const VALUES_SHOWN: usize = 8;
const NOTES_SHOWN: usize = 10;

pub fn how_read(source: &Source, settings: &ReadSettings) -> String {
    let ReadSettings { layout, plan, clock, cells, .. } = settings;
    let mut facts = source.describe(&layout.shape);
    let header = layout.header.as_ref().map(|header| format!("{} {}", layout.shape.line_word(), header.line));
    facts.push(("header", header.unwrap_or_else(|| "none; named by --columns".into())));
    facts.push(("time", clock.describe()));
    for (name, field) in [("asset", Some(&plan.asset)), ("model", plan.model.as_ref())] {
        if let Some(Field::Fixed(id)) = field {
            facts.push((name, excerpt(id)));
        }
    }
    let mut text: String = facts.iter().map(|(name, fact)| format!("{name:<10} {fact}\n")).collect();
    let names: Vec<String> = layout.headings.iter().map(|heading| excerpt(&heading.written)).collect();
    let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    text += "\ncolumns\n";
    for (column, (name, role)) in names.iter().zip(&plan.roles).enumerate() {
        let comma = cells.marks[column] == Marks::Decimal(Decimal::Comma)
            && plan.value_columns().any(|c| c == column);
        let marks = if comma { ", decimal comma" } else { "" };
        text += &format!("{:>4}  {name:<width$}  {}{marks}\n", column + 1, printable(role));
    }
    text
}

pub fn outcome(len: u64, first: &[Row], rejects: &Rejects, notes: &[String]) -> String {
    let mut text =
        format!("\n{}{}\n", counted(len, "observation"), if len > 0 { ", oldest first" } else { "" });
    for row in first {
        let fields = [
            ("id", row.id.as_deref()),
            ("model", row.model.as_deref()),
            ("description", row.description.as_deref()),
        ];
        let fields = fields.into_iter().filter_map(|(name, field)| Some((name, field?)));
        let fields = fields.chain(row.classes.iter().map(|class| ("class", class.as_str())));
        let mut parts: Vec<String> =
            fields.map(|(name, field)| format!("{name}: {}", excerpt(field))).collect();
        let mut values = row.values.iter();
        parts.extend(
            values
                .by_ref()
                .take(VALUES_SHOWN)
                .map(|(name, value)| format!("{name} = {}", excerpt(&value.to_string()))),
        );
        parts.extend((values.len() > 0).then(|| format!("and {} more", values.len())));
        text += &format!("  {}  {}  {}\n", row.at, excerpt(&row.asset), parts.join(", "));
    }
    if rejects.count > 0 {
        text += &format!("\nskipping {}\n", rejects.report());
    }
    text + &notes.iter().map(|note| format!("note: {note}\n")).collect::<String>()
}

pub fn notes(settings: &ReadSettings, checked: &Checked) -> Vec<String> {
    let word = settings.layout.shape.line_word();
    let above = settings.layout.rows_above.first().map(|line| {
        format!("{word} {line} looks like a row, but is above the header and left out; --header-line names another")
    });
    let footers = checked.footers.iter().take(NOTES_SHOWN);
    let footers = footers.map(|line| format!("{word} {line} sums up the others, and is left out"));
    // Text among numbers is kept, but a rule cannot compare it, so it is worth a word.
    let odd = checked.metrics.iter().zip(&checked.cell_counts).filter_map(|(metric, counts)| {
        let (line, text) = counts.first_text.as_ref()?;
        let (name, count) = (&metric.name, counted(counts.texts, "cell"));
        let hint = if text.contains(|c: char| c.is_ascii_digit()) { "" } else { "; --missing makes it null" };
        (counts.numbers >= counts.texts || is_measure(text) || metric.unit.is_some()).then(|| {
            format!(
                "`{name}` has text instead of a number in {count}, such as `{text}` in {word} {line}{hint}"
            )
        })
    });
    settings.plan.notes.iter().cloned().chain(above).chain(footers).chain(odd.take(NOTES_SHOWN)).collect()
}

/// `71.3 °F`, `$20` or `021.5`: text that was surely meant as a number.
fn is_measure(text: &str) -> bool {
    let number = text.trim_start_matches(['$', '€', '£', '¥']);
    let rest = number.trim_start_matches(|c: char| c.is_ascii_digit() || "+-.,".contains(c));
    let has_digits = number[..number.len() - rest.len()].contains(|c: char| c.is_ascii_digit());
    let is_bare = number.len() < text.len() || number.matches('.').count() == 1;
    has_digits && if rest.is_empty() { is_bare } else { heading::is_unit(rest.trim()) }
}
