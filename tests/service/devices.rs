//! Flat objects, SenML and CloudEvents. `tests/outside` tries them with other people's clients.

use crate::harness::*;

#[test]
fn a_flat_object_is_timed_by_the_broker_even_if_it_waited() {
    let broker = Broker::start();
    let mut service = Service::with("", &["--nats", &broker.url, "--flat-readings"]);
    service.stop();
    let before = techlog_engine::now();
    Producer::connect(&broker.url).publish("in.P%207", json!({"temperature": 71.3}));
    let after = techlog_engine::now();
    service.start();
    let reading = found("the reading", || service.list("observations").pop());
    assert_has(&reading, json!({"asset": "P 7", "values": {"temperature": 71.3}}));
    assert!((before..=after).contains(&reading["at"].as_str().unwrap().parse().unwrap()), "{reading}");
}

#[test]
fn values_that_name_no_asset_are_of_the_subjects_asset_as_a_flat_object_is() {
    let service = Service::with("", &["--flat-readings"]);
    for (second, mut body) in
        [json!({}), json!({"asset": "P-7"}), json!({"model": "CP-200"})].into_iter().enumerate()
    {
        (body["at"], body["values"]) = (json!(1_767_607_200 + second), json!({"rpm": 900}));
        service.producer().publish("in.P-9", body);
    }
    service.settle();
    let mut stored = service.list("observations");
    stored.sort_by_key(|it| it["at"].to_string());
    assert_has(&json!(stored), json!([{"asset": "P-9"}, {"asset": "P-7"}, {"asset": null}]));
}

#[test]
fn a_flat_object_that_the_site_does_not_allow_names_the_setting() {
    let service = Service::with("", &[]);
    service.producer().publish("in.P-7", json!({"temperature": 71.3}));
    let rejection = found("the rejection", || service.list("rejections").pop());
    assert!(rejection.to_string().contains("--flat-readings"), "{rejection}");
}

#[test]
fn a_pack_is_the_same_in_a_body_a_file_and_an_event() {
    let service = Service::with("", &[]);
    let pack =
        json!([{"bn": "P-7:", "bt": 1_767_607_200, "n": "rpm", "v": 900}, {"n": "rpm", "t": -60, "v": 800}]);
    assert_eq!(service.accept(format!("\u{feff}{pack}")).len(), 2);

    service.write("pack.json", format!("{pack:#}"));
    assert_eq!(service.run(&["import", "pack.json"]).text(), "0 accepted, 2 duplicate, 0 refused\n");

    let event = json!({
        "specversion": "1.0", "id": "1", "source": "/gateway", "type": "pack", "time": "2026-01-05T10:00:00Z",
        "data": [{"bn": "P-7:", "n": "rpm", "v": 900}, {"n": "rpm", "t": -60, "v": 800}],
    });
    assert_has(&json!(service.send(event)), json!([{"status": "duplicate"}, {"status": "duplicate"}]));
}

#[test]
fn an_event_that_comes_twice_acts_once() {
    let service = Service::with("", &[]);
    for (id, data) in [("1", json!({"values": {"rpm": 900}})), ("2", json!([{"n": "rpm", "v": 800}]))] {
        let mut event = json!({
            "specversion": "1.0", "id": id, "source": "/gateway", "type": "reading", "subject": "P-7", "data": data,
        });
        service.accept(&event);
        assert_eq!(service.send(&event)[0]["status"], "duplicate");
        event["time"] = json!("2026-01-05T10:00:00Z");
        assert_eq!(service.send(&event)[0]["status"], "duplicate");
        event["data"] = json!({"values": {"rpm": 1}});
        assert_eq!(service.send(&event)[0]["error"]["code"], "key_reused");
    }
    assert_has(&json!(service.list("observations")), json!([{"asset": "P-7"}, {"asset": "P-7"}]));
}

#[test]
fn the_headers_of_a_binary_event_are_unquoted_and_checked() {
    let service = Service::with("", &[]);
    let send = |id: &str, subject: &str| {
        let headers = [
            ("ce-specversion", "\"1.0\""),
            ("ce-id", id),
            ("ce-source", "/g"),
            ("ce-type", "t"),
            ("ce-subject", subject),
        ];
        let call = headers
            .iter()
            .fold(service.call("POST", "/v1/commands"), |call, (name, it)| call.header(*name, *it));
        call.body(r#"{"values": {"rpm": 900}}"#).send().unwrap().json::<Value>().unwrap()[0].clone()
    };
    assert_eq!(send("1", "\"K%C3%BChler 7\"")["status"], "accepted");
    assert_eq!(send("\"1\"", "K%C3%BChler%207")["status"], "duplicate");
    assert_eq!(
        send("2", "K%FChler")["error"]["message"],
        "the header `ce-subject` is not UTF-8; send it as UTF-8"
    );
    assert_has(&json!(service.list("observations")), json!([{"asset": "Kühler 7"}]));
}

#[test]
fn a_flat_object_gives_its_own_time_and_quality_unless_a_rule_names_them() {
    let service = Service::with("[[rule]]\nid = 'slow'\nwhen = 'ts > 60'", &["--flat-readings"]);
    let (producer, at) = (service.producer(), "2026-01-05T10:00:00Z");
    producer.publish(
        "in.A./",
        json!({"TimeStamp": 1_767_607_200_000_000_000_u64, "motor": {"rpm": 900}, "name": "a"}),
    );
    producer.publish("in.B", json!({"Time": at, "quality": "Bad", "p": 0}));
    producer.publish("in.C", json!({"at": at, "ts": 61, "time": "morning"}));
    producer.publish("in.D", json!({"time": "morning", "p": 1}));
    until("the readings", || service.list("observations").len() == 4);
    let asked = |asset: &str| service.list(&format!("observations?asset={asset}")).remove(0);
    assert_eq!(["A", "B", "C"].map(|asset| asked(asset)["at"].clone()), [at, at, at]);
    assert_eq!(
        ["A", "B", "C", "D"].map(|asset| asked(asset)["values"].clone()),
        [
            json!({"motor_rpm": 900, "name": "a"}),
            json!({"p": null}),
            json!({"time": "morning", "ts": 61}),
            json!({"p": 1, "time": "morning"})
        ]
    );
}

#[test]
fn a_percent_in_a_pack_is_a_warning_until_the_settings_say_what_it_means() {
    let pack = json!([{"n": "tank:level", "u": "%", "v": 0.9}]);
    let rules = "[metrics.level]\nunit = '%'\n[[rule]]\nid = 'full'\nwhen = 'level > 80'";
    for (flags, episodes, warns) in [(&[][..], 0, true), (&["--senml-percent", "ratio"][..], 1, false)] {
        let service = Service::with(rules, flags);
        service.accept(&pack);
        assert_eq!(service.list("episodes").len(), episodes);
        assert_eq!(service.run(&["doctor"]).text().contains("set `senml_percent`"), warns);
    }
}

#[test]
fn a_filter_that_is_given_twice_is_refused_by_every_way_in() {
    let service = Service::with("", &[]);
    for path in ["/v1/requests?status=open&status=completed", "/assets?model=a&model=b"] {
        let answer = service.call("GET", path).send().unwrap();
        assert!(answer.status() == 400 && answer.text().unwrap().contains("is given twice"), "{path}");
    }
    let answer = service.producer().ask("query.requests", r#"{"status": "open", "status": "completed"}"#);
    assert!(answer["error"]["message"].as_str().unwrap().contains("`status` is given twice"), "{answer}");
}

#[test]
fn nats_tools_discover_the_service() {
    let service = Service::with("", &[]);
    let producer = service.producer();
    let ask = |subject: &str| {
        let reply = producer.wait(producer.client.request(subject.to_owned(), "".into())).unwrap();
        serde_json::from_slice::<Value>(&reply.payload).unwrap()
    };
    producer.ask("cmd", "[]");
    let id = ask("$SRV.PING")["id"].as_str().unwrap().to_owned();
    let endpoints = json!([{"subject": "techlog.main.cmd"}, {"subject": "techlog.main.query.*"}]);
    assert_has(
        &ask("$SRV.INFO.techlog"),
        json!({"type": "io.nats.micro.v1.info_response", "endpoints": endpoints}),
    );
    let counts = json!([{"name": "cmd", "num_requests": 1}, {"name": "query", "num_requests": 0}]);
    assert_has(&ask(&format!("$SRV.STATS.techlog.{id}")), json!({"endpoints": counts}));
}
