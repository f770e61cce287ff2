//! A site's name, and the streams and subjects that are named after it.

use crate::Error;

/// A site's name, checked so that it is one subject token and part of a stream's name.
#[derive(Clone, Debug)]
pub(crate) struct SiteName(String);

/// The server refuses any reply subject with this prefix. So a producer cannot steer an acknowledgement into
/// a stream under it, even if it shares the stream's account.
const RESERVED: &str = "_R_";

impl SiteName {
    pub fn new(name: &str) -> Result<Self, Error> {
        let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        if plain && (1..=64).contains(&name.len()) {
            Ok(Self(name.to_owned()))
        } else {
            Err(Error::BadSite { site: name.chars().take(80).collect() })
        }
    }

    pub fn name(&self) -> &str {
        &self.0
    }

    pub fn stream(&self, role: &str) -> String {
        format!("TECHLOG_{}_{role}", self.0)
    }

    pub fn photo_bucket(&self) -> String {
        self.stream("PHOTOS")
    }

    /// The stream that an object store of that name is kept in.
    pub fn photo_stream(&self) -> String {
        format!("OBJ_{}", self.photo_bucket())
    }

    pub fn subject(&self, branch: &str, rest: &str) -> String {
        format!("techlog.{}.{branch}.{rest}", self.0)
    }

    pub fn reserved_subject(&self, branch: &str, rest: &str) -> String {
        format!("{RESERVED}.{}", self.subject(branch, rest))
    }
}

/// Whether a message on `subject` stays clear of every site's streams and services, and the broker's.
pub(crate) fn is_safe_reply(subject: &str) -> bool {
    let tokens: Vec<&str> = subject.split('.').collect();
    let malformed =
        |token: &&str| matches!(*token, "" | "*" | ">") || token.contains([' ', '\t', '\r', '\n']);
    let ours =
        matches!(tokens[..], ["techlog", _, "cmd" | "query" | "in" | "out", ..] | [RESERVED, "techlog", ..]);
    !(ours || subject.starts_with('$') || tokens.iter().any(malformed))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_site_name_is_one_plain_token() {
        assert!(SiteName::new("Plant_7-north").is_ok());
        for name in ["", "a.b", "a b", "*", ">", "a/b", "é", "a\"", &"x".repeat(65)] {
            assert!(SiteName::new(name).is_err(), "{name}");
        }
    }

    #[test]
    fn replies_may_go_to_inboxes_only() {
        // The last two are requests from another account, and from another techlog.
        for subject in ["_INBOX.a.1", "answers", "techlog.app.answers", "_R_.x1Yz.a", "_TECHLOG.a.1"] {
            assert!(is_safe_reply(subject), "{subject}");
        }
        for subject in [
            "",
            "a..b",
            "techlog.*.out.a",
            "techlog.main.cmd",
            "techlog.main.in.a",
            "techlog.other.out.request.raised",
            "_R_.techlog.main.log.commit",
            "$KV.TECHLOG_main_STATE.lease",
            "$JS.API.STREAM.DELETE.TECHLOG_main_LOG",
        ] {
            assert!(!is_safe_reply(subject), "{subject}");
        }
    }
}
