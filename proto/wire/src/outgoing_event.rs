//! Writes notices and messages as CloudEvents 1.0, in structured mode.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use techlog_model::records::envelope::Envelope;
use techlog_model::records::message::Letter;
use techlog_model::records::notice::Notice;
use techlog_model::{Id, Time};

pub struct Outgoing {
    /// The same for every try. It is ASCII whatever the record's id is, so it is safe in a header.
    pub id: String,
    /// Such as `request.raised`.
    pub kind: String,
    pub body: Vec<u8>,
}

impl Outgoing {
    fn new(
        site: &str,
        kind: String,
        (position, record): (u64, &Id),
        about: &Id,
        time: Time,
        data: Value,
    ) -> Outgoing {
        let id =
            format!("{site}-{position}-{}", hex::encode(&Sha256::digest(format!("{time} {record}"))[..6]));
        let event = json!({
            "specversion": "1.0",
            "id": id,
            "source": format!("/techlog/{site}"),
            "type": format!("techlog.{kind}"),
            "subject": about,
            "time": time,
            "datacontenttype": "application/json",
            "data": data,
        });
        Outgoing { id, kind, body: event.to_string().into_bytes() }
    }

    pub fn notice(site: &str, notice: &Notice) -> Outgoing {
        let Notice { position, at, change, request, revision, comment, .. } = notice;
        let mut data = json!(request);
        revision.iter().for_each(|(_, told)| data["revision"] = json!(told));
        comment.iter().for_each(|text| data["comment"] = json!(text));
        Outgoing::new(site, format!("request.{change}"), (*position, &request.id), &request.id, *at, data)
    }

    pub fn message(site: &str, letter: &Letter, envelope: &Envelope, security: Option<Id>) -> Outgoing {
        let mut data = json!(letter);
        (data["status"], data["envelope"], data["security"]) =
            (json!("sent"), json!(envelope.id), json!(security));
        Outgoing::new(
            site,
            "message.sent".into(),
            (envelope.queued_position, &envelope.id),
            &letter.id,
            envelope.queued_at,
            data,
        )
    }
}
