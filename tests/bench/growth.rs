//! How the service holds up as history, the fleet, the rules and the work grow.

use std::ops::Range;

use crate::figures::{Figures, rate, seconds};
use crate::harness::{Service, json};
use crate::intake::loaded;
use crate::site::{page_milliseconds, peak_megabytes};
use crate::work::{BATCH, Fleet, ONE_RULE, USUAL, ten_rules};
use crate::{Scale, load};

fn speed(service: &Service, fleet: Fleet, indexes: Range<u64>, status: &str) -> f64 {
    let (producer, count) = (service.producer(), indexes.end - indexes.start);
    let bodies = fleet.bodies(indexes, BATCH);
    rate(count, || load::batches(&producer, &bodies, count, status))
}

pub fn unusual_readings(scale: &Scale, figures: &mut Figures) {
    let (service, count) = (Service::with(&ten_rules(), &[]), scale.of(2_000_000));
    let usual = speed(&service, USUAL, count..2 * count, "accepted");
    figures.note("sent again ÷ usual rate", speed(&service, USUAL, count..2 * count, "duplicate") / usual);
    let (service, named) = (Service::with(&ten_rules(), &[]), Fleet { own_ids: true, ..USUAL });
    figures.note(
        "with random ids of their own ÷ usual rate",
        speed(&service, named, 0..count, "accepted") / usual,
    );
}

pub fn many_rules(scale: &Scale, figures: &mut Figures) {
    let other = |number| format!("[[rule]]\nid = 'other-{number}'\nwhen = 'metric_{number} > 1'\n");
    let (_, usual) = loaded(&ten_rules(), scale.of(2_000_000));
    let (_, crowded) =
        loaded(&(ten_rules() + &(0..1_000).map(other).collect::<String>()), scale.of(2_000_000));
    figures.note("1,000 more rules on other metrics ÷ usual rate", crowded / usual);
}

pub fn many_assets(scale: &Scale, figures: &mut Figures) {
    let (service, fleet) = (Service::with(&ten_rules(), &[]), Fleet { assets: scale.of(100_000), ..USUAL });
    let name = format!("{} assets", fleet.assets);
    // An asset's first reading records each rule's first result, so it costs as much as ten events.
    let first = speed(&service, fleet, 0..fleet.assets, "accepted");
    let later = speed(&service, fleet, fleet.assets..scale.readings, "accepted");
    let seconds = fleet.assets as f64 / first + (scale.readings - fleet.assets) as f64 / later;
    let whole = figures.note(&format!("{name}, readings/s"), scale.readings as f64 / seconds);
    figures.note(&format!("{name}, peak memory, MB"), peak_megabytes(&service));
    drop(service);
    let (_, usual) = loaded(&ten_rules(), scale.readings);
    figures.note(&format!("{name} ÷ usual rate"), whole / usual);
    figures.note(&format!("{name}, after each one's first reading ÷ usual rate"), later / usual);
}

/// Each request comes with its message. The first `finished` of them are completed.
fn raise_requests(service: &Service, count: u64, finished: u64) {
    for start in (0..count).step_by(BATCH as usize) {
        let raise = |number: u64| {
            let priority = ["low", "normal", "high", "urgent"][number as usize / 1_000 % 4];
            json!({"type": "request.raise", "asset": format!("P-{}", number % 1_000), "title": "Inspect", "priority": priority})
        };
        service.accept(serde_json::Value::from_iter((start..count.min(start + BATCH)).map(raise)));
        if start < finished {
            let complete =
                |number: u64| json!({"type": "request.complete", "id": format!("WR-{}", number + 1)});
            service.accept(serde_json::Value::from_iter((start..finished.min(start + BATCH)).map(complete)));
        }
    }
}

pub fn pages(scale: &Scale, figures: &mut Figures) {
    let service = Service::with(ONE_RULE, &[]);
    let points = scale.of(1_000_000);
    speed(&service, Fleet { assets: 1, ..USUAL }, 0..points, "accepted");
    speed(&service, USUAL, points..scale.readings, "accepted");
    raise_requests(&service, scale.of(100_000), 0);
    figures.note("work queue page, ms", page_milliseconds(&service, "/"));
    assert_eq!(service.get("/v1/requests/WR-1")["asset"], "P-0");
    let request = page_milliseconds(&service, "/requests/WR-1");
    figures.note(&format!("page of a request on an asset with {points} readings, ms"), request);
    let chart = page_milliseconds(&service, "/assets/P-0?from=2024-01-01&to=2024-06-01");
    figures.note(&format!("asset page with charts of {points} readings, ms"), chart);
}

pub fn many_requests(scale: &Scale, figures: &mut Figures) {
    let (service, count) = (Service::with("", &[]), scale.of(1_100_000));
    figures.note(
        "requests with their messages, a second",
        rate(count, || raise_requests(&service, count, scale.of(1_000_000))),
    );
    let page = page_milliseconds(&service, "/v1/requests?asset=P-7&priority=urgent&status=open");
    figures.note(&format!("{count} requests, a filtered page, ms"), page);
    for path in ["/fleet", "/v1/reliability?by=asset", "/v1/reliability?by=class"] {
        figures.note(&format!("{count} requests, `{path}`, ms"), page_milliseconds(&service, path));
    }
    figures.note(&format!("{count} requests, peak memory, MB"), peak_megabytes(&service));
}

pub fn long_history(scale: &Scale, figures: &mut Figures) {
    let (mut service, step) = (Service::with(&ten_rules(), &[]), scale.readings);
    let speeds: Vec<f64> =
        (0..10).map(|tenth| speed(&service, USUAL, tenth * step..(tenth + 1) * step, "accepted")).collect();
    let name = format!("{} readings", 10 * step);
    figures.note(&format!("{name}, last tenth's rate ÷ first's"), speeds[9] / speeds[0]);
    figures.note(&format!("{name}, peak memory, MB"), peak_megabytes(&service));
    service.kill();
    figures.note(&format!("{name}, ready after kill -9, s"), seconds(|| service.start()));
    service.stop();
    figures.note(&format!("{name}, ready after a clean stop, s"), seconds(|| service.start()));
    assert_eq!(service.get("/v1/status")["observations"], 10 * step);
}
