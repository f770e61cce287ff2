//! A header of several rows: the names, and above or below them the units and what loggers say of each column.

use foldhash::HashSet;

use crate::layout::heading::{self, Heading, TIME};
use crate::layout::sample::{TRIAL_ROWS, is_date, is_number, is_wordy, mostly};
use crate::raw_row::{CellSpan, RawRow, RawRowBuf};
use crate::stamp;
use crate::units::{self, unbracketed};

/// A header may have this many rows above, and this many below, the row that was found.
const MOST_ROWS: usize = 5;
const TYPES: &str = "analog analogue digital status counter avg smp min max tot std average sample instant \
    instantaneous mean sum float double real int integer long bool boolean string text number numeric datetime";
/// What loggers write as the unit of a record's number.
const COUNTERS: [&str; 2] = ["RN", "NO."];
/// What a historian writes in the time column of a row that describes the others.
const LABELS: &str =
    "description descriptor desc name tag tagname comment type min max minimum maximum beschreibung описание";

pub struct HeaderBlock {
    pub headings: Vec<Heading>,
    pub names: RawRowBuf,
    pub annotations: Vec<RawRowBuf>,
}

impl HeaderBlock {
    pub fn lines(&self) -> impl Iterator<Item = u64> {
        self.annotations.iter().map(|row| row.line).chain([self.names.line])
    }
}

#[derive(Clone, Copy, PartialEq)]
enum ColumnKind {
    Numbers,
    Times,
    Other,
}

struct ColumnKinds(Vec<ColumnKind>);

/// Takes the block's other rows from the end of `above` and the start of `below`.
pub fn read(
    above: &mut Vec<RawRowBuf>,
    found: RawRowBuf,
    below: &mut Vec<RawRowBuf>,
    (is_grid, is_register): (bool, bool),
) -> HeaderBlock {
    let wordy = below.iter().take(MOST_ROWS).take_while(|row| is_wordy(row.view())).count();
    // Rows of words may be the header's own, or the titles of a further one.
    let is_data = |row: &&RawRowBuf| is_register || !is_wordy(row.view());
    // A register's first row may be one of units, unless it is the only one.
    let data =
        below.iter().skip(usize::from(is_register && below.len() > 1)).take(TRIAL_ROWS).filter(is_data);
    let columns = ColumnKinds::of(&Vec::from_iter(data.cloned()), found.cells.len());
    let mut lower = columns.count_annotations(&below[..wordy], is_register);
    if wordy == below.len() && !is_register && below.iter().all(|row| has_unit_or_type(row.view())) {
        // With no data, nothing shows which columns are of numbers.
        lower = wordy;
    }
    let (mut names, mut annotations) = (found, Vec::new());
    let released = names.clone();
    if !columns.names_them(names.view()) {
        if below.first().is_some_and(|row| columns.names_below(row.view(), names.view())) {
            annotations.push(std::mem::replace(&mut names, below.remove(0)));
            lower = columns.count_annotations(&below[..wordy - 1], is_register);
        } else if let Some(index) = columns.names_above(above, &names) {
            annotations.extend(above.drain(index + 1..).chain([names]));
            names = above.remove(index);
        }
    }
    let is_units = |row: &mut RawRowBuf| row.line + 1 == names.line && columns.gives_only_units(row.view());
    annotations.extend(above.pop_if(is_units));
    annotations.extend(below.drain(..lower));
    let mut headings = headings(names.view(), below, is_grid);
    annotations.iter().for_each(|row| columns.name_members(&mut headings, row.view()));
    units::read_headings(&mut headings);
    annotations.iter().for_each(|row| columns.annotate(&mut headings, row.view()));
    for (column, heading) in headings.iter_mut().enumerate().filter(|_| released.line != names.line) {
        heading.released_as = Some(released.view().get(column).into());
    }
    HeaderBlock { headings, names, annotations }
}

/// For a file that names its own columns.
pub fn of_one_row(names: RawRowBuf) -> HeaderBlock {
    let mut headings = Vec::from_iter(names.view().iter().map(Heading::new));
    units::read_headings(&mut headings);
    HeaderBlock { headings, names, annotations: Vec::new() }
}

pub fn headings(header: RawRow, below: &[RawRowBuf], is_grid: bool) -> Vec<Heading> {
    // A sheet's rows end at their last value, so the header may stop short of columns with no name.
    let widest = below.iter().filter(|_| is_grid).map(|row| row.cells.len()).max().unwrap_or(0);
    let named = (0..header.cells.len().max(widest)).map(|column| Heading::new(header.get(column)));
    let mut headings: Vec<Heading> = named.collect();
    // R leaves the column of row names out of the header.
    let is_longer = |row: &RawRowBuf| row.cells.len() == headings.len() + 1;
    let is_shifted = |(column, heading): (usize, &Heading)| {
        heading.mentions_time() && !mostly(below, column, is_date) && mostly(below, column + 1, is_date)
    };
    if below.iter().take(TRIAL_ROWS).all(is_longer) && headings.iter().enumerate().any(is_shifted) {
        headings.insert(0, Heading::new(""));
    }
    headings
}

impl ColumnKinds {
    fn of(data: &[RawRowBuf], width: usize) -> ColumnKinds {
        let is_time = |cell: &str| is_date(cell) || stamp::is_clock(cell);
        let kind = |column| match () {
            () if mostly(data, column, is_number) => ColumnKind::Numbers,
            () if mostly(data, column, is_time) => ColumnKind::Times,
            () => ColumnKind::Other,
        };
        ColumnKinds((0..data.iter().map(|row| row.cells.len()).fold(width, usize::max)).map(kind).collect())
    }

    /// The row's cells over the columns of one kind, but for those that are empty.
    fn over<'r>(&self, kind: ColumnKind, row: RawRow<'r>) -> impl Iterator<Item = &'r str> + Clone {
        let columns = self.0.iter().enumerate().filter(move |(_, own)| **own == kind);
        columns.map(move |(column, _)| row.get(column)).filter(|cell| !cell.is_empty())
    }

    fn count(&self, kind: ColumnKind) -> usize {
        self.0.iter().filter(|own| **own == kind).count()
    }

    fn gives_units(&self, row: RawRow) -> bool {
        let is_money = |cell: &str| ["$", "€", "£", "¥", "USD", "EUR", "GBP"].contains(&cell);
        let is_unit =
            |cell: &str| units::is_unit(unbracketed(cell)) || unbracketed(cell) != cell || is_money(cell);
        self.over(ColumnKind::Numbers, row).any(is_unit)
    }

    /// Whether the row is mostly units. Single letters are not enough, since they may be phases.
    fn gives_only_units(&self, row: RawRow) -> bool {
        let cells = self.over(ColumnKind::Numbers, row).map(unbracketed);
        let known = cells.clone().filter(|cell| units::is_unit(cell));
        known.clone().count() * 2 >= cells.count() && known.clone().any(|cell| !units::may_be_label(cell))
    }

    fn gives_types(&self, row: RawRow) -> bool {
        let mut cells = self.over(ColumnKind::Numbers, row).peekable();
        (cells.peek().is_some() && cells.all(is_type)) || gives_formats(row)
    }

    /// Whether the row has words, and no more, where a row of data has its time and numbers.
    fn describes(&self, row: RawRow) -> bool {
        let is_label = |cell: &str| Heading::new(cell).rank(LABELS).is_some();
        let described = self.over(ColumnKind::Numbers, row).count();
        described > 0
            && self.count(ColumnKind::Times) > 0
            && self.over(ColumnKind::Times, row).all(is_label)
            && (self.over(ColumnKind::Other, row).next().is_none() || row.get(0).is_empty())
    }

    fn names_time(&self, row: RawRow) -> bool {
        let mut cells = self.over(ColumnKind::Times, row).peekable();
        cells.peek().is_some() && cells.all(|cell| Heading::new(cell).mentions_time())
    }

    /// How many of the wordy rows under the names belong to the header.
    fn count_annotations(&self, rows: &[RawRowBuf], is_register: bool) -> usize {
        // In a register, a row of words is told from an asset only by having no id.
        let may_annotate = |row: RawRow| !is_register || self.over(ColumnKind::Other, row).count() == 0;
        // pandas puts the name of the time in a row of its own.
        let is_index = |row: RawRow| self.names_time(row) && self.over(ColumnKind::Numbers, row).count() == 0;
        let belongs =
            |row| self.gives_units(row) || self.gives_types(row) || self.describes(row) || is_index(row);
        rows.iter().map(RawRowBuf::view).take_while(|row| may_annotate(*row) && belongs(*row)).count()
    }

    /// Whether the row gives the columns of numbers names, and not only their units or types.
    fn names_them(&self, row: RawRow) -> bool {
        let cells = self.over(ColumnKind::Numbers, row);
        let is_unit = |cell: &str| units::is_unit(unbracketed(cell)) || unbracketed(cell) != cell;
        let words = cells.filter(|cell| !is_unit(cell)).count();
        self.count(ColumnKind::Numbers) == 0
            || words * 2 >= self.count(ColumnKind::Numbers) && !self.gives_types(row)
    }

    fn has_usual_time(&self, row: RawRow) -> bool {
        self.over(ColumnKind::Times, row).any(|cell| Heading::new(cell).rank(TIME).is_some())
    }

    fn names_below(&self, row: RawRow, found: RawRow) -> bool {
        is_wordy(row) && self.names_them(row) && self.names_time(row) && !self.has_usual_time(found)
    }

    /// Finds a row above that has the real names, if the row that was found holds units. The test is strict,
    /// since `time,rpm,bar` under a title is a header too.
    fn names_above(&self, above: &[RawRowBuf], found: &RawRowBuf) -> Option<usize> {
        let adjacent = above.iter().enumerate().rev().zip(1..).take(MOST_ROWS);
        let mut adjacent = adjacent.take_while(|((_, row), distance)| row.line + distance == found.line);
        let ((index, row), _) = adjacent.find(|((_, row), _)| self.names_them(row.view()))?;
        let (row, found) = (row.view(), found.view());
        let names_each =
            self.over(ColumnKind::Numbers, row).count() >= self.over(ColumnKind::Numbers, found).count();
        let leaves_time = self.over(ColumnKind::Times, row).count() == 0 || self.names_time(row);
        let is_timed = self.count(ColumnKind::Times) > 0 && (leaves_time || !self.has_usual_time(found));
        (is_wordy(row) && names_each && is_timed).then_some(index)
    }

    /// Under `Pump 1` and an empty cell, `Temp` and `Press` are `Pump 1 Temp` and `Pump 1 Press`.
    fn name_members(&self, headings: &mut [Heading], row: RawRow) {
        let numeric = Vec::from_iter(
            (0..headings.len()).filter(|column| self.0.get(*column) == Some(&ColumnKind::Numbers)),
        );
        let has_gaps = numeric.iter().skip(1).any(|column| headings[*column].written.is_empty());
        let names_each = numeric.iter().all(|column| !row.get(*column).is_empty()) && self.names_them(row);
        if !has_gaps || !names_each || self.gives_units(row) {
            return;
        }
        let mut group = String::new();
        for column in numeric {
            if !headings[column].written.is_empty() {
                group.clone_from(&headings[column].written);
            }
            headings[column] = Heading::new(format!("{group} {}", row.get(column)).trim());
        }
    }

    fn annotate(&self, headings: &mut [Heading], row: RawRow) {
        let gives_units = self.gives_units(row) && !self.gives_types(row);
        let cells = self.over(ColumnKind::Numbers, row).map(unbracketed);
        let is_of_units =
            gives_units && cells.clone().filter(|it| units::is_unit(it)).count() * 2 >= cells.count();
        for ((heading, kind), cell) in headings.iter_mut().zip(&self.0).zip(row.iter()) {
            let inside = unbracketed(cell);
            match kind {
                _ if inside.is_empty() || gives_formats(row) => {}
                ColumnKind::Times | ColumnKind::Other if heading.written.is_empty() => {
                    *heading = Heading::new(cell)
                }
                // A cell under the time's heading may give its format or zone, so it joins the heading.
                ColumnKind::Times => heading.written = format!("{} ({inside})", heading.written),
                _ if gives_units && units::is_unit(inside) => units::give(heading, inside),
                ColumnKind::Numbers
                    if is_of_units && inside.contains(char::is_alphabetic) && !COUNTERS.contains(&inside) =>
                {
                    heading.unknown_unit = Some(inside.into())
                }
                _ => {}
            }
        }
    }
}

fn is_type(cell: &str) -> bool {
    TYPES.split(' ').any(|word| word.eq_ignore_ascii_case(cell))
}

fn has_unit_or_type(row: RawRow) -> bool {
    row.iter()
        .map(unbracketed)
        .any(|cell| is_type(cell) || units::is_unit(cell) && !units::may_be_label(cell))
}

/// RDB files give each column's width and type, as in `5s`, `20d` and `14n`.
fn gives_formats(row: RawRow) -> bool {
    let is_format =
        |cell: &str| cell.strip_suffix(['s', 'd', 'n']).is_some_and(|width| width.parse::<u8>().is_ok());
    row.iter().all(is_format)
}

/// A heading that is merged down over a row of units is repeated in that row, which then looks like a second
/// header. This empties those cells. Call it on the row just under the names, before that row is judged.
pub fn clear_repeated_names(names: RawRow, row: &mut RawRowBuf) {
    if repeats_names_beside_units(names, row.view()) {
        for column in 0..row.cells.len() {
            if row.view().get(column) == names.get(column) {
                row.cells[column] = CellSpan::new(0, 0);
            }
        }
    }
}

fn repeats_names_beside_units(names: RawRow, row: RawRow) -> bool {
    let cells = row.iter().enumerate().filter(|(_, cell)| !cell.is_empty());
    let (same, other): (Vec<_>, Vec<_>) = cells.partition(|(column, cell)| names.get(*column) == *cell);
    let is_its_unit =
        |(column, cell): &(usize, &str)| !names.get(*column).is_empty() && units::is_unit(unbracketed(cell));
    same.iter().any(|(_, cell)| !is_number(cell)) && !other.is_empty() && other.iter().all(is_its_unit)
}

/// Whether the row names the columns that `header` does, though maybe more of them or in another order.
pub fn is_header_like(header: RawRow, row: RawRow) -> bool {
    let stems = |row: RawRow| Vec::from_iter(row.iter().map(heading::key).filter(|it| !it.is_empty()));
    if row.iter().any(is_date) {
        return false;
    }
    let (own, other) = (stems(header), stems(row));
    let names = HashSet::from_iter(&other);
    let shared = own.iter().filter(|name| names.contains(name)).count();
    shared >= 2 && shared * 2 > own.len().min(other.len())
}
