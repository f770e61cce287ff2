//! The quality that a historian gives each value. One that is not good makes the value `null`.

use foldhash::HashMap;
use techlog_domain::text::{counted, excerpt};

use super::tag::Patterns;
use crate::Options;
use crate::error::{Ambiguity, BadCell, CellError, OptionError, RowError, ScanError};
use crate::header::Layout;
use crate::header::heading::{self, key};
use crate::record::Record;
use crate::roles::Roles;
use crate::source::Source;

/// The starts of words, so that `Good_LocalOverride` and `Bad (comm failure)` are known.
const GOOD: &str = "good ok valid normal gut bon buen buon хорош норм достовер";
const NOT_GOOD: &str = "bad uncertain questionable doubtful suspect stale invalid error fail fault nogood notgood nodata \
    notconnected timeout iotimeout commfail shutdown offline outofservice schlecht ungültig mauvais плох недостовер";
/// In a column of such a name, `true` is the bad one.
const DOUBTING_NAMES: [&str; 6] = ["bad", "questionable", "invalid", "error", "fault", "suspect"];
const OPC_CLASSIC_GOOD: std::ops::RangeInclusive<u32> = 192..=219;
/// From here on, a status of OPC UA is uncertain or bad.
const OPC_UA_NOT_GOOD: u32 = 0x4000_0000;

#[derive(Clone, Copy)]
enum Codes {
    OpcClassic,
    OpcUa,
}

#[derive(Default)]
pub struct Qualities {
    /// Each with whether its name doubts.
    columns: Vec<(usize, bool)>,
    good: Vec<String>,
    /// What the numbers mean, once a survey has shown it.
    codes: Option<Codes>,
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

fn code(cell: &str) -> Option<u32> {
    let hexadecimal = cell.strip_prefix("0x").map(|digits| u32::from_str_radix(digits, 16).ok());
    let signed =
        || cell.trim_end_matches(".0").parse::<i64>().ok().filter(|it| it.unsigned_abs() <= u32::MAX.into());
    hexadecimal.unwrap_or_else(|| signed().map(|code| code as u32))
}

/// None if it is no usual word for a quality.
pub fn word_is_good(cell: &str) -> Option<bool> {
    // Nearly every cell is this one.
    if cell.eq_ignore_ascii_case("good") {
        return Some(true);
    }
    let word = key(cell);
    let is_among = |words: &str| words.split(' ').any(|start| word.starts_with(start));
    if is_among(NOT_GOOD) { Some(false) } else { is_among(GOOD).then_some(true) }
}

impl Qualities {
    /// A name may stand for several columns: all of that name, all that end in it, or all that fit it as a pattern.
    pub fn new(layout: &Layout, options: &Options, roles: &mut Roles) -> Result<Qualities, OptionError> {
        let mut columns = Vec::new();
        for name in &options.quality_column {
            let pattern =
                name.contains('{').then(|| Patterns::new(std::slice::from_ref(name))).transpose()?;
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
    pub fn by_value(&self, layout: &Layout, values: &[usize]) -> HashMap<usize, Vec<usize>> {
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
    pub fn fault<'r>(&self, record: Record<'r>, qualities: &[usize]) -> Result<Option<&'r str>, RowError> {
        for (column, doubts) in qualities.iter().map(|index| self.columns[*index]) {
            let cell = record.get(column);
            if !cell.is_empty()
                && !self.is_good(cell, doubts).map_err(|it| (crate::error::Place::Column(column), it))?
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
        match (code(cell), self.codes) {
            (None, _) => Ok(word_is_good(cell).ok_or(BadCell::UnknownQuality)?),
            (Some(flag @ (0 | 1)), _) if doubts => Ok(flag == 0),
            (Some(code), _) if OPC_CLASSIC_GOOD.contains(&code) => Ok(true),
            (Some(..192), Some(Codes::OpcClassic)) | (Some(OPC_UA_NOT_GOOD..), _) => Ok(false),
            (Some(code), Some(Codes::OpcUa)) if code == 0 || code > 0xffff => Ok(true),
            (Some(_), Some(_)) => Err(BadCell::UnknownQuality.into()),
            (Some(_), None) => Err(CellError::Ambiguous(Ambiguity::Quality)),
        }
    }

    /// Zero is bad in classic OPC, and good in OPC UA. Another code in the file must show which this is.
    pub fn settle_codes(&mut self, source: &mut Source, layout: &Layout) -> Result<(), ScanError> {
        let mut first = None;
        layout.scan(source, &mut |record| {
            for (column, code) in
                self.columns.iter().filter_map(|(column, _)| Some((*column, code(record.get(*column))?)))
            {
                first.get_or_insert((column, code));
                let classic = OPC_CLASSIC_GOOD.contains(&code).then_some(Codes::OpcClassic);
                self.codes = self.codes.or(classic).or((code >= OPC_UA_NOT_GOOD).then_some(Codes::OpcUa));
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

/// `P-101.OIL` and `Quality`, of `P-101.OIL.Quality`.
fn last_word(heading: &str) -> (&str, &str) {
    let heading = heading.trim_end_matches([')', ']']);
    heading.rsplit_once(|c: char| !c.is_alphanumeric()).unwrap_or(("", heading))
}
