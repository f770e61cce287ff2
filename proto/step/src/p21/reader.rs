//! A file's sections, and its instances one at a time.

use std::fmt;
use std::io::BufRead;

use techlog_domain::text::counted;

use super::statements::Statements;
use super::{Instance, Param, grammar};
use crate::{Error, SyntaxError};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct StepHeader {
    pub description: Vec<String>,
    pub name: String,
    pub time_stamp: String,
    pub system: String,
    /// Their names, without any object identifier.
    pub schemas: Vec<String>,
}

/// Instances with bytes that are not UTF-8. The standard allows none, so their meaning is a guess.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GuessedText {
    pub first_line: u64,
    pub instances: u64,
}

impl fmt::Display for GuessedText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "bytes that are not UTF-8 were read as Windows-1252 in {}, first on line {}; \
             if the file is in another encoding, convert it to UTF-8 first",
            counted(self.instances, "instance"),
            self.first_line
        )
    }
}

/// Ends after its first error.
pub struct StepReader<R> {
    pub header: StepHeader,
    /// Among the instances that have been read so far.
    pub guessed: Option<GuessedText>,
    /// The line that names the schemas.
    pub(crate) schema_line: u64,
    statements: Statements<R>,
    in_data: bool,
    ended: bool,
}

fn texts(param: Option<&Param>) -> impl Iterator<Item = &str> {
    param.into_iter().flat_map(Param::members).filter_map(Param::text)
}

impl<R: BufRead> StepReader<R> {
    /// Reads as far as the end of the header.
    pub fn open(source: R) -> Result<Self, Error> {
        let mut statements = Statements::new(source);
        if !statements.next().is_ok_and(|(_, first)| first.eq_ignore_ascii_case(b"ISO-10303-21")) {
            return Err(Error::new(1, SyntaxError::NotStep));
        }
        let (mut schema_line, second) = statements.next()?;
        if !second.eq_ignore_ascii_case(b"HEADER") {
            return Err(Error::new(schema_line, SyntaxError::NoHeader));
        }
        let mut header = StepHeader::default();
        loop {
            let (line, statement) = statements.next()?;
            if statement.eq_ignore_ascii_case(b"ENDSEC") {
                return Ok(StepReader {
                    header,
                    guessed: None,
                    schema_line,
                    statements,
                    in_data: false,
                    ended: false,
                });
            }
            let entity = grammar::header_entity(statement).map_err(|error| Error::new(line, error))?;
            let all = |index| texts(entity.params.get(index));
            match entity.name.as_str() {
                "FILE_DESCRIPTION" => header.description = all(0).map(String::from).collect(),
                "FILE_NAME" => {
                    [header.name, header.time_stamp, header.system] = [0, 1, 5].map(|at| all(at).collect());
                }
                "FILE_SCHEMA" => {
                    let names = all(0).filter_map(|schema| schema.split('{').next());
                    (header.schemas, schema_line) = (names.map(|name| name.trim().into()).collect(), line);
                }
                _ => {}
            }
        }
    }

    fn instance(&mut self) -> Result<Option<Instance>, Error> {
        loop {
            let (line, statement) = self.statements.next()?;
            if self.in_data && !statement.eq_ignore_ascii_case(b"ENDSEC") {
                if str::from_utf8(statement).is_err() {
                    self.guessed.get_or_insert(GuessedText { first_line: line, instances: 0 }).instances += 1;
                }
                let (number, entities) =
                    grammar::data_instance(statement).map_err(|error| Error::new(line, error))?;
                return Ok(Some(Instance { number, line, entities }));
            }
            let keyword = statement.split(|byte| *byte == b'(').next().unwrap_or_default();
            match &keyword.to_ascii_uppercase()[..] {
                b"ENDSEC" if self.in_data => self.in_data = false,
                b"DATA" => self.in_data = true,
                // Edition 3's links to and from other files, which are never followed.
                b"ANCHOR" | b"REFERENCE" => {
                    while !self.statements.next()?.1.eq_ignore_ascii_case(b"ENDSEC") {}
                }
                b"END-ISO-10303-21" => return Ok(None),
                _ => return Err(Error::new(line, SyntaxError::UnknownSection)),
            }
        }
    }
}

impl<R: BufRead> Iterator for StepReader<R> {
    type Item = Result<Instance, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = if self.ended { None } else { self.instance().transpose() };
        self.ended = !matches!(next, Some(Ok(_)));
        next
    }
}
