//! `techlog reliability`, the Fleet page, and the report of a period.

use std::fs;

use techlog_wire::answers::FleetReport;

use crate::harness::*;

const YEAR: [&str; 4] = ["--from", "2025-01-01", "--to", "2025-12-31"];
const IN_THE_YEAR: &str = "from=2025-01-01&to=2025-12-31";
const BLIND_RULE: &str = "[[rule]]\nid = 'hot'\nwhen = 'temperature > 90'\n";

/// A register of 68 pumps without dates, and 45 work orders of 2025, as a plant would first import them.
fn plant() -> Service {
    let service = Service::with(BLIND_RULE, &[]);
    let pumps = String::from_iter((0..68).map(|number| format!("P-{number},CP-40\n")));
    service.write("register.csv", format!("Asset,Model\n{pumps}"));
    let order = |number: u32| {
        let date = format!("2025-{:02}-{:02}", 1 + number / 4, 3 + 7 * (number % 4));
        format!("WO-{number},P-{},=1+1 <b>seal</b>,{date} 08:00,{date} 12:00,seal leak\n", number / 2)
    };
    let orders = String::from_iter((0..45).map(order));
    service.write("orders.csv", format!("Work order,Asset,Title,Raised,Completed,Failure code\n{orders}"));
    service.run(&["import", "register.csv", "--as", "assets"]).text();
    service.run(&["import", "orders.csv", "--as", "requests"]).text();
    service
}

fn reliability(service: &Service, flags: &[&str]) -> Run {
    service.run(&[&["reliability"], &YEAR[..], flags].concat())
}

#[test]
fn imported_work_gives_the_fleet_s_mtbf_and_says_what_was_assumed() {
    let service = plant();
    let told = reliability(&service, &["--by", "model"]);
    assert!(told.stderr.contains("the start of service is assumed"), "{told:?}");
    assert!(told.text().contains("552d (412d to 756d)"));
    let rows = reliability(&service, &["--by", "model", "--json"]).lines();
    assert_has(&rows[0], json!({"assets": 23, "exposed_assets": 68, "assumed_starts": 68, "faults": 45}));

    let fleet = |period| service.open(&format!("/fleet?by=model&{period}"));
    fleet(IN_THE_YEAR).says(200, &["CP-40 68 45 552d 412d to 756d", "is assumed"]);
    fleet("from=2025-01-01&to=2025-01-31").says(200, &["CP-40 68 4 527d"]);
    fleet("to=2024-12-31").says(200, &["No faults here"]);
    fleet("from=2025-02-01&to=2025-01-01").says(400, &["ends before it starts"]);
    fleet("from=soon").says(400, &["`from`", "is not a time"]);
}

#[test]
fn the_fleet_page_shows_the_recurring_faults_of_its_period() {
    let service = Service::with("[[rule]]\nid = 'again'\nrecurs = { count = 2, within = '30d' }\n", &[]);
    service.accept(json!(
        ["2025-03-01", "2025-03-05"].map(|at| json!({"asset": "P-7", "at": at, "classes": ["leak"]}))
    ));
    service.open("/fleet?from=2025-03-02").says(200, &["2 occurrences"]);
    service.open("/fleet?from=2025-04-01").says(200, &["No recurrence has been gathered"]);
}

#[test]
fn an_in_service_date_in_the_register_replaces_the_assumption() {
    let service = plant();
    service.write("dates.csv", "Asset,In service\nP-22,2025-12-01\n");
    service.run(&["import", "dates.csv", "--as", "assets"]).text();
    let rows = reliability(&service, &["--asset", "P-22", "--json"]).lines();
    assert_eq!(rows[0]["exposure"].as_f64().map(f64::round), Some(31.0 * 86_400.0));
}

#[test]
fn the_command_and_the_console_give_the_same_report() {
    let service = plant();
    service.accept(json!([
        {"type": "request.raise", "id": "OLD", "asset": "P-60", "title": "Grease", "planned": true, "at": "2025-06-01"},
        {"type": "request.assign", "id": "OLD", "due": "2025-12-21"},
    ]));
    let written = |name| {
        reliability(&service, &["--report", name]).text();
        fs::read_to_string(service.path(name)).unwrap()
    };
    let document = Shown { status: 200, path: String::new(), html: written("year.html") };
    let without_icon = document.html.replace("href=\"data:,\"", "");
    assert!(!without_icon.contains("href=") && !without_icon.contains("src="), "it needs nothing else");
    for page in [document, service.open(&format!("/fleet/report?{IN_THE_YEAR}"))] {
        page.says(
            200,
            &["45 Faults 23 Assets with a fault 22 Repeat repairs 1 Overdue", "552d 412d to 756d"],
        );
        page.says(
            200,
            &["OLD P-60 Grease normal – 21 Dec 2025 10d", "the first 20 of 45", "<b>seal</b>", "hot"],
        );
    }

    let sheet = written("year.csv");
    let count = |section| sheet.lines().filter(|line| line.starts_with(&format!("\"{section}\""))).count();
    assert_eq!(
        ["models", "bad_actors", "repeat_repairs", "overdue", "faults"].map(count),
        [1, 23, 22, 1, 45]
    );
    assert!(count("blind_spots") > 0 && sheet.contains("\"'=1+1") && !sheet.contains("\"=1+1"), "{sheet}");
    let section = |name| service.open(&format!("/fleet/report.csv?{IN_THE_YEAR}&section={name}"));
    assert!(section("models").html.contains("\"CP-40\",68,45,551.555556,"));
    assert_eq!(section("faults").html.lines().count(), 1 + 45);
    section("pumps").says(400, &["is not a section"]);
}

#[test]
fn the_csv_is_a_download_and_says_where_a_list_is_cut_short() {
    let service = plant();
    let answer = service.call("GET", &format!("/fleet/report.csv?{IN_THE_YEAR}")).send().unwrap();
    assert_eq!(answer.headers()["content-type"], "text/csv; charset=utf-8");
    assert_eq!(
        answer.headers()["content-disposition"],
        "attachment; filename=\"fleet-report-2025-12-31.csv\""
    );

    let mut report: FleetReport = serde_json::from_value(service.get("/v1/fleet-report")).unwrap();
    report.figures.faults.items.truncate(2);
    let sheet =
        String::from_utf8(techlog_console::fleet_report::csv(&report, Some("faults")).unwrap()).unwrap();
    assert!(sheet.lines().last().unwrap().contains("the first 2 of 45"), "{sheet}");
}

#[test]
fn a_report_that_cannot_be_made_says_why() {
    let service = Service::with("", &[]);
    reliability(&service, &["--report", "year.pdf"]).fails(2, "must end in .html or .csv");
    reliability(&service, &["--report", "nowhere/year.csv"]).fails(1, "cannot write nowhere/year.csv");
    reliability(&service, &["--report", "year.csv", "--priority", "high"]).fails(1, "no `priority` filter");
    service.open("/fleet/report?from=2025-02-01&to=2025-01-01").says(400, &["ends before it starts"]);
}
