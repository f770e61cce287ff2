//! The round trip: a request goes out, an order's number comes back, and later its completion.

use super::*;

const CMMS: &str = r#"
    [webhooks.cmms]
    url = "URL"
    events = ["request.raised"]
    headers = { Authorization = "Bearer key-of-the-cmms" }
    template = '{"text": "{{ request.title }}", "tag": "{{ asset.id }}", "reference": "{{ request.id }}"}'
    order_number = "$.order.number"
"#;

fn ordered(service: &Service, request: &str) -> Value {
    found("the order", || service.list(&format!("orders?request={request}")).pop())
}

#[test]
fn the_number_in_its_answer_is_recorded_and_completes_the_request() {
    let (service, [cmms]) = site(CMMS);
    service.accept(low_oil("P \"7\""));
    let call = cmms.next().answer_with("201 Created", r#"{"order": {"number": 4711}}"#);
    assert_eq!(
        call.json(),
        json!({"text": "Check the oil on P \"7\"", "tag": "P \"7\"", "reference": "WR-1"})
    );
    assert_eq!(call.headers["authorization"], "Bearer key-of-the-cmms");
    assert_has(&ordered(&service, "WR-1"), json!({"id": "4711", "destination": "cmms"}));
    let again = json!({"type": "order.issue", "id": "4711", "requests": ["WR-1"]});
    assert_eq!(service.send(again)[0]["status"], "duplicate");

    service.accept(low_oil("P-8"));
    cmms.next().answer_with("200 OK", r#"{"order": {"number": "4711"}}"#);
    assert_has(&ordered(&service, "WR-2"), json!({"requests": ["WR-1", "WR-2"]}));

    service.accept(json!({"type": "order.complete", "id": "4711"}));
    let done = json!({"status": "completed", "outcome": "watching", "orders": ["4711"]});
    assert_has(&json!(service.list("requests")), json!([done, done]));
    service.run(&["audit", "replay"]).text();
    assert!(
        !service.log().contains("key-of-the-cmms")
            && !json!(service.list("events")).to_string().contains("key-of")
    );
}

#[test]
fn an_answer_without_a_usable_number_is_not_sent_again_and_does_not_pass_in_silence() {
    let (service, [cmms]) = site(CMMS);
    let answers = [
        ("<html>Welcome</html>", "is not JSON"),
        (r#"{"order": {"id": 1}}"#, "does not have one number or text at $.order.number"),
        (r#"{"order": {"number": "WO-1"}}"#, "names the order `WO-1`, which is another's"),
    ];
    for (number, (answer, saying)) in (1..).zip(answers) {
        service.accept(raise("Look"));
        cmms.next().answer_with("200 OK", answer);
        until(saying, || troubles(&service).contains(saying));
        assert_eq!(service.get(&format!("/v1/requests/WR-{number}"))["status"], "open");
        service.accept(json!({"type": "order.issue", "requests": [format!("WR-{number}")]}));
        assert_eq!(troubles(&service), "[]");
    }
    assert!(cmms.waiting().is_none());
}

#[test]
fn a_system_that_nothing_sends_requests_to_is_a_warning_until_a_rule_names_it() {
    let (service, [cmms]) = site(&CMMS.replace(r#"events = ["request.raised"]"#, ""));
    let warning = "`cmms` has an `order_number`, but no request is sent to it";
    assert!(troubles(&service).contains(warning) && service.log().contains(warning));

    service.write("named.toml", RULES.replace(r#""high""#, r#""high", notify = ["cmms"]"#));
    service.run(&["rules", "apply", "named.toml"]).text();
    assert_eq!(troubles(&service), "[]");
    service.accept(low_oil("P-7"));
    cmms.next().answer_with("201 Created", r#"{"order": {"number": 4711}}"#);
    assert_eq!(ordered(&service, "WR-1")["id"], "4711");
}

#[test]
fn the_warning_lasts_until_every_request_has_its_order() {
    let (service, [cmms]) = site(CMMS);
    for _ in 0..2 {
        service.accept(raise("Look"));
        cmms.next().answer_with("200 OK", "{}");
    }
    until("both warnings", || troubles(&service).contains("other requests"));
    service.accept(json!({"type": "order.issue", "requests": ["WR-2"]}));
    until("one warning", || !troubles(&service).contains("other requests"));
    assert!(troubles(&service).contains("took WR-1, but its answer does not have"));
    service.accept(json!({"type": "request.reject", "id": "WR-1"}));
    until("no warning", || troubles(&service) == "[]");
}

#[test]
fn a_priority_that_comes_back_makes_no_second_order_and_one_that_is_made_is_told() {
    let (service, [cmms]) = site(&format!("{CMMS}min_priority = 'high'\nremind_after = '1h'"));
    service.accept(low_oil("P-7"));
    cmms.next().answer_with("200 OK", r#"{"order": {"number": 1}}"#);
    ordered(&service, "WR-1");
    for priority in ["low", "high"] {
        service.accept(json!({"type": "request.prioritise", "id": "WR-1", "priority": priority}));
    }
    assert_eq!(
        service.list("envelopes").iter().filter(|envelope| envelope["destination"] == "cmms").count(),
        1
    );

    service.accept(json!({"type": "request.assign", "id": "WR-1", "due": "2026-01-05"}));
    cmms.next().answer_with("200 OK", r#"{"order": {"number": 2}}"#);
    until("the warning", || troubles(&service).contains("a second order, `2` beside `1`"));
    service.accept(json!({"type": "order.complete", "id": 2, "failure_code": "seal"}));
    until("no warning", || troubles(&service) == "[]");
}

#[test]
fn a_stop_waits_for_the_answer_that_is_on_its_way() {
    let (mut service, [cmms]) = site(CMMS);
    service.accept(raise("Look"));
    let call = cmms.next();
    service.signal("TERM");
    until("the stop", || service.log().contains("stopping"));
    call.answer_with("200 OK", r#"{"order": {"number": 1}}"#);
    assert_eq!(service.ended(), Some(0));
    service.start();
    assert_eq!(service.get("/v1/requests/WR-1")["orders"], json!(["1"]));
}

#[test]
fn a_refused_message_is_not_hidden_by_the_next_that_gets_through() {
    let (service, [cmms]) = site(&format!("{CMMS}retries = ['1h']"));
    service.accept(raise("Refused"));
    cmms.next().answer("400 Bad Request");
    service.accept(json!([{"type": "request.raise", "asset": "P-8", "title": "Hidden", "security": "secret"}, raise("Taken")]));
    cmms.next().answer_with("200 OK", r#"{"order": {"number": 1}}"#);
    until("the warning", || troubles(&service).contains("wait for another try: the webhook answered 400"));
    service.open("/").says(200, &["Notices are not getting through", "1 message withheld"]);
    service.run(&["destination", "retry", "cmms"]).text();
    cmms.next().answer_with("200 OK", r#"{"order": {"number": 2}}"#);
    until("no warning", || troubles(&service) == "[]");
}

#[test]
fn another_readers_acknowledgement_hides_no_failure_and_a_withdrawal_ends_it() {
    let (service, [cmms]) = site(&format!("{CMMS}retries = []"));
    service.accept(raise("Look"));
    let call = cmms.next();
    until("the output", || service.get("/v1/messages/MSG-1")["status"] == "sent");
    service.accept(json!({"type": "message.acknowledge", "id": "MSG-1"}));
    call.answer("500 Internal Server Error");
    until("the fault", || troubles(&service).contains("destination retry cmms"));
    service.run(&["destination", "retry", "cmms"]).text();
    cmms.next().answer("500 Internal Server Error");
    until("the second failure", || troubles(&service).contains("2 times"));
    service.run(&["message", "withdraw", "MSG-1"]).text();
    until("no fault", || troubles(&service) == "[]");
    assert_eq!(service.get("/v1/messages/MSG-1")["status"], "acknowledged");
    service.run(&["message", "withdraw", "MSG-1"]).fails(1, "acknowledged");
    service.run(&["audit", "replay"]).text();
}

#[test]
fn the_sites_health_names_no_classified_request() {
    let (service, [cmms]) = site(&format!("{CMMS}clearance = 'secret'"));
    service.accept(
        json!({"type": "request.raise", "id": "hush", "asset": "P-8", "title": "Look", "security": "secret"}),
    );
    cmms.next().answer_with("200 OK", "{}");
    until("the warning", || troubles(&service).contains("which is classified"));
    assert!(!troubles(&service).contains("hush"));
}

#[test]
fn a_webhook_of_the_first_release_gets_the_body_that_it_did() {
    let old = "[webhooks.old]\nurl = 'URL'\nsecret = 'whsec_AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA'\n";
    let (service, [old, _cmms]) = site(&format!("{old}{CMMS}"));
    service.accept(json!([low_oil("P-7"), {"type": "message.send", "id": "MSG-1", "to": "old"}]));
    let call = old.next().answer("204 No Content");
    let names = |object: &Value| Vec::from_iter(object.as_object().unwrap().keys().cloned()).join(" ");
    let data = &call.json()["data"];
    assert_eq!(
        names(data),
        "id message_type purpose defined_by contents created_at status envelope security"
    );
    assert_eq!(
        names(&data["contents"][0]["record"]),
        "id rule group asset model class title description priority status raised_at finished_at note episodes \
         repeat_of outcome evidence_retracted notify"
    );
    assert_eq!(call.headers["content-type"], "application/cloudevents+json");
    assert!(call.headers["webhook-signature"].starts_with("v1,"));
}

#[test]
fn a_message_without_a_request_fails_and_makes_no_blank_order() {
    let without = |key: &str| Vec::from_iter(CMMS.lines().filter(|line| !line.contains(key))).join("\n");
    for settings in [without("order_number"), without("template")] {
        let (service, [cmms]) = site(&settings);
        service.accept(json!([
            {"type": "message.create", "id": "M-A", "message_type": "field input"},
            {"type": "message.send", "id": "M-A", "to": "cmms"},
        ]));
        until("the fault", || troubles(&service).contains("only messages that carry a request"));
        assert_eq!(service.get("/v1/messages/M-A")["status"], "failed");
        assert!(cmms.waiting().is_none());
        service.run(&["message", "withdraw", "M-A"]).text();
        until("no fault", || troubles(&service) == "[]");

        service.accept(json!({"type": "destination.test", "id": "cmms"}));
        cmms.next().answer("200 OK");
    }
}
