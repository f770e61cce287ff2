//! The grammar of one statement, from which spaces and comments are already gone.

use techlog_domain::limits::NESTING;
use techlog_domain::text::excerpt;
use winnow::ascii::digit1;
use winnow::combinator::{opt, preceded};
use winnow::error::ParserError;
use winnow::prelude::*;
use winnow::token::{one_of, take_while};

use super::{Entity, Param, text};
use crate::SyntaxError;

pub enum ParseError {
    /// Until [`expect`] says what was wanted.
    Mismatch,
    Expected(&'static str),
    Invalid(SyntaxError),
}

impl ParserError<&[u8]> for ParseError {
    type Inner = Self;

    fn from_input(_: &&[u8]) -> Self {
        ParseError::Mismatch
    }

    fn into_inner(self) -> Result<Self, Self> {
        Ok(self)
    }
}

type Parsed<T> = Result<T, ParseError>;

fn expect<'i, T>(
    input: &mut &'i [u8],
    wanted: &'static str,
    mut parser: impl Parser<&'i [u8], T, ParseError>,
) -> Parsed<T> {
    let start = *input;
    parser.parse_next(input).map_err(|_| {
        *input = start;
        ParseError::Expected(wanted)
    })
}

fn skips(input: &mut &[u8], byte: u8) -> bool {
    input.strip_prefix(&[byte]).map(|rest| *input = rest).is_some()
}

fn upper(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).to_ascii_uppercase()
}

fn word(input: &mut &[u8]) -> Parsed<String> {
    let letters = take_while(0.., (b'A'..=b'Z', b'a'..=b'z', b'0'..=b'9', b'_'));
    (one_of((b'A'..=b'Z', b'a'..=b'z', b'_', b'!')), letters).take().map(upper).parse_next(input)
}

fn reference(input: &mut &[u8]) -> Parsed<u64> {
    expect(input, "an instance's number, such as `#12`", preceded(b'#', digit1.parse_to()))
}

fn number(input: &mut &[u8]) -> Parsed<Param> {
    let sign = || opt(one_of([b'+', b'-']));
    let (fraction, exponent) = ((b'.', opt(digit1)), (one_of([b'E', b'e']), sign(), digit1));
    let written = (sign(), digit1, opt(fraction), opt(exponent)).take();
    let written = upper(expect(input, "a number", written)?);
    let real = || written.parse().ok().filter(|real: &f64| real.is_finite()).map(Param::Real);
    let number = written.parse().ok().map(Param::Integer).or_else(real);
    number.ok_or_else(|| ParseError::Invalid(SyntaxError::NumberTooLarge(excerpt(&written))))
}

fn list(input: &mut &[u8], depth: usize) -> Parsed<Vec<Param>> {
    if depth > NESTING {
        return Err(ParseError::Invalid(SyntaxError::TooDeep));
    }
    expect(input, "`(`", b'(')?;
    let mut members = Vec::new();
    while !skips(input, b')') {
        if !members.is_empty() {
            expect(input, "`,` or `)`", b',')?;
        }
        members.push(param(input, depth)?);
    }
    Ok(members)
}

fn param(input: &mut &[u8], depth: usize) -> Parsed<Param> {
    match input.first() {
        Some(b'$') => b'$'.value(Param::Unset).parse_next(input),
        Some(b'*') => b'*'.value(Param::Derived).parse_next(input),
        Some(b'#') => reference(input).map(Param::Ref),
        Some(b'(') => list(input, depth + 1).map(Param::List),
        Some(b'\'') => text::decode(input).map(Param::Text).map_err(ParseError::Invalid),
        Some(b'+' | b'-' | b'0'..=b'9') => number(input),
        Some(b'.') => {
            expect(input, "a word between dots, such as `.T.`", (b'.', word, b'.')).map(|p| Param::Word(p.1))
        }
        Some(b'"') => {
            let digits = take_while(1.., |byte: u8| byte.is_ascii_hexdigit());
            expect(input, "hex digits between quotes", (b'"', digits, b'"'))
                .map(|p| Param::Binary(upper(p.1)))
        }
        _ => {
            let name = expect(input, "a value", word)?;
            let [value] = list(input, depth + 1)?
                .try_into()
                .map_err(|_| ParseError::Expected("one value in a type"))?;
            Ok(Param::Typed(name, Box::new(value)))
        }
    }
}

fn entity(input: &mut &[u8]) -> Parsed<Entity> {
    Ok(Entity { name: expect(input, "an entity's name", word)?, params: list(input, 1)? })
}

fn instance(input: &mut &[u8]) -> Parsed<(u64, Vec<Entity>)> {
    let number = reference(input)?;
    expect(input, "`=`", b'=')?;
    let complex = skips(input, b'(');
    let mut entities = vec![entity(input)?];
    while complex && !skips(input, b')') {
        entities.push(entity(input)?);
    }
    Ok((number, entities))
}

fn whole<T>(mut input: &[u8], parser: fn(&mut &[u8]) -> Parsed<T>) -> Result<T, SyntaxError> {
    let wanted = match parser(&mut input) {
        Ok(parsed) if input.is_empty() => return Ok(parsed),
        Ok(_) => "`;`",
        Err(ParseError::Expected(wanted)) => wanted,
        Err(ParseError::Mismatch) => "a value",
        Err(ParseError::Invalid(error)) => return Err(error),
    };
    let rest = excerpt(&String::from_utf8_lossy(&input[..input.len().min(40)]));
    let end = if input.len() <= 40 { ";" } else { "…" };
    Err(SyntaxError::Unexpected { wanted, found: rest + end })
}

pub fn header_entity(statement: &[u8]) -> Result<Entity, SyntaxError> {
    whole(statement, entity)
}

pub fn data_instance(statement: &[u8]) -> Result<(u64, Vec<Entity>), SyntaxError> {
    whole(statement, instance)
}
