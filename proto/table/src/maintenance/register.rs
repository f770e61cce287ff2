//! A register of assets. The usual columns give the id, name, model and parent, and the rest are properties.
//!
//! Two different rows of one id are bad rows, and so are assets that would be inside each other.

use std::collections::{BTreeMap, BTreeSet};

use smol_str::SmolStr;
use techlog_domain::records::asset::RegisterAsset;
use techlog_domain::{Datum, Id, Value, Values, limits};

use super::hierarchy::fit_together;
use super::{id_in, read_rows, says_none, text_in, usual};
use crate::cells::{CellContent, Cells};
use crate::error::{BadCell, BadShape, FaultPlace, OptionError, RowError};
use crate::layout::{TableLayout, heading, sample};
use crate::preview::{self, ROWS_SHOWN};
use crate::raw_row::RawRow;
use crate::readings::{CellCounts, Namer, TableMetric};
use crate::roles::Roles;
use crate::source::ProgressCallback;
use crate::{Error, Options, Preview, SiteContext, TableFile, UnitFault, footer, marks, passes};

pub struct Register {
    /// Each with its line, and after the asset that it is fitted to.
    pub assets: Vec<(u64, RegisterAsset)>,
    pub preview: Preview,
}

struct RegisterColumns {
    id: usize,
    name: Option<usize>,
    model: Option<usize>,
    parent: Option<usize>,
    properties: Vec<(usize, TableMetric)>,
}

impl Register {
    pub fn read<'a>(
        file: impl Into<TableFile<'a>>,
        options: &Options,
        site: &SiteContext,
        progress: ProgressCallback,
    ) -> Result<Register, Error> {
        // A property is not a metric, so the names of metrics that are in use have no say.
        let site = SiteContext::empty(site.zone, site.latest);
        let file = file.into();
        passes::read_table(file, options, progress, |source, layout, options| {
            let (mut roles, mut notes) = (Roles::new(layout, options)?, Vec::new());
            let columns =
                RegisterColumns::new(layout, options, &mut roles, Namer { site: &site, notes: &mut notes })?;
            let mut cells = Cells::new(layout.headings.len(), options);
            let values = Vec::from_iter(columns.properties.iter().map(|(column, _)| *column));
            marks::settle(source, (layout, options), (&values, None), &mut cells)?;
            let read = |record: RawRow| columns.asset(record, (layout, options), &cells);
            let (mut assets, mut rejects) = read_rows(source, (layout, options), read)?;
            let mut faults = fit_together(&mut assets, &mut notes);
            // Only now is it known which rows contradict others, so the file is read once more to show them.
            if !faults.is_empty() {
                let check = |record: RawRow| match faults.remove(&record.line) {
                    Some(fault) => Err(fault.in_column(columns.id)),
                    None => read(record).map(drop),
                };
                rejects = read_rows(source, (layout, options), check)?.1;
            }
            let mut preview = Preview::new(source, layout, options, roles.told());
            preview.take_rejects(rejects, (layout, options), file.path)?;
            preview.notes.extend(notes.into_iter().chain(text_among_numbers(&assets, layout)));
            let all = assets.iter().flat_map(|(_, asset)| asset.properties.iter());
            let units = all.filter_map(|(name, value)| Some((name, value.unit.as_deref()?)));
            let dropped = columns.properties.iter().filter_map(|(column, property)| {
                Some(UnitFault::dropped(&property.name, layout.headings[*column].unknown_unit.as_ref()?))
            });
            preview.unconvertible_units = dropped.chain(UnitFault::among(units, &site)).collect();
            preview.count = assets.len() as u64;
            preview.first = assets
                .iter()
                .take(ROWS_SHOWN)
                .map(|(_, asset)| {
                    // `removed` only says that the asset has no parent, so the preview leaves it out.
                    preview::shown(&RegisterAsset { removed: false, ..asset.clone() })
                })
                .collect();
            Ok(Register { assets, preview })
        })
    }
}

impl RegisterColumns {
    fn new(
        layout: &TableLayout,
        options: &Options,
        roles: &mut Roles,
        mut namer: Namer,
    ) -> Result<RegisterColumns, OptionError> {
        let id = match (&options.id_column, &options.asset_column) {
            (None, asset @ Some(_)) => roles.named(asset.as_ref(), "asset")?,
            (id, _) => roles.named(id.as_ref(), "id")?,
        };
        let name = roles.named(options.name_column.as_ref(), "name")?;
        let model = roles.named(options.model_column.as_ref(), "model")?;
        let parent = roles.named(options.parent_column.as_ref(), "parent")?;
        let parent = parent.or_else(|| roles.take_usual(usual::PARENT, "parent"));
        let id = id.or_else(|| usual_id(layout, roles, parent, namer.notes));
        let id = id.ok_or_else(|| OptionError::NoIdColumn { columns: layout.listed() })?;
        let name = name
            .or_else(|| [usual::NAME, usual::ASSET].iter().find_map(|names| roles.take_usual(names, "name")));
        let model =
            model.or_else(|| options.model.is_none().then(|| roles.take_usual(usual::MODEL, "model"))?);
        let free =
            Vec::from_iter(roles.free().into_iter().map(|column| (column, layout.headings[column].clone())));
        if let Some((column, _)) = free.iter().find(|(_, it)| parent.is_none() && it.key.contains("parent")) {
            namer.notes.push(format!(
                "`{}` is kept as a property; --parent-column makes it the parent",
                layout.name_of(*column)
            ));
        }
        let properties =
            Vec::from_iter(free.iter().map(|(column, _)| *column).zip(namer.columns(layout, &free)));
        for (column, TableMetric { name, unit }) in &properties {
            let unit = unit.as_ref().map(|unit| format!(" in {unit}")).unwrap_or_default();
            roles.assign(*column, &format!("property {name}{unit}"));
        }
        Ok(RegisterColumns { id, name, model, parent, properties })
    }

    fn asset(
        &self,
        record: RawRow,
        (layout, options): (&TableLayout, &Options),
        cells: &Cells,
    ) -> Result<(u64, RegisterAsset), RowError> {
        // Any line of words could pass for an asset, so titles, totals and headers are ruled out first.
        let told = Vec::from_iter([self.name, self.model, self.parent].into_iter().flatten());
        let is_total =
            footer::is_footer(record, &told) && (!told.is_empty() || record.get(self.id).contains("otal"));
        let id = id_in(record, Some(self.id), cells)?;
        let Some(id) =
            id.filter(|_| !is_total && !layout.is_not_a_row(record) && !layout.is_further_header(record))
        else {
            return Err(BadCell::NoId.in_column(self.id));
        };
        // Some systems make an asset at the top its own parent.
        let fitted_to =
            id_in(record, self.parent, cells)?.filter(|it| *it != id && !it.eq_ignore_ascii_case("none"));
        let mut properties = Vec::new();
        for (column, TableMetric { name, unit }) in
            self.properties.iter().filter(|(at, _)| !record.get(*at).is_empty())
        {
            properties.push((name.clone(), property(record, *column, (name, unit), cells)?));
        }
        let count = properties.len();
        let properties = Values::new(properties).ok().filter(|_| count <= limits::PROPERTIES_PER_ITEM);
        let asset = RegisterAsset {
            id,
            name: text_in(record, self.name, cells).map(String::from),
            model: id_in(record, self.model, cells)?.or(options.model.clone()),
            removed: self.parent.is_some() && fitted_to.is_none(),
            fitted_to,
            properties: properties.ok_or((FaultPlace::Row, BadShape::TooManyProperties(count).into()))?,
            at: None,
        };
        Ok((record.line, asset))
    }
}

fn usual_id(
    layout: &TableLayout,
    roles: &mut Roles,
    parent: Option<usize>,
    notes: &mut Vec<String>,
) -> Option<usize> {
    let lists = [usual::ASSET_ID, "tag", usual::PLAIN_ID, usual::ASSET, usual::PLACE, heading::ASSET, "name"];
    let mut columns = Vec::from_iter(lists.iter().flat_map(|names| roles.usual(names)));
    // `No.` is as often the number of the row as of the asset.
    let counts_rows = |column: &usize| {
        let cells = sample::cells(&layout.sample, *column);
        layout.headings[*column].rank(usual::PLAIN_ID).is_some()
            && cells.zip(1..).all(|(cell, n)| cell.parse() == Ok(n))
    };
    let is_id = |column: usize| lists[..3].iter().any(|names| layout.headings[column].rank(names).is_some());
    // Of two columns of ids, the plant goes by the one that the column of parents refers to.
    let is_referred_to = |column: &usize| {
        let ids = BTreeSet::from_iter(sample::cells(&layout.sample, *column));
        is_id(*column)
            && parent
                .is_some_and(|parent| sample::cells(&layout.sample, parent).any(|cell| ids.contains(cell)))
    };
    columns.sort_by_cached_key(|column| (!is_referred_to(column), counts_rows(column)));
    let id = *columns.first()?;
    let is_rival = |other: &usize| *other != id && is_id(*other);
    if columns.iter().any(is_rival)
        || lists[..4].iter().all(|names| layout.headings[id].rank(names).is_none())
    {
        notes
            .push(format!("the id is taken from `{}`; --id-column names another column", layout.name_of(id)));
    }
    Some(roles.assign(id, "id"))
}

fn property(
    record: RawRow,
    column: usize,
    (name, unit): (&Id, &Option<SmolStr>),
    cells: &Cells,
) -> Result<Value, RowError> {
    let cell = record.get(column);
    if says_none(cell, cells) {
        return Ok(Value::default());
    }
    let value = match cells
        .read(cell, column, record.is_exact(column))
        .map_err(|it| (FaultPlace::Column(column), it))?
    {
        // As a number, the version `1.10` or the part `12E3` would be another.
        CellContent::Datum(Datum::Number(number))
            if usual::names_code(name) && number.to_string() != cell =>
        {
            Datum::Text(cell.into()).into()
        }
        CellContent::Datum(datum @ (Datum::Number(_) | Datum::Wide(_))) => {
            Value { datum, unit: unit.clone() }
        }
        CellContent::Datum(datum) | CellContent::Measured(datum @ Datum::Null, _) => datum.into(),
        CellContent::Measured(datum, unit) => Value { datum, unit: Some(unit.into()) },
        CellContent::Text(text) => Datum::Text(text.into()).into(),
    };
    let fits = cell.len() < 100 || value.to_string().len() <= limits::PROPERTY_BYTES;
    fits.then_some(value).ok_or(BadCell::PropertyTooLong.in_column(column))
}

/// Notes text in a property that is mostly numbers, since a rule cannot compare it as a limit.
fn text_among_numbers(assets: &[(u64, RegisterAsset)], layout: &TableLayout) -> Vec<String> {
    let mut by_name = BTreeMap::<&Id, CellCounts>::new();
    for (line, asset) in assets {
        for (name, value) in asset.properties.iter() {
            by_name.entry(name).or_default().count(&value.datum, *line);
        }
    }
    let numeric = by_name.into_iter().filter(|(_, counts)| counts.numbers >= counts.texts);
    numeric.filter_map(|(name, counts)| counts.note_on_text(name, layout)).take(10).collect()
}
