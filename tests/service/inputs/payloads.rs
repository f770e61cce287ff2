//! The payloads of `tests/devices`, each by `techlog decode`, over NATS and over HTTP.

use super::*;

struct Payload {
    file: String,
    /// Its name in the settings.
    input: String,
    preset: Option<String>,
    topic: Option<String>,
    /// For one that says nothing of its asset.
    asset: Option<&'static str>,
    right: Vec<Value>,
}

fn payloads() -> Vec<Payload> {
    let expected: serde_json::Map<String, Value> = serde_json::from_slice(&payload("expected.json")).unwrap();
    let each = expected.into_iter().map(|(file, case)| {
        let text = |name: &str| case[name].as_str().map(String::from);
        let input = text("preset").unwrap_or_else(|| file.split('.').next().unwrap().into());
        let asset = (input == "flat" || file == "thingsboard-ts-values.json").then_some("P-7");
        let mut right = case["right"].as_array().unwrap().clone();
        if file == "cmms-status-change.json" {
            (right[0]["type"], right[0]["id"]) = (json!("order.complete"), json!("4711"));
        }
        Payload { file, input, preset: text("preset"), topic: text("topic"), asset, right }
    });
    each.collect()
}

impl Payload {
    /// One without a time must be timed by its receipt, which is later than any that a payload gives.
    #[track_caller]
    fn check(&self, found: &[Value]) {
        let mut right = self.right.clone();
        for (right, found) in right.iter_mut().zip(found) {
            assert_eq!(
                found.get("values").filter(|it| **it != json!({})),
                right.get("values"),
                "{}",
                self.file
            );
            if right["at"].is_null() && found["at"].as_str() > Some("2026-01-06") {
                right["at"] = found["at"].clone();
            }
        }
        assert_has(&json!(found), json!(right));
    }
}

#[test]
fn decode_gives_the_right_commands_with_no_service() {
    for case in payloads() {
        let mut command = techlog();
        command.current_dir(repository("tests/devices")).arg("decode");
        match &case.preset {
            Some(preset) => command.args(["--preset", preset]),
            None => command.args(["--config", "inputs.toml", "--input", &case.input]),
        };
        command.args(case.topic.iter().flat_map(|topic| ["--topic", topic]));
        command.args(case.asset.iter().flat_map(|asset| ["--asset", asset]));
        let birth = (case.file == "sparkplug-ddata.bin").then_some("sparkplug-dbirth.bin");
        case.check(&Run::of(command.args(birth).arg(&case.file)).lines()[birth.iter().len()..]);
    }
}

#[test]
fn a_preset_that_is_printed_works_as_an_input_of_ones_own() {
    let site = Service::new(&[]);
    site.write(
        "techlog.toml",
        site.run(&["decode", "--preset", "tasmota", "--show"]).text().replace("\"W\"", "\"kW\""),
    );
    site.write("payload", payload("tasmota-sensor.json"));
    let decode = |topic| {
        site.run(&["decode", "--config", "techlog.toml", "--input", "tasmota", "--topic", topic, "payload"])
    };
    assert_eq!(decode("tele/a/SENSOR").lines()[0]["values"]["energy_power"]["unit"], "kW");
    decode("other").fails(1, "payload: input `tasmota`: there is no asset at `{asset}`");
    site.run(&["decode", "--preset", "tasmotta", "payload"]).fails(2, "did you mean `tasmota`?");
}

/// Each preset is an input. Those that have no topic of their own, or need an asset, are given one.
fn settings() -> String {
    let mut presets = Vec::from_iter(payloads().into_iter().filter_map(|case| case.preset));
    presets.sort();
    presets.dedup();
    let table = |preset: &String| {
        let more = match preset.as_str() {
            "flat" => "topic = 'flat/{asset}'",
            "thingsboard" => "asset = ['{key}', 'P-7']",
            "line-protocol" | "telegraf-json" | "alertmanager" => &format!("topic = '{preset}'"),
            _ => "",
        };
        format!("[inputs.{preset}]\npreset = '{preset}'\n{more}\n")
    };
    presets.iter().map(table).chain([String::from_utf8(payload("inputs.toml")).unwrap()]).collect()
}

/// Several payloads give the same reading, so a receipt says which observations are each one's.
#[test]
fn each_is_stored_rightly_over_http() {
    let service = serving(&settings(), "", &[]);
    for case in payloads().into_iter().filter(|case| case.input != "cmms-status-change") {
        let query = [("topic", case.topic.as_deref()), ("asset", case.asset)];
        let call = service.call("POST", &format!("/v1/inputs/{}", case.input)).query(&query);
        let receipts: Vec<Value> = call.body(payload(&case.file)).send().unwrap().json().unwrap();
        let stored =
            |receipt: &Value| service.get(&format!("/v1/observations/{}", receipt["id"].as_str().unwrap()));
        case.check(&Vec::from_iter(receipts.iter().map(stored)));
    }
}

#[test]
fn each_is_stored_rightly_from_its_own_topic() {
    let service = serving(&settings(), "", &[]);
    let (producer, mut sent) = (service.producer(), 0);
    for case in payloads().into_iter().filter(|case| case.input != "cmms-status-change") {
        let topic = match case.input.as_str() {
            "flat" => "flat/P-7",
            "line-protocol" | "telegraf-json" | "alertmanager" => &case.input,
            _ => case.topic.as_deref().unwrap(),
        };
        producer.send_on(&techlog_wire::subject::of_topic(&topic.replace(' ', "%20")), payload(&case.file));
        let is_stored = |right: &Value| {
            let at = right["at"].as_str().map(|at| format!("&from={at}&to={at}")).unwrap_or_default();
            let found = service.list(&format!("observations?asset={}{at}", right["asset"].as_str().unwrap()));
            found.iter().any(|it| {
                right.get("values").map_or(it["classes"] == right["classes"], |all| it["values"] == *all)
            })
        };
        until(&case.file, || case.right.iter().all(is_stored));
        sent += u64::from(!case.right.is_empty());
    }
    let counted =
        |name: &str| service.list("inputs").iter().map(|input| input[name].as_u64().unwrap()).sum::<u64>();
    until("each to be counted", || counted("messages") - counted("passed_over") == sent);
    assert_eq!((counted("refusals"), service.metric("uncovered_messages_total")), (0, 0.0));
}
