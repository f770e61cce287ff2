//! What each `[webhooks.NAME]` table has chosen to be told, and when it is to be reminded.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, bail, ensure};
use techlog_domain::records::subscription::{
    ASSIGNED, ESCALATED, EVENTS, Escalation, OVERDUE, RAISED, Subscription, UNACCEPTED,
};
use techlog_domain::text::{excerpt, suggestion};
use techlog_domain::{Id, Span, metric_name};

use super::ServeSettings;
use super::webhooks::{OneOrMore, WebhookSettings};

/// The events that a destination for people gets unless it has `events`.
const USUAL_EVENTS: [&str; 3] = [RAISED, ESCALATED, OVERDUE];
const ALL_EVENTS: &str = "request.*";
const USUAL_DIGEST_EVERY: Span = Span::minutes(1);

fn chosen_events(written: &[String]) -> Result<Vec<&'static str>> {
    let mut events = Vec::new();
    for name in written {
        match EVENTS.into_iter().find(|known| known == name) {
            Some(known) => events.push(known),
            None if name == ALL_EVENTS => {
                events.extend(EVENTS.into_iter().filter(|known| *known != UNACCEPTED))
            }
            None => {
                let near = Some(suggestion(name, EVENTS)).filter(|near| !near.is_empty());
                bail!(
                    "`{}` is not an event{}",
                    excerpt(name),
                    near.unwrap_or(format!("; use {}", EVENTS.join(", ")))
                )
            }
        }
    }
    Ok(events)
}

fn properties(written: &[String]) -> Result<BTreeMap<Id, Vec<String>>> {
    let mut properties = BTreeMap::<Id, Vec<String>>::new();
    for text in written {
        let (name, value) = text.split_once('=').context("write each `property` like criticality=A")?;
        properties
            .entry(metric_name(name).map_err(|cause| anyhow!(cause))?)
            .or_default()
            .push(value.trim().into());
    }
    Ok(properties)
}

impl ServeSettings {
    fn is_escalated_to(&self, name: &Id) -> bool {
        self.webhooks.values().any(|other| other.escalate_to.as_ref() == Some(name))
    }

    fn events_of(&self, name: &Id, webhook: &WebhookSettings) -> Result<Vec<Id>> {
        let mut events = match &webhook.events {
            Some(written) => chosen_events(written)?,
            None if webhook.is_for_people() && webhook.assignee.is_some() => {
                vec![ASSIGNED, ESCALATED, OVERDUE]
            }
            None if webhook.is_for_people() && !self.is_escalated_to(name) => USUAL_EVENTS.into(),
            None => Vec::new(),
        };
        match webhook.remind_after {
            Some(_) => events.extend([UNACCEPTED, OVERDUE]),
            None => {
                ensure!(!events.contains(&UNACCEPTED), "`{UNACCEPTED}` needs `remind_after`, such as \"1h\"")
            }
        }
        Ok(EVENTS.into_iter().filter(|known| events.contains(known)).map(Id::new).collect())
    }

    fn escalation(&self, name: &Id, webhook: &WebhookSettings) -> Result<Option<Escalation>> {
        let Some(to) = webhook.escalate_to.clone() else {
            ensure!(webhook.escalate_after.is_none(), "`escalate_after` needs `escalate_to`");
            return Ok(None);
        };
        let others = self.webhooks.keys().filter(|other| *other != name).map(Id::as_str);
        ensure!(
            to != *name && self.webhooks.contains_key(&to),
            "`escalate_to` must name another webhook{}",
            suggestion(&to, others)
        );
        let after = webhook
            .escalate_after
            .or(webhook.remind_after)
            .context("`escalate_to` needs `escalate_after`")?;
        Ok(Some(Escalation { to, after }))
    }

    /// Gives None if the webhook is sent only the messages that are addressed to it.
    fn subscription(&self, name: &Id, webhook: &WebhookSettings) -> Result<Option<Subscription>> {
        let digest_every =
            webhook.is_for_people().then(|| webhook.digest_every.unwrap_or(USUAL_DIGEST_EVERY));
        let chosen = Subscription {
            destination: name.clone(),
            events: self.events_of(name, webhook)?,
            min_priority: webhook.min_priority,
            properties: properties(OneOrMore::all(&webhook.property))?,
            assignees: OneOrMore::all(&webhook.assignee).into(),
            remind_after: webhook.remind_after,
            escalation: self.escalation(name, webhook)?,
            digest_every: digest_every.filter(|every| *every > Span::ZERO),
        };
        ensure!(
            webhook.property.is_some() != chosen.properties.is_empty()
                && webhook.assignee.is_some() != chosen.assignees.is_empty(),
            "an empty `property` or `assignee` names nothing; leave it out to have all"
        );
        let has_filters =
            chosen.min_priority.is_some() || !chosen.properties.is_empty() || !chosen.assignees.is_empty();
        ensure!(
            !has_filters || !chosen.events.is_empty(),
            "its filters narrow its `events`, and it has chosen none"
        );
        ensure!(
            chosen.assignees.is_empty() || chosen.events.iter().any(|event| event.as_str() != RAISED),
            "a new request has no assignee yet; add \"request.assigned\" to its `events`"
        );
        ensure!(
            chosen.escalation.is_none() || chosen.has_chosen(OVERDUE) || self.is_escalated_to(name),
            "it is reminded of nothing, so nothing would be escalated; give it `remind_after`"
        );
        let is_needed =
            !chosen.events.is_empty() || chosen.escalation.is_some() || chosen.digest_every.is_some();
        Ok(is_needed.then_some(chosen))
    }

    pub fn checked_subscriptions(&self) -> Result<Vec<Subscription>> {
        let checked = |(name, webhook)| {
            self.subscription(name, webhook).with_context(|| self.place_of("webhooks", name))
        };
        self.webhooks.iter().map(checked).filter_map(Result::transpose).collect()
    }
}
