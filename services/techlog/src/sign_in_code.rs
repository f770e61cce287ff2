//! `techlog token code`: a link, and its QR code, that signs a phone in once.

use std::io::IsTerminal;

use anyhow::{Context, Result};
use qrcode::QrCode;
use qrcode::render::unicode::Dense1x2;
use reqwest::Method;
use serde_json::json;
use techlog_domain::text::printable;
use techlog_domain::{Id, Span};
use techlog_gateway::http::is_on_loopback;
use techlog_wire::access::{NewSignInCode, SignInCode};
use url::Url;

use crate::cli::Global;
use crate::print::say;
use crate::token::TokenRights;

/// Print a link and a QR code that sign a phone in once
///
/// Whoever uses the link first gets the token. The link starts with the service's --public-url, or else with
/// the address that you used. The code ends early if another is made for its name, or if the token of that
/// name or of its maker is revoked. A site needs an admin's token first, and has at most 100 unused codes.
///
/// For a new phone, make a code with the same name, role and clearance. The old token works until that code
/// is used. A code never replaces a token that was created after it.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  techlog token code night-fitter --role technician --expires-in 90d")]
pub struct CodeArgs {
    /// The name of the token that it gives. A token of that name ends when the code is used
    name: Id,
    #[command(flatten)]
    rights: TokenRights,
    /// How long the code can be used, up to 7d [default: 15m]
    #[arg(long, value_name = "DURATION")]
    valid_for: Option<Span>,
}

impl CodeArgs {
    /// Only the link goes to standard output, so that a script can take it.
    pub fn run(self, global: &Global) -> Result<()> {
        let CodeArgs { name, rights: TokenRights { role, clearance, expires_in }, valid_for } = self;
        let client = global.client()?;
        let wanted = NewSignInCode { name, role, clearance, expires_in, valid_for };
        let code: SignInCode =
            client.call(client.request(Method::POST, &["v1", "sign-in-codes"]).json(&wanted))?;
        if global.json {
            return say(json!(code));
        }
        let (link, name) = (code.link.context("the service gave no link")?, printable(&code.name));
        say(printable(&link))?;
        eprintln!("{}", drawn(&link, std::io::stderr().is_terminal())?);
        eprintln!("It signs {name} in once, with the role {role}, until {}.", code.valid_until);
        if code.replaces {
            eprintln!("note: the token that {name} has now ends when this code is used");
        }
        if Url::parse(&link).is_ok_and(|link| is_on_loopback(&link)) {
            eprintln!("note: a phone cannot reach this address; give the service a --public-url");
        }
        Ok(())
    }
}

/// The blocks are the light squares. A terminal is told its colours, since it may write dark on light.
fn drawn(link: &str, in_colour: bool) -> Result<String> {
    let code = QrCode::new(link).context("the link does not fit a QR code")?;
    let drawing = code.render().dark_color(Dense1x2::Light).light_color(Dense1x2::Dark).build();
    let (white_on_black, plain) = if in_colour { ("\x1b[97;40m", "\x1b[0m") } else { ("", "") };
    Ok(Vec::from_iter(drawing.lines().map(|line| format!("{white_on_black}{line}{plain}"))).join("\n"))
}
