//! The bodies for Slack's incoming webhooks and for Teams' workflows.
//!
//! Users' text goes only into elements that have no markup. It is made harmless too, since Slack
//! reads markup in the text of a notification, and other chats take these bodies by rules of their own.

use serde_json::{Value, json};

use crate::NoticeText;

const OPEN: &str = "Open in Techlog";
const SLACK_BLOCK_CHARS: usize = 3_000;
/// A space of zero width, which keeps a chat from reading two characters as markup.
const PARTING: char = '\u{200b}';

/// Breaks up each mention, tag, link and placeholder, so that it shows as plain text.
fn defused(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for (c, next) in text.chars().zip(text.chars().skip(1).chain([' '])) {
        safe.push(c);
        if matches!((c, next), (']', '(') | ('{', '{') | (':', '/')) || "@<".contains(c) && next != ' ' {
            safe.push(PARTING);
        }
    }
    safe
}

fn for_slack(text: &str) -> String {
    let escaped = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    defused(&escaped).chars().take(SLACK_BLOCK_CHARS).collect()
}

pub fn slack(NoticeText { subject, lines, link }: &NoticeText) -> Value {
    let lines = Vec::from_iter([subject].into_iter().chain(lines).map(|line| for_slack(line)));
    let section =
        |text: &str| json!({"type": "section", "text": {"type": "plain_text", "text": text, "emoji": false}});
    let details = lines[1..].join("\n");
    let mut blocks = vec![section(&lines[0])];
    if details.chars().count() > SLACK_BLOCK_CHARS {
        blocks.extend(lines[1..].iter().map(|line| section(line)));
    } else if !details.is_empty() {
        blocks.push(section(&details));
    }
    blocks.push(
        json!({"type": "context", "elements": [{"type": "mrkdwn", "text": format!("<{link}|{OPEN}>")}]}),
    );
    json!({"text": format!("{}\n<{link}>", lines.join("\n")), "mrkdwn": false, "unfurl_links": false, "blocks": blocks})
}

pub fn teams(NoticeText { subject, lines, link }: &NoticeText) -> Value {
    let block = |text: &str, weight: &str| {
        let run = json!({"type": "TextRun", "text": defused(text), "weight": weight});
        json!({"type": "RichTextBlock", "spacing": "Small", "inlines": [run]})
    };
    let body = [block(subject, "Bolder")].into_iter().chain(lines.iter().map(|line| block(line, "Default")));
    let card = json!({
        "type": "AdaptiveCard",
        "version": "1.4",
        "body": Vec::from_iter(body),
        "actions": [{"type": "Action.OpenUrl", "title": OPEN, "url": link}],
        "msteams": {"width": "Full"},
    });
    json!({"type": "message", "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}]})
}
