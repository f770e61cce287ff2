//! What stands around every page.

use axum::http::StatusCode;
use axum::response::{Html, Response};
use chrono_tz::Tz;
use maud::{Markup, html};
use techlog_domain::{Code, Refusal};
use techlog_gateway::Caller;
use techlog_gateway::http::{respond, status_of};
use techlog_wire::access::AccessRole;
use techlog_wire::answers::{Finding, Verdict};

use super::document::html_document;
use super::parts::{card, refusal_alert, with_code};
use super::site_time::in_zone;

/// Each section has a name, an address, the first segments of the other paths that belong to it, and an icon.
const SECTIONS: [(&str, &str, &str, &str); 10] = [
    ("Work queue", "/", "requests orders queue triage", "M2 4h12M2 8h12M2 12h7"),
    ("Search", "/search", "search", "M7 2.5a4.5 4.5 0 100 9 4.5 4.5 0 000-9zM10.5 10.5L14 14"),
    ("Due", "/due", "due", "M2 3.5h12V14H2zM2 7h12M5 2v3M11 2v3"),
    (
        "Assets",
        "/assets",
        "observations start uploads",
        "M8 1.5l5.5 3v7l-5.5 3-5.5-3v-7zM2.5 4.5L8 7.5l5.5-3M8 7.5v7",
    ),
    ("Fleet", "/fleet", "fleet", "M3 14V8M8 14V2M13 14V6"),
    ("Messages", "/messages", "messages", "M2 3.5h12v9H2zM2 4l6 5 6-5"),
    ("Rules", "/rules", "rules", "M2 5h12M2 11h12M6 3v4M11 9v4"),
    ("Inputs", "/inputs", "inputs", "M1.5 8h8M7 5l3 3-3 3M9 2.5h5v11H9"),
    ("Audit", "/audit", "audit", "M8 1.5l5 2v4c0 3.5-2 5.5-5 7-3-1.5-5-3.5-5-7v-4zM6 8l1.5 1.5L10.5 6"),
    ("People", "/people", "people", "M8 2a3 3 0 100 6 3 3 0 000-6zM2.5 14c.5-2.5 2.5-4 5.5-4s5 1.5 5.5 4"),
];

/// What a handler renders. A [`PageFrame`] puts the navigation around it.
pub struct PageContent {
    pub title: String,
    /// This is shown under the title.
    pub summary: Markup,
    /// These are shown beside the title.
    pub actions: Markup,
    pub body: Markup,
}

impl PageContent {
    pub fn new(title: impl Into<String>, body: Markup) -> PageContent {
        PageContent { title: title.into(), summary: html! {}, actions: html! {}, body }
    }
}

pub struct PageFrame {
    pub site: String,
    /// This is None before signing in.
    pub caller: Option<Caller>,
    pub path: String,
    pub troubles: Vec<Finding>,
    pub zone: Tz,
}

impl PageFrame {
    pub fn around(&self, status: StatusCode, page: PageContent) -> Response {
        let resources = html! {
            link rel="icon" href="/icon.svg";
            link rel="stylesheet" href="/console.css";
            script type="module" src="/console.js" {}
        };
        let body = html! {
            body.outside[self.caller.is_none()] {
                header.side {
                    a.skip href="#content" { "Skip to the content" }
                    a.brand href="/" { img src="/icon.svg" alt="" width="24" height="24"; "Techlog" }
                    @if let Some(caller) = &self.caller { (self.navigation(caller)) (self.account(caller)) }
                }
                main #content {
                    @if let Some(caller) = &self.caller { (self.banner(caller)) }
                    div.heading {
                        div { h1 { (page.title) } div.summary { (page.summary) } }
                        div.actions { (page.actions) }
                    }
                    p #offline .notice.bad role="status" hidden { "The service does not answer, so this page may be out of date." }
                    (page.body)
                }
            }
        };
        respond(status, Html(html_document(&format!("{} · Techlog", page.title), resources, body)))
    }

    /// An empty queue must not look like a healthy plant while the service is not doing its work.
    fn banner(&self, caller: &Caller) -> Markup {
        // Access warnings would help an attacker, and only an admin can act on them.
        let shown = self
            .troubles
            .iter()
            .filter(|trouble| trouble.check != "access" || caller.role == AccessRole::Admin);
        html! {
            div #health data-live aria-live="polite" {
                @for trouble in shown {
                    @let is_fault = trouble.verdict == Verdict::Fault;
                    p.notice.bad[is_fault].warn[!is_fault] {
                        b { @if is_fault { "Techlog needs attention: " } @else { "Warning: " } }
                        (with_code(&in_zone(&trouble.to_string(), self.zone)))
                        "."
                        @if ["inputs", "topics"].contains(&&*trouble.check) && self.path != "/inputs" { " " a href="/inputs" { "See the inputs" } }
                    }
                }
            }
        }
    }

    fn navigation(&self, caller: &Caller) -> Markup {
        let first = self.path.split('/').nth(1).unwrap_or_default();
        html! {
            nav aria-label="Sections" {
                @for (name, address, also, icon) in SECTIONS.into_iter().filter(|(name, ..)| *name != "People" || caller.role == AccessRole::Admin) {
                    a href=(address) aria-current=[(address[1..] == *first || also.split(' ').any(|other| other == first)).then_some("page")] {
                        svg viewBox="0 0 16 16" aria-hidden="true" { path d=(icon) {} }
                        (name)
                    }
                }
            }
            @if caller.role >= AccessRole::Reporter { a.button.primary.report href="/report" { "Report a fault" } }
        }
    }

    fn account(&self, caller: &Caller) -> Markup {
        html! {
            div.account {
                p.place { "Site " b { (self.site) } br; "Times in " (self.zone.name()) }
                @if let Some(name) = &caller.name {
                    p.who { b { (name) } " · " (caller.role) @if let Some(level) = &caller.clearance { " · " (level) } }
                    form method="post" action="/sign-out" { button { "Sign out" } }
                }
            }
        }
    }

    /// `written` is shown again, since the form that had it may be gone.
    pub fn refuse(&self, refusal: &Refusal, written: Option<&str>) -> Response {
        let title = match refusal.code {
            Code::NotFound => "Not found",
            Code::Forbidden => "Not allowed",
            Code::Busy | Code::Unavailable => "Try again shortly",
            _ => "That could not be done",
        };
        let body = html! {
            (refusal_alert(refusal, self.zone))
            @if let Some(text) = written { (card("What you wrote", html! { p.written { (text) } })) }
            p.actions { button #go-back type="button" hidden { "Go back" } a.button href="/" { "Work queue" } }
        };
        self.around(status_of(refusal.code), PageContent::new(title, body))
    }
}
