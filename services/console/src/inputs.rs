//! What devices and gateways have sent, and what came on topics that no input covers.

use maud::{Markup, html};
use techlog_domain::query::Reader;
use techlog_domain::text::counted;
use techlog_wire::answers::{Example, InputStatus, InputsStatus, Uncovered};

use super::layout::PageContent;
use super::parts::{badge, card, empty, facts, second, table, with_code};
use super::{Answer, Visit};

pub async fn page(visit: Visit) -> Answer {
    let InputsStatus { items, uncovered, .. } =
        visit.http.engine.inputs(visit.caller.clearance.clone()).await?;
    visit
        .show(move |visit, reader| {
            let body = html! {
                div #inputs .stack data-live {
                    @if items.is_empty() {
                        section.card { (empty("No inputs", html! { "An " code { "[inputs.NAME]" } " table in the settings reads a device's own payloads." })) }
                    }
                    @for input in &items { (card(&input.name, details(reader, input))) }
                    (card("Topics that no input covers", strays(visit, reader, &uncovered)))
                }
            };
            let summary = html! { "What this process has heard from devices since it started." };
            Ok(PageContent { summary, ..PageContent::new("Inputs", body) })
        })
        .await
}

fn sample(reader: &Reader, Example { at, topic, payload }: &Example) -> Markup {
    html! {
        (second(reader, *at))
        @if !topic.is_empty() { " on " code { (topic) } }
        @if !payload.is_empty() { pre { (payload) } }
    }
}

fn details(reader: &Reader, input: &InputStatus) -> Markup {
    let state = if input.connected == Some(true) { "subscribed" } else { "not subscribed" };
    let messages = html! {
        (input.messages) ", at " (input.per_minute) " a minute"
        @if input.passed_over > 0 { "; " (input.passed_over) " passed over" }
        @if input.skipped > 0 { "; " (counted(input.skipped, "record")) " skipped" }
    };
    let refusals = html! {
        @if input.refusals == 0 { "None" } @else { a href="/audit/rejections" { (counted(input.refusals, "refusal")) } }
        @if let Some(last) = &input.last_refusal {
            ", the last on " (second(reader, last.at)) br; span.written { (with_code(&last.found)) }
        }
    };
    let doubts = html! {
        @for doubt in &input.doubts {
            p.sentence { (with_code(&doubt.found)) br; span.muted { (second(reader, doubt.at)) ": " (with_code(doubt.advice.as_deref().unwrap_or_default())) } }
        }
    };
    facts([
        ("Preset", input.preset.as_ref().map(|preset| html! { (preset) })),
        ("Topic", input.topic.as_ref().map(|topic| html! { code { (topic) } })),
        ("Broker", input.mqtt.as_ref().map(|broker| html! { (broker) " " (badge(state)) })),
        ("Messages", Some(messages)),
        (
            "Last message",
            Some(input.last_message.as_ref().map_or(html! { "None yet" }, |it| sample(reader, it))),
        ),
        ("Refused", Some(refusals)),
        ("In doubt", (!input.doubts.is_empty()).then_some(doubts)),
    ])
}

fn strays(visit: &Visit, reader: &Reader, Uncovered { messages, examples }: &Uncovered) -> Markup {
    let rows = html! {
        @for Example { at, topic, payload } in examples {
            tr { td { (second(reader, *at)) } td.clip { code { (topic) } } td.what { code { (payload) } } }
        }
    };
    html! {
        @if *messages > 0 {
            p { (counted(*messages, "message")) " came, and nothing was stored. Add an input, or name the topic in " code { "ignore_topics" } "." }
            (table("The latest on each topic", &["Received", "Topic", "Payload"], rows))
        } @else if visit.http.engine.link().hears_every_subject() {
            p.muted { "No message has come on one." }
        } @else {
            p.muted { "On an outside broker, only the topics of the inputs are heard." }
        }
    }
}
