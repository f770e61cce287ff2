//! Keeps the comments on requests. It is part of the view of requests.

use techlog_model::SortOrder;
use techlog_model::records::comment::{Comment, Commented};

use super::requests::COMMENTS;
use crate::store::{Key, View, ViewName, ViewWriter, pack_as_json};

pack_as_json!(Comment);

pub(super) fn comments_key(request: &str) -> Key {
    ViewName::Requests.table(COMMENTS).id(request)
}

pub(super) fn keep_comment(writer: &mut ViewWriter, Commented { id, text, at }: &Commented) {
    let (by, actor) = (writer.stamp.by.clone(), writer.stamp.actor.clone());
    writer.write(
        comments_key(id).number(writer.stamp.position),
        &Comment { text: text.clone(), at: *at, by, actor },
    );
}

impl dyn View + '_ {
    /// The request's latest `most` comments, in the order written.
    pub fn comments(&self, request: &str, most: usize) -> Vec<Comment> {
        let mut comments =
            Vec::from_iter(self.values(comments_key(request).all(), SortOrder::Descending).take(most));
        comments.reverse();
        comments
    }
}
