//! Queries as of a past moment, each beside the same query now.

use crate::figures::{Figures, quantile};
use crate::harness::{Service, Value};
use crate::site::{fetch_milliseconds, page_milliseconds};
use crate::work::{BATCH, USUAL, ten_rules};
use crate::{Scale, load};

/// The console's page of the fleet takes no moment, so the list of all assets stands for it.
const QUERIES: [(&str, &str); 6] = [
    ("a list of requests", "/v1/requests?status=open&limit=100"),
    ("one request", "/v1/requests/WR-1"),
    ("an asset's observations", "/v1/observations?asset=P-7&reverse=true&limit=100"),
    ("states", "/v1/states?reverse=true&limit=100"),
    ("reliability", "/v1/reliability?by=asset"),
    ("the fleet's assets", "/v1/assets?limit=1000"),
];

/// Sends the usual work, and gives the log's position after each tenth of it.
fn load_in_tenths(service: &Service, readings: u64) -> [u64; 10] {
    let producer = service.producer();
    std::array::from_fn(|tenth| {
        let [start, end] = [tenth, tenth + 1].map(|tenths| readings * tenths as u64 / 10);
        load::batches(&producer, &USUAL.bodies(start..end, BATCH), end - start, "accepted");
        load::until_shown(service, end);
        service.get("/v1/status")["position"].as_u64().unwrap()
    })
}

fn past_milliseconds(service: &Service, path: &str, position: u64) -> f64 {
    let joint = if path.contains('?') { '&' } else { '?' };
    let (milliseconds, body) = fetch_milliseconds(service, &format!("{path}{joint}as_of={position}"));
    let answer: Value = serde_json::from_slice(&body).unwrap();
    let records = answer["items"].as_array().map_or(std::slice::from_ref(&answer), Vec::as_slice);
    let newest = records.iter().filter_map(|record| record["position"].as_u64()).max();
    assert!(!records.is_empty(), "{path} has nothing as of {position}");
    assert!(newest <= Some(position), "{path} as of {position} has a record from {newest:?}");
    milliseconds
}

pub fn queries(scale: &Scale, figures: &mut Figures) {
    let service = Service::with(&ten_rules(), &[]);
    let positions = load_in_tenths(&service, scale.readings);
    service.settle();
    let mut worst = 0_f64;
    for (name, path) in QUERIES {
        let now = figures.note(&format!("{name}, now, ms"), page_milliseconds(&service, path));
        // Each moment is earlier than the one before, so that no past that was kept can answer it.
        let moments = positions[4..9].iter().rev();
        let mut waits = Vec::from_iter(moments.map(|position| past_milliseconds(&service, path, *position)));
        let then = figures.note(&format!("{name}, as of a past moment, ms"), quantile(&mut waits, 0.5));
        worst = worst.max(figures.note(&format!("{name}, as-of ÷ now"), then / now));
    }
    figures.note("**as-of ÷ now, the worst query**", worst);
}
