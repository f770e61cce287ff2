//! The quality that a historian gives each value. One that is not good makes the value `null`.

use foldhash::HashMap;
use techlog_domain::quality::{QualityCodes, code, code_is_good, word_is_good};
use techlog_domain::text::{counted, excerpt};

use super::tag::TagPatterns;
use crate::Options;
use crate::error::{Ambiguity, BadCell, CellError, OptionError, RowError, ScanError};
use crate::layout::TableLayout;
use crate::layout::heading::{self, key};
use crate::raw_row::RawRow;
use crate::roles::Roles;
use crate::source::TableSource;

/// In a column whose name has one of these words, `true` means that the value is bad.
const DOUBTING_NAMES: [&str; 6] = ["bad", "questionable", "invalid", "error", "fault", "suspect"];

#[derive(Default)]
pub struct Qualities {
    /// Each quality column, with whether its name is among `DOUBTING_NAMES`.
    columns: Vec<(usize, bool)>,
    good: Vec<String>,
    /// What the numbers mean, once a survey has shown it.
    codes: Option<QualityCodes>,
}

/// The values that were made `null`.
#[derive(Default)]
pub struct Nulled {
    pub count: u64,
    pub first_quality: Option<String>,
}

impl Nulled {
    pub fn note(&self) -> Option<String> {
        let (count, quality) = (counted(self.count, "value"), excerpt(self.first_quality.as_ref()?));
        Some(format!(
            "{count} of a quality such as `{quality}` became null; --good-quality says which are good"
        ))
    }
}

impl Qualities {
    /// A name may stand for several columns: all of that name, all that end in it, or all that fit it as a pattern.
    pub fn new(layout: &TableLayout, options: &Options, roles: &mut Roles) -> Result<Qualities, OptionError> {
        let mut columns = Vec::new();
        for name in &options.quality_column {
            let pattern =
                name.contains('{').then(|| TagPatterns::new(std::slice::from_ref(name))).transpose()?;
            let answers = |column: &usize| match (&pattern, &layout.headings[*column]) {
                (Some(pattern), heading) => pattern.split(&heading.written).is_some(),
                (None, heading) => key(last_word(&heading.written).1) == key(name),
            };
            let mut found = heading::matching(&layout.headings, name);
            if found.is_empty() {
                found = roles.free().into_iter().filter(answers).collect();
            }
            if found.is_empty() {
                return Err(heading::not_found(&layout.headings, name, "--quality-column"));
            }
            let doubts =
                |column: usize| DOUBTING_NAMES.iter().any(|word| layout.headings[column].key.contains(word));
            columns.extend(found.into_iter().map(|column| (roles.assign(column, "quality"), doubts(column))));
        }
        Ok(Qualities {
            columns,
            good: options.good_quality.iter().map(|it| it.trim().into()).collect(),
            codes: None,
        })
    }

    /// The qualities of each value column: those named after it, or the one beside it, or those for the whole row.
    pub fn by_value(&self, layout: &TableLayout, values: &[usize]) -> HashMap<usize, Vec<usize>> {
        let written = |column: usize| layout.headings[column].written.as_str();
        // There may be thousands of each, so the names are looked up and not compared.
        let (mut by_name, mut by_start) = (HashMap::<_, Vec<_>>::default(), HashMap::<_, Vec<_>>::default());
        for &column in values {
            let name = &layout.headings[column].name;
            by_name.entry(key(name)).or_default().push(column);
            by_start.entry(key(last_word(name).0)).or_default().push(column);
        }
        let mut uses = HashMap::<_, usize>::default();
        self.columns.iter().for_each(|(column, _)| *uses.entry(written(*column)).or_default() += 1);
        let mut found = HashMap::<_, Vec<_>>::default();
        for (index, &(quality, _)) in self.columns.iter().enumerate() {
            let stem = key(last_word(written(quality)).0);
            let owners = match by_name.get(&stem).or(by_start.get(&stem).filter(|_| !stem.is_empty())) {
                Some(named) => named.as_slice(),
                None if uses[written(quality)] > 1 => {
                    let before = values.partition_point(|column| *column < quality);
                    &values[before.saturating_sub(1)..before]
                }
                None => values,
            };
            owners.iter().for_each(|value| found.entry(*value).or_default().push(index));
        }
        found
    }

    /// The first of those qualities that is not good.
    #[inline]
    pub fn fault<'r>(&self, record: RawRow<'r>, qualities: &[usize]) -> Result<Option<&'r str>, RowError> {
        for (column, doubts) in qualities.iter().map(|index| self.columns[*index]) {
            let cell = record.get(column);
            if !cell.is_empty()
                && !self.is_good(cell, doubts).map_err(|it| (crate::error::FaultPlace::Column(column), it))?
            {
                return Ok(Some(cell));
            }
        }
        Ok(None)
    }

    fn is_good(&self, cell: &str, doubts: bool) -> Result<bool, CellError> {
        if !self.good.is_empty() {
            return Ok(self
                .good
                .iter()
                .any(|good| good == cell || good.to_lowercase() == cell.to_lowercase()));
        }
        if let Some(flag) = ["false", "true"].iter().position(|flag| flag.eq_ignore_ascii_case(cell)) {
            return Ok((flag == 1) != doubts);
        }
        match code(cell) {
            None => Ok(word_is_good(cell).ok_or(BadCell::UnknownQuality)?),
            Some(flag @ (0 | 1)) if doubts => Ok(flag == 0),
            Some(code) => code_is_good(code, self.codes).ok_or_else(|| match self.codes {
                Some(_) => BadCell::UnknownQuality.into(),
                None => CellError::Ambiguous(Ambiguity::Quality),
            }),
        }
    }

    /// Zero can be good or bad, so another code in the file must show which.
    pub fn settle_codes(&mut self, source: &mut TableSource, layout: &TableLayout) -> Result<(), ScanError> {
        let mut first = None;
        layout.scan(source, &mut |record| {
            for (column, code) in
                self.columns.iter().filter_map(|(column, _)| Some((*column, code(record.get(*column))?)))
            {
                first.get_or_insert((column, code));
                self.codes = self.codes.or(QualityCodes::shown_by(code));
            }
            Ok(self.codes.is_none())
        })?;
        match first.filter(|_| self.codes.is_none()) {
            Some((column, code)) => {
                Err(OptionError::AmbiguousQuality { column: layout.name_of(column), code: code.to_string() }
                    .into())
            }
            None => Ok(()),
        }
    }
}

/// Splits `P-101.OIL.Quality` into `P-101.OIL` and `Quality`.
fn last_word(heading: &str) -> (&str, &str) {
    let heading = heading.trim_end_matches([')', ']']);
    heading.rsplit_once(|c: char| !c.is_alphanumeric()).unwrap_or(("", heading))
}
