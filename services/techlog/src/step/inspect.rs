//! `techlog step inspect`.

use std::collections::BTreeMap;
use std::io::BufRead;

use anyhow::Result;
use serde_json::json;
use techlog_domain::text::{counted, excerpt, printable};
use techlog_step::p21::{self, Param, StepHeader};

use super::{note, say_counts};
use crate::cli::Global;
use crate::input::InputFile;
use crate::print::say;

/// Gives the file's header, and how many instances it has of each type.
pub fn count_instances(
    text: impl BufRead,
) -> Result<(StepHeader, BTreeMap<String, u64>), techlog_step::Error> {
    let (mut reader, mut counts) = (p21::StepReader::open(text)?, BTreeMap::new());
    for instance in &mut reader {
        *counts.entry(instance?.type_name()).or_default() += 1;
    }
    reader.guessed.iter().for_each(note);
    Ok((reader.header, counts))
}

pub fn print_counts(global: &Global, source: &InputFile) -> Result<()> {
    let (header, counts) = count_instances(source.text("reading")?)?;
    if global.json {
        return say(json!({"schemas": header.schemas, "instances": counts}));
    }
    say(format!("{}: {}", excerpt(&header.schemas.join(", ")), counted(counts.values().sum(), "instance")))?;
    say_counts(&counts)
}

fn gather_texts<'p>(param: &'p Param, texts: &mut Vec<&'p str>) {
    match param {
        Param::Text(text) => texts.push(text),
        Param::List(members) => members.iter().for_each(|member| gather_texts(member, texts)),
        Param::Typed(_, value) => gather_texts(value, texts),
        _ => {}
    }
}

pub fn print_texts(global: &Global, source: &InputFile) -> Result<()> {
    let mut reader = p21::StepReader::open(source.text("reading")?)?;
    for instance in &mut reader {
        let (instance, mut texts) = (instance?, Vec::new());
        instance
            .entities
            .iter()
            .flat_map(|part| &part.params)
            .for_each(|param| gather_texts(param, &mut texts));
        match (instance.number, instance.type_name()) {
            _ if texts.is_empty() => {}
            (number, name) if global.json => say(json!({"number": number, "type": name, "texts": texts}))?,
            (number, name) => say(printable(&format!("#{number} {name} {}", json!(texts))))?,
        }
    }
    reader.guessed.iter().for_each(note);
    Ok(())
}
