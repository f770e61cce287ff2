//! What an import stored, what the site had already, and what did not go in.

use maud::{Markup, html};
use techlog_domain::Refusal;
use techlog_domain::text::counted;
use techlog_import::Counts;
use techlog_table::TableKind;

use super::how_read::{notes, reasons};
use crate::parts::{card, notice};

#[derive(Default)]
pub struct ImportSummary {
    /// What became of the rows that could be read.
    pub counts: Counts,
    /// The reasons for the first few rows that the site refused.
    pub refusals: Vec<String>,
    pub bad_rows: u64,
    pub bad_row_reasons: Vec<String>,
    pub notes: Vec<String>,
    pub notify: bool,
    /// Why the rest of the file was not sent.
    pub stopped: Option<Refusal>,
}

impl ImportSummary {
    pub fn rows_not_stored(&self) -> u64 {
        self.counts.refused + self.bad_rows
    }

    pub fn render(&self, kind: TableKind) -> Markup {
        let Counts { accepted, duplicate, refused } = self.counts;
        let tiles = [
            ("Stored", accepted, ""),
            ("Duplicate", duplicate, ""),
            ("Refused", refused, "urgent"),
            ("Left out", self.bad_rows, "urgent"),
        ];
        html! {
            (self.verdict())
            div.tiles { @for (name, count, tone) in tiles { div class={ "tile " (if count > 0 { tone } else { "none" }) } { span { (name) } b { (count) } } } }
            (reasons("Refused by the site", refused, &self.refusals))
            (reasons("Bad rows, which were left out", self.bad_rows, &self.bad_row_reasons))
            (notes(&self.notes))
            (card("What next", self.next_steps(kind)))
        }
    }

    fn verdict(&self) -> Markup {
        let lost = self.rows_not_stored();
        html! {
            @if let Some(refusal) = &self.stopped {
                p.notice.bad role="alert" {
                    "The import stopped: " (refusal.message) ". At least what is counted below is stored. Look again and import, to take in the rest."
                }
            } @else if lost > 0 {
                p.notice.warn role="status" {
                    "The import has ended, but " (counted(lost, "row")) " did not go in. Correct the file and upload it again; nothing is stored twice."
                }
            } @else if self.counts.accepted == 0 {
                (notice(html! { "The site had all of this already, so nothing has changed." }))
            } @else {
                (notice(html! { "The whole file is imported." }))
            }
        }
    }

    fn next_steps(&self, kind: TableKind) -> Markup {
        html! {
            p.muted {
                @if self.counts.duplicate > 0 { "A duplicate is a row that the site had already, and changes nothing. " }
                @if kind == TableKind::Requests { "No rule ran on the old work, and no notice was sent about it." }
                @else if self.notify { "Notices are sent about any work that the rules raised from it." }
                @else { "No notice is sent about any work that the rules raised from it." }
            }
            div.actions {
                a.button.primary[kind == TableKind::Readings] href="/start#first-rule" { "Try a rule" }
                a.button.primary[kind != TableKind::Readings] href="/start" { "Import another file" }
                a.button href="/assets" { "See the assets" }
                a.button href="/" { "See the work queue" }
            }
        }
    }
}
