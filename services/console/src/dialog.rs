//! A button that asks before it acts. It needs no script.

use maud::{Markup, Render, html};
use techlog_wire::commit::hash;

pub struct Dialog<'a> {
    /// The words on the button that opens the dialog.
    pub label: &'a str,
    /// The id of the record that it acts on, which tells it from the other dialogs on its page.
    pub id: &'a str,
    pub heading: String,
    pub about: &'a str,
    pub address: String,
    /// The page to come back to.
    pub back: String,
    pub fields: Markup,
    /// The value of `action`, and the words on the button that sends it.
    pub submit: (&'a str, &'a str),
}

impl Render for Dialog<'_> {
    fn render(&self) -> Markup {
        let (verb, words) = self.submit;
        let panel = format!("{verb}-{}", &hash(self.id.as_bytes())[..16]);
        html! {
            button type="button" popovertarget=(panel) aria-label=(self.heading) { (self.label) "…" }
            div popover id=(panel) role="dialog" aria-label=(self.heading) {
                form.stack method="post" action=(self.address) {
                    div { h2 { (self.heading) } p.muted.wraps { (self.about) } }
                    input type="hidden" name="back" value=(self.back);
                    (self.fields)
                    div.actions {
                        button.primary name="action" value=(verb) { (words) }
                        button type="button" popovertarget=(panel) popovertargetaction="hide" { "Close" }
                    }
                }
            }
        }
    }
}
