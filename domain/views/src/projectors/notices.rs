//! Keeps a notice of each change to a request. It is part of the view of requests.

use techlog_model::records::comment::Comment;
use techlog_model::records::notice::Notice;
use techlog_model::records::request::Request;
use techlog_model::{Id, SortOrder, Time};

use super::comments::comments_key;
use super::requests::NOTICES;
use crate::store::{Key, KeyValue, View, ViewName, ViewWriter};

/// Stores a notice without its request, which is later read as of the notice's position.
pub(super) fn post(writer: &mut ViewWriter, change: &str, request: &Request, revision: Option<(Id, String)>) {
    if request.notify {
        let key = ViewName::Requests.table(NOTICES).number(writer.stamp.position).id(&request.id);
        writer.write(key, &((writer.stamp.recorded_at, Id::new(change)), revision));
    }
}

impl dyn View + '_ {
    fn notice_entries(&self, after: u64) -> impl Iterator<Item = KeyValue> {
        let table = ViewName::Requests.table(NOTICES);
        self.entries(table.clone().number(after.saturating_add(1)).through(&table), SortOrder::Ascending)
    }

    pub fn count_notices_after(&self, position: u64, limit: usize) -> usize {
        self.notice_entries(position).take(limit).count()
    }

    /// About `limit` notices after `position`, never stopping within one event's.
    pub fn notices_after(&self, position: u64, limit: usize) -> Vec<Notice> {
        let (mut notices, id_start) =
            (Vec::<Notice>::new(), ViewName::Requests.table(NOTICES).number(0).len());
        for (key, value) in self.notice_entries(position) {
            let position = Key::read_number(&key[..id_start]);
            if notices.len() >= limit && notices.last().is_some_and(|last| last.position != position) {
                break;
            }
            notices.extend(self.notice(position, &Key::read_id(&key[id_start..]), &value));
        }
        notices
    }

    fn notice(&self, position: u64, id: &Id, stored: &[u8]) -> Option<Notice> {
        let ((at, change), revision): ((Time, Id), _) = self.unpack(stored)?;
        let comment = || self.read::<Comment>(&comments_key(id).number(position)).map(|comment| comment.text);
        let priority_before = || self.record_at::<Request>(id, position - 1).map(|before| before.priority);
        Some(Notice {
            position,
            at,
            request: self.record_at(id, position)?,
            revision,
            comment: (change.as_str() == "commented").then(comment).flatten(),
            escalated_from: (change.as_str() == "escalated").then(priority_before).flatten(),
            change,
        })
    }
}
