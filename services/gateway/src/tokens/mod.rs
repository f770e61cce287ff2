//! Tokens, and whether a site needs them.
//!
//! Access fails closed. The broker, the log and the data folder each remember that a site has had
//! tokens, and any one of them keeps it shut until an operator opens it.

mod codes;
mod error;
mod store;
mod watch;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use base64::Engine as _;
pub use error::TokenError;
use parking_lot::RwLock;
use store::{StoredToken, TokenStore};
use techlog_broker::Link;
use techlog_domain::records::security::check_level;
use techlog_domain::records::settings::Settings;
use techlog_domain::{Id, Span, Time};
use techlog_engine::Engine;
use techlog_wire::access::{AccessRole, NewToken, Token};
use techlog_wire::commit::hash;

use crate::Caller;

/// The tokens are all stored in one message, which must stay within the broker's limit.
const MOST_TOKENS: usize = 500;

#[derive(Clone)]
pub struct Tokens(Arc<Inner>);

struct Inner {
    link: Link,
    /// The tokens as they were last read, so that an outage of the broker locks nobody out.
    known: RwLock<TokenStore>,
    /// Held from reading the store to remembering it, so that an older reading never replaces a newer.
    store_lock: tokio::sync::Mutex<()>,
    /// This file is there while the site needs tokens.
    mark_path: PathBuf,
    marked: AtomicBool,
    /// Whether this process has revoked a token. A truncated store can bring back an old revocation, so
    /// one that is not yet in the log opens the site only if it was made here.
    has_revoked: AtomicBool,
}

impl Tokens {
    pub async fn open(link: &Link, data: &Path) -> Result<Tokens, TokenError> {
        let mark_path = data.join(format!("{}.needs-tokens", link.site()));
        let marked = mark_path.try_exists().unwrap_or(true).into();
        let inner = Inner {
            link: link.clone(),
            known: RwLock::default(),
            store_lock: Default::default(),
            mark_path,
            marked,
            has_revoked: AtomicBool::default(),
        };
        let tokens = Tokens(Arc::new(inner));
        tokens.refresh().await.map(|()| tokens)
    }

    async fn refresh(&self) -> Result<(), TokenError> {
        let _guard = self.0.store_lock.lock().await;
        self.remember(TokenStore::read(&self.0.link).await?);
        Ok(())
    }

    fn remember(&self, stored: TokenStore) {
        if !stored.tokens.is_empty() || stored.damaged {
            self.mark(true);
        }
        *self.0.known.write() = stored;
    }

    fn mark(&self, needs_tokens: bool) {
        let Inner { mark_path, marked, .. } = &*self.0;
        // With an outside broker, `token create` may run on a machine that has no data folder.
        let folder = mark_path.parent().filter(|folder| folder.exists());
        if marked.swap(needs_tokens, Ordering::Relaxed) != needs_tokens
            && let Some(folder) = folder
        {
            let changed =
                if needs_tokens { File::create(mark_path).map(drop) } else { fs::remove_file(mark_path) };
            if let Err(error) = changed.and_then(|()| File::open(folder)?.sync_all()) {
                tracing::warn!("cannot change {}: {error}", mark_path.display());
            }
        }
    }

    async fn change<T>(
        &self,
        change: impl FnOnce(&mut TokenStore) -> Result<T, TokenError>,
    ) -> Result<T, TokenError> {
        let _guard = self.0.store_lock.lock().await;
        let mut stored = TokenStore::read(&self.0.link).await?;
        let outcome = change(&mut stored)?;
        self.remember(stored.write(&self.0.link).await?);
        Ok(outcome)
    }

    /// Whether this data folder has seen a token, and no operator has opened the site since.
    pub fn are_needed_here(&self) -> bool {
        self.0.marked.load(Ordering::Relaxed)
    }

    /// Whether the site may be used on loopback with no token.
    pub fn site_is_open(&self, engine: &Engine) -> Result<bool, TokenError> {
        let stored = self.0.known.read();
        if !stored.tokens.is_empty() || stored.damaged || engine.requires_tokens() {
            return Ok(false);
        }
        // A revocation stays in this list until the log has it, so it is newer than what the log says.
        if let Some(last) = stored.revoked.last() {
            return Ok(last.opens_site && self.0.has_revoked.load(Ordering::Relaxed));
        }
        match engine.has_had_tokens() {
            Some(had) => Ok(!had && (stored.opened || !self.are_needed_here())),
            None if self.are_needed_here() => Ok(false),
            None => Err(TokenError::LogNotRead),
        }
    }

    pub fn list(&self) -> Vec<Token> {
        let mut tokens: Vec<Token> =
            self.0.known.read().tokens.values().map(|kept| kept.token.clone()).collect();
        tokens.sort_by(|a, b| a.name.cmp(&b.name));
        tokens
    }

    pub fn authenticate(&self, secret: &str, now: Time) -> Result<Caller, TokenError> {
        let found = self.0.known.read().tokens.get(&hash(secret.as_bytes())).map(|kept| kept.token.clone());
        match found {
            Some(Token { expires_at: Some(end), .. }) if end <= now => Err(TokenError::Expired(end)),
            Some(Token { name, role, clearance, .. }) => {
                Ok(Caller { name: Some(name), role, clearance: Some(clearance) })
            }
            None => Err(TokenError::Unknown),
        }
    }

    /// Nobody gives a clearance above their own.
    pub async fn create(
        &self,
        NewToken { name, role, clearance, expires_in }: NewToken,
        settings: &Settings,
        by: &Caller,
        now: Time,
    ) -> Result<Token, TokenError> {
        if expires_in.is_some_and(|span| span <= Span::ZERO) {
            return Err(TokenError::NoLifetime);
        }
        let clearance = clearance_for(role, clearance, settings, by.clearance.as_ref())?;
        let secret = new_secret();
        let expires_at = expires_in.map(|span| now + span);
        let token = Token { name, role, clearance, created_at: now, expires_at, token: None };
        self.change(|stored| {
            if stored.named(&token.name).is_some() {
                return Err(TokenError::NameTaken(token.name.clone()));
            }
            if stored.tokens.len() >= MOST_TOKENS {
                return Err(TokenError::TooMany);
            }
            stored.opened = false;
            stored.tokens.insert(
                hash(secret.as_bytes()),
                StoredToken { token: token.clone(), created_by: by.name.clone() },
            );
            Ok(())
        })
        .await?;
        Ok(Token { token: Some(secret), ..token })
    }

    /// With `may_open`, revoking the last token opens the site. The unused sign-in codes that were made
    /// for this name, or by it, end too.
    pub async fn revoke(
        &self,
        name: &str,
        by: &Caller,
        now: Time,
        may_open: bool,
    ) -> Result<Token, TokenError> {
        self.change(|stored| {
            let code =
                stored.codes.values().find(|code| code.name.as_str() == name).map(|code| code.token(now));
            stored
                .codes
                .retain(|_, code| code.name.as_str() != name && code.created_by.as_deref() != Some(name));
            let ended = stored.end_token(name, by.name.clone(), now, may_open);
            self.0.has_revoked.fetch_or(ended.is_some(), Ordering::Relaxed);
            ended.or(code).ok_or(TokenError::NoSuchName)
        })
        .await
    }
}

fn new_secret() -> String {
    format!("tl_{}", random_text::<32>())
}

fn random_text<const BYTES: usize>() -> String {
    base64::engine::general_purpose::URL_SAFE_NO_PAD.encode(rand::random::<[u8; BYTES]>())
}

fn clearance_for(
    role: AccessRole,
    asked: Option<Id>,
    settings: &Settings,
    own: Option<&Id>,
) -> Result<Id, TokenError> {
    let levels = &settings.security_levels;
    let highest = own
        .map_or(levels.len(), |own| levels.iter().position(|level| level == own).map_or(1, |rank| rank + 1));
    let usual = if role == AccessRole::Admin { levels[..highest].last() } else { levels.first() };
    let clearance = asked.or(usual.cloned()).unwrap_or_default();
    check_level(settings, &clearance).map_err(TokenError::UnknownLevel)?;
    match levels[..highest].contains(&clearance) {
        true => Ok(clearance),
        false => Err(TokenError::ClearanceTooHigh),
    }
}
