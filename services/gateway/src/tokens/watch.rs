//! Keeps a running service's tokens current, its log told of each change, and its health true to both.

use std::time::Duration;

use techlog_domain::text::counted;
use techlog_domain::{Origin, Refusal, Span, SystemCommand};
use techlog_engine::Engine;
use techlog_wire::access::AccessRole;
use techlog_wire::answers::{Finding, Role};
use tokio::time::{sleep, timeout};

use super::Tokens;

const REFRESH: Duration = Duration::from_millis(500);
/// A change is in force once the broker has it, so its caller does not wait long for the log.
const RECORDING_PATIENCE: Duration = Duration::from_secs(5);
const EXPIRY_NOTICE: Span = Span::days(14);

impl Tokens {
    /// Reads the tokens again and records their changes, for as long as the service runs. `nats_role` is the
    /// producers' role.
    pub async fn keep_current(self, engine: Engine, nats_role: AccessRole) {
        let refreshing = async {
            loop {
                engine.report_trouble("anonymous producers", self.anonymous_planners(&engine, nats_role));
                self.review(&engine);
                sleep(REFRESH).await;
                let _ = self.refresh().await;
            }
        };
        let recording = async {
            loop {
                if engine.role() == Role::Writer {
                    self.record_changes(&engine).await;
                }
                sleep(REFRESH).await;
            }
        };
        tokio::join!(refreshing, recording);
    }

    /// Tells the log of the changes that it lacks. What fails is tried again by [`Tokens::keep_current`].
    pub async fn record_changes(&self, engine: &Engine) {
        if let Ok(Err(refusal)) = timeout(RECORDING_PATIENCE, self.try_recording(engine)).await {
            tracing::debug!("recording the changes to tokens later: {refusal}");
        }
    }

    async fn try_recording(&self, engine: &Engine) -> Result<(), Refusal> {
        let all = self.0.known.read().changes();
        if all.is_empty() {
            return Ok(());
        }
        let (mut missing, mut revived) = (all.clone(), self.list());
        let finding = engine.query(None, None, move |reader| {
            missing.retain(|(change, _)| !reader.view().has_token_change(change));
            // A damaged store is cut back, and may then hold a token that has since been revoked.
            revived.retain(|token| reader.view().is_token_revoked(&token.name, token.created_at));
            Ok((missing, revived))
        });
        let (missing, revived) = finding.await?;
        for (change, actor) in missing {
            engine.perform(SystemCommand::RecordToken(change), Origin { actor, ..Origin::default() }).await?;
        }
        if !revived.is_empty() || !self.0.known.read().revoked.is_empty() {
            self.change(|stored| {
                stored.tokens.retain(|_, kept| !revived.contains(&kept.token));
                stored.revoked.retain(|revoked| !all.contains(&revoked.change()));
                Ok(())
            })
            .await?;
        }
        Ok(())
    }

    /// Brings the data folder's mark, and the site's health, into line with who can get in.
    pub fn review(&self, engine: &Engine) {
        let open = self.site_is_open(engine) == Ok(true);
        match (engine.has_had_tokens(), open) {
            (Some(true), false) => self.mark(true),
            (Some(false), true) => self.mark(false),
            _ => {}
        }
        engine.report_trouble("tokens", if open { None } else { self.locked_out(engine) });
    }

    fn locked_out(&self, engine: &Engine) -> Option<Finding> {
        let (stored, now) = (self.0.known.read(), engine.now());
        let advice =
            "stop the service, and run `techlog token create NAME --role admin` with its --data or --config";
        let found = if stored.tokens.values().any(|kept| kept.token.expires_at.is_none_or(|end| end > now)) {
            return None;
        } else if stored.damaged {
            "the tokens' store is damaged"
        } else if !stored.tokens.is_empty() {
            "every token has expired"
        } else if self.are_needed_here() {
            "the site has had tokens, and has none now"
        } else {
            return engine
                .requires_tokens()
                .then(|| Finding::warning("access", "the site needs a token, and has none yet", advice));
        };
        Some(Finding::fault("access", format!("{found}, so nobody is let in over HTTP"), advice))
    }

    fn anonymous_planners(&self, engine: &Engine, nats_role: AccessRole) -> Option<Finding> {
        let guarded = self.site_is_open(engine) == Ok(false);
        (guarded && nats_role > AccessRole::Reporter && engine.link().client.admits_anyone()).then(|| {
            let role = nats_role.min(AccessRole::Planner);
            let found = format!("the site has tokens, but NATS takes anonymous {role}s");
            Finding::warning("access", found, "give producers logins, or set --nats-role reporter")
        })
    }

    /// What the doctor says of access while it has no trouble.
    pub(crate) fn finding(&self, engine: &Engine) -> Finding {
        let (tokens, now) = (self.list(), engine.now());
        let ending = tokens
            .iter()
            .filter_map(|token| token.expires_at)
            .filter(|end| *end < now + EXPIRY_NOTICE)
            .count();
        match (tokens.len() as u64, ending) {
            (0, _) => Finding::ok("access", "no token is needed, on loopback only"),
            (count, 0) => Finding::ok("access", counted(count, "token")),
            (count, _) => {
                let found =
                    format!("{ending} of {} expired or will within {EXPIRY_NOTICE}", counted(count, "token"));
                Finding::warning("access", found, "replace and revoke them; `techlog token list` shows which")
            }
        }
    }
}
