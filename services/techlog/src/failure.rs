//! How a command fails: 1 input refused or a check failed, 2 wrong usage, 3 service not reached.

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use techlog_domain::Refusal;

/// The settings contradict one another, or one is missing.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unreached(pub String);

pub fn report(error: anyhow::Error) -> ExitCode {
    // Whoever closed the pipe, as `head` does, has all that they wanted.
    if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let text = format!("{error:#}");
    let _ = writeln!(std::io::stderr(), "error: {}", text.strip_prefix("error: ").unwrap_or(&text));
    let passing = error.downcast_ref::<Refusal>().is_some_and(|refusal| refusal.code.is_passing());
    ExitCode::from(if error.is::<Usage>() {
        2
    } else if error.is::<Unreached>() || passing {
        3
    } else {
        1
    })
}
