//! Records in the log that messages were dropped, which is a fault until an operator confirms it.

use techlog_domain::records::loss::Drops;
use techlog_domain::text::counted;
use techlog_domain::{Origin, SystemCommand};
use techlog_wire::answers::{Finding, Role};

use crate::Engine;

impl Engine {
    pub(super) async fn record_drops(&self) {
        let of_store = self.shared.options.store.iter().flat_map(|store| store.take_drops());
        let overrun = (self.link().take_dropped() > 0).then(|| {
            "messages came over NATS faster than they could be taken or refused, and some got no answer"
                .to_owned()
        });
        let drops = &self.shared.health.unrecorded_drops;
        let oldest = {
            let mut drops = drops.lock();
            drops.extend(of_store.chain(overrun));
            drops.dedup();
            drops.first().cloned()
        };
        if let Some(reason) = oldest.filter(|_| matches!(self.role(), Role::Writer | Role::Follower))
            && self.perform(SystemCommand::NoticeDrop { reason }, Origin::default()).await.is_ok()
        {
            drops.lock().remove(0);
        }
    }
}

pub(super) fn fault(recorded: Option<Drops>, unrecorded: Option<&String>) -> Option<Finding> {
    let found = match (recorded, unrecorded) {
        (Some(Drops { count: 1, last_at, last_reason }), _) => format!("at {last_at}, {last_reason}"),
        (Some(Drops { count, last_at, last_reason }), _) => {
            format!("messages were dropped {}; at {last_at}, {last_reason}", counted(count, "time"))
        }
        (None, reason) => reason?.clone(),
    };
    Some(Finding::fault(
        "dropped",
        found,
        "have what is missing sent again, then run `techlog confirm dropped`",
    ))
}
