//! A last line that a power cut or a broken copy ended early, so that `5` may be all that is left of `57.2`.

use super::TableLayout;
use crate::raw_row::RawRow;

/// The last row is doubted only if at least this many others agree. Weaker signs need one row more.
const WITNESSES: usize = 2;

/// Whether a last line that has no line end stops short of every row before it.
pub fn ends_early(layout: &TableLayout, last: RawRow) -> bool {
    let others = layout.sample.iter().map(|row| row.view());
    let others = Vec::from_iter(others.filter(|row| row.text != last.text && !layout.is_not_a_row(*row)));
    let (column, cells) = (last.cells.len().saturating_sub(1), || others.iter());
    if others.len() < WITNESSES || layout.has_sections() {
        return false;
    }
    let has_one_more = others.len() > WITNESSES;
    if has_one_more && cells().all(|row| row.cells.len() > last.cells.len()) {
        return true;
    }
    let (cell, above) = (last.get(column), || cells().map(|row| row.get(column)));
    let usual = others[0].get(column);
    if layout.time_columns.contains(&column) {
        return has_one_more && above().all(|it| it.len() == usual.len()) && cell.len() < usual.len();
    }
    // Missing decimals are a sign only if the logger pads with zeros. Missing whole digits, as in `10` after
    // `1013.2`, are a sign with any logger.
    let is_padded = above().any(|it| it.ends_with('0'));
    let lacks_digits = decimals(cell) == Some(0) && above().all(|it| it.find(['.', ',']) > Some(cell.len()));
    (is_padded || lacks_digits)
        && above().all(|it| decimals(it) == decimals(usual))
        && decimals(cell).zip(decimals(usual)).is_some_and(|(own, usual)| own < usual)
        && (has_one_more || lacks_digits)
}

/// None if it is no plain number.
fn decimals(cell: &str) -> Option<usize> {
    let (whole, fraction) = cell.trim_start_matches('-').split_once(['.', ',']).unwrap_or((cell, ""));
    let is_digits = |text: &str| text.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit());
    (!cell.is_empty() && is_digits(whole) && is_digits(fraction)).then_some(fraction.len())
}
