use super::*;

#[test]
fn a_flat_reading_takes_its_time_from_any_usual_field_in_any_unit() {
    let flat = &mut given("preset = 'flat'");
    for time in [
        "1767607200",
        "1767607200.0",
        "1767607200000",
        "1767607200000000",
        "1767607200000000999",
        "\"1767607200\"",
    ] {
        for name in ["ts", "Time", "TIMESTAMP", "at"] {
            flat.gives(format!(r#"{{"{name}": {time}, "p": 1}}"#), ["P 10:00:00 p=1"]);
        }
    }
    flat.gives(r#"{"AT": 21.5}"#, ["P now at=21.5"]).gives(r#"{"ts": null, "p": 1}"#, ["P now p=1"]);
    flat.gives(r#"{"time": "soon", "p": 1}"#, ["input `in`: the time at …`@.time`…`soon` is not a time…"]);
}

#[test]
fn a_time_before_2000_is_an_unset_clock_unless_it_is_at() {
    let flat = &mut given("preset = 'flat'");
    flat.gives(r#"{"Time": "1970-01-01T00:03:10", "p": 1}"#, ["P now p=1", "note: …never set…"]);
    flat.gives(r#"{"at": "1999-01-01T00:00:00Z", "p": 1}"#, ["P 1999-01-01T00:00:00 p=1"]);
    flat.gives(
        r#"{"ts": 1000000000, "p": 1}"#,
        ["P 2001-09-09T01:46:40 p=1", "note: a reading is dated 2001…"],
    );
}

#[test]
fn a_local_time_in_the_repeated_hour_is_the_one_that_is_near() {
    for (received_at, at) in [("2026-10-25T00:30:02Z", "00:30"), ("2026-10-25T01:30:02Z", "01:30")] {
        Case {
            zone: Tz::Europe__Rome,
            received_at: received_at.parse().unwrap(),
            ..given("preset = 'tasmota'")
        }
        .gives(r#"{"Time": "2026-10-25T02:30:00", "p": 1}"#, [&format!("P 2026-10-25T{at}:00 p=1")]);
    }
    given("at = '{@.d} {@.t}'\ntime_format = '%d.%m.%Y %H:%M'\ntimezone = 'Europe/Rome'")
        .gives(r#"{"d": "05.01.2026", "t": "11:00", "p": 1}"#, ["P 10:00:00 p=1"]);
}

#[test]
fn a_guessed_field_stays_a_metric_where_the_rules_name_it() {
    let named_metrics = ["time", "quality", "name"].into_iter().map(Id::new).collect();
    Case { named_metrics, ..given("preset = 'flat'") }.gives(
        r#"{"Time": 42, "quality": "Bad", "name": "a", "id": 7}"#,
        ["P now name=a quality=Bad time=42"],
    );
}

#[test]
fn a_quality_that_is_not_good_makes_values_null() {
    let flat = &mut given("preset = 'flat'");
    flat.gives(r#"{"Quality": "Bad_NotConnected", "p": 0, "m": {"q": 1}}"#, ["P now m_q=null p=null"]);
    flat.gives(r#"{"quality": "Good", "p": 0}"#, ["P now p=0"])
        .gives(r#"{"quality": 200}"#, ["P now quality=200"]);
    flat.gives(r#"{"quality": 0, "p": 0}"#, ["P now p=0 quality=0", "note: the quality 0 was kept…"]);
    flat.gives(
        r#"{"a": {"value": 1, "quality": "bad"}, "b": {"value": 2, "unit": "bar", "max": 3}}"#,
        ["P now a=null b=2 bar b_max=3"],
    );
    given("quality = '@.q'")
        .gives(r#"{"q": 0, "p": 1}"#, ["…the quality at `@.q`: `0` is no quality…"])
        .gives(r#"{"p": 1}"#, ["…there is no quality at `@.q`"]);
    given("quality = '@.q'\nquality_codes = 'opc-classic'")
        .gives(r#"[{"q": 0, "p": 1}, {"q": 192, "p": 1}]"#, ["P now p=null", "P now p=1"]);
    given("quality = '@.q'\ngood = [3]")
        .gives("{\"q\": 3, \"p\": 1}\n{\"q\": 1, \"p\": 1}", ["P now p=1", "P now p=null"]);
}

#[test]
fn what_does_not_fit_names_the_input_and_the_path_and_takes_no_neighbour_with_it() {
    given("preset = 'kepware'")
        .gives(r#"{"value": []}"#, ["input `in`: there is no record at `$.values[*]`"])
        .gives(
            r#"{"timestamp": 1767607200000, "values": [{"id": "x"}, {"id": "a.b.c", "q": true}, {"id": "a.b.c", "v": 1, "q": true}]}"#,
            [
                "input `in`: record 1 of `$.values[*]`: the tag at `@.id`: `x` does not fit the `tag_pattern`",
                "input `in`: record 2 of `$.values[*]`: there is no value at `@.v`",
                "b 10:00:00 c=1",
            ],
        );
    given("asset = '@.device.id'\nat = '@.when'")
        .gives(r#"{"p": 1}"#, ["input `in`: there is no asset at `@.device.id`"])
        .gives(r#"{"device": {"id": 7}, "p": 1}"#, ["input `in`: there is no time at `@.when`"])
        .gives(r#"{"device": {"id": 7}, "when": 1767607200}"#, ["…it has no value…"]);
    given("preset = 'flat'")
        .gives("{\"p\": 1}\n{\"p\": \n{\"p\": 3}", ["P now p=1", "…not valid JSON…", "P now p=3"])
        .gives(r#"{"p": 1, "p": 2}"#, ["…the key `p` is given twice…"])
        .gives(r#"{"a b": 1, "a": {"b": 2}}"#, ["…two values are both the metric `a_b`"])
        .gives("{\"rows\": [\n{\"p\": 1}\n", ["…not valid JSON…"])
        .gives("Offline", ["…not valid JSON…Offline"])
        .gives("[1, 2]", ["…there is no object of values at `@.values` or `@`"]);
}

#[test]
fn a_float_without_a_value_is_null_and_takes_no_other_with_it() {
    given("preset = 'flat'").gives(
        "{\"a\":nan,\"b\":[-Infinity],\"c\":\"\\\" nan\",\"inf\":1}\0",
        ["P now a=null b_0=null c=\" nan inf=1"],
    );
}

#[test]
fn a_bare_value_is_a_number_a_text_or_unknown() {
    given("preset = 'value'\ntopic = '{asset}/sensor/{metric}/state'\nunits.'Oil Temp' = 'degC'")
        .on("P-7/sensor/Oil-Temp/state")
        .gives("21.5\n", ["P-7 now oil_temp=21.5 degC"])
        .gives("nan", ["P-7 now oil_temp=null"])
        .gives("", [])
        .on("P-7/sensor/mode/state")
        .gives("ON", ["P-7 now mode=ON"])
        .gives(b"\xff", ["…not UTF-8…"]);
}

#[test]
fn values_can_be_named_one_by_one() {
    given("each = '$.rows'\nunit = '$.unit'\nvalues = { p = '@.data[0]', q = \"@.data[?@.k == 'q'].v\" }")
        .gives(r#"{"unit": "bar", "rows": [{"data": [1, {"k": "q", "v": 2}]}]}"#, ["P now p=1 bar q=2 bar"])
        .gives(
            r#"{"rows": [{"data": [1]}, {}]}"#,
            ["P now p=1", "…record 2…no value at `@.data[0]`", "note: a message had no value at…"],
        );
}

#[test]
fn opc_ua_is_read_in_each_of_its_encodings() {
    let opc = &mut given("preset = 'opcua-json'");
    let message = |payload: &str| format!(r#"{{"Timestamp": "2026-01-05T10:00:00Z", "Payload": {payload}}}"#);
    opc.gives(
        message(r#"{"a": 1, "b": {"Type": 11, "Body": 2}, "c": {"UaType": 11, "Value": 3}}"#),
        ["P 10:00:00 a=1 b=2 c=3"],
    );
    opc.gives(
        message(r#"{"a": {"Value": {"Type": 6, "Body": 1}, "StatusCode": {"Code": 1073741824}}}"#),
        ["P 10:00:00 a=null"],
    );
    opc.gives(
        message(
            r#"{"a": {"Status": {"Code": 2156658688}, "SourceTimestamp": "2026-01-05T09:00:00Z"}, "b": 1}"#,
        ),
        ["P 09:00:00 a=null", "P 10:00:00 b=1"],
    );
    opc.gives(
        message(r#"{"motor": {"Status": 0, "Speed": 5}}"#),
        ["P 10:00:00 motor_speed=5 motor_status=0"],
    );
    opc.gives(r#"{"Messages": {"Status": 2156658688, "Payload": {"a": 1}}}"#, ["P now a=null"]);
    opc.gives(r#"{"Messages": [{"MessageType": "ua-keepalive"}]}"#, []);
}

#[test]
fn presets_read_their_makers_other_shapes() {
    given("preset = 'tasmota'\ntopic = 'tele/#'").on("tele/plug/SENSOR").gives(
        r#"{"ENERGY": {"Power": [1, 2], "Factor": 0.9}, "BME280": {"Temperature": null, "Pressure": 1001}, "PressureUnit": "hPa", "TempUnit": "C"}"#,
        ["plug now bme280_pressure=1001 hPa bme280_temperature=null energy_factor=0.9 energy_power_0=1 W energy_power_1=2 W"],
    );
    given("preset = 'zigbee2mqtt'")
        .on("zigbee2mqtt/bridge/state")
        .gives("online", [])
        .on("zigbee2mqtt/a/b/availability")
        .gives("{}", [])
        .on("zigbee2mqtt/a/b")
        .gives(r#"{"p": 1}"#, ["a/b now p=1"]);
    given("preset = 'thingsboard'")
        .gives(
            r#"[{"ts": 1767607200000, "values": {"p": 1}}, {"p": 2, "list": [3]}]"#,
            ["P 10:00:00 p=1", "P now list_0=3 p=2"],
        )
        .on("v1/gateway/telemetry")
        .gives(r#"{"Q": [{"p": 1}]}"#, ["Q now p=1"]);
    given("preset = 'things-stack'").gives(r#"{"join_accept": {}}"#, []).gives(
        r#"{"received_at": "2026-01-05T10:00:00Z", "uplink_message": {"frm_payload": "AA=="}}"#,
        ["…no object of values at `@.uplink_message.decoded_payload`"],
    );
}

#[test]
fn a_status_becomes_the_command_whose_condition_holds() {
    let settings = r#"command = [
        { when."@.status" = "complete", type = "order.complete", id = "@.n", note.first = ["@.note", ""] },
        { when."@.status" = ["CANCEL*"], type = "request.cancel", id = "WR-{@.n}" },
    ]"#;
    given(settings)
        .gives(r#"{"status": "COMPLETE", "n": 7}"#, [r#"{"id":"7","type":"order.complete"}"#])
        .gives(r#"{"status": "CANCELLED", "n": 7}"#, [r#"{"id":"WR-7","type":"request.cancel"}"#])
        .gives(r#"{"status": "OPEN"}"#, [])
        .gives(r#"{"state": "COMPLETE"}"#, ["input `in`: there is no field at `@.status`"]);
}

#[test]
fn one_field_cannot_be_copied_into_endless_commands() {
    let payload = format!(r#"{{"text": "{}", "rows": [{}0]}}"#, "x".repeat(200_000), "0,".repeat(100_000));
    given("each = '$.rows'\nmetric = 'm'\nvalue = '$.text'").gives(payload, ["…more than the limit…"]);
}

#[test]
fn opc_ua_has_a_bad_status_in_place_of_a_value_and_a_structure_keeps_its_own_status() {
    let opc = &mut given("preset = 'opcua-json'");
    let mut gives =
        |payload: &str, expected| _ = opc.gives(format!(r#"{{"Payload": {payload}}}"#), [expected]);
    gives(
        r#"{"a": {"Type": 19, "Body": 2156658688}, "b": {"Code": 2156658688, "Symbol": "Bad"}}"#,
        "P now a=null b=null",
    );
    gives(
        r#"{"a": {"UaType": 19, "Value": {"Code": 1073741824}}, "b": {"Code": 7}}"#,
        "P now a=null b_code=7",
    );
    gives(r#"{"a": {"Value": "NaN"}, "b": {"Value": {"Type": 8, "Body": "-12"}}}"#, "P now a=null b=-12");
    gives(r#"{"m": {"Status": "Fault", "Speed": 4}}"#, "P now m_speed=4 m_status=Fault");
    gives(
        r#"{"m": {"Status": false}, "v": {"Status": "Open", "Type": "gate"}}"#,
        "P now m_status=false v_status=Open v_type=gate",
    );
    given("preset = 'flat'").gives(r#"{"quality": "0x40940600", "t": 1}"#, ["P now t=null"]);
}

#[test]
fn no_preset_loses_a_value_to_a_shape_that_it_half_fits() {
    given("preset = 'thingsboard'")
        .gives(r#"{"t": 42, "probes": [{"t": 1}]}"#, ["P now probes_0_t=1 t=42"])
        .on("v1/gateway/telemetry")
        .gives(r#"{"A": [], "C": [{}, {"t": 3}]}"#, ["…record 1…no value…", "C now t=3"]);
    given("preset = 'zigbee2mqtt'").gives(
        r#"{"device_temperature": 71, "device": {"ieeeAddr": "0x1", "zclVersion": 3, "manufacturerID": 4}}"#,
        ["P now device_temperature=71"],
    );
    given("preset = 'tasmota'").gives(r#"{"SEN5X": {"aHumidity": 7.1}}"#, ["P now sen5x_ahumidity=7.1 g/m3"]);
    let metric = |name| format!(r#"{{"name": "{name}", "timestamp": 1767607200, "fields": {{"value": 1}}}}"#);
    given("preset = 'telegraf-json'").gives(
        ["t", "p", "p"].map(metric).join("\n"),
        [
            "P 10:00:00 t=1",
            "P 10:00:00 p=1",
            "P 10:00:00 p=1",
            "note: a message gave `p` of `P` twice for one time",
        ],
    );
}

#[test]
fn what_a_mapping_leaves_out_by_mistake_is_noted() {
    given("values = { a = '@.x[*]' }")
        .gives(r#"{"x": [1, 2]}"#, ["P now a=1", "note: …more than one value at…"]);
    given("values = { a = ['@.y', '@.x[*]'] }").gives(r#"{"y": 3, "x": [1, 2]}"#, ["P now a=3"]);
    given("units = { a = '$.uu' }").gives(r#"{"a": 1}"#, ["P now a=1", "note: `a` had no unit at `$.uu`"]);
    given("preset = 'flat'")
        .gives(r#"{"values": {"a": 1}, "battery": 3}"#, ["P now a=1", "note: `battery` stands beside…"])
        .gives(r#"{"values": {"a": 1}, "id": 3, "ts": 1767607200}"#, ["P 10:00:00 a=1"]);
    given("preset = 'line-protocol'").gives(
        "m,quality=Good v=1 1767607200\nm,quality=Good v=1 1767607201\nm,quality=Bad v=1 1767607202",
        [
            "P 10:00:00 v=1",
            "P 10:00:01 v=1",
            "P 10:00:02 v=1",
            "note: the tag `quality=Bad` made no value null",
        ],
    );
}

#[test]
fn a_command_takes_the_first_place_that_is_not_empty() {
    given("command = { type = 'order.complete', id.first = ['@.a', '@.b'] }")
        .gives(r#"{"a": "", "b": "7"}"#, [r#"{"id":"7","type":"order.complete"}"#]);
}

#[test]
fn an_empty_field_takes_no_due_date_away() {
    given("command = { type = 'request.assign', id = 'WR-1', to = '@.who', due = '@.when' }").gives(
        r#"{"who": "Day shift", "when": ""}"#,
        [r#"{"id":"WR-1","to":"Day shift","type":"request.assign"}"#],
    );
}

#[test]
fn a_thingsboard_device_that_sends_only_lists_is_no_gateway() {
    let lists = r#"{"probes": [{"t": 1}, {"t": 2}]}"#;
    let as_metrics = ["P now probes_0_t=1 probes_1_t=2"];
    given("preset = 'thingsboard'")
        .gives(lists, as_metrics)
        .gives(r#"{"Q": [{"ts": 1767607200000, "values": {"p": 1}}]}"#, ["Q 10:00:00 p=1"])
        .on("v1/devices/me/telemetry")
        .gives(lists, ["…there is no asset at…"]);
    given("preset = 'thingsboard'\nasset = 'P'").on("v1/devices/me/telemetry").gives(lists, as_metrics);
    given("preset = 'thingsboard'\ntopic = 'plant/{asset}'").on("plant/P").gives(lists, as_metrics);
}

#[test]
fn each_takes_the_paths_of_the_pattern_that_says_most_of_the_topic() {
    let payload = r#"{"a": {"p": 1}, "b": {"p": 2}}"#;
    given("asset = 'P'\neach = { 'plant/#' = '$.a', 'plant/b' = '$.b' }")
        .on("plant/a")
        .gives(payload, ["P now p=1"])
        .on("plant/b")
        .gives(payload, ["P now p=2"])
        .on("yard")
        .gives(payload, ["input `in`: `each` has no entry for the topic `yard`"]);
}

#[test]
fn a_simulated_uplink_is_skipped_with_a_note() {
    let uplink = |simulated: bool| {
        let message = r#""received_at": 1767607200, "uplink_message": {"decoded_payload": {"p": 1}}"#;
        format!(r#"{{"simulated": {simulated}, {message}}}"#)
    };
    given("preset = 'things-stack'")
        .gives(uplink(true), ["note: a record was not stored, because of its field at `@.simulated`"])
        .gives(uplink(false), ["P 10:00:00 p=1"]);
    given("preset = 'things-stack'\nskip_and_warn = {}").gives(uplink(true), ["P 10:00:00 p=1"]);
}
