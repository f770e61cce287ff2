//! How a command fails: 1 input refused or a check failed, 2 wrong usage, 3 service not reached.

use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use reqwest::{StatusCode, Url};
use techlog_broker::TlsFault;
use techlog_domain::{Code, Refusal};
use techlog_gateway::TokenError;

/// The flags or settings contradict one another, or one is missing.
#[derive(Debug, thiserror::Error)]
pub enum Usage {
    #[error("{remedy}")]
    Inconsistent { remedy: &'static str },
    #[error("--url is the service's HTTP address, such as http://127.0.0.1:7239")]
    InvalidUrl,
    #[error("--{flag} is an address and a port, such as 127.0.0.1:7239, not `{written}`")]
    InvalidAddress { flag: String, written: String },
    #[error("{0}")]
    InvalidVariable(clap::Error),
    #[error(transparent)]
    InvalidPreset(#[from] techlog_input::SettingError),
    #[error("{}", .0.message)]
    Refused(Refusal),
    #[error("the table options need an input file")]
    TableOptionsWithoutFile,
    #[error("{file} holds JSON commands or nothing, so the table options do not apply; leave them out")]
    TableOptionsOnCommands { file: String },
    #[error("--report would overwrite {}; name a new file, such as report.html", .0.display())]
    ReportWouldOverwrite(PathBuf),
    /// `serve --config` cannot start until a setting, or a file that one names, is changed.
    #[error("{0:#}")]
    Misconfigured(anyhow::Error),
}

#[derive(Debug, thiserror::Error)]
pub enum Unreached {
    #[error(
        "the service at {url} cannot be reached ({cause}); start it with `techlog serve`, or name it with --url"
    )]
    NoAnswer { url: Url, cause: String },
    #[error("the service at {url} is running, but {fault}; {}", fault.remedy("--ca"))]
    Tls { url: Url, fault: TlsFault },
    #[error(
        "{url} does not answer in plain HTTP; if the service has --tls-cert, start --url with https://, and else check the port"
    )]
    NotHttp { url: Url },
    #[error(
        "{url} does not speak TLS; if the service has no --tls-cert, start --url with http://, and else check the port"
    )]
    NotHttps { url: Url },
    #[error("{url} answered {status}, but not as Techlog does; check --url")]
    NotTechlog { url: Url, status: StatusCode },
}

pub fn report(error: anyhow::Error) -> ExitCode {
    // Whoever closed the pipe, as `head` does, has all that they wanted.
    if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let text = format!("{error:#}");
    let _ = writeln!(std::io::stderr(), "error: {}", text.strip_prefix("error: ").unwrap_or(&text));
    let code = error.downcast_ref::<Refusal>().map(|refusal| refusal.code);
    let passing = code.or(error.downcast_ref().map(TokenError::code)).is_some_and(Code::is_passing);
    ExitCode::from(if error.is::<Usage>() {
        2
    } else if error.is::<Unreached>() || passing {
        3
    } else {
        1
    })
}
