//! `GET /v1/series`.

use super::*;

fn site() -> Service {
    let service = Service::with("", &[]);
    let values = [
        json!({"value": 2, "unit": "bar"}),
        json!({"value": 150, "unit": "kPa"}),
        json!(null),
        json!("=1+1"),
    ];
    let reading =
        |(minute, p)| json!({"asset": "P-7", "at": 1_767_607_200 + 60 * minute, "values": {"Oil P": p}});
    service.accept(json!(Vec::from_iter(values.into_iter().enumerate().rev().map(reading))));
    service
}

#[test]
fn a_metric_comes_in_time_order_and_in_one_unit_as_json_or_csv() {
    let service = site();
    let point = |minute, value: Value, unit: Value| json!({"at": format!("2026-01-05T10:0{minute}:00Z"), "value": value, "unit": unit});
    assert_eq!(
        service.get("/v1/series?asset=P-7&metric=oil.p&unit=kPa&to=2026-01-05T10:02:00Z"),
        json!({"asset": "P-7", "metric": "oil_p", "readings": 3, "items": [
            point(0, json!(200), json!("kPa")), point(1, json!(150), json!("kPa")), point(2, json!(null), json!(null)),
        ]})
    );
    let csv = "at,value,unit\n2026-01-05T10:00:00Z,2,bar\n2026-01-05T10:01:00Z,1.5,bar\n\
               2026-01-05T10:02:00Z,,\n2026-01-05T10:03:00Z,'=1+1,\n";
    assert_eq!(service.page("/v1/series?asset=P-7&metric=oil_p&from=1767607200000&format=csv"), csv);
    let accepted =
        service.call("GET", "/v1/series?asset=P-7&metric=oil_p").header("accept", "text/csv").send();
    assert_eq!(accepted.unwrap().text().unwrap(), csv);
}

#[test]
fn a_misspelt_name_is_not_a_quiet_period() {
    let service = site();
    assert_eq!(service.get("/v1/series?asset=P-7&metric=oil_p&from=2026-02-01")["items"], json!([]));
    assert!(
        service
            .page("/v1/series?asset=P-7&metric=oilp")
            .contains("has never sent `oilp`; did you mean `oil_p`?")
    );
    assert!(
        service.page("/v1/series?asset=P-7&metric=oil_p&from=2026-02-01&to=2026-01-01").contains("is after")
    );
    assert!(service.page("/v1/series?asset=P-8&metric=oil_p").contains("there is no asset `P-8`"));
}

#[test]
fn a_thinned_series_keeps_its_spike_and_leaves_out_what_is_retracted() {
    let service = Service::with("", &[]);
    let reading = |second: u64| {
        let p = [(700, 99), (800, 500)].iter().find(|(at, _)| *at == second).map_or(second % 5, |(_, p)| *p);
        json!({"asset": "P-7", "at": 1_767_607_200 + second, "values": {"p": p}})
    };
    let receipts = service.accept(json!(Vec::from_iter((0..2_000).map(reading))));
    service.accept(json!({"type": "observation.retract", "id": receipts[800]["id"]}));
    let series = service.get("/v1/series?asset=P-7&metric=p&points=50");
    let values = Vec::from_iter(
        series["items"].as_array().unwrap().iter().map(|point| point["value"].as_u64().unwrap()),
    );
    assert_eq!((&series["readings"], values.iter().max()), (&json!(1_999), Some(&99)));
    assert!((16..=50).contains(&values.len()), "{values:?}");
}
