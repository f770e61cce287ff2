//! What `/metrics` reports.

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use techlog_domain::{Receipts, Span};
use techlog_wire::answers::{InputsStatus, Role, SiteStatus, Verdict};

use crate::head::KnownHead;
use crate::health::CHECKS;

type Labelled = Family<[(&'static str, &'static str); 1], Counter>;

pub struct ServiceMetrics {
    commands: Labelled,
    refusals: Labelled,
    pub deliveries: Labelled,
    pub commit_seconds: Histogram,
    pub append_failures: Counter,
}

impl Default for ServiceMetrics {
    fn default() -> Self {
        ServiceMetrics {
            commands: Family::default(),
            refusals: Family::default(),
            deliveries: Family::default(),
            commit_seconds: Histogram::new(exponential_buckets(0.000_25, 2.0, 15)),
            append_failures: Counter::default(),
        }
    }
}

impl ServiceMetrics {
    pub fn count(&self, receipts: &Receipts) {
        for (status, refusal, count) in receipts.outcomes() {
            self.commands.get_or_create(&[("status", status.as_str())]).inc_by(count as u64);
            if let Some(refusal) = refusal {
                self.refusals.get_or_create(&[("code", refusal.code.as_str())]).inc_by(count as u64);
            }
        }
    }

    /// The log's counts come from the last known head, so that they do not fall while the views are rebuilt.
    pub fn render(
        &self,
        status: &SiteStatus,
        head: Option<KnownHead>,
        backup_age: Option<Span>,
        blind_spots: Option<usize>,
        inputs: &InputsStatus,
    ) -> String {
        let (commits, reached) = head.map(|head| (head.commits, head.reached)).unwrap_or_default();
        let mut registry = Registry::with_prefix("techlog");
        registry.register("commands", "Commands that this process answered", self.commands.clone());
        registry.register("refusals", "Commands that this process refused", self.refusals.clone());
        registry.register("delivery_attempts", "Tries to deliver an envelope", self.deliveries.clone());
        registry.register(
            "commit_seconds",
            "Time from sealing a commit to its acknowledgement",
            self.commit_seconds.clone(),
        );
        registry.register(
            "append_failures",
            "Commits that the log did not confirm",
            self.append_failures.clone(),
        );
        for (name, help, count) in [
            ("events", "Events in the log", reached.position),
            ("commits", "Commits in the log", commits),
            ("observations", "Observations in the log", reached.observations),
            ("rejections", "What the inbox and the inputs refused", reached.rejections),
        ] {
            registry.register(name, help, ConstCounter::new(count));
        }
        for (name, help, value) in [
            ("ready", "1 if no check has a fault", u64::from(status.ready)),
            ("writer", "1 if this process is the site's writer", u64::from(status.role == Role::Writer)),
            ("halted", "1 if the log needs an operator", u64::from(status.role == Role::Halted)),
            ("views_lag_commits", "Commits that these views have yet to take in", status.commits_behind),
            ("inbox_lag_messages", "Inbox messages that no commit covers yet", status.inbox_waiting),
            ("outbox_depth", "Notices and envelopes waiting to go out, up to 10000", status.outbox_waiting),
        ] {
            registry.register(name, help, ConstGauge::new(value as i64));
        }
        for (name, help, verdict) in [
            ("fault", "1 if this check makes the site not ready", Verdict::Fault),
            ("warning", "1 if this check has a warning", Verdict::Warning),
        ] {
            let checks = Family::<[(&str, &str); 1], Gauge>::default();
            for check in CHECKS {
                let found = status
                    .troubles
                    .iter()
                    .any(|trouble| trouble.check == check && trouble.verdict == verdict);
                checks.get_or_create(&[("check", check)]).set(found.into());
            }
            registry.register(name, help, checks);
        }
        if let Some(count) = blind_spots {
            registry.register(
                "blind_spots",
                "Places where a rule cannot fire",
                ConstGauge::new(count as i64),
            );
        }
        if let Some(age) = backup_age {
            registry.register(
                "backup_age_seconds",
                "Time since the last backup",
                ConstGauge::new(age.as_seconds()),
            );
        }
        register_inputs(&mut registry, inputs);
        let mut text = String::new();
        let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
        text
    }
}

fn register_inputs(registry: &mut Registry, InputsStatus { items, uncovered, .. }: &InputsStatus) {
    let [messages, refusals] = [(); 2].map(|()| Family::<[(&str, String); 1], Counter>::default());
    for input in items {
        let label = [("input", input.name.to_string())];
        messages.get_or_create(&label).inc_by(input.messages);
        refusals.get_or_create(&label).inc_by(input.refusals);
    }
    registry.register("input_messages", "Messages that an input has read", messages);
    registry.register("input_refusals", "Commands or whole messages of an input that were refused", refusals);
    let help = "Messages on topics that no input covers";
    registry.register("uncovered_messages", help, ConstCounter::new(uncovered.messages));
}
