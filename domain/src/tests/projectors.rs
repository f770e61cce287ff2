//! What holds of every view: it can be rebuilt alone, and its totals and indexes agree with the records.

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use serde_json::json;

use super::given::*;
use super::histories;
use crate::query::{Filter, Grouping};
use crate::records::evaluation::Evaluation;
use crate::records::request::Request;
use crate::store::ViewName;
use crate::{Projectors, Span, Time};

/// Late data and people's moves, which between them touch every view.
fn busy_site(seed: u64) -> Story {
    let random = &mut StdRng::seed_from_u64(seed);
    let mut history = histories::history(random, 150);
    history.retain(|command| command["type"] != "state.end");
    history.chunks_mut(6).for_each(|chunk| chunk.shuffle(random));
    let mut story = given(rules(histories::RULES), [values("00:30", json!({"p": 9})).with("id", "R")]);
    for (index, sent) in history.into_iter().enumerate() {
        story = story.when(Step::Command(sent));
        let unfinished = story.all::<Request>().into_iter().find(|request| request.status.is_unfinished());
        if let Some(request) = unfinished.filter(|_| index % 9 == 8) {
            let name = ["request.complete", "request.complete", "request.reject"][random.random_range(0..3)];
            story = story.when(command(name, json!({"id": request.id})));
        }
    }
    story.when_each([
        retraction("R"),
        command("class.assign", json!({"item": {"kind": "request", "id": "WR-1"}, "class": "seal"})),
        command("security.assign", json!({"item": {"kind": "observation", "id": "R"}, "level": "secret"})),
        command("message.withdraw", json!({"id": "MSG-1"})),
        command("request.raise", json!({"id": "WR-H", "asset": "A", "title": "Look"})),
        command("order.issue", json!({"requests": ["WR-H"]})),
        clock_corrected("02:00"),
    ])
}

#[test]
fn each_view_comes_out_the_same_when_it_is_rebuilt_alone() {
    let story = busy_site(1);
    let whole = story.view_at(story.position());
    for view in ViewName::ALL.iter().filter(|view| **view != ViewName::Worker) {
        let mut alone = projectors_on(whole.without(*view));
        assert!(!alone.store.agrees_on(&whole, *view), "the story leaves {view} empty");
        for (position, entries) in &story.log {
            (&mut alone as &mut Projectors).apply_entry(&entries[0], *position);
            apply_commit(&mut alone, *position, entries);
        }
        assert!(ViewName::ALL.iter().all(|each| alone.store.agrees_on(&whole, *each)), "{view}");
    }
}

#[test]
fn the_maintained_figures_are_those_that_the_requests_add_up_to() {
    for story in [2, 3].map(busy_site) {
        for grouping in Grouping::ALL {
            let figures = |filter| json!(story.ask(|reader| reader.reliability(*grouping, &filter)).unwrap());
            let maintained = figures(Filter::default());
            assert_eq!(maintained, figures(Filter { from: Some(Time::MIN.into()), ..Filter::default() }));
            assert!(
                maintained[0]["repairs"].as_u64() > Some(0)
                    && maintained[0]["mean_seconds_between_faults"].is_f64(),
                "{maintained}"
            );
        }
    }
}

#[test]
fn a_search_by_time_finds_what_a_walk_through_all_finds() {
    let by_turns = (0..260)
        .map(|hour| reading(&format!("{}d {:02}:00", hour / 24, hour % 24), f64::from(1 + 2 * (hour % 2))));
    let story = given(rules("rule = [{ id = 'low', when = 'p < 2' }]"), by_turns);
    for (first_hour, hours, status) in
        [(0, 5, None), (95, 30, Some("true")), (150, 0, None), (240, 99, Some("false")), (400, 9, None)]
    {
        let from = time("00:00") + Span::minutes(60 * first_hour);
        let to = from + Span::minutes(60 * hours);
        let fits = |found: &Evaluation| {
            (from..=to).contains(&found.at) && status.is_none_or(|status| status == found.result.as_str())
        };
        let mut expected: Vec<Evaluation> = story.all().into_iter().filter(fits).collect();
        for reverse in [false, true] {
            let (from, to, status) = (Some(from.into()), Some(to.into()), status.map(Into::into));
            let mut filter =
                Filter { from, to, status, reverse: Some(reverse), limit: Some(7), ..Filter::default() };
            let mut found = Vec::new();
            loop {
                let page = story.ask(|reader| reader.page::<Evaluation>(&filter)).unwrap();
                found.extend(page.items);
                filter.cursor = page.next;
                if filter.cursor.is_none() {
                    break;
                }
            }
            assert_eq!(found, expected);
            expected.reverse();
        }
    }
}
