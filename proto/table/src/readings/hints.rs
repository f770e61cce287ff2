//! Options that a file looks as if it needs: for one value a row, for tags, and for qualities.

use std::collections::BTreeSet;

use techlog_domain::quality::word_is_good;
use techlog_domain::text::excerpt;

use crate::Options;
use crate::layout::TableLayout;
use crate::layout::heading::VALUE;
use crate::layout::sample::{self, is_number, mostly};
use crate::roles::Roles;

const METRIC: &str = "tag tagname tagid metric metricname field parameter variable signal measurand measurement point \
    pointname datapoint channel item itemid key entityid sensor name тег параметр";
const TAG_MARKS: [char; 5] = ['.', '/', ':', '\\', '_'];
const TAG_ENDINGS: [&str; 6] = ["pv", "value", "val", "cv", "mv", "meas"];

/// Call this once `roles` has assigned every column but those of values.
pub fn hints(layout: &TableLayout, options: &Options, roles: &Roles, has_asset: bool) -> Vec<String> {
    let (free, rows) = (roles.free(), &layout.sample);
    let is_text = |column: &usize| mostly(rows, *column, |cell| !is_number(cell));
    let value = roles.usual(VALUE).into_iter().find(|column| !is_text(column));
    let metric = roles.usual(METRIC).into_iter().find(is_text).filter(|_| options.metric_column.is_none());
    let (metric, mut hints) = (metric.filter(|_| value.is_some()), Vec::new());
    if let Some(column) = metric {
        let name = layout.name_of(column);
        hints.push(format!(
            "if `{name}` names the metric of each row's value, give --metric-column \"{name}\""
        ));
    }
    let given = options
        .metric_column
        .iter()
        .flat_map(|name| crate::layout::heading::matching(&layout.headings, name));
    let tags: BTreeSet<&str> = match metric.into_iter().chain(given).next() {
        Some(column) => sample::cells(rows, column).collect(),
        None => free.iter().filter(|it| !is_text(it)).map(|it| layout.headings[*it].name.as_str()).collect(),
    };
    if let Some((pattern, tag)) = pattern_of(&tags, has_asset).filter(|_| options.tag.is_empty()) {
        hints.push(format!("if `{}` names an asset and a metric, give --tag \"{pattern}\"", excerpt(tag)));
    }
    let is_quality = |column: &&usize| {
        let name = &layout.headings[**column].key;
        let is_named =
            ["quality", "qualität", "качество", "validity", "good"].iter().any(|word| name.contains(word));
        let says = |cell: &str| ["good", "bad"].iter().any(|word| cell.to_lowercase().starts_with(word));
        mostly(rows, **column, says)
            || is_named
                && mostly(rows, **column, |cell| {
                    word_is_good(cell).is_some() || ["0", "1", "192", "true", "false"].contains(&cell)
                })
    };
    if let Some(column) = free.iter().find(is_quality).filter(|_| options.quality_column.is_empty()) {
        let name = layout.name_of(*column);
        hints.push(format!(
            "if `{name}` is the quality of values, give --quality-column \"{name}\" to make bad ones null"
        ));
    }
    hints
}

/// A pattern that all the tags fit, and the first of them.
fn pattern_of<'a>(tags: &BTreeSet<&'a str>, has_asset: bool) -> Option<(String, &'a str)> {
    let first = *tags.first()?;
    let mark = TAG_MARKS.into_iter().find(|mark| tags.iter().all(|tag| tag.contains(*mark)))?;
    let last = first.rsplit(mark).next()?;
    let ends_alike = tags.iter().all(|tag| tag.rsplit(mark).next() == Some(last));
    let has_ending =
        ends_alike && TAG_ENDINGS.contains(&&*last.to_lowercase()) && first.matches(mark).count() > 1;
    let starts = BTreeSet::from_iter(tags.iter().filter_map(|tag| tag.split(mark).next()));
    // `oil_temp` and `motor.speed` are plain names, unless they begin with what looks like an asset.
    let names_assets =
        starts.iter().all(|start| start.contains(|c: char| c.is_ascii_digit()) && !start.contains(' '));
    let has_area = first.matches(mark).count() > 1 + usize::from(has_ending) && mark != '_' && !names_assets;
    let (start, end) = (
        if has_area { format!("*{mark}") } else { String::new() },
        if has_ending { format!("{mark}{last}") } else { String::new() },
    );
    (has_ending
        || !has_asset && (names_assets || mark != '_')
        || names_assets && mark != '_' && starts.len() > 1)
        .then(|| (excerpt(&format!("{start}{{asset}}{mark}{{metric}}{end}")), first))
}
