//! Lists of failures, which are read with the options of the readings that they go with.

use techlog_table::FailureList;

use super::*;

fn read(content: &str, own: &str, of_readings: &str) -> Result<FailureList, String> {
    FailureList::read(&saved(content).1, (&options(own)?, &options(of_readings)?), &empty_site(), &|_, _| {})
        .map_err(|error| error.to_string())
}

#[track_caller]
fn check(content: &str, of_readings: &str, expected: &[&str]) {
    let list = read(content, "", of_readings).unwrap_or_else(|error| panic!("{error}"));
    let found = Vec::from_iter(list.failures.iter().map(|(asset, at)| format!("{asset} {at}")));
    assert_eq!(found, expected, "{content}");
}

#[test]
fn an_asset_and_a_time_are_found_under_any_headings() {
    for file in [
        "asset,time\n007,2026-01-13 10:00\n",
        "at,asset\n2026-01-13T10:00:00Z,007\n",
        "Machine;Failed on\n007;13.01.2026 10:00\n",
        "Fan,Broke\n007,2026-01-13 10:00\n",
        "Equipment,Failure date,Cause\n007,2026-01-13 10:00,Bearing\n",
    ] {
        check(file, "", &["007 2026-01-13T10:00:00Z"]);
    }
}

#[test]
fn it_is_written_as_the_readings_are() {
    check("asset,time\nP-1,2026-01-05 10:00\n", "--timezone Europe/Berlin", &["P-1 2026-01-05T09:00:00Z"]);
    check("asset,time\nP-1,02/03/2026\n", "--day-first", &["P-1 2026-03-02T00:00:00Z"]);
    check("time\n2026-01-05\n", "--asset P-1", &["P-1 2026-01-05T00:00:00Z"]);
    let in_cycles = "--asset-column unit --time-column cycle --time-step 1d";
    for file in ["unit,cycle\n7,31\n", "asset,time\n7,31\n", "engine,life\n7,31\n"] {
        check(file, in_cycles, &["7 2000-02-01T00:00:00Z"]);
    }
    check("asset,time\n7,2000-02-01\n", in_cycles, &["7 2000-02-01T00:00:00Z"]);
}

#[test]
fn its_own_options_come_first() {
    let list = read("asset,time\nP-1,02/03/2026\n", "--month-first", "--day-first").unwrap();
    assert_eq!(list.failures[0].1.to_string(), "2026-02-03T00:00:00Z");
}

#[test]
fn planned_and_cancelled_work_is_left_out_and_counted() {
    let file = "Work order,Asset,Reported,Status,Work type\n1,P-1,2026-01-05,Closed,CM\n\
                2,P-1,2026-01-06,Cancelled,CM\n3,P-1,2026-01-07,Closed,PM\n4,P-1,2026-01-08,Closed,Lubrication failure\n";
    check(file, "", &["P-1 2026-01-05T00:00:00Z", "P-1 2026-01-08T00:00:00Z"]);
    let notes = read(file, "", "").unwrap().notes;
    assert!(notes.contains(&"2 rows left out, as cancelled or planned work (`PM`)".into()), "{notes:?}");
}

#[test]
fn a_row_that_cannot_be_read_refuses_the_file() {
    for (file, phrase) in [
        ("asset,time\nP-1,2026-01-05\nP-2,soon\n", "soon"),
        ("asset,time\nP-1,2026-01-05\n,2026-01-06\n", "3"),
        ("asset,time\nP-1,02/03/2026\n", "--day-first"),
        ("asset,time,Failed\nP-1,2026-01-05,0\nP-1,2026-01-06,1\n", "`Failed` marks which rows"),
    ] {
        let error = read(file, "", "").err().expect(file);
        assert!(error.contains(phrase), "{error}");
    }
}
