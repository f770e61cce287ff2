//! Writes a file, one instance a line.

use std::fmt::{self, Display};
use std::io::{self, Write};

use super::{Param, StepHeader, text};

struct Listed<'a>(&'a [Param]);

impl Display for Listed<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(")?;
        for (index, param) in self.0.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { "," })?;
            param.fmt(f)?;
        }
        f.write_str(")")
    }
}

impl Display for Param {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Param::Unset => f.write_str("$"),
            Param::Derived => f.write_str("*"),
            Param::Integer(number) => number.fmt(f),
            Param::Real(number) => {
                // The shortest digits that read back the same, with the point that a real must have.
                let written = format!("{number:?}").replace('e', "E");
                f.write_str(&if written.contains('.') { written } else { written.replace('E', ".E") })
            }
            Param::Text(text) => text::encode(text, f),
            Param::Binary(digits) => write!(f, "\"{digits}\""),
            Param::Word(word) => write!(f, ".{word}."),
            Param::Ref(number) => write!(f, "#{number}"),
            Param::List(members) => Listed(members).fmt(f),
            Param::Typed(name, value) => write!(f, "{name}({value})"),
        }
    }
}

/// Keeps its first failure for [`StepWriter::finish`], and writes nothing after it.
pub struct StepWriter<W> {
    out: W,
    outcome: io::Result<()>,
}

impl<W: Write> StepWriter<W> {
    pub fn start(mut out: W, header: &StepHeader) -> StepWriter<W> {
        let list = |texts: &[String]| Param::from(texts.iter().map(String::as_str).collect::<Vec<_>>());
        let [name, time, system] =
            [&header.name, &header.time_stamp, &header.system].map(|t| Param::from(&**t));
        let outcome = writeln!(
            out,
            "ISO-10303-21;\nHEADER;\nFILE_DESCRIPTION({},'2;1');\n\
             FILE_NAME({name},{time},(''),(''),{system},{system},'');\nFILE_SCHEMA({});\nENDSEC;\nDATA;",
            list(&header.description),
            list(&header.schemas),
        );
        StepWriter { out, outcome }
    }

    pub fn instance(&mut self, number: u64, name: &str, params: &[Param]) {
        if self.outcome.is_ok() {
            self.outcome = writeln!(self.out, "#{number}={name}{};", Listed(params));
        }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.outcome?;
        self.out.write_all(b"ENDSEC;\nEND-ISO-10303-21;\n")?;
        self.out.flush()
    }
}
