//! Literals, names and calls.

use techlog_model::units::Unit;
use techlog_model::{Id, Span, metric_name};
use winnow::Parser;
use winnow::ascii::{alpha1, digit0, digit1};
use winnow::combinator::{alt, delimited, opt, preceded, repeat};
use winnow::error::EmptyError;
use winnow::token::{one_of, take_till, take_while};

use super::{ExpressionParser, ExpressionText, Form, OPERATOR_WORDS, SyntaxNode, spaces, word};
use crate::error::{Checked, Mistake, unknown};
use crate::{Aggregate, BaselineFigure, Direction, StateQuestion, Wait, quantity};

const OTHER_FUNCTIONS: [&str; 9] = [
    "abs",
    "known",
    "in_state",
    "parent_in_state",
    "property",
    "until_above",
    "until_below",
    "baseline",
    "spread",
];

/// Other tools' names for our functions. They are listed because the nearest spelling would suggest a wrong
/// one.
const SYNONYMS: [(&str, &str); 3] =
    [("mean average", "avg"), ("std sd sigma", "stddev"), ("trend rate deriv derivative gradient", "slope")];

/// No unit is longer, and the limit keeps a long chain of divisions cheap to parse.
const UNIT_CHARS: usize = 40;

fn number(input: &mut ExpressionText) -> Result<f64, EmptyError> {
    let digits = (digit1, repeat::<_, _, (), _, _>(0.., ('_', digit1)));
    let mantissa = alt(((digits, opt(('.', digit0))).void(), ('.', digit1).void()));
    let exponent = (one_of(['e', 'E']), opt(one_of(['+', '-'])), digit1);
    (mantissa, opt(exponent))
        .take()
        .verify_map(|text: &str| text.replace('_', "").parse().ok())
        .parse_next(input)
}

/// `30d`, `2 weeks` or `1h 30m`.
pub(super) fn duration(input: &mut ExpressionText) -> Result<Span, EmptyError> {
    let part = (spaces, number, spaces, alpha1);
    repeat::<_, _, (), _, _>(1.., part).take().parse_to().parse_next(input)
}

fn in_unit(c: char) -> bool {
    c.is_alphanumeric() || "_%‰°℃℉".contains(c)
}

/// `[mm/s]`, or UCUM's own brackets, as in `[mm[Hg]]`.
fn bracketed<'a>(input: &mut ExpressionText<'a>) -> Result<&'a str, EmptyError> {
    let plain = || take_till(1.., ['[', ']']);
    let inside = repeat::<_, _, (), _, _>(0.., alt((plain(), delimited('[', plain(), ']'))));
    ('[', inside, ']').take().parse_next(input)
}

impl ExpressionParser<'_> {
    pub(super) fn operand(&mut self) -> Checked<SyntaxNode> {
        let start = self.start();
        if self.take('(').is_some() {
            let inner = self.nested(Self::any)?;
            return self.require(')').map(|()| inner);
        }
        let form = if let Some(number) = self.take(number) {
            if !number.is_finite() {
                return Err(Mistake::at(&(start..self.end), "this number is too large"));
            }
            Form::Number(number, self.unit()?)
        } else if let Some(text) = self.text()? {
            Form::Text(text)
        } else if self.keyword("true") {
            Form::Flag(true)
        } else if self.keyword("false") {
            Form::Flag(false)
        } else if let Some((function, ..)) = self.take((callable, spaces, '(')) {
            self.call(function, start)?
        } else {
            let quoted = self.input.starts_with('`');
            Form::Name { name: self.name("a value")?, quoted }
        };
        self.node(start, form)
    }

    fn name(&mut self, expected: &str) -> Checked<Id> {
        let start = self.start();
        let written = if self.take('`').is_some() {
            let unclosed = || Mistake::at(&(start..start + 1), "this name has no closing backtick");
            self.take((take_till(0.., '`'), '`')).ok_or_else(unclosed)?.0
        } else {
            self.take(callable).ok_or_else(|| self.expected(expected))?
        };
        metric_name(written).map_err(|message| Mistake::at(&(start..self.end), message))
    }

    /// A backslash escapes the quote and itself, and is otherwise kept, as in a Windows path.
    pub(super) fn text(&mut self) -> Checked<Option<String>> {
        let start = self.start();
        let Some(quote) = self.take(one_of(['"', '\''])) else { return Ok(None) };
        let character = alt((preceded('\\', one_of([quote, '\\'])), one_of(|c| c != quote)));
        let read: Result<(String, char), EmptyError> =
            (repeat(0.., character), quote).parse_next(&mut self.input);
        let (text, _) =
            read.map_err(|_| Mistake::at(&(start..start + 1), "this text has no closing quote"))?;
        self.end = winnow::stream::Location::current_token_start(&self.input);
        Ok(Some(text))
    }

    fn unit(&mut self) -> Checked<Option<Unit>> {
        let touches_number = self.end == self.start();
        let start = self.start();
        if let Some(whole) = self.take(bracketed) {
            let unit = quantity::unit(&whole[1..whole.len() - 1]).or_else(|e| Unit::parse(whole).ok_or(e));
            return unit.map(Some).map_err(|message| Mistake::at(&(start..self.end), message));
        }
        let rest = *self.input;
        let (first, after) = rest.split_at(rest.find(|c| !in_unit(c)).unwrap_or(rest.len()));
        let inches = first == "in" && !after.trim_start().starts_with('[');
        let operator = OPERATOR_WORDS.contains(&first) && !inches;
        if operator || !first.starts_with(|c: char| !c.is_ascii_digit()) {
            return Ok(None);
        }
        if let Some((written, unit)) = longest_unit(self.input) {
            self.take(written);
            return Ok(Some(unit));
        }
        let mut message = quantity::unknown_unit(first, &OPERATOR_WORDS);
        if touches_number {
            message += " (a name that starts with a digit is written in backticks)";
        }
        Err(Mistake::at(&(start..start + first.len()), message))
    }

    fn call(&mut self, function: &str, start: usize) -> Checked<Form> {
        let form = match function {
            "abs" => self.nested(Self::any).map(|inner| Form::Abs(inner.into())),
            "until_above" => self.forecast(Direction::Above),
            "until_below" => self.forecast(Direction::Below),
            _ => self.flat_call(function, start),
        }?;
        self.require(')').map(|()| form)
    }

    /// Parses a call whose arguments cannot nest. Kept apart, so that its locals are not on the stack during
    /// recursion.
    fn flat_call(&mut self, function: &str, start: usize) -> Checked<Form> {
        Ok(match function {
            "known" => Form::Known(self.name("a metric")?),
            "in_state" | "parent_in_state" => {
                let state_type = self.quoted("a state in quotes", str::parse)?;
                Form::InState(StateQuestion { state_type, of_parents: function != "in_state" })
            }
            "property" => Form::Property(self.quoted("a property's name in quotes", metric_name)?),
            "baseline" => Form::Baseline(BaselineFigure::Mean, self.name("a metric")?),
            "spread" => Form::Baseline(BaselineFigure::Spread, self.name("a metric")?),
            _ => match Aggregate::ALL.into_iter().find(|aggregate| aggregate.function() == function) {
                Some(aggregate) => Form::Window(aggregate, self.name("a metric")?, self.window_length()?),
                None => {
                    let known = [&OTHER_FUNCTIONS[..], &Aggregate::ALL.map(Aggregate::function)].concat();
                    let place = start..start + function.len();
                    let meant =
                        SYNONYMS.iter().find(|(others, _)| others.split(' ').any(|it| it == function));
                    let message = match meant {
                        Some((_, ours)) => format!("unknown function `{function}`; did you mean `{ours}`?"),
                        None => unknown("function", function, &known),
                    };
                    return Err(Mistake::at(&place, message));
                }
            },
        })
    }

    fn quoted(&mut self, expected: &str, read: fn(&str) -> Result<Id, String>) -> Checked<Id> {
        let start = self.start();
        let text = self.text()?.ok_or_else(|| self.expected(expected))?;
        read(&text).map_err(|message| Mistake::at(&(start..self.end), message))
    }

    fn forecast(&mut self, direction: Direction) -> Checked<Form> {
        let metric = self.name("a metric")?;
        self.take(',').ok_or_else(|| self.expected("`,`, a limit and a length, as in (x, 7.1, 14d)"))?;
        let limit = self.nested(Self::sum)?;
        Ok(Form::Forecast(direction, metric, limit.into(), self.window_length()?))
    }

    fn window_length(&mut self) -> Checked<Wait> {
        self.take(',').ok_or_else(|| self.expected("`,` and a length like 10m or 5 samples"))?;
        let start = self.start();
        let written = self.take(take_till(1.., ')')).ok_or_else(|| self.expected("a length like 10m"))?;
        quantity::wait(written).map_err(|message| Mistake::at(&(start..self.end), message))
    }
}

/// A word that can name a metric or a function.
fn callable<'a>(input: &mut ExpressionText<'a>) -> Result<&'a str, EmptyError> {
    word.verify(|word: &str| {
        !OPERATOR_WORDS.contains(&word) && !word.starts_with(|c: char| c.is_ascii_digit())
    })
    .parse_next(input)
}

/// All of `mm/s`, but only the `bar` of `bar/2` or `bar/load`.
fn longest_unit(mut input: ExpressionText<'_>) -> Option<(&str, Unit)> {
    let rest = *input;
    let run: Result<&str, EmptyError> =
        take_while(1..=UNIT_CHARS, |c| in_unit(c) || "/.·^".contains(c)).parse_next(&mut input);
    let run = run.ok()?;
    let ends = std::iter::once(run.len()).chain(run.rmatch_indices('/').map(|(end, _)| end));
    let mut starts = ends.filter(|&end| !rest[end..].starts_with(in_unit)).map(|end| &run[..end]);
    // A newer spelling must not turn a released rule's `V/ma`, which divides by a metric, into a unit.
    let released = starts.clone().find(|start| Unit::parse_as_released(start).is_some());
    let written = released.or_else(|| starts.find(|start| Unit::parse(start).is_some()))?;
    Some((written, Unit::parse(written)?))
}
