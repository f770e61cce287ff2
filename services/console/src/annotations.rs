//! The approvals, classes, dates, parties and assignments that were added to a record.

use maud::{Markup, html};
use techlog_domain::Ref;
use techlog_domain::query::Reader;
use techlog_domain::records::annotation::{Approval, Note};
use techlog_domain::records::named::Party;

use super::parts::{card, link, link_to, minute};

/// One card for the approvals and one for the rest. A card that would be empty is left out.
pub fn cards(reader: &Reader, item: &Ref) -> Markup {
    let (mut approvals, mut others) = (Vec::new(), Vec::new());
    for note in reader.view().notes(item) {
        match note {
            Note::Approval(given) => approvals.push(approval(reader, &given)),
            other => others.extend(row(reader, other)),
        }
    }
    html! {
        @if !approvals.is_empty() { (card("Approvals", html! { @for each in approvals { div.entry { (each) } } })) }
        @if !others.is_empty() {
            (card("Notes", html! { dl.facts { @for (name, value) in others { dt { (name) } dd { (value) } } } }))
        }
    }
}

fn approval(reader: &Reader, Approval { status, approver, at, purpose }: &Approval) -> Markup {
    html! {
        b { (status) } " by " (party(reader, approver))
        @if let Some(purpose) = purpose { div.written { (purpose) } }
        small { (minute(reader, *at)) }
    }
}

fn row(reader: &Reader, note: Note) -> Option<(&'static str, Markup)> {
    Some(match note {
        Note::Class(class) => ("Class", html! { span.badge.plain { (class) } }),
        Note::Date(date) => ("Date", html! { (date.date) small { (date.role) } }),
        Note::Party(given) => {
            let named = party(reader, &Party { person: given.person, organisation: given.organisation });
            ("Party", html! { (named) small { (given.role) } })
        }
        Note::Assignment(to) if reader.allows(&to.item) => {
            let value = html! {
                (link_to(&to.item)) @for class in &to.classes { " " span.badge.plain { (class) } }
                small { (to.role) @if let Some(description) = &to.description { ": " (description) } }
            };
            ("Assigned to", value)
        }
        Note::Assignment(_) | Note::Approval(_) => return None,
    })
}

/// A person, an organisation, or both, as in "night-shift of plant".
pub fn party(reader: &Reader, party: &Party) -> Markup {
    names(reader, party.items())
}

/// Links to the items, joined by "of". One above the reader's clearance is not named.
pub fn names(reader: &Reader, items: impl Iterator<Item = Ref>) -> Markup {
    html! {
        @for (index, item) in items.enumerate() {
            @if index > 0 { " of " }
            @if reader.allows(&item) { (link(item.kind, &item.id)) } @else { span.muted { "a name that is withheld" } }
        }
    }
}
