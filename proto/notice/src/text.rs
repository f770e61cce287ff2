//! What, where and why, in a few plain lines.

use techlog_model::records::request::Priority;
use techlog_model::text::{printable, shortened};
use url::Url;

use crate::fields::{NoticeFields, RequestFields};

/// These limits keep a whole digest within a Teams card, and an escaped line within a Slack block.
const SUBJECT_CHARS: usize = 160;
const LINE_CHARS: usize = 500;
const DIGEST_LINES: usize = 15;
const DIGEST_IDS_CHARS: usize = 1_500;

/// None of it has a line break or another control character.
pub struct NoticeText {
    pub subject: String,
    pub lines: Vec<String>,
    pub link: String,
}

/// Users' text cannot start a line of its own, and so pass for one of ours.
fn one_line(text: &str, most_chars: usize) -> String {
    let text = shortened(text, 4 * most_chars);
    shortened(&printable(&Vec::from_iter(text.split_whitespace()).join(" ")), most_chars).into_owned()
}

fn headline(fields: &NoticeFields) -> String {
    let change = fields.event.as_deref().and_then(|event| event.strip_prefix("request."));
    let Some((change, RequestFields { id, priority, assignee, .. })) = change.zip(fields.request.as_ref())
    else {
        return if fields.is_test() { "Techlog works".into() } else { format!("Message {}", fields.message) };
    };
    let priority = priority.as_str();
    match (change, assignee) {
        ("raised", _) if priority == Priority::Normal.as_str() => format!("New request {id}"),
        ("raised", _) => format!("New request {id} ({priority})"),
        ("escalated", _) => format!("{id} is escalated to {priority}"),
        ("assigned", Some(assignee)) => format!("{id} is assigned to {assignee}"),
        ("assigned", None) => format!("{id} is unassigned"),
        ("commented", _) => format!("New comment on {id}"),
        ("unaccepted", _) => format!("{id} is still not accepted"),
        ("effective", _) => format!("The repair {id} worked"),
        ("ineffective", _) => format!("The repair {id} did not hold"),
        ("watching", _) => format!("The repair {id} has not failed after all"),
        ("flagged", _) => format!("{id} may no longer be needed"),
        (other, _) => format!("{id} is {other}"),
    }
}

/// Old news is marked at the very start, which is the part that a phone's alert and a digest show.
fn subject(fields: &NoticeFields) -> String {
    let mark = fields.overtaken_by.map(|status| format!("[Now {status}] ")).unwrap_or_default();
    one_line(&format!("{mark}{}: {}", headline(fields), fields.title), SUBJECT_CHARS)
}

fn place(fields: &NoticeFields) -> Option<String> {
    let Some(asset) = &fields.asset else {
        return fields.request.as_ref()?.model.as_ref().map(|model| format!("the design {model}"));
    };
    let name = asset.name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
    let parent = asset.fitted_to.as_ref().map(|parent| format!(", on {parent}")).unwrap_or_default();
    Some(format!("{}{name}{parent}", asset.id))
}

impl NoticeText {
    pub fn of(fields: &NoticeFields) -> NoticeText {
        let request = fields.request.as_ref();
        let local =
            |due: techlog_model::Time| due.utc().with_timezone(&fields.zone).format("%-d %b %Y %H:%M %Z");
        let is_comment = fields.event.as_deref() == Some("request.commented");
        let is_cut = fields.title.chars().count() > SUBJECT_CHARS / 2;
        let labelled = [
            ("What", is_cut.then(|| fields.title.clone())),
            (if is_comment { "Comment" } else { "Also" }, fields.detail.clone()),
            ("Where", place(fields)),
            ("Why", fields.why.clone()),
            ("Priority", request.map(|request| request.priority.as_str().into())),
            ("Assigned to", request.and_then(|request| request.assignee.as_deref().map(String::from))),
            ("Due", request.and_then(|request| request.due).map(|due| local(due).to_string())),
            ("Note", request.and_then(|request| request.note.clone())),
            ("By", fields.by.as_deref().map(String::from)),
        ];
        let lines = labelled.into_iter().filter_map(|(label, text)| Some(format!("{label}: {}", text?)));
        NoticeText {
            subject: subject(fields),
            lines: lines.map(|line| one_line(&line, LINE_CHARS)).collect(),
            link: fields.link.clone(),
        }
    }

    /// The most urgent notices get a line each, and the others are listed by id.
    pub fn digest(notices: &[NoticeFields], console: &Url) -> NoticeText {
        let mut notices = Vec::from_iter(notices);
        let priority = |fields: &NoticeFields| fields.request.as_ref().map(|request| request.priority);
        notices.sort_by_key(|fields| std::cmp::Reverse(priority(fields)));
        let urgent = notices.iter().filter(|fields| priority(fields) == Some(Priority::Urgent)).count();
        let urgent = if urgent > 0 { format!(", {urgent} of them urgent") } else { String::new() };
        let (told, named) = notices.split_at(notices.len().min(DIGEST_LINES));
        let mut lines = Vec::from_iter(told.iter().map(|fields| subject(fields)));
        if !named.is_empty() {
            let ids = named
                .iter()
                .map(|it| it.request.as_ref().map_or(&it.message, |request| &request.id).as_str());
            let rest = format!("And {} more: {}", named.len(), Vec::from_iter(ids).join(", "));
            lines.push(one_line(&rest, DIGEST_IDS_CHARS));
        }
        let site = notices.first().map_or("", |first| &first.site);
        NoticeText {
            subject: format!("{} notices from the site {site}{urgent}", notices.len()),
            lines,
            link: console.to_string(),
        }
    }
}
