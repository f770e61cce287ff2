//! A page that needs nothing else, to be mailed or filed.

use maud::{DOCTYPE, Markup, PreEscaped, html};

pub fn document(title: &str, styles: [&'static str; 2], content: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                link rel="icon" href="data:,";
                style { (PreEscaped(styles.concat())) }
            }
            body.document { main { (content) } }
        }
    };
    page.into_string()
}
