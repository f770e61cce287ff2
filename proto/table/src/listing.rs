//! Names in a message, such as the columns or the sheets that a user can choose among.

use techlog_domain::text::excerpt;

pub fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let mut names = names.filter(|name| !name.is_empty());
    let shown: Vec<String> = names.by_ref().take(30).map(|name| format!("`{}`", excerpt(name))).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
