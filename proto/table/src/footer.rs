//! What reports and database shells write below their rows.

use crate::raw_row::RawRow;

const SUMMARIES: [&str; 20] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "average",
    "avg",
    "mean",
    "min",
    "minimum",
    "max",
    "maximum",
    "count",
    "summe",
    "gesamt",
    "mittelwert",
    "totale",
    "totaal",
    "合計",
    "合计",
];

/// Whether the row sums up or counts the others. Such a row has no time.
pub fn is_footer(record: RawRow, time_columns: &[usize]) -> bool {
    let label = record.iter().find(|cell| !cell.is_empty()).unwrap_or_default();
    let is_summary =
        SUMMARIES.iter().any(|word| word.eq_ignore_ascii_case(label.trim_end_matches([':', '.'])));
    let untimed = time_columns.iter().all(|column| ["", label].contains(&record.get(*column)));
    (is_summary && untimed) || is_row_count(record.text) || label == "$RT_COUNT$"
}

/// `(2 rows)`, `(2 rows affected)`, `2 rows selected.` and `2 rows in set (0.01 sec)`.
fn is_row_count(line: &str) -> bool {
    let mut words = line.trim_matches(['(', ')', '.', ' ', ',', ';', '\t']).split(' ');
    words.next().is_some_and(|count| count.parse::<u64>().is_ok())
        && matches!(words.next(), Some("row" | "rows" | "row(s)" | "records"))
        && matches!(
            (words.next(), words.next()),
            (None | Some("affected" | "selected"), None) | (Some("in"), Some("set"))
        )
}
