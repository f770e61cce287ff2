//! A reading comes in, and one work request goes out.

use crate::harness::*;

pub const HOT: &str = r#"
[[rule]]
id = "hot"
when = "temperature > 100"
request = { title = "Cool {asset}" }
"#;

pub fn reading(minute: u32, temperature: f64) -> Value {
    json!({"asset": "P-7", "at": format!("2026-01-05T10:{minute:02}:00Z"), "values": {"temperature": temperature}})
}

fn raised(producer: &Producer) -> Vec<Value> {
    let out = producer.out().into_iter();
    out.filter(|(subject, _)| subject == "request.raised").map(|(_, event)| event).collect()
}

#[test]
fn a_request_comes_out_for_a_reading_that_went_in() {
    let service = Service::with(HOT, &[]);
    let producer = service.producer();
    assert_has(&producer.ask("cmd", reading(0, 104.5)), json!([{"status": "accepted"}]));
    let event = found("the request", || raised(&producer).pop());
    assert_has(&event, json!({"specversion": "1.0", "data": {"id": "WR-1", "title": "Cool P-7"}}));
    let story = service.run(&["why", "WR-1"]).text();
    assert!(["hot", "temperature > 100", "104.5"].iter().all(|part| story.contains(part)), "{story}");
}
