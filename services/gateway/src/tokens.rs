//! Tokens. Their hashes are kept in the broker, so that every process of a site knows the same ones.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use parking_lot::RwLock;
use techlog_broker::Link;
use techlog_domain::records::security::check_level;
use techlog_domain::records::settings::Settings;
use techlog_domain::text::excerpt;
use techlog_domain::{Code, Id, Refusal};
use techlog_wire::access::{AccessRole, NewToken, Token};
use techlog_wire::commit::hash;

use crate::Caller;

const KEY: &str = "tokens";
/// They must all fit one message.
const MOST_TOKENS: usize = 500;
const REFRESH: Duration = Duration::from_millis(500);

/// By the SHA-256 of the secret. A secret has 256 random bits, so a slow hash would add nothing.
type Kept = BTreeMap<String, Token>;

#[derive(Clone)]
pub struct Tokens {
    link: Link,
    /// The last that were read, with their revision, so that an outage of the broker locks nobody out.
    known: Arc<RwLock<(u64, Kept)>>,
}

fn unavailable(cause: impl std::fmt::Display) -> Refusal {
    Code::Unavailable.because(format!("the tokens cannot be reached: {cause}"))
}

impl Tokens {
    pub async fn open(link: &Link) -> Result<Tokens, Refusal> {
        let tokens = Tokens { link: link.clone(), known: Arc::default() };
        tokens.refresh().await.map(|_| tokens)
    }

    /// Learns of what other processes create and revoke. It never ends.
    pub async fn keep_current(self) {
        loop {
            tokio::time::sleep(REFRESH).await;
            let _ = self.refresh().await;
        }
    }

    async fn refresh(&self) -> Result<(u64, Kept), Refusal> {
        let read = match self.link.kv.entry(KEY).await.map_err(unavailable)? {
            Some(entry) => (entry.revision, serde_json::from_slice(&entry.value).map_err(unavailable)?),
            None => (0, Kept::new()),
        };
        self.remember(read.clone());
        Ok(read)
    }

    fn remember(&self, read: (u64, Kept)) {
        let mut known = self.known.write();
        if read.0 >= known.0 {
            *known = read;
        }
    }

    async fn change<T>(&self, change: impl FnOnce(&mut Kept) -> Result<T, Refusal>) -> Result<T, Refusal> {
        let (revision, mut kept) = self.refresh().await?;
        let outcome = change(&mut kept)?;
        let bytes = serde_json::to_vec(&kept).map_err(unavailable)?;
        self.remember((self.link.kv.update(KEY, bytes.into(), revision).await.map_err(unavailable)?, kept));
        Ok(outcome)
    }

    pub fn is_empty(&self) -> bool {
        self.known.read().1.is_empty()
    }

    pub fn list(&self) -> Vec<Token> {
        let mut tokens: Vec<Token> = self.known.read().1.values().cloned().collect();
        tokens.sort_by(|a, b| a.name.cmp(&b.name));
        tokens
    }

    pub fn authenticate(&self, secret: &str) -> Option<Caller> {
        let Token { name, role, clearance, .. } = self.known.read().1.get(&hash(secret.as_bytes()))?.clone();
        Some(Caller { name: Some(name), role, clearance: Some(clearance) })
    }

    /// Nobody gives a clearance above `own`.
    pub async fn create(
        &self,
        NewToken { name, role, clearance }: NewToken,
        settings: &Settings,
        own: Option<&Id>,
    ) -> Result<Token, Refusal> {
        let levels = &settings.security_levels;
        let highest = own.map_or(levels.len(), |own| {
            levels.iter().position(|level| level == own).map_or(1, |rank| rank + 1)
        });
        let usual = if role == AccessRole::Admin { levels[..highest].last() } else { levels.first() };
        let clearance = clearance.or(usual.cloned()).unwrap_or_default();
        check_level(settings, &clearance)?;
        if !levels[..highest].contains(&clearance) {
            return Err(Code::Forbidden
                .because("a token cannot have a higher clearance than the one that creates it"));
        }
        let secret = format!(
            "tl_{}",
            base64::engine::general_purpose::URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>())
        );
        let token = Token { name, role, clearance, created_at: techlog_engine::now(), token: None };
        self.change(|kept| match kept.values().any(|other| other.name == token.name) {
            true => Err(Code::IdTaken.because(format!(
                "there is a token named `{}`; revoke it, or choose another name",
                excerpt(&token.name)
            ))),
            false if kept.len() >= MOST_TOKENS => {
                Err(Code::TooLarge.because(format!("a site has at most {MOST_TOKENS} tokens; revoke one")))
            }
            false => Ok(kept.insert(hash(secret.as_bytes()), token.clone())),
        })
        .await?;
        Ok(Token { token: Some(secret), ..token })
    }

    pub async fn revoke(&self, name: &str) -> Result<Token, Refusal> {
        // The name is not repeated, since people give the secret by mistake.
        let missing =
            || Code::NotFound.because("no token has that name; `techlog token list` shows the names");
        self.change(|kept| {
            kept.extract_if(.., |_, token| token.name.as_str() == name)
                .next()
                .map(|(_, token)| token)
                .ok_or_else(missing)
        })
        .await
    }
}
