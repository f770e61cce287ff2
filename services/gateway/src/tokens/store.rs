//! The tokens' hashes are kept in the broker, so that every process of a site knows the same ones.

use std::collections::BTreeMap;

use async_nats::jetstream::kv::{UpdateError, UpdateErrorKind};
use serde::{Deserialize, Serialize};
use techlog_broker::Link;
use techlog_domain::records::token::{TokenChange, TokenCreated, TokenRevoked};
use techlog_domain::{Id, Time};
use techlog_wire::access::Token;

use super::codes::Codes;
use super::{MOST_TOKENS, TokenError};

const KEY: &str = "tokens";

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TokenStore {
    /// The tokens are kept by the SHA-256 of their secret. A secret has 256 random bits, so a slow hash would
    /// add nothing.
    pub tokens: BTreeMap<String, StoredToken>,
    /// The revocations that the log does not have yet, oldest first.
    pub revoked: Vec<Revocation>,
    /// An operator revoked the last token in order to open the site.
    pub opened: bool,
    #[serde(default, skip_serializing_if = "Codes::is_empty")]
    pub codes: Codes,
    #[serde(skip)]
    pub damaged: bool,
    #[serde(skip)]
    revision: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredToken {
    #[serde(flatten)]
    pub token: Token,
    pub created_by: Option<Id>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Revocation {
    pub kept: StoredToken,
    pub at: Time,
    pub by: Option<Id>,
    pub opens_site: bool,
}

/// A change to the tokens, with the name of the token that made it.
pub type AttributedChange = (TokenChange, Option<Id>);

impl StoredToken {
    fn creation(&self) -> AttributedChange {
        let Token { name, role, clearance, created_at, expires_at, .. } = self.token.clone();
        let created =
            TokenCreated { name, role: Id::new(role.to_string()), clearance, created_at, expires_at };
        (TokenChange::Created(created), self.created_by.clone())
    }
}

impl Revocation {
    pub fn change(&self) -> AttributedChange {
        let Token { name, created_at, .. } = self.kept.token.clone();
        let revoked = TokenRevoked { name, created_at, revoked_at: self.at, opens_site: self.opens_site };
        (TokenChange::Revoked(revoked), self.by.clone())
    }
}

fn unavailable(cause: impl std::fmt::Display) -> TokenError {
    TokenError::Unreachable { cause: cause.to_string() }
}

fn not_written(error: UpdateError) -> TokenError {
    match error.kind() {
        UpdateErrorKind::WrongLastRevision => TokenError::Conflict { cause: error.to_string() },
        _ => unavailable(error),
    }
}

impl TokenStore {
    /// A store that is missing or damaged has no tokens.
    pub async fn read(link: &Link) -> Result<TokenStore, TokenError> {
        let Some(entry) = link.kv.entry(KEY).await.map_err(unavailable)? else {
            return Ok(TokenStore::default());
        };
        let stored =
            serde_json::from_slice(&entry.value).or_else(|_| TokenStore::of_first_release(&entry.value));
        Ok(TokenStore {
            revision: entry.revision,
            ..stored.unwrap_or(TokenStore { damaged: true, ..TokenStore::default() })
        })
    }

    /// Release 0.1.0 kept the tokens alone, and a site with none left was open.
    fn of_first_release(bytes: &[u8]) -> serde_json::Result<TokenStore> {
        let tokens: BTreeMap<String, StoredToken> = serde_json::from_slice(bytes)?;
        Ok(TokenStore { opened: tokens.is_empty(), tokens, ..TokenStore::default() })
    }

    /// Fails if another process has written since this was read.
    pub async fn write(self, link: &Link) -> Result<TokenStore, TokenError> {
        let bytes =
            serde_json::to_vec(&self).map_err(|error| TokenError::Encoding { cause: error.to_string() })?;
        let revision = link.kv.update(KEY, bytes.into(), self.revision).await.map_err(not_written)?;
        Ok(TokenStore { revision, damaged: false, ..self })
    }

    pub fn named(&self, name: &str) -> Option<&Token> {
        self.tokens.values().map(|kept| &kept.token).find(|token| token.name.as_str() == name)
    }

    /// None if no token has the name. With `may_open`, ending the last one opens the site.
    pub fn end_token(&mut self, name: &str, by: Option<Id>, at: Time, may_open: bool) -> Option<Token> {
        let (_, kept) = self.tokens.extract_if(.., |_, kept| kept.token.name.as_str() == name).next()?;
        self.opened = may_open && self.tokens.is_empty();
        self.revoked.drain(..self.revoked.len().saturating_sub(MOST_TOKENS));
        self.revoked.push(Revocation { kept: kept.clone(), at, by, opens_site: self.opened });
        Some(kept.token)
    }

    /// All that the log should have, in an order that leaves the site as open or as shut as it is.
    pub fn changes(&self) -> Vec<AttributedChange> {
        let mut present: Vec<&StoredToken> = self.tokens.values().collect();
        present.sort_by_key(|kept| kept.token.created_at);
        let ended = self.revoked.iter().flat_map(|revoked| [revoked.kept.creation(), revoked.change()]);
        ended.chain(present.into_iter().map(StoredToken::creation)).collect()
    }
}
