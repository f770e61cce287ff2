//! A machine whose clock is wrong.
//!
//! These tests shift the service's clock, and not the broker's.

use techlog_domain::{Span, Time};

use super::*;

const QUIET: &str =
    "[[rule]]\nid = 'quiet'\nsilent = { for = '2s' }\nrequest = { title = 'Check {asset}' }\n";
const HOURLY: &str =
    "[[rule]]\nid = 'quiet'\nsilent = { for = '1h' }\nrequest = { title = 'Check {asset}' }\n";

fn site(rules: &str) -> (Service, ShiftedClock) {
    let mut service = Service::new(&["--rules", "rules.toml"]);
    service.write("rules.toml", format!("{HOT}{rules}"));
    let clock = ShiftedClock::of(&mut service);
    service.start();
    (service, clock)
}

fn untimed(asset: &str, temperature: u32) -> Value {
    json!({"asset": asset, "values": {"temperature": temperature}})
}

/// How far the newest event is ahead of the true time.
fn log_ahead(service: &Service) -> Span {
    let last = service.get("/v1/events?reverse=true&limit=1");
    last["items"][0]["recorded_at"].as_str().unwrap().parse::<Time>().unwrap() - techlog_engine::now()
}

/// A new sensor speaks once, and its silence is noticed. As-of sees it from then on, and not before.
#[track_caller]
fn assert_keeps_time(service: &Service, asset: &str) {
    service.until_ready();
    let before = techlog_engine::now();
    service.accept(untimed(asset, 20));
    until("the silence to be noticed", || service.list(&format!("requests?asset={asset}")).len() == 1);
    let seen_at = |time: Time| service.list(&format!("observations?asset={asset}&as_of={time}")).len();
    assert_eq!([seen_at(before), seen_at(techlog_engine::now())], [0, 1]);
    assert!(log_ahead(service).abs() < Span::minutes(1));
    service.run(&["audit", "replay"]).text();
}

#[test]
fn a_jump_pauses_the_timers_and_takes_readings_until_the_clock_is_right_again() {
    let (service, clock) = site(QUIET);
    for (days, way) in [(365, "ahead"), (-3, "back")] {
        clock.shift_days(days);
        service.until_fault("clock", &format!("{way}, so timers are paused"));
        service.accept(untimed(way, 104));
        service.producer().publish("in.device", untimed(way, 105));
        service.settle();
        assert!(log_ahead(&service).abs() < Span::minutes(1));
        let overdue = techlog_engine::now() + Span::seconds(3);
        until("the silence to be overdue", || techlog_engine::now() > overdue);
        assert_has(&json!(service.list(&format!("requests?asset={way}"))), json!([{"rule": "hot"}]));

        clock.shift_days(0);
        until("the timers to run", || service.list(&format!("requests?asset={way}")).len() == 2);
        assert_keeps_time(&service, &format!("after going {way}"));
    }
}

#[test]
fn a_jump_that_an_operator_confirms_is_an_outage() {
    let (service, clock) = site(HOURLY);
    service.accept(untimed("P-7", 20));
    service.run(&["confirm", "clock"]).fails(1, "clock");
    clock.shift_days(30);
    service.until_fault("clock", "techlog confirm clock");
    service.run(&["confirm", "clock"]).text();
    service.until_ready();
    service.accept(untimed("P-8", 20));
    assert!(log_ahead(&service) > Span::days(29) && service.list("requests").is_empty());

    clock.shift_seconds(30 * 86_400 + 2 * 3_600);
    until("an hour's silence to be noticed", || service.list("requests").len() == 2);
}

#[test]
fn a_gap_across_a_restart_needs_no_confirming() {
    let (mut service, clock) = site(HOURLY);
    service.accept(untimed("P-7", 20));
    service.stop();
    clock.shift_days(10);
    service.start();
    assert_eq!(service.unready(), None);
    assert_eq!((service.list("events?type=service.resumed").len(), service.list("requests").len()), (1, 0));
}

#[test]
fn a_site_that_ran_a_year_ahead_recovers_once_its_clock_is_right() {
    for mended_while_running in [false, true] {
        let (mut service, clock) = site(QUIET);
        service.accept(untimed("P-7", 104));
        service.stop();
        clock.shift_days(365);
        service.start();
        service.accept(json!([untimed("P-7", 20), {"type": "request.complete", "id": "WR-1"}]));
        assert!(log_ahead(&service) > Span::days(364));
        if mended_while_running {
            clock.shift_days(0);
        } else {
            service.stop();
            clock.shift_days(0);
            service.start();
        }
        until("the correction", || service.list("events?type=clock.corrected").len() == 1);
        assert_keeps_time(&service, "P-8");

        // A repair that was dated next year must not swallow the faults until then.
        service.accept(untimed("P-7", 110));
        assert_eq!(service.list("requests?rule=hot").len(), 2);
        let before = service.list("requests?rule=hot");
        service.run(&["rebuild"]).text();
        assert_eq!(service.list("requests?rule=hot"), before);
    }
}

#[test]
fn a_clock_that_starts_behind_the_log_writes_no_wrong_time() {
    let (mut service, clock) = site(QUIET);
    service.accept(untimed("P-7", 20));
    service.stop();
    clock.shift_days(-3_650);
    service.start();
    service.until_fault("clock", "back, so timers are paused");
    service.accept(json!({"asset": "P-7", "at": techlog_engine::now(), "values": {"temperature": 104}}));
    assert!(log_ahead(&service).abs() < Span::minutes(1));
    clock.shift_days(0);
    assert_keeps_time(&service, "P-8");
}

#[test]
fn equal_untimed_readings_all_count_after_one_from_the_future() {
    let service = Service::with("", &[]);
    let at = techlog_engine::now() + Span::minutes(2);
    service.accept(json!({"asset": "P-7", "at": at, "values": {"temperature": 20}}));
    let three = json!([untimed("P-7", 20), untimed("P-7", 20), untimed("P-7", 20)]);
    service.accept(&three);
    service.producer().publish("in.P-7", three);
    service.settle();
    assert_eq!(service.list("observations").len(), 7);
}
