//! An expression as it is written, before its names and units are checked.

mod operand;

use techlog_model::text::{excerpt, suggestion};
use techlog_model::units::Unit;
use techlog_model::{Id, Span, limits};
use winnow::combinator::{alt, opt};
use winnow::error::EmptyError;
use winnow::stream::Location;
use winnow::token::take_while;
use winnow::{LocatingSlice, Parser};

use super::error::{Checked, Mistake, TextRange};
use super::{Aggregate, Arithmetic, BaselineFigure, Comparison, Direction, StateQuestion, Wait};

/// Bounds the tree, which a chain like `1 + 1 + 1` deepens without any nesting.
const HEIGHT: usize = 2 * limits::NESTING;

const OPERATOR_WORDS: [&str; 5] = ["and", "or", "not", "in", "contains"];

pub struct SyntaxNode {
    pub form: Form,
    pub place: TextRange,
    height: usize,
}

pub enum Form {
    Number(f64, Option<Unit>),
    Text(String),
    Flag(bool),
    /// A name in backticks is always a metric, never a report's field.
    Name {
        name: Id,
        quoted: bool,
    },
    Window(Aggregate, Id, Wait),
    Forecast(Direction, Id, Box<SyntaxNode>, Wait),
    /// Only beside a forecast, where `10m` is not ten metres.
    Duration(Span),
    Baseline(BaselineFigure, Id),
    Known(Id),
    InState(StateQuestion),
    Property(Id),
    Negate(Box<SyntaxNode>),
    Abs(Box<SyntaxNode>),
    Arithmetic(Arithmetic, Box<SyntaxNode>, Box<SyntaxNode>),
    Compare(Comparison, Box<SyntaxNode>, Box<SyntaxNode>),
    In(Box<SyntaxNode>, Vec<SyntaxNode>),
    Contains(Box<SyntaxNode>, String),
    Not(Box<SyntaxNode>),
    All(Vec<SyntaxNode>),
    Any(Vec<SyntaxNode>),
}

impl SyntaxNode {
    fn new(form: Form, place: TextRange) -> Checked<SyntaxNode> {
        let below = match &form {
            Form::Negate(x) | Form::Abs(x) | Form::Not(x) | Form::In(x, _) | Form::Contains(x, _) => x.height,
            Form::Forecast(_, _, limit, _) => limit.height,
            Form::Arithmetic(_, left, right) | Form::Compare(_, left, right) => left.height.max(right.height),
            Form::All(parts) | Form::Any(parts) => parts.iter().map(|part| part.height).max().unwrap_or(0),
            _ => 0,
        };
        if below >= HEIGHT {
            return Err(Mistake::at(
                &place,
                format!("this is over the limit of {HEIGHT} operations in a chain"),
            ));
        }
        Ok(SyntaxNode { form, place, height: below + 1 })
    }
}

pub fn parse(text: &str) -> Checked<SyntaxNode> {
    let mut reader = ExpressionParser { input: LocatingSlice::new(text), end: 0, nesting: 0 };
    let root = reader.any()?;
    reader.start();
    if reader.input.is_empty() { Ok(root) } else { Err(reader.expected("an operator or the end")) }
}

type ExpressionText<'a> = LocatingSlice<&'a str>;

/// Skips any white space, since text copied from a page or a manual has no-break spaces.
fn spaces(input: &mut ExpressionText) -> Result<(), EmptyError> {
    take_while(0.., char::is_whitespace).void().parse_next(input)
}

fn word<'a>(input: &mut ExpressionText<'a>) -> Result<&'a str, EmptyError> {
    take_while(1.., |c: char| c.is_alphanumeric() || c == '_' || c == '.').parse_next(input)
}

fn is_comparator(c: char) -> bool {
    c.is_whitespace() || "<>=!".contains(c)
}

fn is_operator(c: char) -> bool {
    "+-*/".contains(c)
}

/// Recursive descent over winnow's tokens, so that each mistake gets its own words and depth is bounded.
struct ExpressionParser<'a> {
    input: ExpressionText<'a>,
    /// Where the last token ended.
    end: usize,
    nesting: usize,
}

impl<'a> ExpressionParser<'a> {
    /// Moves to the next token, and says where it starts.
    fn start(&mut self) -> usize {
        let _ = spaces(&mut self.input);
        self.input.current_token_start()
    }

    fn take<T>(&mut self, token: impl Parser<ExpressionText<'a>, T, EmptyError>) -> Option<T> {
        self.start();
        let taken = opt(token).parse_next(&mut self.input).ok()??;
        self.end = self.input.current_token_start();
        Some(taken)
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        self.take(word.verify(|found: &str| found == keyword)).is_some()
    }

    fn require(&mut self, symbol: char) -> Checked<()> {
        self.take(symbol).map(drop).ok_or_else(|| self.expected(&format!("`{symbol}`")))
    }

    fn expected(&mut self, what: &str) -> Mistake {
        let start = self.start();
        let rest = *self.input;
        let symbol = &rest[..rest.ceil_char_boundary(rest.len().min(1))];
        let found = word(&mut self.input.clone()).unwrap_or(symbol);
        let remedy = match found {
            "" => {
                return Mistake::at(
                    &(start..start),
                    format!("expected {what}, but the expression ends here"),
                );
            }
            "=" => "; compare with `==`, `<=` or `>=`".into(),
            "&" => "; write `and`".into(),
            "|" => "; write `or`".into(),
            "!" => "; write `not`".into(),
            _ => suggestion(found, OPERATOR_WORDS.into_iter().filter(|word| *word != found)),
        };
        Mistake::at(
            &(start..start + found.len()),
            format!("expected {what}, found `{}`{remedy}", excerpt(found)),
        )
    }

    fn node(&self, start: usize, form: Form) -> Checked<SyntaxNode> {
        SyntaxNode::new(form, start..self.end)
    }

    fn nested(&mut self, read: fn(&mut Self) -> Checked<SyntaxNode>) -> Checked<SyntaxNode> {
        if self.nesting == limits::NESTING {
            let message = format!("this is nested deeper than the limit of {}", limits::NESTING);
            return Err(Mistake::at(&(self.end - 1..self.end), message));
        }
        self.nesting += 1;
        let node = read(self);
        self.nesting -= 1;
        node
    }

    fn any(&mut self) -> Checked<SyntaxNode> {
        self.joined("or", Self::all, Form::Any)
    }

    fn all(&mut self) -> Checked<SyntaxNode> {
        self.joined("and", Self::negation, Form::All)
    }

    fn joined(
        &mut self,
        keyword: &str,
        read: fn(&mut Self) -> Checked<SyntaxNode>,
        join: fn(Vec<SyntaxNode>) -> Form,
    ) -> Checked<SyntaxNode> {
        let start = self.start();
        let mut parts = vec![read(self)?];
        while self.keyword(keyword) {
            parts.push(read(self)?);
        }
        if parts.len() == 1 { Ok(parts.remove(0)) } else { self.node(start, join(parts)) }
    }

    fn negation(&mut self) -> Checked<SyntaxNode> {
        let start = self.start();
        if !self.keyword("not") {
            return self.comparison();
        }
        let inner = self.nested(Self::negation)?;
        self.node(start, Form::Not(inner.into()))
    }

    fn comparison(&mut self) -> Checked<SyntaxNode> {
        let start = self.start();
        let left = match self.duration_if(is_before_forecast) {
            Some(duration) => duration,
            None => self.sum()?.into(),
        };
        self.compared(start, left)
    }

    /// Kept apart from `comparison`, so that its locals are not on the stack during the recursion for the
    /// left side.
    fn compared(&mut self, start: usize, left: Box<SyntaxNode>) -> Checked<SyntaxNode> {
        let form = if let Some(comparison) = self.comparator() {
            let is_forecast = matches!(left.form, Form::Forecast(..));
            match self.duration_if(|rest| is_forecast && !rest.starts_with(is_operator)) {
                Some(duration) => Form::Compare(comparison, left, duration),
                None => Form::Compare(comparison, left, self.sum()?.into()),
            }
        } else if self.keyword("in") {
            Form::In(left, self.list()?)
        } else if self.keyword("contains") {
            Form::Contains(left, self.text()?.ok_or_else(|| self.expected("text in quotes"))?)
        } else {
            return Ok(*left);
        };
        let next = self.start();
        if self.comparator().is_some() {
            return Err(Mistake::at(&(next..self.end), "comparisons do not chain; write `a < b and b < c`"));
        }
        self.node(start, form)
    }

    /// Takes a duration, but only if `faces_forecast` accepts the text that follows it.
    fn duration_if(&mut self, faces_forecast: impl Fn(&str) -> bool) -> Option<Box<SyntaxNode>> {
        let (start, mut rest) = (self.start(), self.input);
        let span = operand::duration(&mut rest).ok().filter(|_| faces_forecast(rest.trim_start()))?;
        (self.end, self.input) = (rest.current_token_start(), rest);
        self.node(start, Form::Duration(span)).ok().map(Box::new)
    }

    fn comparator(&mut self) -> Option<Comparison> {
        self.take(alt((
            "<=".value(Comparison::AtMost),
            ">=".value(Comparison::AtLeast),
            "==".value(Comparison::Equal),
            "!=".value(Comparison::NotEqual),
            "<".value(Comparison::Less),
            ">".value(Comparison::Greater),
        )))
    }

    fn list(&mut self) -> Checked<Vec<SyntaxNode>> {
        self.require('[')?;
        let mut items = Vec::new();
        loop {
            let item = self.nested(Self::signed)?;
            if !matches!(item.form, Form::Number(..) | Form::Text(_) | Form::Flag(_)) {
                return Err(Mistake::at(
                    &item.place,
                    "a list holds only numbers, quoted text, true and false",
                ));
            }
            items.push(item);
            let comma = self.take(',').is_some();
            if self.take(']').is_some() {
                return Ok(items);
            } else if !comma {
                return Err(self.expected("`,` or `]`"));
            }
        }
    }

    fn sum(&mut self) -> Checked<SyntaxNode> {
        self.chain([('+', Arithmetic::Add), ('-', Arithmetic::Subtract)], Self::product)
    }

    fn product(&mut self) -> Checked<SyntaxNode> {
        self.chain([('*', Arithmetic::Multiply), ('/', Arithmetic::Divide)], Self::signed)
    }

    fn chain(
        &mut self,
        operators: [(char, Arithmetic); 2],
        read: fn(&mut Self) -> Checked<SyntaxNode>,
    ) -> Checked<SyntaxNode> {
        let start = self.start();
        let mut left = read(self)?;
        while let Some(operator) = self.take(alt(operators.map(|(symbol, operator)| symbol.value(operator))))
        {
            let right = read(self)?;
            left = self.node(start, Form::Arithmetic(operator, left.into(), right.into()))?;
        }
        Ok(left)
    }

    fn signed(&mut self) -> Checked<SyntaxNode> {
        let start = self.start();
        if self.take('-').is_none() {
            return self.operand();
        }
        let form = match self.nested(Self::signed)? {
            // The sign must go in before the unit is converted: -40 degF is not minus 40 degF.
            SyntaxNode { form: Form::Number(number, unit), .. } => Form::Number(0.0 - number, unit),
            inner => Form::Negate(inner.into()),
        };
        self.node(start, form)
    }
}

/// A metric's name may also start with `until_above`, so only the bracket shows a forecast.
fn is_before_forecast(rest: &str) -> bool {
    let after = |name| rest.trim_start_matches(is_comparator).strip_prefix(name);
    after("until_above").or(after("until_below")).is_some_and(|rest: &str| rest.trim_start().starts_with('('))
}
