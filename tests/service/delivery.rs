//! Messages on their way to webhooks.

use crate::harness::*;

/// 24 bytes of zeros.
const SECRET: &str = "whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

fn site(settings: &str, webhooks: &[(&str, &Webhook)]) -> Service {
    let tables = webhooks
        .iter()
        .map(|(name, hook)| format!("[webhooks.{name}]\nurl = '{}'\nsecret = '{SECRET}'\n", hook.url));
    let mut service = Service::new(&["--config", "techlog.toml"]);
    service.write("techlog.toml", format!("{settings}\n{}", tables.collect::<String>()));
    service.start();
    service.accept(json!({"id": "R-17", "asset": "P-7", "description": "Seal weeping"}));
    service.accept(create("M-1"));
    service
}

fn create(id: &str) -> Value {
    json!({"type": "message.create", "id": id, "message_type": "field input", "contents": [{"kind": "observation", "id": "R-17"}]})
}

#[track_caller]
fn message_when(service: &Service, holds: impl Fn(&Value) -> bool) -> Value {
    found("the message to move", || Some(service.get("/v1/messages/M-1")).filter(&holds))
}

#[test]
fn a_message_arrives_through_two_failures_and_a_kill_and_is_then_replaced() {
    let webhook = Webhook::start();
    let mut service = site("require_approval = true\nretries = ['1s', '1s', '1s']", &[("cmms", &webhook)]);
    service.run(&["message", "send", "M-1", "--to", "cmms"]).fails(1, "approve it first");
    service.run(&["message", "approve", "M-1"]).text();
    service.run(&["message", "send", "M-1", "--to", "cmms"]).text();
    let first = webhook.next().answer("500 Internal Server Error");
    let unanswered = webhook.next();
    service.kill();
    drop(unanswered);
    service.start();
    let second = webhook.next().answer("503 Service Unavailable");
    let last = webhook.next().answer("204 No Content");

    assert_eq!(
        [&second.headers["webhook-id"], &last.headers["webhook-id"]],
        [&first.headers["webhook-id"]; 2]
    );
    assert_eq!(first.body, last.body);
    let event: Value = serde_json::from_str(&last.body).unwrap();
    assert_has(
        &event,
        json!({"specversion": "1.0", "data": {"id": "M-1", "contents": [{"record": {"description": "Seal weeping"}}]}}),
    );
    let sent = message_when(&service, |message| message["status"] == "sent");
    assert_eq!(service.list("events?type=delivery.attempted").len(), 3);

    service.run(&["message", "acknowledge", "M-1"]).text();
    service.accept(json!([
        {"type": "observation.retract", "id": "R-17"},
        create("M-2"),
        {"type": "message.relate", "relating": "M-1", "related": "M-2", "relation_type": "replaces"},
    ]));
    let replaced = service.get("/v1/messages/M-1");
    let history = ["draft", "approved", "queued", "sent", "acknowledged", "replaced"]
        .map(|status| json!({"status": status}));
    assert_has(&replaced, json!({"history": history, "current_states": ["message replaced"]}));
    assert_eq!(replaced["contents"], sent["contents"]);
}

#[test]
fn retry_after_is_honoured() {
    let webhook = Webhook::start();
    let service = site("retries = ['1s']", &[("cmms", &webhook)]);
    service.accept(json!({"type": "message.send", "id": "M-1", "destination": "cmms"}));
    webhook.next().answer("429 Too Many Requests\r\nRetry-After: 3600");
    let envelope =
        &message_when(&service, |message| message["envelopes"][0]["attempts"] == 1)["envelopes"][0];
    let time = |name| envelope[name].as_str().unwrap().parse::<chrono::DateTime<chrono::Utc>>().unwrap();
    assert!((time("next_attempt_at") - time("last_attempt_at")).num_minutes() >= 59, "{envelope}");
}

#[test]
fn a_redirect_is_a_failure_and_a_failed_message_is_overdue_and_can_be_sent_again() {
    let (webhook, elsewhere) = (Webhook::start(), Webhook::start());
    let service = site("retries = []\nunsent_overdue_after = '1s'", &[("cmms", &webhook)]);
    let send = json!({"type": "message.send", "id": "M-1", "destination": "cmms"});
    service.accept(&send);
    webhook.next().answer(&format!("307 Temporary Redirect\r\nLocation: {}", elsewhere.url));
    let failed = message_when(&service, |message| message["status"] == "failed");
    assert!(failed["envelopes"][0]["last_error"].as_str().unwrap().contains("redirects are not followed"));
    assert!(elsewhere.waiting().is_none());
    until("it to be overdue", || service.list("messages?status=overdue").len() == 1);
    service.accept(&send);
    webhook.next().answer("200 OK");
    message_when(&service, |message| message["status"] == "sent");
    assert_eq!(service.list("messages?status=overdue").len(), 0);
}

#[test]
fn a_dead_destination_delays_no_other() {
    let (dead, alive) = (Webhook::start(), Webhook::start());
    let service = site("", &[("dead", &dead), ("alive", &alive)]);
    let send = |destination: &str| json!({"type": "message.send", "id": "M-1", "destination": destination});
    service.accept(send("dead"));
    let _hanging = dead.next();
    service.accept(json!([send("alive"), send("nats")]));
    alive.next().answer("200 OK");
    let message =
        message_when(&service, |message| (1..3).all(|index| message["envelopes"][index]["status"] == "sent"));
    assert_has(&message["envelopes"][0], json!({"status": "queued", "attempts": 0}));
    assert_eq!(service.producer().out()[0].0, "message.sent");
    assert_eq!(service.send(send(&alive.url))[0]["error"]["code"], "not_found");
}
