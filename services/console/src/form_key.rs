//! The key that makes a form count once, however often it is sent. `drafts.js` keeps it with the draft.

use maud::{Markup, html};
use techlog_domain::{Code, Refusal};

pub fn field() -> Markup {
    html! { input type="hidden" name="key" value=(format!("console-{:032x}", rand::random::<u128>())); }
}

/// A key comes with other content when a draft is edited after its answer was lost. `noun` is what the form stores.
pub fn explain_reuse(refusal: Refusal, noun: &str) -> Refusal {
    if refusal.code != Code::KeyReused {
        return refusal;
    }
    Code::KeyReused.because(format!(
        "this {noun} is recorded as it was first sent, without your changes; send it again to record a second one"
    ))
}
