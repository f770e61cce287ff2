//! From a plant's own files to work, and its readings back out.

use rust_xlsxwriter::Workbook;

use crate::harness::*;

const RULES: &str = r#"
metrics.vibration.unit = "mm/s"

[[rule]]
id = "shaking"
when = 'vibration > property("limit")'
request = { title = "Check the bearings of {asset}" }

[[rule]]
id = "oil-change"
models = ["CP-40"]
every = { time = "50 years" }
request = { title = "Change the oil of {asset}", group = "lubrication" }
"#;

const ORDERS: &str = "\
WO No.;Equipment;Short text;Order type;Created on;Completed on;Failure code
4711;P-101;Seal leaking;CM;03.02.2025 08:00;03.02.2025 12:00;seal leak
4712;P-101;Oil change;PM;13.03.2025 08:00;13.03.2025 09:00;
4713;P-101;Seal leaking again;CM;13.02.2025 08:00;13.02.2025 10:00;seal leak
4709;P-101;Oil change;PM;13.03.2024 08:00;13.03.2024 09:00;
4714;P-102;Noisy;CM;14.04.2025 08:00;;
";

fn register(limit: f64) -> Vec<u8> {
    let mut book = Workbook::new();
    let sheet = book.add_worksheet();
    sheet.write(0, 0, "Asset register, hall 2").unwrap();
    sheet.write_row(2, 0, ["Equipment No", "Description", "Model", "Parent", "Limit (mm/s)"]).unwrap();
    sheet.write_row(3, 0, ["P-101", "Feed pump", "CP-40", "LINE-1"]).unwrap().write(3, 4, limit).unwrap();
    sheet.write_row(4, 0, ["P-102", "Spare pump", "CP-40", "LINE-1", "0.4 in/s"]).unwrap();
    sheet.write_row(5, 0, ["LINE-1", "Line 1"]).unwrap();
    book.save_to_buffer().unwrap()
}

fn import(service: &Service, file: &str, content: impl AsRef<[u8]>, flags: &[&str]) -> [u64; 3] {
    service.write(file, content);
    let counts = service.run(&[&["import", file, "--json"], flags].concat()).lines().remove(0);
    ["accepted", "duplicate", "refused"].map(|name| counts[name].as_u64().unwrap())
}

#[test]
fn a_register_a_tagged_history_and_old_work_lead_to_a_request_on_a_pumps_own_limit() {
    let service = Service::with(RULES, &[]);
    assert_eq!(import(&service, "register.xlsx", register(4.5), &["--as", "assets"]), [3, 0, 0]);
    let history = "Tag,Timestamp,Value,Unit,Status\nP-101.VIBRATION.PV,2025-05-01 07:00,2.1,MM/S,Good\n\
        P-102.VIBRATION.PV,2025-05-01 07:00,7.5,MM/S,Good\nP-101.VIBRATION.PV,2025-05-01 08:00,99,MM/S,Bad\n";
    let tagged = ["--metric-column", "Tag", "--tag", "{asset}.{metric}.PV", "--quality-column", "Status"];
    assert_eq!(import(&service, "history.csv", history, &tagged), [3, 0, 0]);
    let as_requests = ["--as", "requests", "--service", "oil-change=Oil change"];
    assert_eq!(import(&service, "orders.csv", ORDERS, &as_requests), [5, 0, 0]);

    assert_eq!((service.list("messages").len(), service.list("episodes").len()), (0, 0));
    assert_eq!(service.get("/v1/status")["outbox_waiting"], 0);
    let figures =
        json!({"faults": 2, "mean_seconds_between_faults": 864_000.0, "mean_seconds_to_repair": 10_800.0});
    assert_has(&service.get("/v1/reliability?asset=P-101")["items"], json!([figures]));
    assert_has(&service.get("/v1/reliability?by=class")["items"][0], json!({"id": "seal leak", "faults": 2}));
    assert_has(&service.get("/v1/due?asset=P-101")["items"], json!([{"due": "2075-03-13T09:00:00Z"}]));

    for asset in ["P-101", "P-102"] {
        service.accept(json!({"asset": asset, "values": {"vibration": 7.5}}));
    }
    let raised = json!([{"id": "WR-1", "asset": "P-101", "title": "Check the bearings of P-101"}]);
    assert_has(&service.get("/v1/requests?rule=shaking")["items"], raised);
    assert_eq!(service.list("messages").len(), 1);
    assert!(service.run(&["why", "WR-1"]).text().contains("4.5 mm/s"));
    service.run(&["audit", "replay"]).text();
}

#[test]
fn importing_again_updates_and_doubles_nothing() {
    let service = Service::with(RULES, &[]);
    let (assets, requests) = (["--as", "assets"], ["--as", "requests"]);
    import(&service, "register.xlsx", register(4.5), &assets);
    assert_eq!(import(&service, "register.xlsx", register(4.5), &assets), [0, 3, 0]);
    assert_eq!(import(&service, "register.xlsx", register(6.0), &assets), [1, 2, 0]);
    assert_eq!(import(&service, "turned.csv", "Asset,Parent\nLINE-1,P-101\nP-101,\n", &assets), [2, 0, 0]);
    let pump = json!({"name": "Feed pump", "fitted_to": null, "properties": {"limit": {"value": 6, "unit": "mm/s"}}});
    assert_has(&service.get("/v1/assets/P-101"), pump);

    assert_eq!(import(&service, "orders.csv", ORDERS, &requests), [5, 0, 0]);
    assert_eq!(import(&service, "orders.csv", ORDERS, &requests), [0, 5, 0]);
    let later = ORDERS.replace("08:00;;", "08:00;15.04.2025 08:00;bearing");
    let credited = ["--as", "requests", "--service", "oil-change=PM"];
    assert_eq!(import(&service, "orders.csv", &later, &credited), [3, 2, 0]);
    assert_eq!(import(&service, "orders.csv", later.replace(";PM;", ";Planned;"), &requests), [0, 5, 0]);
    assert_has(&service.get("/v1/requests/4714"), json!({"status": "completed", "failure_code": "bearing"}));
    assert_has(&service.get("/v1/due?asset=P-101")["items"], json!([{"due": "2075-03-13T09:00:00Z"}]));
    assert_eq!(service.get("/v1/requests?rule=oil-change")["items"].as_array().unwrap().len(), 2);

    let position = service.get("/v1/status")["position"].clone();
    service
        .run(&["import", "orders.csv", "--as", "requests", "--service", "oil-chang"])
        .fails(1, "did you mean `oil-change`");
    service.run(&["request", "credit", "4711", "shaking"]).fails(1, "not an `every` rule");
    assert_eq!(service.get("/v1/status")["position"], position);
    service.run(&["audit", "replay"]).text();
}

#[test]
fn old_work_counts_for_its_asset_s_model_whichever_is_imported_first() {
    let files = [("register.xlsx", register(4.5), "assets"), ("orders.csv", ORDERS.into(), "requests")];
    for order in [[0, 1], [1, 0]] {
        let service = Service::with("", &[]);
        for (name, content, kind) in order.map(|index| &files[index]) {
            import(&service, name, content, &["--as", kind]);
        }
        for filter in ["", "&model=CP-40"] {
            let figures = service.get(&format!("/v1/reliability?by=model{filter}"));
            assert_has(&figures["items"], json!([{"id": "CP-40", "faults": 3}]));
        }
    }
}

#[test]
fn what_an_import_of_old_work_cannot_take_or_match_is_noted() {
    let service = Service::with(&RULES.replace("50 years", "1 year"), &[]);
    import(&service, "register.xlsx", register(4.5), &["--as", "assets"]);
    let notes = |rows: &str| {
        service.write("orders.csv", format!("WO,Asset,Title,Raised,Completed\n{rows}"));
        service.run(&["import", "orders.csv", "--as", "requests", "--service", "oil-change=Oil"]).stderr
    };
    let first = notes(
        "1,Feed pump,Oil,2020-01-01,2020-01-02\n2,Pump (P-102),Seal,2020-01-01,\n3,p-101,Seal,2020-01-01,\n",
    );
    assert!(first.contains("1 asset that the site lacks, such as `p-101`"), "{first}");
    assert_has(&service.get("/v1/requests/1"), json!({"asset": "P-101", "rule": "oil-change"}));
    assert_has(&service.get("/v1/requests/2"), json!({"asset": "P-102"}));
    until("the overdue service", || !service.list("episodes").is_empty());
    let second = notes("1,Feed pump,Oil,2020-01-01,2020-01-09\n");
    assert!(
        second.contains("keeps its own completion") && second.contains("1 service due, such as WR-1"),
        "{second}"
    );
}

#[test]
fn a_meter_is_counted_from_the_old_order_that_is_credited_to_it() {
    let rules =
        "[[rule]]\nid = 'filter'\nevery = { metric = 'hours', amount = 500 }\nrequest = { title = 'Filter' }";
    let service = Service::with(rules, &[]);
    let hours = "asset,date,hours\nG-1,2025-01-01,1000\nG-1,2025-02-01,1300\nG-1,2025-03-01,1400\n";
    import(&service, "hours.csv", hours, &[]);
    let orders = "Asset,Title,Date completed\nG-1,Filter,2025-02-01\n";
    import(&service, "orders.csv", orders, &["--as", "requests", "--service", "filter"]);
    assert_has(&service.get("/v1/due")["items"], json!([{"used": 100.0}]));
    service.accept(json!({"asset": "G-1", "at": "2025-04-01", "values": {"hours": 1790}}));
    assert_eq!(service.list("episodes").len(), 0);
    service.accept(json!({"asset": "G-1", "at": "2025-05-01", "values": {"hours": 1800}}));
    assert_eq!(service.list("episodes").len(), 1);

    service.write("same.toml", rules);
    let found = service.run(&["backtest", "--rules", "same.toml", "--json"]).lines();
    let expected =
        json!([{"kind": "episode", "fired_at": "2025-05-01T00:00:00Z"}, {"kind": "request", "id": "WR-1"}]);
    assert_has(&json!(found), expected);
}

#[test]
fn a_metric_keeps_the_name_that_the_site_knows_it_by() {
    let service = Service::with("", &[]);
    service.accept(json!({"asset": "C-7", "at": "2026-01-01", "values": {"temp_f": 38}}));
    service.write("log.csv", "Asset,Time,\"Temp, °F\",\"Door, %\"\nC-8,2026-01-05 10:00,52,0\n");
    let run = service.run(&["import", "log.csv"]);
    assert!(run.stderr.contains("keeps the name `temp_f`, which the site uses"), "{}", run.stderr);
    let expected = json!([
        {"name": "door", "units": ["%"], "assets": 1},
        {"name": "temp_f", "units": ["°F"], "assets": 2, "last_at": "2026-01-05T10:00:00Z"},
    ]);
    assert_has(&json!(service.list("metrics")), expected);
}

#[test]
fn a_dry_run_gives_the_times_and_the_units_that_will_not_convert() {
    let service = Service::with(RULES, &[]);
    service.write("log.csv", "Asset,Time,Vibration (g)\nP-1,2026-01-06,1\nP-1,2026-01-05,2\n");
    let reading = |at| json!({"asset": "P-1", "at": at, "values": {"vibration": {"value": 1, "unit": "g"}}});
    service.write("log.jsonl", format!("{}\n{}\n", reading("2026-01-06"), reading("2026-01-05")));
    for file in ["log.csv", "log.jsonl"] {
        let expected = json!([{
            "count": 2, "first_at": "2026-01-05T00:00:00Z", "last_at": "2026-01-06T00:00:00Z",
            "unconvertible_units": [{"metric": "vibration", "unit": "g"}],
        }]);
        assert_has(&json!(service.run(&["import", file, "--dry-run", "--json"]).lines()), expected);
        let text = service.run(&["import", file, "--dry-run"]).text();
        assert!(
            text.contains("last       2026-01-06T00:00:00Z") && text.contains("will not convert to mm/s"),
            "{text}"
        );
    }
    assert_eq!(service.get("/v1/status")["observations"], 0);
}

#[test]
fn exported_readings_are_the_same_readings_when_imported() {
    let service = Service::with("", &[]);
    service.accept(json!([
        {"type": "asset.register", "id": "P-1", "fitted_to": "LINE-1", "properties": {"duty": "main"}},
        {"asset": "P-1", "at": "2026-01-05T10:00:00.25Z", "values": {"oil": {"value": 1.9, "unit": "bar"}, "on": true}},
        {"asset": "P-2", "at": "2026-01-06T10:00:00Z", "values": {"mode": "auto, \"fast\"", "rpm": 1e-12}},
        {"id": "R-1", "asset": "P-2", "at": "2026-01-07T10:00:00Z", "values": {"rpm": 9}},
        {"type": "observation.retract", "id": "R-1"},
        {"asset": "P-2", "description": "Seal weeping"},
    ]));
    for file in ["all.csv", "all.parquet"] {
        assert_eq!(service.run(&["export", "readings", file]).text(), format!("2 readings in {file}\n"));
        assert_eq!(service.run(&["import", file]).text(), "0 accepted, 2 duplicate, 0 refused\n");
    }
    let exported = |filters: &[&str]| service.run(&[&["export", "readings", "-"], filters].concat()).text();
    let first = "asset,at,oil [bar],on\nP-1,2026-01-05T10:00:00.250000Z,1.9,true\n";
    for filters in [
        ["--asset", "P-1"],
        ["--to", "2026-01-05"],
        ["--parent", "LINE-1"],
        ["--property", "duty=main"],
        ["--limit", "1"],
    ] {
        assert_eq!(exported(&filters), first, "{filters:?}");
    }
    service.accept(json!({"asset": "=1", "at": "2026-01-08", "values": {"rpm": "@off"}}));
    let expected =
        "asset,at,rpm,rpm.text\n'=1,2026-01-08T00:00:00Z,,'@off\nP-2,2026-01-06T10:00:00Z,1e-12,\n";
    assert_eq!(exported(&["--metric", "RPM"]), expected);
    service.run(&["export", "readings", "all.xlsx"]).fails(2, ".csv or .parquet");
    service.run(&["export", "readings", "gone/all.csv"]).fails(1, "cannot write gone/all.csv");
}

#[test]
fn every_import_and_its_dry_run_note_an_id_that_nearly_matches_another() {
    let service = Service::with("", &[]);
    import(&service, "register.xlsx", register(4.5), &["--as", "assets"]);
    for (name, content, kind, slip) in [
        (
            "log.csv",
            "Asset,Time,v\nP101,2025-01-01,1\nP-103,2025-01-01,1\n",
            "readings",
            "`P101` beside `P-101`",
        ),
        ("wo.csv", "Asset,Title,Raised\np-102,Seal,2025-01-01\n", "requests", "`p-102` beside `P-102`"),
        ("more.csv", "Asset,Parent\nP-104,Line1\n", "assets", "`Line1` beside `LINE-1`"),
        ("fans.csv", "Asset,Parent\nF-1,\nF-2,f-1\n", "assets", "`f-1` beside `F-1`"),
        (
            "log.jsonl",
            r#"{"asset": "P-1O2", "at": "2025-01-01", "values": {"v": 1}}"#,
            "",
            "`P-1O2` beside `P-102`",
        ),
    ] {
        service.write(name, content);
        let told = |flags: &[&str]| {
            let kind = if kind.is_empty() { &[][..] } else { &["--as", kind] };
            let run = service.run(&[&["import", name], kind, flags].concat());
            run.stderr.clone() + &run.text()
        };
        let note = format!("1 new asset that may be meant for another: {slip}");
        for flags in [&["--dry-run"][..], &["--dry-run", "--json"], &[]] {
            let told = told(flags);
            assert_eq!(told.matches(&note).count(), 1, "{told}");
        }
        assert!(!told(&[]).contains("new asset"));
    }
}

#[test]
fn a_person_is_told_when_a_command_makes_a_new_asset() {
    let service = Service::with("", &[]);
    let note = |args: &[&str]| {
        let run = service.run(args);
        assert_eq!(run.code, Some(0), "{run:?}");
        run.stderr
    };
    assert_eq!(note(&["report", "P-102", "The first of the site"]), "");
    assert_eq!(note(&["request", "raise", "P-102", "Known"]), "");
    assert!(note(&["report", "p102", "Noisy"]).ends_with("a new one; did you mean `P-102`?\n"));
    assert!(note(&["shelve", "--asset", "P-1O2", "--for", "1h", "--reason", "Test"]).contains("`P-102`?"));
    assert!(note(&["request", "raise", "P-103", "Seal"]).ends_with("`P-103`, so this made a new one\n"));
}

#[test]
fn a_register_notes_spellings_that_differ_only_in_case_or_spacing() {
    let service = Service::with("", &[]);
    let told = |rows: &str, flags: &[&str]| {
        service.write("register.csv", format!("Asset,Model,ABC\n{rows}"));
        let run = service.run(&[&["import", "register.csv", "--as", "assets"], flags].concat());
        run.stderr.clone() + &run.text()
    };
    for flags in [&["--dry-run"][..], &[]] {
        let told = told("P-1,Etanorm 80,B\nP-2,Etanorm 80,b\nP-3,ETANORM 80,A\n", flags);
        assert!(told.contains("the model is `ETANORM 80` on P-3 and `Etanorm 80` on 2 assets"), "{told}");
        assert!(told.contains("`abc` is `B` on P-1 and `b` on P-2"), "{told}");
    }
    assert!(!told("P-2,Etanorm 80,B\nP-3,Etanorm 80,A\n", &[]).contains("differ only"));
    assert!(told("P-4,Etanorm80,A\n", &[]).contains("`Etanorm 80` on 3 assets and `Etanorm80` on P-4"));
}
