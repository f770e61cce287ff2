//! Files on their way in, and `list --csv` on its way out.

use std::io::Read;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;

use crate::harness::*;
use crate::r#loop::{HOT, reading};

fn counts(accepted: u64, duplicate: u64, refused: u64) -> Vec<Value> {
    vec![json!({"accepted": accepted, "duplicate": duplicate, "refused": refused})]
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// A way to the service that cuts each connection once the client has sent this much.
fn failing_network(service: &Service, bytes: u64) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let address = service.http.trim_start_matches("http://").to_owned();
    std::thread::spawn(move || {
        for client in listener.incoming() {
            let ends = Arc::new((client.unwrap(), TcpStream::connect(&address).unwrap()));
            let back = ends.clone();
            std::thread::spawn(move || std::io::copy(&mut &back.1, &mut &back.0));
            let _ = std::io::copy(&mut (&ends.0).take(bytes), &mut &ends.1);
            let _ = (ends.0.shutdown(Shutdown::Both), ends.1.shutdown(Shutdown::Both));
        }
    });
    url
}

#[test]
fn an_interrupted_import_is_simply_run_again() {
    let service = Service::with(HOT, &[]);
    let rows = (0..10_000)
        .rev()
        .map(|n| format!("P-7,{},{}\n", 1_700_000_000 + n, if n > 4_000 { 120 } else { 80 }));
    service.write("log.csv", format!("asset,time,temperature\n{}", rows.collect::<String>()));

    let cut = service.run(&["import", "log.csv", "--url", &failing_network(&service, 500_000)]);
    cut.fails(3, "run it again");
    assert_eq!(cut.stdout, "5000 accepted, 0 duplicate, 0 refused\n");

    assert_eq!(service.run(&["import", "log.csv", "--json"]).lines(), counts(5_000, 5_000, 0));
    assert_eq!(service.get("/v1/status")["observations"], 10_000);
    assert_has(&json!(service.list("episodes")), json!([{"since": "2023-11-14T23:20:01Z", "late": false}]));
}

#[test]
fn a_bad_row_stops_the_import_unless_it_is_skipped_and_saved() {
    let service = Service::with("", &[]);
    service.write("log.csv", "asset,time,rpm\nP-7,2026-01-05 10:00,1\nP-7,soon,2\nP-7,2026-01-05 10:02,3\n");
    let stopped = service.run(&["import", "log.csv"]);
    for part in ["log.csv", "line 3", "`time`", "`soon`", "--skip-bad"] {
        stopped.fails(1, part);
    }
    assert_eq!(service.get("/v1/status")["observations"], 0);

    assert_eq!(service.run(&["import", "log.csv", "--skip-bad", "--json"]).lines(), counts(2, 0, 1));
    let saved = std::fs::read_to_string(service.path("log.bad.csv")).unwrap();
    service.write("mended.csv", saved.replace("soon", "2026-01-05 10:01"));
    assert_eq!(service.run(&["import", "mended.csv", "--json"]).lines(), counts(1, 0, 0));
}

#[test]
fn an_empty_or_damaged_file_or_a_wrong_map_is_named() {
    let service = Service::with("", &[]);
    service.write("log.csv", "");
    service.run(&["import", "log.csv", "--asset", "P-7"]).fails(1, "log.csv is empty");
    service.write("log.csv", "time,rpm\n2026-01-05,1\n");
    service.write("cut.jsonl.gz", b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x00\x40\x00\xbf\xff{\"asset\": ");
    service.run(&["send", "cut.jsonl.gz"]).fails(1, "cut.jsonl.gz: the gzip data is damaged");
    service.write("map.toml", "asset");
    service.run(&["import", "log.csv", "--map", "map.toml"]).fails(1, "map.toml: line 1");
}

#[test]
fn a_row_that_the_site_refuses_is_named_and_counted() {
    let service = Service::with("", &[]);
    service.accept(json!({"id": "R-1", "asset": "P-7", "description": "Seal weeping"}));
    service.write("reports.csv", "no,asset,date,text\nR-2,P-7,2026-01-05,Noisy\nR-1,P-7,2026-01-06,Other\n");
    let run = service.run(&["import", "reports.csv", "--id-column", "no", "--description-column", "text"]);
    run.fails(1, "reports.csv:3: ");
    assert_eq!(run.stdout, "1 accepted, 0 duplicate, 1 refused\n");
}

#[test]
fn a_row_is_the_same_observation_as_its_json_in_the_sites_zone() {
    let service = Service::with("", &["--timezone", "Europe/Rome"]);
    service.accept(json!({"asset": "007", "at": "2026-01-25T10:00:00Z", "values": {"oil_temp": {"value": 1071.5, "unit": "K"}}}));
    service.write("log.csv", utf16("Anlage;Datum;Oil Temp [K]\n007;25.01.2026 11:00;1.071,50\n"));
    assert_eq!(service.run(&["import", "log.csv", "--json"]).lines(), counts(0, 1, 0));
}

#[test]
fn a_piped_table_is_not_named_by_its_temporary_copy() {
    let service = Service::new(&[]);
    service.write("rules.toml", HOT);
    service.write("log.csv", "asset,time,temperature\nP-7,2026-01-05,1\nP-7,soon,2\n");
    let mut command = techlog();
    command.args(["backtest", "-", "--rules"]).arg(service.path("rules.toml"));
    Run::of(command.stdin(std::fs::File::open(service.path("log.csv")).unwrap())).fails(1, "error: -: ");
}

#[test]
fn commands_rules_and_settings_may_be_saved_as_windows_saves_them() {
    let mut service = Service::new(&["--config", "techlog.toml"]);
    service.write("techlog.toml", utf16("rules = 'rules.toml'\ntimezone = 'Europe/Rome'\n"));
    service.write("rules.toml", utf16(HOT));
    service.write("readings.jsonl", utf16(&format!("{}\n{}\n", reading(0, 80.0), reading(1, 120.0))));
    service.start();
    assert_eq!(service.run(&["send", "readings.jsonl", "--json"]).lines().len(), 2);
    assert_eq!(service.list("requests").len(), 1);
    assert_eq!(service.get("/v1/status")["timezone"], "Europe/Rome");
}

#[test]
fn in_a_list_for_a_spreadsheet_no_text_is_a_formula() {
    let service = Service::with("", &[]);
    let values = json!({"cold": {"value": -4.5, "unit": "°C"}, "note": "@SUM(A1)"});
    service.accept(json!([
        {"id": "+1", "asset": "=1+1", "at": "2026-01-05T10:00:00Z", "description": "Öl, \"dark\"\nand thin", "values": values},
        {"id": "R-2", "asset": "P-7", "at": "2026-01-05T11:00:00Z", "classes": ["-2", "leak"], "values": {"rpm": 900}},
    ]));
    let text = service.run(&["list", "observations", "--csv"]).text();
    assert!(text.starts_with('\u{feff}') && text.ends_with("\r\n"), "{text:?}");
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let rows: Vec<std::collections::BTreeMap<String, String>> =
        reader.deserialize().map(Result::unwrap).collect();
    assert_has(
        &json!(rows),
        json!([
            {"id": "'+1", "asset": "'=1+1", "description": "Öl, \"dark\"\nand thin", "cold [°C]": "-4.5", "note": "'@SUM(A1)", "rpm": ""},
            {"id": "R-2", "classes": "'-2; leak", "rpm": "900"},
        ]),
    );
}
