//! One call to the console: who makes it, with which fields, and what a page does with it.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{FromRequestParts, Path};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect};
use chrono_tz::Tz;
use maud::Markup;
use serde_json::Value;
use techlog_domain::query::{Filter, Reader};
use techlog_domain::store::StoredRecord;
use techlog_domain::{Code, Id, Receipt, Refusal, limits};
use techlog_gateway::Caller;
use techlog_gateway::http::{HttpState, header, read_body};
use techlog_wire::access::AccessRole;
use techlog_wire::{command, parameters};

use super::layout::{Frame, Page};
use super::multipart::{FileLimits, FormReader, UploadedFile};
use super::parts::{ROWS, refusal_alert};
use super::{Answer, Console};

/// A form writes a byte as up to three.
const ESCAPED: usize = 3;

/// What the name of each row's box starts with, since no field may be given twice.
pub const PICK: &str = "pick-";
/// They tell a page what was just done, and are not passed on.
const OUTCOMES: [&str; 5] = ["done", "changed", "answered", "dismissed", "retried"];

/// The query of a page, or the body of a form. An empty field is one left out.
#[derive(Clone, Default)]
pub struct Fields(BTreeMap<String, String>);

impl Fields {
    fn parse(encoded: &[u8]) -> Result<Fields, Refusal> {
        let pairs = parameters::read(encoded)?.into_iter().filter(|(_, value)| !value.trim().is_empty());
        // Browsers end the lines of a text area with CR LF.
        Ok(Fields(pairs.map(|(name, value)| (name, value.replace("\r\n", "\n"))).collect()))
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// The field, if it differs from what the form showed. Sending no other keeps another planner's change.
    pub fn changed(&self, name: &str) -> Option<Option<&str>> {
        Some(self.get(name)).filter(|now| *now != self.get(&format!("shown_{name}")))
    }

    /// The ids of the rows that were ticked.
    pub fn picked(&self) -> Vec<Id> {
        self.0
            .iter()
            .filter(|(name, _)| name.starts_with(PICK))
            .filter_map(|(_, id)| id.parse().ok())
            .collect()
    }

    pub fn set(&mut self, name: &str, value: String) {
        self.0.insert(name.into(), value);
    }

    pub fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Refusal> {
        let invalid = |cause| Code::InvalidValue.because(format!("`{name}`: {cause}"));
        self.get(name).map(str::parse).transpose().map_err(invalid)
    }

    /// One page of what the usual fields choose.
    pub fn filter(&self) -> Result<Filter, Refusal> {
        Ok(Filter {
            asset: self.parsed("asset")?,
            model: self.parsed("model")?,
            rule: self.parsed("rule")?,
            parent: self.parsed("parent")?,
            property: self.parsed("property")?,
            search: self.parsed("text")?,
            cursor: self.parsed("cursor")?,
            limit: Some(ROWS),
            ..Filter::default()
        })
    }

    /// A query of these fields, with some changed or removed, from its first page.
    pub fn with(&self, changes: &[(&str, Option<&str>)]) -> String {
        let stays = |name: &str| {
            name != "cursor"
                && !OUTCOMES.contains(&name)
                && changes.iter().all(|(changed, _)| *changed != name)
        };
        let kept = self
            .0
            .iter()
            .filter(|(name, _)| stays(name))
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let changed = changes.iter().filter_map(|(name, value)| Some((*name, (*value)?)));
        format!(
            "?{}",
            url::form_urlencoded::Serializer::new(String::new()).extend_pairs(kept.chain(changed)).finish()
        )
    }
}

pub struct Visit {
    pub http: Arc<HttpState>,
    pub console: Arc<Console>,
    pub caller: Caller,
    /// False when a token is needed and none was good. Only the open routes are then served.
    pub admitted: bool,
    pub fields: Fields,
    pub parts: Parts,
    id: Option<Id>,
    /// Why the query could not be read. That is only said once the caller has been let in.
    bad_query: Option<Refusal>,
    files: Result<Vec<UploadedFile>, Refusal>,
}

impl Visit {
    pub fn new(http: Arc<HttpState>, console: Arc<Console>, parts: Parts) -> Visit {
        let caller = http.authenticate_session(&parts.headers).ok();
        // A level that the site does not list is the lowest.
        let nobody = Caller { name: None, role: AccessRole::Viewer, clearance: Some(Id::default()) };
        let query = Fields::parse(parts.uri.query().unwrap_or_default().as_bytes());
        Visit {
            admitted: caller.is_some(),
            caller: caller.unwrap_or(nobody),
            http,
            console,
            bad_query: query.as_ref().err().cloned(),
            fields: query.unwrap_or_default(),
            parts,
            id: None,
            files: Ok(Vec::new()),
        }
    }

    /// Reads the id in the path and any form, whose fields take the place of the query's.
    pub async fn receive(&mut self, body: Body, files: Option<FileLimits>) -> Result<(), Refusal> {
        let path = Path::<String>::from_request_parts(&mut self.parts, &()).await;
        self.id = path.ok().and_then(|id| id.parse().ok());
        self.bad_query.take().map_or(Ok(()), Err)?;
        let boundary =
            header(&self.parts.headers, "content-type").and_then(|it| multer::parse_boundary(it).ok());
        if let Some(boundary) = boundary {
            let limits = files.ok_or_else(|| Code::InvalidValue.because("this form takes no files"))?;
            let reader = FormReader::new(&self.http.engine, &self.console.forms_with_files, limits);
            let form = reader.read(body, boundary).await?;
            (self.fields, self.files) = (Fields::parse(&form.encoded)?, form.files);
        } else if self.parts.method == Method::POST {
            let most = if self.parts.uri.path().starts_with("/rules/") {
                limits::RULE_FILE_BYTES
            } else {
                limits::COMMAND_BYTES
            };
            let read = read_body(body, most * ESCAPED, |_| Ok(())).await;
            let refusal =
                |_| Code::TooLarge.because(format!("the form was cut off, or holds more than {most} bytes"));
            self.fields = Fields::parse(&read.map_err(refusal)?)?;
        }
        Ok(())
    }

    /// The files that were chosen in a field. If any file was refused this says why, and `fields` are still whole.
    pub fn take_files(&mut self, field: &str) -> Result<Vec<UploadedFile>, Refusal> {
        let files = self.files.as_mut().map_err(|refusal| refusal.clone())?;
        Ok(files.extract_if(.., |file| file.field == field).collect())
    }

    pub fn id(&self) -> Result<Id, Refusal> {
        self.id.clone().ok_or_else(|| Code::NotFound.because("the address does not end in an id"))
    }

    pub fn wants_html(&self) -> bool {
        header(&self.parts.headers, "accept").is_some_and(|accepted| accepted.contains("text/html"))
    }

    pub fn may(&self, role: AccessRole) -> bool {
        self.caller.role >= role
    }

    /// This page's own address, for a form to come back to.
    pub fn here(&self) -> String {
        format!("{}{}", self.parts.uri.path(), self.fields.with(&[("cursor", self.fields.get("cursor"))]))
    }

    pub fn frame(&self) -> Frame {
        Frame {
            site: self.http.engine.link().site().into(),
            caller: self.admitted.then(|| self.caller.clone()),
            path: self.parts.uri.path().into(),
            troubles: self.http.engine.troubles(),
            zone: self.zone(),
        }
    }

    /// The site's zone, which is known even while the views cannot be read.
    pub fn zone(&self) -> Tz {
        self.http.engine.settings().timezone
    }

    pub fn alert(&self, refusal: &Refusal) -> Markup {
        refusal_alert(refusal, self.zone())
    }

    /// Renders a page from the views, as far as the caller's clearance allows.
    pub async fn show(
        self,
        render: impl FnOnce(&Visit, &Reader) -> Result<Page, Refusal> + Send + 'static,
    ) -> Answer {
        self.show_with(StatusCode::OK, render).await
    }

    pub async fn show_with(
        self,
        status: StatusCode,
        render: impl FnOnce(&Visit, &Reader) -> Result<Page, Refusal> + Send + 'static,
    ) -> Answer {
        let (http, clearance) = (self.http.clone(), self.caller.clearance.clone());
        let shown = http
            .engine
            .query(None, clearance, move |reader| Ok(self.frame().around(status, render(&self, reader)?)));
        shown.await
    }

    /// Reads the views as they are now, within the caller's clearance.
    pub async fn ask<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Reader) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        self.http.engine.query(None, self.caller.clearance.clone(), read).await
    }

    pub async fn record<R: StoredRecord + Send>(&self, id: &Id) -> Result<R, Refusal> {
        let id = id.clone();
        self.ask(move |reader| reader.record(&id)).await
    }

    /// Gives one command, as the API would take it.
    pub async fn command(&self, command: Value) -> Result<Receipt, Refusal> {
        let receipt = self.give_all(&[command]).await.pop();
        let receipt = receipt.ok_or_else(|| Code::Unavailable.because("there was no receipt"))?;
        receipt.error.clone().map_or(Ok(receipt), Err)
    }

    /// Each stands or falls alone.
    pub async fn give_all(&self, commands: &[Value]) -> Vec<Receipt> {
        let parsed = commands.iter().map(|fields| command::parse(fields.to_string().as_bytes()));
        let pending =
            self.http.engine.submit(self.caller.role.permit(parsed.collect()), self.caller.origin());
        pending.await.receipts().await.to_vec()
    }

    /// The note, comment or reason that came with a form.
    pub fn written(&self) -> Option<String> {
        let texts = ["note", "text", "reason"].into_iter().filter(|_| self.parts.method == Method::POST);
        texts.filter_map(|name| self.fields.get(name)).next().map(String::from)
    }

    /// Where the form says to go next, if that is one of our own pages.
    pub fn back(&self) -> &str {
        let ours = |path: &&str| {
            path.starts_with('/')
                && !path.starts_with("//")
                && path.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
        };
        self.fields.get("back").filter(ours).unwrap_or("/")
    }

    /// Goes back after a command. The page there says how the record `done` now stands.
    pub fn go_back(&self, done: &Id) -> Answer {
        self.go_back_with("done", done)
    }

    /// `outcome` is one of [`OUTCOMES`].
    pub fn go_back_with(&self, outcome: &str, value: &str) -> Answer {
        let (path, query) = self.back().split_once('?').unwrap_or((self.back(), ""));
        let fields = Fields::parse(query.as_bytes()).unwrap_or_default();
        let query = fields.with(&[("cursor", fields.get("cursor")), (outcome, Some(value))]);
        Ok(Redirect::to(&format!("{path}{query}")).into_response())
    }
}
