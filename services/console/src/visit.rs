//! One call to the console: who makes it, and what its handler can read, give and show on their behalf.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{FromRequestParts, Path};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect};
use chrono_tz::Tz;
use maud::Markup;
use serde_json::Value;
use techlog_domain::query::Reader;
use techlog_domain::store::StoredRecord;
use techlog_domain::{Code, Id, Receipt, Refusal, limits};
use techlog_gateway::Caller;
use techlog_gateway::http::{HttpState, header, read_body};
use techlog_wire::access::AccessRole;
use techlog_wire::command;

use super::fields::FormFields;
use super::layout::{PageContent, PageFrame};
use super::multipart::{FileLimits, FormReader, UploadedFile};
use super::parts::refusal_alert;
use super::{Answer, Console};

/// Percent-encoding writes one byte as up to three, so a form may be this many times as large as its text.
const ESCAPED: usize = 3;

pub struct Visit {
    pub http: Arc<HttpState>,
    pub console: Arc<Console>,
    pub caller: Caller,
    /// This is false when a token is needed and none was good. Only the open routes are then served.
    pub admitted: bool,
    pub fields: FormFields,
    pub request: Parts,
    id: Option<Id>,
    /// Why the query could not be read. That is only said once the caller has been let in.
    bad_query: Option<Refusal>,
    files: Result<Vec<UploadedFile>, Refusal>,
}

impl Visit {
    pub fn new(http: Arc<HttpState>, console: Arc<Console>, request: Parts) -> Visit {
        let caller = http.authenticate_session(&request.headers).ok();
        // A level that the site does not list is the lowest.
        let nobody = Caller { name: None, role: AccessRole::Viewer, clearance: Some(Id::default()) };
        let query = FormFields::parse(request.uri.query().unwrap_or_default().as_bytes());
        Visit {
            admitted: caller.is_some(),
            caller: caller.unwrap_or(nobody),
            http,
            console,
            bad_query: query.as_ref().err().cloned(),
            fields: query.unwrap_or_default(),
            request,
            id: None,
            files: Ok(Vec::new()),
        }
    }

    /// Reads the id in the path and any form, whose fields take the place of the query's.
    pub async fn receive(&mut self, body: Body, files: Option<FileLimits>) -> Result<(), Refusal> {
        let path = Path::<String>::from_request_parts(&mut self.request, &()).await;
        self.id = path.ok().and_then(|id| id.parse().ok());
        self.bad_query.take().map_or(Ok(()), Err)?;
        let boundary =
            header(&self.request.headers, "content-type").and_then(|it| multer::parse_boundary(it).ok());
        if let Some(boundary) = boundary {
            let limits = files.ok_or_else(|| Code::InvalidValue.because("this form takes no files"))?;
            let reader = FormReader::new(&self.http.engine, &self.console.forms_with_files, limits);
            let form = reader.read(body, boundary).await?;
            (self.fields, self.files) = (FormFields::parse(&form.encoded)?, form.files);
        } else if self.request.method == Method::POST {
            let most = if self.request.uri.path().starts_with("/rules/") {
                limits::RULE_FILE_BYTES
            } else {
                limits::COMMAND_BYTES
            };
            let read = read_body(body, most * ESCAPED, |_| Ok(())).await;
            let refusal =
                |_| Code::TooLarge.because(format!("the form was cut off, or holds more than {most} bytes"));
            self.fields = FormFields::parse(&read.map_err(refusal)?)?;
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
        header(&self.request.headers, "accept").is_some_and(|accepted| accepted.contains("text/html"))
    }

    pub fn may(&self, role: AccessRole) -> bool {
        self.caller.role >= role
    }

    /// This page's own address, for a form to come back to.
    pub fn here(&self) -> String {
        format!("{}{}", self.request.uri.path(), self.fields.with(&[("cursor", self.fields.get("cursor"))]))
    }

    pub fn frame(&self) -> PageFrame {
        PageFrame {
            site: self.http.engine.link().site().into(),
            caller: self.admitted.then(|| self.caller.clone()),
            path: self.request.uri.path().into(),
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
        render: impl FnOnce(&Visit, &Reader) -> Result<PageContent, Refusal> + Send + 'static,
    ) -> Answer {
        self.show_with(StatusCode::OK, render).await
    }

    pub async fn show_with(
        self,
        status: StatusCode,
        render: impl FnOnce(&Visit, &Reader) -> Result<PageContent, Refusal> + Send + 'static,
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

    /// Gives several commands, each of which is accepted or refused by itself.
    pub async fn give_all(&self, commands: &[Value]) -> Vec<Receipt> {
        let parsed = commands.iter().map(|fields| command::parse(fields.to_string().as_bytes()));
        let pending =
            self.http.engine.submit(self.caller.role.permit(parsed.collect()), self.caller.origin());
        pending.await.receipts().await.to_vec()
    }

    /// The note, comment or reason that came with a form.
    pub fn written(&self) -> Option<String> {
        let texts = ["note", "text", "reason"].into_iter().filter(|_| self.request.method == Method::POST);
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

    /// `outcome` is one of the `OUTCOMES` in `fields.rs`.
    pub fn go_back_with(&self, outcome: &str, value: &str) -> Answer {
        let (path, query) = self.back().split_once('?').unwrap_or((self.back(), ""));
        let fields = FormFields::parse(query.as_bytes()).unwrap_or_default();
        let query = fields.with(&[("cursor", fields.get("cursor")), (outcome, Some(value))]);
        Ok(Redirect::to(&format!("{path}{query}")).into_response())
    }
}
