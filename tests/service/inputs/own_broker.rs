//! Devices that publish on topics of their own to Techlog's broker.

use futures::StreamExt;

use super::*;

const PLANT: &str = "[inputs.hall]\npreset = 'flat'\ntopic = 'plant/{asset}'\n";

#[test]
fn a_topic_that_no_input_covers_is_counted_with_an_example_unless_it_is_ignored() {
    let service = serving(PLANT, "", &["--ignore-topics", "chat/#"]);
    let producer = service.producer();
    service.accept(json!({"asset": "P-7", "values": {"p": 1}}));
    assert!(service.run(&["doctor"]).text().contains("no message has come on one that no input covers"));
    for subject in ["chat.hello", "techlog.mian.in.P-7", "plants.P-7"] {
        producer.send_on(subject, "<b>71.3</b>");
    }
    until("both to be counted", || service.metric("uncovered_messages_total") == 2.0);
    let doctor = service.run(&["doctor"]).text();
    assert!(
        doctor.contains("2 messages on topics that no input covers") && doctor.contains("`plants/P-7`"),
        "{doctor}"
    );
    for told in [doctor, service.log(), service.page("/"), service.page("/v1/status")] {
        assert!(
            told.contains("no input covers") && !told.contains(">71.3") && !told.contains(";71.3"),
            "{told}"
        );
    }
    let page = service.page("/inputs");
    assert!(page.contains("plants/P-7") && page.contains("&lt;b&gt;71.3"), "{page}");
    assert_eq!(service.page("/readyz"), "ready\n");
}

#[test]
fn what_a_device_sent_is_hidden_from_those_who_may_not_see_everything() {
    let mut service = serving(PLANT, "", &[]);
    service.accept(json!({"type": "asset.register", "id": "hidden-pump", "security": "secret"}));
    for subject in ["plant.hidden-pump", "other.hidden-pump"] {
        service.producer().send_on(subject, "hidden-value");
    }
    until("both to be shown", || service.page("/inputs").matches("hidden-value").count() == 3);
    service.token = Some(service.create_token("admin", "admin"));
    assert!(service.page("/v1/doctor").contains("hidden-value"));
    service.token = Some(service.create_token("viewer", "viewer"));
    for path in ["/inputs", "/v1/inputs", "/v1/doctor", "/v1/status"] {
        let page = service.page(path);
        assert!(!page.contains("hidden-") && page.contains("hall"), "{path}: {page}");
    }
}

#[test]
fn a_payload_that_does_not_fit_is_a_rejection_with_its_input_its_path_and_its_bytes() {
    let service = serving(PLANT, "", &[]);
    let body = r#"{"ts": "soon", "p": 1}"#;
    service.producer().send_on("plant.P-7", body);
    assert_eq!(post(&service, "/v1/inputs/hall?asset=P-7", "{}").0, 422);
    service.producer().send_on("plant.P-7", r#"{"ts": "2999-01-01T00:00:00Z", "p": 1}"#);
    until("three rejections", || service.list("rejections").len() == 3);
    let of_subject = |code: &str| service.list(&format!("rejections?type={code}")).remove(0);
    assert_eq!(
        ["invalid_time", "missing_field"].map(|code| of_subject(code)["subject"].clone()),
        ["plant/P-7", "/v1/inputs/hall"]
    );
    assert!(of_subject("future_time")["reason"].as_str().unwrap().starts_with("input `hall`: "));
    let rejection = format!("/v1/rejections/{}", of_subject("invalid_time")["id"].as_str().unwrap());
    let kept = found("its bytes", || Some(service.get(&rejection)).filter(|it| it["body"] == body));
    assert!(kept["reason"].as_str().unwrap().starts_with("input `hall`: the time at `@.at` or"), "{kept}");
    assert_has(
        &json!(service.run(&["--json", "list", "inputs"]).lines()),
        json!([{"name": "hall", "messages": 3, "refusals": 3}]),
    );
    assert!(service.run(&["doctor"]).text().contains("the input `hall` has had 3 refusals"));
}

#[test]
fn a_message_is_stored_once_whichever_filters_it_fits_on_either_kind_of_broker() {
    let table = |(name, topic)| format!("[inputs.{name}]\ntopic = '{topic}'\nunit = '{name}'\n");
    let topics = [
        ("a", "plant/{asset}"),
        ("b", "plant/#/{asset}"),
        ("c", "+/{asset}/up"),
        ("d", "techlog/main/in/{asset}/up"),
    ];
    let (settings, outside) = (topics.map(table).concat(), Broker::start());
    for flags in [&[][..], &["--nats", &outside.url][..]] {
        let service = serving(&settings, "", flags);
        let producer = service.producer();
        let mut own = producer.wait(producer.client.subscribe("plant.A")).unwrap();
        for subject in ["plant.A", "plant.x.B", "other.C.up", "techlog.main.in.D.up"] {
            let stored = producer.wait(producer.client.request(subject, r#"{"p": 1}"#.into())).unwrap();
            assert!(String::from_utf8_lossy(&stored.payload).contains("\"seq\""), "{subject}");
        }
        assert!(producer.wait(own.next()).is_some());
        service.settle();
        let stored = service
            .list("observations")
            .into_iter()
            .map(|it| format!("{} {}", it["asset"], it["values"]["p"]["unit"]));
        assert_eq!(Vec::from_iter(stored).join(" ").replace('"', ""), "A a B b C c D d");
    }
}

#[test]
fn sparkplug_aliases_survive_a_kill_and_births_are_asked_for_again() {
    let mut service = serving("[inputs.edge]\npreset = 'sparkplug'", HOT, &[]);
    service.producer().send_on("spBv1//0.Hall2.DBIRTH.gw1.P-7", payload("sparkplug-dbirth.bin"));
    service.settle();
    service.kill();
    service.start();
    let producer = service.producer();
    let mut commands = producer.wait(producer.client.subscribe("spBv1//0.Hall2.NCMD.gw1")).unwrap();
    producer.send_on("spBv1//0.Hall2.DDATA.gw1.P-7", payload("sparkplug-ddata.bin"));
    assert_eq!(found("a request", || service.list("requests").pop())["title"], "Cool P-7");
    assert!(
        String::from_utf8_lossy(&producer.wait(commands.next()).unwrap().payload)
            .contains("Node Control/Rebirth")
    );
}

#[test]
fn a_plants_broker_that_stays_away_is_a_fault_that_names_no_password() {
    // It takes connections and never answers, as a broker does that hangs.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let service = serving(&format!("{PLANT}mqtt = 'mqtt://techlog:hunter2@{address}'"), "", &[]);
    service.until_fault("inputs", &format!("the input `hall` gets nothing from mqtt://{address}"));
    assert!(
        ![service.log(), service.page("/inputs"), service.page("/v1/inputs")].concat().contains("hunter2")
    );
}

#[test]
fn a_mistake_in_an_input_stops_the_start_and_names_its_table() {
    let site = Service::new(&[]);
    for (setting, saying) in [
        ("att = '@.t'", "unknown field `att`; did you mean `at`?"),
        ("mqtt = 'mqtt://techlog:hunter/2@broker'", "write the broker like"),
        ("mqtt = 'mqtts://127.0.0.1:1'\nmqtt_ca = 'nowhere.pem'", "cannot read nowhere.pem"),
    ] {
        site.write("techlog.toml", format!("{PLANT}{setting}"));
        let run = site.run(&["serve", "--config", "techlog.toml", "--http", "0", "--broker", "0"]);
        run.fails(2, &format!("techlog.toml: [inputs.hall]: {saying}"));
        assert!(!run.stderr.contains("hunter"));
    }
}
