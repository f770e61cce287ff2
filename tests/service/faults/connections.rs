//! Callers over HTTP that stall, or go away.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::*;
use crate::r#loop::reading;

/// `HOST` in the text stands for the service's address.
fn opened(service: &Service, sent: &str) -> TcpStream {
    let host = service.http.trim_start_matches("http://");
    let mut connection = TcpStream::connect(host).unwrap();
    connection.set_read_timeout(Some(DEADLINE)).unwrap();
    connection.write_all(sent.replace("HOST", host).as_bytes()).unwrap();
    connection
}

#[test]
fn stalled_connections_hold_up_nobody_and_are_closed() {
    let service = Service::with(HOT, &[]);
    let upload = |path, length| format!("POST {path} HTTP/1.1\r\nHost: HOST\r\n{length}\r\n\r\n1");
    let beginnings = [
        upload("/v1/commands", "Content-Length: 8388608"),
        upload("/v1/commands", "Transfer-Encoding: chunked"),
        upload("/v1/audit/restore", "Content-Length: 8388608"),
        upload("/report", "Content-Length: 1000"),
        "GET /v1/status HTTP/1.1\r\nHost: HO".into(),
        String::new(),
    ];
    let stalled: Vec<_> =
        beginnings.iter().flat_map(|sent| [(); 16].map(|()| opened(&service, sent))).collect();
    service.accept(reading(0, 104.0));
    assert_has(&service.producer().ask("cmd", reading(1, 90.0)), json!([{"status": "accepted"}]));
    assert_eq!((service.list("requests").len(), service.unready()), (1, None));
    for mut connection in stalled {
        connection.read_to_end(&mut Vec::new()).expect("the service closes it");
    }
}

/// In ticks of the kernel's clock.
fn processor_time(service: &Service) -> u64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", service.process())).unwrap();
    stat.rsplit(") ")
        .next()
        .unwrap()
        .split(' ')
        .skip(11)
        .take(2)
        .map(|ticks| ticks.parse::<u64>().unwrap())
        .sum()
}

#[test]
fn an_export_stops_when_its_caller_has_gone() {
    let service = Service::with("", &[]);
    let readings = (0..30_000)
        .map(|second| json!({"asset": "P-7", "at": 1_767_225_600 + second, "values": {"rpm": second}}));
    service.accept(json!(readings.collect::<Vec<_>>()));
    let cost_of = |work: &dyn Fn()| {
        let before = processor_time(&service);
        work();
        assert!(service.page("/v1/step").trim_end().ends_with("END-ISO-10303-21;"));
        processor_time(&service) - before
    };
    let one_export = cost_of(&|| {});
    let with_abandoned = cost_of(&|| {
        for _ in 0..16 {
            let _caller = opened(&service, "GET /v1/step HTTP/1.1\r\nHost: HOST\r\n\r\n");
            assert_eq!(service.list("assets").len(), 1);
        }
        assert_has(&service.producer().ask("query.assets", ""), json!({"items": [{"id": "P-7"}]}));
    });
    assert!(with_abandoned < 8 * one_export, "{with_abandoned} ticks, where one export takes {one_export}");
}
