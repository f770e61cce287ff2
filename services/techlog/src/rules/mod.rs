//! `techlog rules`.

mod apply;
mod suggest;
mod test;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use serde_json::json;
use techlog_domain::limits;
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::rules::RuleSet;
use techlog_domain::text::counted;
use techlog_wire::answers::RuleFile;

use crate::cli::Global;
use crate::print::say;

/// Suggest, check, test and apply rule files
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  techlog rules check rules.toml")]
pub enum RulesCommand {
    /// Check a rule file. Needs no service
    #[command(after_help = "Example:\n  techlog rules check rules.toml")]
    Check {
        file: PathBuf,
    },
    /// Run the tests of a rule file on the real evaluator. Needs no service
    #[command(after_help = "Example:\n  techlog rules test examples/pump.test.toml")]
    Test {
        /// A file of tests, or a rule file NAME.toml with a NAME.test.toml beside it
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    /// Say what a rule file keeps, starts afresh and makes due, and put it in force
    ///
    /// It returns once the new rules are warmed from history, or at once if more than 2,000 assets need that.
    /// Applying the same file again does nothing. A changed service whose count has reached the new amount
    /// falls due with the meter's next reading.
    #[command(
        after_help = "Examples:\n  techlog rules apply rules.toml --dry-run\n  techlog rules apply rules.toml"
    )]
    Apply {
        file: PathBuf,
        /// Only say what it would do
        #[arg(long)]
        dry_run: bool,
    },
    /// Print the rule file that is in force
    #[command(after_help = "Example:\n  techlog rules show > rules.toml")]
    Show,
    Suggest(Box<suggest::SuggestArgs>),
}

/// Reads and checks a rule file.
pub fn read(path: &Path) -> Result<(ApplyRules, RuleSet)> {
    let (file_name, source) =
        (path.display().to_string(), techlog_table::text::read_to_string(path, limits::RULE_FILE_BYTES)?);
    let rules = RuleSet::parse(&source).map_err(|error| anyhow!(error.render(&file_name)))?;
    Ok((ApplyRules { file_name, source, by_flag: false }, rules))
}

impl RulesCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        match self {
            RulesCommand::Check { file } => {
                let count = read(&file)?.1.rules.len() as u64;
                if global.json {
                    say(json!({"rules": count}))
                } else {
                    say(format!("{}: {}, no errors", file.display(), counted(count, "rule")))
                }
            }
            RulesCommand::Test { files } => test::run(global, &files),
            RulesCommand::Apply { file, dry_run } => apply::run(global, &file, dry_run),
            RulesCommand::Suggest(suggest) => suggest.run(global),
            RulesCommand::Show => {
                let file: RuleFile = global.client()?.get(&["v1", "rule-file"], &())?;
                if global.json {
                    say(json!(file))
                } else {
                    say(file.source.strip_suffix('\n').unwrap_or(&file.source))
                }
            }
        }
    }
}
