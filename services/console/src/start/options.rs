//! The options of `techlog import` as a form. A field is named for its flag, and the flag's own parser reads it.

use std::sync::LazyLock;

use clap::{Arg, ArgAction, Args, Command, FromArgMatches};
use maud::{Markup, html};
use techlog_domain::{Code, Refusal};
use techlog_table::{Options, TableKind};

use crate::fields::FormFields;
use crate::parts::with_code;

static FLAGS: LazyLock<Command> =
    LazyLock::new(|| Options::augment_args(Command::new("import").no_binary_name(true)));

/// Only listed flags are taken from a form, since one such as `--map` reads a file of the service's machine.
const FOR_ANY_TABLE: &str =
    "ignore-column missing sheet member header-line columns separator encoding short-rows";
const FOR_TIMES: &str = "day-first month-first time-format repeated-hour workbook-dates time-step time-start";

#[derive(PartialEq)]
pub struct FileKind {
    pub kind: TableKind,
    /// The value of `--as` that stands for this kind.
    pub word: &'static str,
    pub label: &'static str,
    pub rows: &'static str,
    /// The flags that are always shown, and the others.
    usual: &'static str,
    further: &'static [&'static str],
}

pub static KINDS: [FileKind; 3] = [
    FileKind {
        kind: TableKind::Assets,
        word: "assets",
        label: "A register of assets",
        rows: "A row for each asset: its id, name, model, parent and properties",
        usual: "id-column name-column model-column parent-column",
        further: &["model unit decimal", FOR_ANY_TABLE],
    },
    FileKind {
        kind: TableKind::Requests,
        word: "requests",
        label: "Old work orders",
        rows: "A row for each order: its asset, title, and when it was raised and completed",
        usual: "id-column asset-column title-column time-column completed-column timezone",
        further: &[
            "asset description-column failure-code-column status-column work-type-column planned service",
            FOR_TIMES,
            FOR_ANY_TABLE,
        ],
    },
    FileKind {
        kind: TableKind::Readings,
        word: "readings",
        label: "A history of readings",
        rows: "A row for each time, from a logger or a historian",
        usual: "asset asset-column time-column timezone unit decimal",
        further: &[
            "metric-column value-column unit-column tag quality-column good-quality",
            "id-column model model-column class-column description-column",
            FOR_TIMES,
            FOR_ANY_TABLE,
        ],
    },
];

impl FileKind {
    fn flags(&self) -> impl Iterator<Item = (&'static str, &'static Arg)> {
        let names =
            [self.usual].into_iter().chain(self.further.iter().copied()).flat_map(str::split_whitespace);
        names.filter_map(|name| {
            Some((name, FLAGS.get_arguments().find(|flag| flag.get_long() == Some(name))?))
        })
    }
}

/// How a file is to be read, as it was typed.
#[derive(Clone, PartialEq)]
pub struct Choices {
    pub kind: &'static FileKind,
    /// What was typed for each flag. A flag that may be repeated has a value on each line.
    typed: Vec<(&'static str, String)>,
}

impl Choices {
    /// The fields of another kind are left behind when the kind is changed.
    pub fn sent(fields: &FormFields) -> Result<Choices, Refusal> {
        let kind = KINDS.iter().find(|kind| fields.get("as") == Some(kind.word));
        let kind = kind.ok_or_else(|| Code::MissingField.because("say what the file holds"))?;
        let typed = kind.flags().filter_map(|(name, _)| Some((name, fields.get(name)?.to_owned())));
        Ok(Choices { kind, typed: typed.collect() })
    }

    fn typed(&self, flag: &str) -> Option<&str> {
        self.typed.iter().find(|(name, _)| *name == flag).map(|(_, typed)| typed.as_str())
    }

    pub fn options(&self) -> Result<Options, Refusal> {
        let mut words = Vec::new();
        for (name, flag) in self.kind.flags() {
            // A tab is a separator, so only spaces are trimmed.
            let values = self.typed(name).into_iter().flat_map(str::lines).map(|line| line.trim_matches(' '));
            words.extend(values.filter(|value| !value.is_empty()).map(|value| match flag.get_action() {
                ArgAction::SetTrue => format!("--{name}"),
                _ => format!("--{name}={value}"),
            }));
        }
        let parsed = FLAGS.clone().try_get_matches_from(words).and_then(|it| Options::from_arg_matches(&it));
        // Naming any kind would say that the file is a table, and readings may also come as commands.
        let kind = Some(self.kind.kind).filter(|kind| *kind != TableKind::Readings);
        Ok(Options { kind, ..parsed.map_err(refusal)? })
    }

    /// `advice` is what the reader has said of the file. The options that it names come first, in plain view.
    pub fn fields(&self, advice: &str, headings: &[&str]) -> Markup {
        let words = Vec::from_iter(advice.split(|c: char| !c.is_ascii_alphabetic() && c != '-'));
        let is_advised = |name: &str| words.iter().any(|word| word.strip_prefix("--") == Some(name));
        let (mut shown, folded): (Vec<_>, Vec<_>) = self.kind.flags().partition(|(name, _)| {
            is_advised(name) || self.typed(name).is_some() || self.kind.usual.split(' ').any(|it| it == *name)
        });
        shown.sort_by_key(|(name, _)| !is_advised(name));
        html! {
            label { "The file holds"
                select name="as" { @for kind in &KINDS { option value=(kind.word) selected[kind == self.kind] { (kind.label) } } }
            }
            @for (name, flag) in shown { (self.field(name, flag)) }
            details { summary { "More options" } div.stack { @for (name, flag) in folded { (self.field(name, flag)) } } }
            datalist #headings { @for heading in headings { option value=(heading) {} } }
        }
    }

    fn field(&self, name: &str, flag: &Arg) -> Markup {
        let (typed, words, help_id) = (self.typed(name), flag.get_possible_values(), format!("help-{name}"));
        let label = html! { span.sentence { (name.replace('-', " ")) " " code.muted { "--" (name) } } };
        html! {
            div {
                @match flag.get_action() {
                    ArgAction::SetTrue => label.check { input type="checkbox" name=(name) checked[typed.is_some()] aria-describedby=(help_id); (label) },
                    ArgAction::Append => label {
                        (label)
                        textarea name=(name) rows=(typed.map_or(1, |it| it.lines().count().min(8) + 1)) spellcheck="false" aria-describedby=(help_id) { (typed.unwrap_or_default()) }
                    },
                    _ if words.is_empty() => label {
                        (label)
                        input name=(name) value=[typed] autocapitalize="none" list=[name.ends_with("-column").then_some("headings")] aria-describedby=(help_id);
                    },
                    _ => label {
                        (label)
                        select name=(name) aria-describedby=(help_id) {
                            option value="" { "as the file shows" }
                            @for word in &words { option selected[typed == Some(word.get_name())] { (word.get_name()) } }
                        }
                    },
                }
                small id=(help_id) { (with_code(&help(flag))) }
            }
        }
    }
}

/// The flag's own help, in the words of a form.
fn help(flag: &Arg) -> String {
    const REWORDED: [(&str, &str); 7] = [
        ("may be repeated", "one on each line"),
        ("May be repeated", "One on each line"),
        ("give it twice", "give two lines"),
        ("For assets: the", "The"),
        ("For requests: the", "The"),
        ("For requests: a", "A"),
        ("For requests: c", "C"),
    ];
    let help = flag.get_help().map(ToString::to_string).unwrap_or_default();
    REWORDED.iter().fold(help, |help, (flags, forms)| help.replace(flags, forms))
}

/// What follows clap's first paragraph is about using a terminal.
fn refusal(error: clap::Error) -> Refusal {
    let told = error.to_string();
    Code::InvalidValue.because(told.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_flag_has_a_field_but_those_that_the_page_stands_for() {
        let offered = BTreeSet::from_iter(KINDS.iter().flat_map(FileKind::flags).map(|(name, _)| name));
        let all = BTreeSet::from_iter(FLAGS.get_arguments().filter_map(Arg::get_long));
        assert_eq!(Vec::from_iter(all.difference(&offered).copied()), ["as", "dry-run", "map", "skip-bad"]);
    }
}
