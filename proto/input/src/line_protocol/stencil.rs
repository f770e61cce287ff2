//! Reads a line quickly by comparing it with the line before, since a gateway writes them much alike.

use techlog_model::Id;
use techlog_model::readings::Cell;
use techlog_wire::stencil::{Stencil, short_number};

/// What a tag's text means to the mapping.
pub enum TagUse {
    /// The tag's text alone is the asset.
    Asset,
    Unused,
    /// A line with another text must be read afresh.
    Other,
}

#[derive(Clone, Copy)]
enum LineGap {
    Asset,
    UnusedTag,
    /// `cell` is None if the mapping skips this field.
    Number {
        cell: Option<usize>,
        is_whole: bool,
    },
    Time,
}

#[derive(Default)]
pub struct LineStencil(Stencil<LineGap>);

/// The parts of a matched line that may differ from the learned one, apart from its numbers.
pub struct MatchedLine<'a> {
    pub length: usize,
    pub asset: Option<Id>,
    pub series: &'a str,
    pub time: i64,
}

impl LineStencil {
    pub fn forget(&mut self) {
        self.0.forget();
    }

    /// `line` must be valid and end with its time. `places` gives each cell's index among the line's fields.
    pub fn learn(&mut self, line: &str, places: &[usize], tag_use: impl Fn(&str) -> TagUse) {
        let mut words = line.trim_end().split(' ');
        let (Some(series), Some(fields), Some(time), None) =
            (words.next(), words.next(), words.next(), words.next())
        else {
            return;
        };
        if line.contains(['\\', '"']) || places.len() > 64 {
            return;
        }
        let mut note = |part: &str, gap| {
            let start = part.as_ptr().addr() - line.as_ptr().addr();
            self.0.note(start..start + part.len(), gap);
        };
        for (tag, text) in series.split(',').skip(1).filter_map(|tag| tag.split_once('=')) {
            match tag_use(tag) {
                TagUse::Asset => note(text, LineGap::Asset),
                TagUse::Unused => note(text, LineGap::UnusedTag),
                TagUse::Other => {}
            }
        }
        for (place, (_, value)) in fields.split(',').filter_map(|field| field.split_once('=')).enumerate() {
            let (digits, cell) = (value.trim_end_matches('i'), places.iter().position(|it| *it == place));
            // A number of 16 digits or more may need another kind of cell, so it stays part of the fixed
            // text.
            if digits.len() < 16 && digits.ends_with(|c: char| c.is_ascii_digit()) {
                note(digits, LineGap::Number { cell, is_whole: digits != value });
            }
        }
        note(time, LineGap::Time);
        self.0.learn(line.as_bytes());
    }

    /// Returns None unless the line that starts `text` matches the learned one. `cells` may be overwritten
    /// even then.
    #[inline]
    pub fn fit<'a>(&self, text: &'a str, cells: &mut [Cell]) -> Option<MatchedLine<'a>> {
        let (mut asset, mut time) = (None, 0);
        let length = self.0.fit(text.as_bytes(), |gap, rest| match gap {
            LineGap::Asset | LineGap::UnusedTag => {
                let length = rest.iter().position(|byte| matches!(byte, b',' | b' ' | b'\n' | b'\\'))?;
                if let LineGap::Asset = gap {
                    let start = text.len() - rest.len();
                    asset = Some(text.get(start..start + length).filter(|it| it.len() <= 256)?.parse().ok()?);
                }
                (1..=256).contains(&length).then_some(length)
            }
            LineGap::Number { cell, is_whole } => {
                let (number, length) =
                    short_number(rest).or_else(|| long_number(rest).filter(|_| !is_whole))?;
                cell.into_iter().for_each(|cell| cells[cell] = number);
                (!is_whole || !rest[..length].contains(&b'.')).then_some(length)
            }
            LineGap::Time => {
                let digits = rest.iter().take(19).take_while(|byte| byte.is_ascii_digit());
                let (length, count) = digits.fold((0, 0_u64), |(length, sum), digit| {
                    (length + 1, sum * 10 + u64::from(digit - b'0'))
                });
                time = count.try_into().ok()?;
                (length > 0).then_some(length)
            }
        })?;
        let series = &text[..memchr::memchr(b' ', text.as_bytes())?];
        matches!(text.as_bytes().get(length), None | Some(b'\n')).then_some(MatchedLine {
            length,
            asset,
            series,
            time,
        })
    }
}

/// Telegraf writes a float with all of its digits.
fn long_number(bytes: &[u8]) -> Option<(Cell, usize)> {
    let length = bytes.iter().take(40).take_while(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'-')).count();
    Some((Cell::of_number(str::from_utf8(&bytes[..length]).ok()?.parse().ok()?), length))
}
