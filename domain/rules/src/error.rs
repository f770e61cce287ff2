//! What is wrong with a rule file, and where.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use techlog_model::text::{excerpt, nearest, printable};

/// Byte offsets into the file, or into one expression.
pub(super) type TextRange = Range<usize>;

pub(super) type Checked<T> = Result<T, Mistake>;

#[derive(Debug)]
pub(super) struct Mistake {
    pub place: TextRange,
    pub message: String,
}

impl Mistake {
    pub fn at(place: &TextRange, message: impl Into<String>) -> Mistake {
        Mistake { place: place.clone(), message: message.into() }
    }
}

/// Says that `name` is not known, with the nearest name, or else all of them.
pub(super) fn unknown(what: &str, name: &str, known: &[&str]) -> String {
    let remedy = match nearest(name, known.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None => format!("use one of `{}`", known.join("`, `")),
    };
    format!("unknown {what} `{}`; {remedy}", excerpt(name))
}

/// How much of a long line is shown before the mark, under it and after it.
const SHOWN_CHARS: usize = 100;

#[derive(Clone, Debug, PartialEq)]
pub struct RuleError {
    message: String,
    line: usize,
    column: usize,
    shown: String,
    mark: TextRange,
}

impl RuleError {
    pub(super) fn new(source: &str, mistake: Mistake) -> RuleError {
        let (before, rest) = source.split_at(source.floor_char_boundary(mistake.place.start));
        let line = before.matches('\n').count() + 1;
        let before = before.rsplit('\n').next().unwrap_or_default();
        let rest = rest.lines().next().unwrap_or_default();
        let (marked, after) = rest.split_at(rest.floor_char_boundary(mistake.place.len()));

        let mut shown = match before.char_indices().nth_back(SHOWN_CHARS) {
            Some((start, _)) => format!("…{}", visible(&before[start..])),
            None => visible(before),
        };
        let start = shown.len();
        shown += &visible_start(marked);
        let mark = start..shown.len();
        shown += &visible_start(after);
        RuleError {
            message: printable(&mistake.message) + lookalike(rest),
            line,
            column: before.chars().count() + 1,
            shown,
            mark,
        }
    }

    /// For a mistake at these bytes of a file that goes with rules, such as their tests.
    pub fn at(source: &str, place: Range<usize>, message: impl Into<String>) -> RuleError {
        RuleError::new(source, Mistake::at(&place, message))
    }

    /// Counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// In characters, counted from 1.
    pub fn column(&self) -> usize {
        self.column
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    /// The error as a compiler would show it, starting with `error: ` and with no final newline.
    pub fn render(&self, file_name: &str) -> String {
        let snippet = Snippet::source(&self.shown)
            .path("")
            .line_start(self.line)
            .annotation(AnnotationKind::Primary.span(self.mark.clone()));
        let report = Level::ERROR.primary_title(&self.message).element(snippet);
        // The line is already cut to length, so the renderer must not cut it again.
        let rendered = Renderer::plain().term_width(100 * SHOWN_CHARS).render(&[report]);
        // Its column counts along the line as shown, which may be cut and escaped. Ours is the file's.
        let mut lines: Vec<String> = rendered.lines().map(String::from).collect();
        if let Some(origin) = lines.get_mut(1) {
            let indent = " ".repeat(self.line.to_string().len());
            *origin = format!("{indent}--> {}:{}:{}", printable(file_name), self.line, self.column);
        }
        lines.join("\n")
    }
}

/// Word processors put in characters that look right, so the mark alone would not help.
fn lookalike(from_mark: &str) -> &'static str {
    match from_mark.chars().next() {
        Some('“' | '”' | '„' | '‘' | '’') => "; type a straight quote here",
        Some(space) if space.is_whitespace() && !space.is_ascii() => {
            "; type a plain space for the special one here"
        }
        _ => "",
    }
}

fn visible(text: &str) -> String {
    printable(&text.replace('\t', "    "))
}

fn visible_start(text: &str) -> String {
    match text.char_indices().nth(SHOWN_CHARS) {
        Some((end, _)) => format!("{}…", visible(&text[..end])),
        None => visible(text),
    }
}

impl fmt::Display for RuleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}: {}", self.line, self.column, self.message)
    }
}

impl std::error::Error for RuleError {}
