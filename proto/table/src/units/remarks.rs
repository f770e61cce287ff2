//! Units that are stated above the table, as in `Temperature unit: °F`.

use techlog_domain::text::excerpt;

use super::written::{self, Mention};
use super::{fits, is_sure, may_be_label, within_name};
use crate::layout::TableLayout;
use crate::layout::heading::key;
use crate::layout::sample::{is_number, mostly};
use crate::listing::listed;
use crate::{OptionError, Options};

const UNIT_WORDS: [&str; 8] = ["unit", "units", "scale", "uom", "einheit", "unité", "unidad", "единицы"];

/// Gives such a unit to the columns that it is for. `--unit` has the last word.
pub fn read_remarks(layout: &mut TableLayout, options: &Options) -> Result<(), OptionError> {
    let comments = layout.sample.iter().filter(|row| layout.is_not_a_row(row.view()));
    let remarks =
        Vec::from_iter(layout.preamble.iter().chain(comments).map(|row| (row.line, row.view().words())));
    super::apply_given(&mut layout.headings, options)?;
    for (line, remark) in remarks {
        let mut start = 0;
        for mention in written::mentioned(&remark).into_iter().rev() {
            // Each unit of `temp: °F, pressure: psi` is for what comes just before it.
            let subject = &remark[std::mem::replace(&mut start, mention.place.end)..mention.place.start];
            let says_unit = |text: &str| {
                text.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|it| UNIT_WORDS.contains(&it))
            };
            // `Unit: A` and `Unit: Bar` name a machine or a room, unless a column measures in such.
            let is_declared = says_unit(&remark[..mention.place.start]);
            apply(layout, (line, subject, is_declared), &mention, options)?;
        }
    }
    Ok(())
}

fn apply(
    layout: &mut TableLayout,
    (line, subject, is_declared): (u64, &str, bool),
    Mention { unit, follows_number, .. }: &Mention,
    options: &Options,
) -> Result<(), OptionError> {
    let is_bare = |column: &usize| {
        let heading = &layout.headings[*column];
        heading.unit.is_none()
            && !heading.is_unit_settled
            && !layout.time_columns.contains(column)
            && mostly(&layout.sample, *column, is_number)
            && within_name(&heading.name).is_none()
    };
    let bare = Vec::from_iter((0..layout.headings.len()).filter(is_bare));
    let subject_key = key(subject);
    let fit = |column: &usize| fits(&layout.headings[*column].name, unit);
    let is_named = |column: &usize| {
        let name = &layout.headings[*column].key;
        let is_plausible = fit(column).unwrap_or(!may_be_label(unit));
        name.chars().count() > 1
            && is_plausible
            && [&**name, &format!("{name}in")].iter().any(|it| subject_key.ends_with(it))
    };
    let is_of_quantity =
        is_declared || is_sure(unit) || !may_be_label(unit) && fits(subject, unit) == Some(true);
    let mut columns = Vec::from_iter(bare.iter().copied().filter(is_named));
    if *follows_number && columns.is_empty() {
        return Ok(());
    }
    if columns.is_empty() && is_of_quantity {
        columns.extend(bare.iter().filter(|column| fit(column) == Some(true)));
    }
    let is_stated = !may_be_label(unit) && (is_sure(unit) || is_declared && key(subject).len() < 24);
    let is_taken =
        layout.headings.iter().any(|it| fits(&it.name, unit) == Some(true) || it.unit.as_ref() == Some(unit));
    if columns.is_empty() && is_stated && !is_taken && options.unit.is_empty() {
        columns = bare.into_iter().filter(|column| fit(column).is_none()).collect();
        if columns.len() > 1 {
            let columns = listed(columns.iter().map(|column| layout.headings[*column].written.as_str()));
            return Err(OptionError::UnitOfNoColumn {
                place: layout.place(line),
                unit: excerpt(unit),
                columns,
            });
        }
    }
    for column in columns {
        super::give(&mut layout.headings[column], unit);
        let (name, place) = (layout.name_of(column), layout.place(line));
        layout.notes.push(format!("`{name}` is in {}, as {place} says; --unit names another", excerpt(unit)));
    }
    Ok(())
}
