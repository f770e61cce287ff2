//! How the inputs stand, for `/v1/inputs`, the doctor and the site's health.

use std::time::Duration;

use techlog_broker::MqttError;
use techlog_domain::text::{counted, excerpt};
use techlog_domain::{Id, Refusal, Span, Time};
use techlog_input::{Input, Router};
use techlog_wire::answers::{Example, Finding, InputStatus, InputsStatus, Remark, Uncovered};

use super::subscriber::SubscriptionState;
use super::{Inputs, LiveInput};
use crate::Engine;

/// For this long, a refusal, a doubt or an uncovered topic is a warning.
const RECENT: Span = Span::minutes(60);
/// An input that has had no message by then has probably the wrong topic.
const UNHEARD: Duration = Duration::from_secs(3_600);
/// An outage is a fault after this long, which is more than a plant's broker takes to restart.
const OUTAGE: Duration = Duration::from_secs(15);
/// The most doubts that one warning spells out.
const DOUBTS_NAMED: usize = 5;

impl Engine {
    pub(crate) async fn may_quote_devices(&self, clearance: Option<Id>) -> Result<bool, Refusal> {
        self.query(None, clearance, |reader| Ok(reader.sees_everything())).await
    }

    pub async fn inputs(&self, clearance: Option<Id>) -> Result<InputsStatus, Refusal> {
        Ok(self.shared.inputs.status(self.now(), self.may_quote_devices(clearance).await?))
    }
}

impl LiveInput {
    fn status(&self, now: Time) -> InputStatus {
        let connected =
            self.subscription.as_ref().map(|it| matches!(it.state.get(), SubscriptionState::Subscribed));
        InputStatus {
            name: self.input.name().clone(),
            preset: self.input.preset().map(String::from),
            topic: self.input.topic().map(ToString::to_string),
            mqtt: self.subscription.as_ref().map(|it| it.source.access.to_string()),
            connected,
            ..self.activity.lock().status(now)
        }
    }

    fn connection_trouble(&self) -> Option<Finding> {
        let subscription = self.subscription.as_ref()?;
        let SubscriptionState::Failing { since, cause } = subscription.state.get() else { return None };
        let found = format!(
            "the input `{}` gets nothing from {}: {cause}",
            self.input.name(),
            subscription.source.access
        );
        Some(match *cause {
            MqttError::LoginRefused | MqttError::SubscriptionRefused => Finding::fault(
                "inputs",
                found,
                "check the login in its `mqtt`, and what the broker lets that do",
            ),
            ref other => {
                let remedy = match other {
                    MqttError::Tls(fault) => fault.remedy("`mqtt_ca`"),
                    _ => "start that broker, or mend the way to it".into(),
                };
                let finding = if since.elapsed() >= OUTAGE { Finding::fault } else { Finding::warning };
                finding("inputs", found, format!("{remedy}; the input connects by itself"))
            }
        })
    }

    fn stall(&self) -> Option<Finding> {
        let stall = self.subscription.as_ref()?.stall.lock().clone();
        let (_, cause) = stall.filter(|(since, _)| since.elapsed() >= OUTAGE)?;
        let found = format!("the input `{}` cannot store its messages: {cause}", self.input.name());
        Some(Finding::fault(
            "inputs",
            found,
            "mend that; its broker keeps them meanwhile, as far as it has room",
        ))
    }
}

/// The warning for an input whose messages all go to another with the same topic.
pub(super) fn overshadowed(router: &Router, input: &Input) -> Option<Finding> {
    let (name, other) = (input.name(), router.overshadowing(input)?.name());
    let found = format!("the input `{name}` gets nothing by its topic, which `{other}` has too");
    Some(Finding::warning("inputs", found, "give each a topic of its own"))
}

impl Inputs {
    /// What a device sent may be of any asset, so without `may_quote` none of it is shown.
    pub fn status(&self, now: Time, may_quote: bool) -> InputsStatus {
        let all = self.by_name.values().map(|live| (live.is_configured, live.status(now)));
        let items =
            all.filter(|(is_configured, it)| *is_configured || it.messages > 0).map(|(_, it)| it).collect();
        let mut status = InputsStatus { items, next: None, uncovered: self.uncovered.lock().clone() };
        if !may_quote {
            let blank = |example: &mut Example| (example.topic, example.payload) = Default::default();
            status.uncovered.examples.iter_mut().for_each(blank);
            for InputStatus { last_message, last_refusal, doubts, .. } in &mut status.items {
                last_message.iter_mut().for_each(blank);
                doubts.iter_mut().chain(last_refusal).for_each(|remark| remark.found.clear());
            }
        }
        status
    }

    /// Notes that our MQTT listener has cut a client off. The client will send the same message again, so a
    /// person must act.
    pub fn note_cut_off(&self, address: &str, now: Time) {
        let found = format!("the MQTT client at {address} was cut off, for a topic with a space in it");
        let advice = "write the space as %20, or have it publish to a broker that an input's `mqtt` names";
        self.other_doubts.lock().add(advice, found, now);
    }

    pub fn troubles(&self, now: Time, may_quote: bool) -> Vec<Finding> {
        self.troubles_in(&self.status(now, may_quote), now, may_quote)
    }

    fn troubles_in(&self, status: &InputsStatus, now: Time, may_quote: bool) -> Vec<Finding> {
        let of_each = self
            .by_name
            .values()
            .flat_map(|live| [live.connection_trouble(), live.stall(), live.overshadowed.clone()]);
        let mut troubles = Vec::from_iter(of_each.flatten());
        let is_recent = |remark: &&Remark| now - remark.at < RECENT;
        for InputStatus { name, refusals, last_refusal, doubts, .. } in &status.items {
            troubles.extend(last_refusal.iter().filter(is_recent).map(|last| {
                let reason = last.found.strip_prefix(&format!("input `{name}`: ")).unwrap_or(&last.found);
                let found = format!("the input `{name}` has had {}", counted(*refusals, "refusal"));
                let advice = "`techlog list rejections` has each, and `techlog decode` tries a mapping";
                Finding::warning("inputs", with_detail(found, reason), advice)
            }));
            let sentence = format!("the input `{name}` is in doubt");
            troubles.extend(doubtful(&sentence, doubts.iter().filter(is_recent), may_quote));
        }
        let others = self.other_doubts.lock().remarks();
        troubles.extend(doubtful("a reading is in doubt", others.iter().filter(is_recent), may_quote));
        if status.uncovered.examples.first().is_some_and(|last| now - last.at < RECENT) {
            let advice = "add an input for it, or name it in `ignore_topics`";
            troubles.push(Finding::warning("topics", uncovered(&status.uncovered, now), advice));
        }
        troubles
    }

    /// A line for each input, and one for other topics, beside any troubles.
    pub fn checkup(&self, now: Time, may_quote: bool, hears_every_topic: bool) -> Vec<Finding> {
        let status = self.status(now, may_quote);
        let troubles = self.troubles_in(&status, now, may_quote);
        let line = |input: &InputStatus| {
            let is_unheard = input.topic.is_some() && input.messages == 0 && self.started.elapsed() > UNHEARD;
            let advice = "check its `topic`, unless this process is a follower";
            match is_unheard {
                true => Finding::warning("inputs", summary(input, now), advice),
                false => Finding::ok("inputs", summary(input, now)),
            }
        };
        let mut findings = Vec::from_iter(status.items.iter().map(line));
        let topics = match status.uncovered.messages {
            0 if hears_every_topic => "no message has come on one that no input covers".into(),
            0 => "on an outside broker, only those of the inputs are heard".into(),
            _ => uncovered(&status.uncovered, now),
        };
        let usual = troubles.iter().all(|it| it.check != "topics").then(|| Finding::ok("topics", topics));
        findings.extend(troubles.into_iter().chain(usual));
        findings
    }
}

fn with_detail(sentence: String, detail: &str) -> String {
    if detail.is_empty() { sentence } else { format!("{sentence}: {detail}") }
}

/// Gives one warning for each piece of advice. Remarks that share theirs stand together.
fn doubtful<'a>(sentence: &str, remarks: impl Iterator<Item = &'a Remark>, may_quote: bool) -> Vec<Finding> {
    let warning = |alike: &[&Remark]| {
        let mut found = Vec::from_iter(alike.iter().take(DOUBTS_NAMED).map(|it| it.found.clone()));
        if alike.len() > DOUBTS_NAMED {
            found.push(format!("`techlog list inputs --json` has {} more", alike.len() - DOUBTS_NAMED));
        }
        let detail = if may_quote { found.join("; ") } else { String::new() };
        let advice = alike[0].advice.clone().unwrap_or_default();
        Finding::warning("inputs", with_detail(sentence.into(), &detail), advice)
    };
    Vec::from_iter(remarks).chunk_by(|one, next| one.advice == next.advice).map(warning).collect()
}

fn last(Example { at, topic, .. }: &Example, now: Time) -> String {
    let on = if topic.is_empty() { String::new() } else { format!(" on `{}`", excerpt(topic)) };
    format!("the last came {} ago{on}", (now - *at).max(Span::seconds(1)).roughly())
}

/// The payload is left out. It was not meant for us, and this goes to the service's output, which is kept.
fn uncovered(Uncovered { messages, examples }: &Uncovered, now: Time) -> String {
    let example = examples.first().map(|it| format!("; {}", last(it, now))).unwrap_or_default();
    format!("{} on topics that no input covers{example}", counted(*messages, "message"))
}

fn summary(input: &InputStatus, now: Time) -> String {
    let InputStatus { name, messages, per_minute, refusals, last_message, .. } = input;
    match last_message {
        None => format!("`{name}` has had no message since this process started"),
        Some(example) => format!(
            "`{name}` has had {}, {per_minute} a minute, and {}; {}",
            counted(*messages, "message"),
            counted(*refusals, "refusal"),
            with_detail(last(example, now), &excerpt(&example.payload))
        ),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use techlog_broker::{MqttAccess, TlsFiles};
    use techlog_input::InputSettings;
    use techlog_wire::answers::Verdict;
    use tokio::time::{Instant, advance};

    use super::*;
    use crate::inputs::{InputOptions, MqttSource};

    /// Nothing is started, so nothing connects.
    fn one_on_a_plant_broker() -> Inputs {
        let own = json!({"preset": "flat", "topic": "plant/{asset}"}).as_object().unwrap().clone();
        let input = Input::new("plant".parse().unwrap(), &InputSettings::new(own).unwrap()).unwrap();
        let access = MqttAccess::new("mqtt://127.0.0.1", TlsFiles::default()).unwrap();
        let source = MqttSource { access, client_id: "test".into() };
        Inputs::new(
            &InputOptions { inputs: vec![(input.into(), Some(source))], ..Default::default() },
            "site",
        )
    }

    fn troubles(inputs: &Inputs) -> Vec<(Verdict, String)> {
        let all = inputs.checkup(Time::FIRST_OF_A_SET_CLOCK, true, true).into_iter();
        all.filter(|it| it.verdict != Verdict::Ok).map(|it| (it.verdict, it.found)).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn an_input_that_cannot_store_for_long_is_a_fault() {
        let inputs = one_on_a_plant_broker();
        let subscription = inputs.by_name.values().find_map(|live| live.subscription.as_ref()).unwrap();
        *subscription.stall.lock() = Some((Instant::now(), "the disk is full".into()));
        assert_eq!(troubles(&inputs), []);
        advance(OUTAGE).await;
        let found = "the input `plant` cannot store its messages: the disk is full";
        assert_eq!(troubles(&inputs), [(Verdict::Fault, found.into())]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_topic_that_stays_unheard_is_a_warning() {
        let inputs = one_on_a_plant_broker();
        assert_eq!(troubles(&inputs), []);
        advance(UNHEARD * 2).await;
        let found = "`plant` has had no message since this process started";
        assert_eq!(troubles(&inputs), [(Verdict::Warning, found.into())]);
    }
}
