//! The HTML document around a page of the console, or around a report that needs no other file.

use maud::{DOCTYPE, Markup, PreEscaped, html};

/// `resources` are the head's links, styles and scripts, and `body` is the whole `body` element.
pub(crate) fn html_document(title: &str, resources: Markup, body: Markup) -> String {
    let document = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                (resources)
            }
            (body)
        }
    };
    document.into_string()
}

/// A page that has its styles within it, so that it can be mailed or filed.
pub fn self_contained(title: &str, styles: [&'static str; 2], content: Markup) -> String {
    let resources = html! { link rel="icon" href="data:,"; style { (PreEscaped(styles.concat())) } };
    html_document(title, resources, html! { body.document { main { (content) } } })
}
