//! Webhooks into Techlog, and InfluxDB's routes.

use super::*;

#[test]
fn a_maintenance_systems_webhook_completes_the_request_that_its_order_answers() {
    let service = serving(&String::from_utf8(payload("inputs.toml")).unwrap(), HOT, &[]);
    let hook = |body: Vec<u8>| post(&service, "/v1/inputs/cmms-status-change", body);
    assert!(hook(payload("cmms-status-change.json")).1.contains("there is no order `4711`"));
    service.accept(json!({"asset": "F-1", "at": "2026-01-05T09:00:00Z", "values": {"temperature": 120}}));
    service.accept(json!({"type": "order.issue", "id": "4711", "requests": ["WR-1"]}));
    assert_eq!(hook(br#"{"workOrderId": 4711, "newStatus": "ON_HOLD"}"#.into()), (200, "[]".into()));
    assert!(hook(payload("cmms-status-change.json")).1.contains("accepted"));
    let completed =
        json!({"status": "completed", "finished_at": "2026-01-05T10:00:00Z", "outcome": "watching"});
    assert_has(&service.get("/v1/requests/WR-1"), completed);
    service.accept(json!({"type": "request.reopen", "id": "WR-1"}));
    assert!(hook(payload("cmms-status-change.json")).1.contains("duplicate"));
    assert_eq!(service.list("rejections").len(), 1);
    service.run(&["audit", "replay"]).text();
}

#[test]
fn an_alert_is_one_report_however_often_and_in_whatever_words_it_is_sent() {
    let service = serving("[inputs.alerts]\npreset = 'alertmanager'", "", &[]);
    let alert = String::from_utf8(payload("alertmanager-firing.json")).unwrap();
    let status = |body: String| {
        serde_json::from_str::<Value>(&post(&service, "/v1/inputs/alerts", body).1).unwrap()[0]["status"]
            .clone()
    };
    let changes = [("", ""), ("above limit", "at 104"), ("firing", "resolved"), ("T10:00:00Z", "T11:00:00Z")];
    assert_eq!(
        json!(changes.map(|(old, new)| status(alert.replace(old, new)))),
        json!(["accepted", "duplicate", null, "accepted"])
    );
    assert_eq!(post(&service, "/v1/inputs/alert", alert).0, 404);
}

#[test]
fn line_protocol_is_answered_as_influxdb_answers() {
    let service = serving("[inputs.hosts]\npreset = 'line-protocol'\nasset = '{host}'", HOT, &[]);
    assert_eq!(post(&service, "/write?db=telegraf&rp=x", payload("telegraf-line.lp")), (204, String::new()));
    assert_eq!(
        post(&service, "/api/v2/write?org=o&bucket=hosts&precision=s", "m,host=gw p=1 1767607200").0,
        204
    );
    assert_has(&json!(service.list("observations?asset=gw")), json!([{"at": "2026-01-05T10:00:00Z"}]));
    assert_eq!(service.list("requests").len(), 1);

    let (status, answer) = post(&service, "/write", "m,asset=Q p=1\nm p=2\nm p=");
    let reason = "input `line-protocol`: line 2: there is no asset at `{asset}`";
    let told = format!("partial write: {reason}; dropped=2");
    assert_eq!(
        (status, serde_json::from_str(&answer).unwrap()),
        (400, json!({"code": "missing_field", "message": told, "error": told}))
    );
    assert_eq!(service.list("observations?asset=Q").len(), 1);
    assert_has(
        &json!(service.list("rejections")),
        json!([{"command": 2, "reason": format!("{reason} (the first of 2 refusals)")}]),
    );
    assert_eq!(post(&service, "/write?precision=days", "m,asset=Q p=1").0, 400);
    let encoded = service.call("POST", "/write").header("content-encoding", "zstd").body("x").send().unwrap();
    assert!(encoded.text().unwrap().contains("send gzip"));
}

#[test]
fn a_device_may_give_its_token_as_its_maker_does_and_only_its_role_counts() {
    let mut service = serving(&String::from_utf8(payload("inputs.toml")).unwrap(), "", &[]);
    service.token = Some(service.create_token("admin", "admin"));
    let token = service.create_token("gateway", "reporter");
    let admin = service.token.take();
    let write = |path: &str| service.call("POST", path).body("m,asset=P p=1");
    let calls = [
        write("/api/v2/write").header("authorization", format!("Token {token}")),
        write("/write").basic_auth("telegraf", Some(&token)),
        write(&format!("/write?u=telegraf&p={token}")),
        write("/api/v2/write").header("authorization", "Token wrong"),
        write("/v1/commands").basic_auth("telegraf", Some(&token)),
        service
            .call("POST", "/v1/inputs/cmms-status-change")
            .bearer_auth(&token)
            .body(payload("cmms-status-change.json")),
    ];
    assert_eq!(calls.map(|call| call.send().unwrap().status().as_u16()), [204, 204, 204, 401, 401, 403]);
    service.token = admin;
    assert_eq!(service.list("observations")[0]["actor"], "gateway");
}

#[test]
fn records_that_a_mapping_skips_are_counted() {
    let settings = "[inputs.cmms]\ncommand = [{ when.'@.status' = 'DONE', type = 'order.complete', id = '@.number' }]\n\
        [inputs.mills]\nunless.'@.state' = 'off'";
    let service = serving(settings, "", &[]);
    assert_eq!(post(&service, "/v1/inputs/cmms", r#"{"status": "DNOE", "number": 1}"#), (200, "[]".into()));
    post(&service, "/v1/inputs/mills?asset=M-1", r#"[{"state": "off"}, {"state": "on"}, {"state": "off"}]"#);
    assert_has(&json!(service.list("inputs")), json!([{"skipped": 1}, {"skipped": 2}]));
    assert!(service.run(&["list", "inputs"]).text().contains("SKIPPED"));
}

#[test]
fn the_doctor_names_each_path_that_a_message_lacked() {
    let service =
        serving("[inputs.mills]\nvalues = { vibration = '@.rms', temperature = '@.temp' }", "", &[]);
    for body in [r#"{"rms": 4.2}"#, r#"{"temp": 71}"#] {
        assert_eq!(post(&service, "/v1/inputs/mills?asset=M-1", body).0, 200);
    }
    let doctor = service.run(&["doctor"]).text();
    assert!(doctor.contains("had no value at `@.rms`; a message had no value at `@.temp`"), "{doctor}");
}
