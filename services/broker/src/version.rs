//! Which releases of `nats-server` are supported, and which are advised.

use std::fmt;

use crate::Error;

/// A `nats-server` release.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ServerVersion(u32, u32, u32);

/// The first release that can sync each write.
const OLDEST: ServerVersion = ServerVersion(2, 10, 0);
/// The first release with the known losses of data fixed.
const ADVISED: ServerVersion = ServerVersion(2, 14, 5);

impl ServerVersion {
    /// Reads `2.15.1` or `v2.15.1`. A pre-release counts as its release.
    pub fn parse(text: &str) -> Option<Self> {
        let release = text.trim().trim_start_matches('v').split(['-', '+']).next()?;
        let mut numbers = release.split('.').map(|number| number.parse().ok());
        Some(Self(numbers.next()??, numbers.next()??, numbers.next()??))
    }

    pub fn require_supported(self, server: &str) -> Result<(), Error> {
        if self < OLDEST {
            return Err(Error::TooOld { server: server.to_owned(), version: self.to_string() });
        }
        Ok(())
    }

    pub fn advised_instead(self) -> Option<ServerVersion> {
        (self < ADVISED).then_some(ADVISED)
    }

    pub fn warn_if_dated(self, server: &str) {
        if let Some(advised) = self.advised_instead() {
            tracing::warn!(
                "{server} is nats-server {self}; upgrade to {advised} or later, which fixes losses of data"
            );
        }
    }
}

impl fmt::Display for ServerVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.0, self.1, self.2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_compare_by_number() {
        let supported =
            |text| ServerVersion::parse(text).map(|version| version.require_supported("it").is_ok());
        assert_eq!(supported("v2.9.10"), Some(false));
        assert_eq!(supported("2.10.0"), Some(true));
        assert_eq!(supported("3.0.0-RC.1"), Some(true));
        assert_eq!(supported("2.10"), None);
    }
}
