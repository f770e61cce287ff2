//! Lists what the inbox and the inputs have refused.

use maud::html;
use techlog_domain::Kind;
use techlog_domain::records::rejection::Rejection;

use super::parts::{card, empty, link, pager, second, table};
use super::{Answer, Visit, audit};

pub async fn page(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let found = reader.page::<Rejection>(&audit::paging(visit))?;
            let rows = html! {
                @for rejection in &found.items {
                    tr {
                        td { (link(Kind::Rejection, &rejection.id)) }
                        td { (second(reader, rejection.received_at)) }
                        td.clip { code { (rejection.subject) } }
                        td.what { (rejection.reason) small { (rejection.code) } }
                    }
                }
            };
            let content = html! {
                @if !reader.sees_everything() {
                    (empty("Rejections need the highest clearance", html! { "This site has classified records, and a rejection may quote anything." }))
                } @else if found.items.is_empty() {
                    (empty("Nothing from a device has been refused", html! { "A device gets no receipt, so what is wrong with its messages is listed here." }))
                } @else {
                    (table("Rejections", &["Rejection", "Received", "Subject", "Reason"], rows))
                    (pager(visit, found.next.as_deref()))
                }
            };
            Ok(audit::page("Rejections", card("Refused by the inbox or an input", content)))
        })
        .await
}
