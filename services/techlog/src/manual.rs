//! `techlog completions` and `techlog manual`, both made from the command line's own description.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;

use crate::cli::Cli;

/// Print the script that completes commands in a shell
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  techlog completions bash > ~/.local/share/bash-completion/completions/techlog"
)]
pub struct CompletionsArgs {
    shell: clap_complete::Shell,
}

impl CompletionsArgs {
    pub fn run(self) -> Result<()> {
        // The generator panics on a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "techlog", &mut script);
        Ok(std::io::stdout().write_all(&script)?)
    }
}

/// Write the manual pages, one for each command
#[derive(clap::Args)]
#[command(after_help = "Example:\n  techlog manual ~/.local/share/man/man1")]
pub struct ManualArgs {
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

impl ManualArgs {
    pub fn run(self) -> Result<()> {
        std::fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &self.folder))
            .with_context(|| format!("cannot write in {}; name another folder", self.folder.display()))
    }
}

#[cfg(test)]
mod tests {
    use clap::{Command, Parser};

    use super::*;

    /// The words of each call of `techlog` in a help text.
    fn examples(command: &Command) -> Vec<Vec<String>> {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default().replace("\\\n", " ");
        let shown = help.split_once("Example").map_or("", |(_, shown)| shown);
        let calls = shown.lines().filter_map(|line| {
            let (before, call) = line.split_at(line.rfind("techlog ")?);
            shlex::split(if before.ends_with("$(") { call.strip_suffix(')')? } else { call })
        });
        let is_argument = |word: &String| !["|", ">", "<", "&"].contains(&word.as_str());
        calls.map(|words| words.into_iter().take_while(is_argument).collect()).collect()
    }

    fn faults(command: &Command, path: &[&str]) -> Vec<String> {
        let (path, examples) = ([path, &[command.get_name()]].concat(), examples(command));
        let errors = examples.iter().filter_map(|words| Cli::try_parse_from(words).err());
        let mut found: Vec<String> = errors.map(|error| format!("{path:?}: {error}")).collect();
        if !examples.iter().any(|words| words.iter().take(path.len()).eq(&path)) {
            found.push(format!("{path:?} has no example"));
        }
        found.extend(command.get_subcommands().flat_map(|inner| faults(inner, &path)));
        found
    }

    #[test]
    fn every_help_has_an_example_that_the_command_line_takes() {
        assert_eq!(faults(&Cli::command(), &[]), Vec::<String>::new());
    }
}
