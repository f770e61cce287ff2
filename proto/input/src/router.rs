//! Which input a topic belongs to, among those of one broker.

use std::cmp::Reverse;
use std::sync::Arc;

use crate::{Input, TopicPattern};

pub enum TopicRoute<'a> {
    To(&'a Arc<Input>),
    /// The settings say that it holds nothing for us.
    Ignored,
    Uncovered,
}

#[derive(Default)]
pub struct Router {
    /// The inputs that have a topic, the most precise first.
    inputs: Vec<Arc<Input>>,
    ignored: Vec<TopicPattern>,
}

impl Router {
    pub fn new(inputs: impl IntoIterator<Item = Arc<Input>>, ignored: Vec<TopicPattern>) -> Router {
        let mut inputs = Vec::from_iter(inputs.into_iter().filter(|input| input.topic().is_some()));
        inputs.sort_by_key(|input| {
            Reverse((input.topic().map(TopicPattern::precision), input.has_own_topic()))
        });
        Router { inputs, ignored }
    }

    pub fn topics(&self) -> impl Iterator<Item = &TopicPattern> {
        self.inputs.iter().filter_map(|input| input.topic())
    }

    pub fn route(&self, topic: &str) -> TopicRoute<'_> {
        if let Some(input) = self.inputs.iter().find(|input| input.topic().is_some_and(|it| it.fits(topic))) {
            return TopicRoute::To(input);
        }
        let is_beside = |input: &Input| {
            let filter = input.topic().map(TopicPattern::filter);
            filter
                .as_ref()
                .and_then(|it| it.first_level())
                .is_none_or(|it| topic.split('/').next() == Some(it))
        };
        let is_ignored = self.ignored.iter().any(|ignored| ignored.fits(topic))
            || self.inputs.iter().any(|input| input.skips(topic) && is_beside(input));
        if is_ignored { TopicRoute::Ignored } else { TopicRoute::Uncovered }
    }

    /// Returns the input that would take all the messages of this one's topic. A topic that is only the
    /// preset's default does not count.
    pub fn overshadowing(&self, input: &Input) -> Option<&Arc<Input>> {
        let key = |input: &Input| input.topic().map(|topic| (topic.filter(), topic.precision()));
        self.inputs
            .iter()
            .find(|other| key(other) == key(input))
            .filter(|first| first.name() != input.name() && input.has_own_topic())
    }
}
