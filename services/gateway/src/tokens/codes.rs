//! Sign-in codes: a short-lived secret in a link, which gives a token once.
//!
//! They are kept in the same value as the tokens, so one write both uses a code up and creates its token.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use techlog_domain::{Id, Refusal, Span, Time};
use techlog_engine::Engine;
use techlog_wire::access::{AccessRole, NewSignInCode, SignInCode, Token};
use techlog_wire::commit::hash;
use url::Url;

use super::store::{StoredToken, TokenStore};
use super::{MOST_TOKENS, TokenError, Tokens, clearance_for, new_secret, random_text};
use crate::Caller;

const USUAL_VALIDITY: Span = Span::minutes(15);
pub const LONGEST_VALIDITY: Span = Span::days(7);
/// The codes are stored in one message with the tokens, which must stay within the broker's limit.
pub const MOST_CODES: usize = 100;
/// How often a write is tried when other processes keep writing first.
const ATTEMPTS: usize = 10;

/// The codes are kept by their SHA-256. A code has 128 random bits, so a slow hash would add nothing.
pub type Codes = BTreeMap<String, StoredCode>;

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredCode {
    pub name: Id,
    role: AccessRole,
    clearance: Id,
    expires_in: Option<Span>,
    valid_until: Time,
    pub created_by: Option<Id>,
    /// The `created_at` of the token that had the name when the code was made. No other is replaced.
    replaces: Option<Time>,
}

impl StoredCode {
    fn shown(&self) -> SignInCode {
        let StoredCode { name, role, clearance, valid_until, replaces, .. } = self.clone();
        SignInCode { name, role, clearance, valid_until, replaces: replaces.is_some(), link: None }
    }

    /// The token that it gives, if it is used now.
    pub fn token(&self, now: Time) -> Token {
        let StoredCode { name, role, clearance, expires_in, .. } = self.clone();
        Token {
            name,
            role,
            clearance,
            created_at: now,
            expires_at: expires_in.map(|span| now + span),
            token: None,
        }
    }
}

impl TokenStore {
    /// Says whether a token can be given under this name, and gives the one that it would replace.
    fn room_for(&self, name: &Id) -> Result<Option<&Token>, TokenError> {
        match self.named(name) {
            None if self.tokens.is_empty() => Err(TokenError::NoAdminYet),
            None if self.tokens.len() >= MOST_TOKENS => Err(TokenError::TooMany),
            holder => Ok(holder),
        }
    }

    fn add_code(&mut self, secret: &str, mut code: StoredCode, now: Time) -> Result<SignInCode, TokenError> {
        let holder = self.room_for(&code.name)?;
        if let Some(other) =
            holder.filter(|held| (held.role, &held.clearance) != (code.role, &code.clearance))
        {
            let Token { name, role, clearance, .. } = other.clone();
            return Err(TokenError::NameHasOtherRights { name, role, clearance });
        }
        code.replaces = holder.map(|held| held.created_at);
        self.codes.retain(|_, other| other.valid_until > now && other.name != code.name);
        if self.codes.len() >= MOST_CODES {
            return Err(TokenError::TooManyCodes);
        }
        Ok(self.codes.entry(hash(secret.as_bytes())).or_insert(code).shown())
    }

    fn usable_code(&self, secret: &str, now: Time) -> Result<&StoredCode, TokenError> {
        let code = self.codes.get(&hash(secret.as_bytes())).ok_or(TokenError::UnknownCode)?;
        if code.valid_until <= now {
            return Err(TokenError::CodeExpired(code.valid_until));
        }
        match self.room_for(&code.name)? {
            Some(holder) if Some(holder.created_at) != code.replaces => Err(TokenError::CodeOvertaken),
            _ => Ok(code),
        }
    }

    fn redeem(&mut self, secret: &str, now: Time) -> Result<Token, TokenError> {
        let code = self.usable_code(secret, now)?.clone();
        self.codes.remove(&hash(secret.as_bytes()));
        self.end_token(&code.name, code.created_by.clone(), now, false);
        let (token, secret) = (code.token(now), new_secret());
        let kept = StoredToken { token: token.clone(), created_by: code.created_by };
        self.tokens.insert(hash(secret.as_bytes()), kept);
        Ok(Token { token: Some(secret), ..token })
    }
}

impl Tokens {
    /// The answer has the link, which is `base` with `/sign-in?code=…`. An earlier code for the name ends.
    /// The caller must be an admin.
    pub async fn create_code(
        &self,
        engine: &Engine,
        NewSignInCode { name, role, clearance, expires_in, valid_for }: NewSignInCode,
        by: &Caller,
        base: &Url,
    ) -> Result<SignInCode, Refusal> {
        by.role.require(AccessRole::Admin, "making a sign-in code")?;
        let valid_for = valid_for.unwrap_or(USUAL_VALIDITY);
        if valid_for <= Span::ZERO || valid_for > LONGEST_VALIDITY {
            return Err(TokenError::BadValidity.into());
        }
        if expires_in.is_some_and(|span| span <= Span::ZERO) {
            return Err(TokenError::NoLifetime.into());
        }
        let settings = engine.recorded_settings().await?;
        let clearance = clearance_for(role, clearance, &settings, by.clearance.as_ref())?;
        let (secret, now, created_by) = (random_text::<16>(), engine.now(), by.name.clone());
        let valid_until = now + valid_for;
        let code = StoredCode { name, role, clearance, expires_in, valid_until, created_by, replaces: None };
        let made = self.change_in_turn(|stored| stored.add_code(&secret, code.clone(), now)).await?;
        tracing::info!(name = ?made.name.as_str(), %role, by = ?by.name.as_deref(), "sign-in code made");
        let link = format!("{}/sign-in?code={secret}", base.origin().ascii_serialization());
        Ok(SignInCode { link: Some(link), ..made })
    }

    /// What the code would give, or why it cannot be used. It stays unused.
    pub async fn look_at_code(&self, code: &str, now: Time) -> Result<SignInCode, TokenError> {
        // Another process may have made it a moment ago.
        TokenStore::read(&self.0.link).await?.usable_code(code, now).map(StoredCode::shown)
    }

    /// Uses the code up, and gives its token with the secret.
    pub async fn redeem_code(&self, engine: &Engine, code: &str) -> Result<Token, TokenError> {
        // Anyone may try a code, so a wrong one must not queue for the lock that revocations need.
        self.look_at_code(code, engine.now()).await?;
        let token = self.change_in_turn(|stored| stored.redeem(code, engine.now())).await?;
        self.record_changes(engine).await;
        tracing::info!(name = ?token.name.as_str(), role = %token.role, "token created from a sign-in code");
        Ok(token)
    }

    /// If another process wrote first, the change is decided again on what that one left.
    async fn change_in_turn<T>(
        &self,
        change: impl Fn(&mut TokenStore) -> Result<T, TokenError>,
    ) -> Result<T, TokenError> {
        for _ in 1..ATTEMPTS {
            match self.change(&change).await {
                Err(TokenError::Conflict { .. }) => {}
                outcome => return outcome,
            }
        }
        self.change(change).await
    }
}
