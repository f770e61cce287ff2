//! All that a notice can say of one message. These names are those of templates, so they are public.

use serde::{Deserialize, Serialize};
use techlog_model::records::asset::Asset;
use techlog_model::records::message::Message;
use techlog_model::records::order::WorkOrder;
use techlog_model::records::request::{Priority, RaiseRequest, Request, RequestStatus};
use techlog_model::records::subscription::{RAISED, TEST};
use techlog_model::{Id, Kind, Time, Tz};
use techlog_views::query::Reader;
use techlog_wire::path::in_path;
use url::Url;

#[derive(Clone, Serialize)]
pub struct NoticeFields {
    pub site: String,
    pub message: Id,
    /// Null for a message that a person or another system wrote.
    pub event: Option<Id>,
    pub at: Time,
    /// Who brought it about, if anybody did.
    pub by: Option<Id>,
    /// The message's purpose, or else its type. For a notice of a request, the purpose is the request's
    /// title.
    pub title: String,
    /// The request's evidence when the message was written, however much later it is sent.
    pub why: Option<String>,
    pub detail: Option<String>,
    pub link: String,
    pub request: Option<RequestFields>,
    pub asset: Option<AssetFields>,
    /// The request's present status, if it has been finished or reopened since the message was written.
    #[serde(skip)]
    pub overtaken_by: Option<RequestStatus>,
    #[serde(skip)]
    pub zone: Tz,
}

/// The request as it stood when the message was written. An absent field is null and never left out, so that
/// a template's misspelt name can be detected.
#[derive(Clone, Serialize)]
pub struct RequestFields {
    pub id: Id,
    pub title: String,
    pub description: Option<String>,
    pub priority: Priority,
    pub status: RequestStatus,
    pub asset: Option<Id>,
    pub model: Option<Id>,
    pub rule: Option<Id>,
    pub raised_at: Time,
    pub assignee: Option<Id>,
    pub due: Option<Time>,
    pub note: Option<String>,
    pub failure_code: Option<Id>,
    /// Its latest order, as of now.
    pub order: Option<Id>,
}

#[derive(Clone, Serialize)]
pub struct AssetFields {
    pub id: Id,
    pub name: Option<String>,
    pub fitted_to: Option<Id>,
    /// The asset's own properties and those that it inherits, each as text.
    pub properties: serde_json::Map<String, serde_json::Value>,
}

impl RequestFields {
    fn of(request: Request, order: Option<Id>) -> RequestFields {
        let Request { id, title, description, priority, status, asset, model, rule, raised_at, .. } = request;
        let Request { assignee, due, note, failure_code, .. } = request;
        RequestFields {
            id,
            title,
            description,
            priority,
            status,
            asset,
            model,
            rule,
            raised_at,
            assignee,
            due,
            note,
            failure_code,
            order,
        }
    }
}

fn asset_fields(reader: &Reader, id: &Id) -> Option<AssetFields> {
    let Asset { id, name, fitted_to, .. } = reader.record(id).ok()?;
    let properties = reader.properties(&id).into_iter();
    let properties =
        properties.map(|(name, (_, value))| (name.to_string(), value.to_string().into())).collect();
    Some(AssetFields { id, name, fitted_to, properties })
}

fn overtaken_by(reader: &Reader, captured: &Request) -> Option<RequestStatus> {
    let (then, now) = (captured.status, reader.record::<Request>(&captured.id).ok()?.status);
    (now != then && !(now.is_unfinished() && then.is_unfinished())).then_some(now)
}

fn link(console: &Url, kind: Kind, id: &str) -> String {
    format!("{console}{}/{}", kind.plural(), in_path(id))
}

impl NoticeFields {
    /// `reader` has the destination's clearance.
    pub fn of(reader: &Reader, Message { letter, history, .. }: &Message, site: &str, console: &Url) -> Self {
        let captured = letter.contents.iter().find(|content| content.kind == Some(Kind::Request));
        let request =
            captured.and_then(|content| Request::deserialize(content.record.as_ref()?.value()).ok());
        let order = |request: &Request| {
            let orders: Vec<WorkOrder> = reader.linked(&Kind::Request.with(&request.id));
            orders.into_iter().max_by_key(|order| order.issued_at).map(|order| order.id)
        };
        let written_at = history.first().map_or(u64::MAX, |created| created.position);
        NoticeFields {
            site: site.into(),
            message: letter.id.clone(),
            event: letter.event.clone(),
            at: letter.created_at,
            by: history.first().and_then(|created| created.actor.clone().or(created.by.clone())),
            title: letter.purpose.clone().unwrap_or_else(|| letter.message_type.to_string()),
            why: request.as_ref().and_then(|request| reader.grounds(request, written_at)),
            detail: letter.detail.clone(),
            link: match request.as_ref().filter(|_| letter.event.is_some()) {
                Some(request) => link(console, Kind::Request, &request.id),
                None => link(console, Kind::Message, &letter.id),
            },
            asset: request.as_ref().and_then(|request| asset_fields(reader, request.asset.as_ref()?)),
            overtaken_by: request.as_ref().and_then(|request| overtaken_by(reader, request)),
            request: request.map(|request| {
                let order = order(&request);
                RequestFields::of(request, order)
            }),
            zone: reader.settings().timezone,
        }
    }

    pub fn is_test(&self) -> bool {
        self.event.as_deref() == Some(TEST)
    }

    /// Adds a made-up request to a test notice, since nearly every template needs one.
    pub(crate) fn with_test_request(&self) -> NoticeFields {
        let (id, title) = (Id::new("TEST"), self.title.clone());
        let request =
            RaiseRequest { asset: Some(id.clone()), title, priority: Priority::Low, ..Default::default() };
        NoticeFields {
            request: Some(RequestFields::of(request.raised(id.clone(), self.at), None)),
            asset: Some(AssetFields { id, name: None, fitted_to: None, properties: Default::default() }),
            ..self.clone()
        }
    }

    /// Sample fields for checking a template. Every text is `text`; with None, every optional field is null.
    pub(crate) fn example(text: Option<&str>) -> NoticeFields {
        let (id, written) = (text.map(Id::new), text.map(String::from));
        let (name, at) = (Id::new(text.unwrap_or("x")), Time::from_micros(0).unwrap_or_default());
        let request = Request {
            asset: Some(name.clone()),
            model: id.clone(),
            rule: id.clone(),
            description: written.clone(),
            assignee: id.clone(),
            due: text.map(|_| at),
            note: written.clone(),
            failure_code: id.clone(),
            ..RaiseRequest { title: name.to_string(), ..Default::default() }.raised(name.clone(), at)
        };
        let properties = Default::default();
        NoticeFields {
            site: "main".into(),
            message: name.clone(),
            event: Some(RAISED.into()),
            at,
            by: id.clone(),
            title: name.to_string(),
            why: written.clone(),
            detail: written.clone(),
            link: "http://localhost/".into(),
            request: Some(RequestFields::of(request, id.clone())),
            asset: Some(AssetFields { id: name, name: written, fitted_to: id, properties }),
            overtaken_by: None,
            zone: Tz::UTC,
        }
    }
}
