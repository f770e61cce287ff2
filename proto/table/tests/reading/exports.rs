//! The habits of particular loggers, historians and database shells.

use super::*;

#[test]
fn a_time_may_be_spread_over_columns() {
    for (file, flags) in [
        ("year,month,day,hour,t\n2026,1,25,14,1\n", ""),
        ("#YY  MM DD hh mm t\n#yr  mo dy hr mn -\n2026 01 25 14 00 1\n", ""),
        ("a,b,c,d,t\n2026,1,25,14,1\n", "--time-column a --time-column b --time-column c --time-column d"),
        ("Date;Time;t\n25/01/2026;14.00.00;1\n", ""),
        ("date,time,half,t\n2026-01-25,2:00:00,PM,1\n", ""),
        ("2026-01-25 14:00:00 1\n", "--columns date,time,t"),
        ("time,tz,t\n2026-01-25 09:00,EST,1\n", "--time-column time --time-column tz"),
    ] {
        check(file, &format!("--asset m {flags}"), &["2026-01-25T14:00:00Z m t=1"]);
    }
    check("Date;Time;t\n2026-01-25;10.11.12;1\n", "--asset m", &["2026-01-25T10:11:12Z m t=1"]);
}

#[test]
fn a_month_is_its_first_day_and_takes_nothing_from_the_next_cell() {
    check("Month,t\n2026-01,7\n", "--asset m", &["2026-01-01T00:00:00Z m t=7"]);
}

#[test]
fn a_spelled_date_goes_before_a_large_number() {
    let file = "TimeString;Time_ms\n25.01.2026 14:00:00;46047583333\n$RT_COUNT$;2\n";
    check(file, "--asset m", &["2026-01-25T14:00:00Z m time_ms=46047583333"]);
}

#[test]
fn annotated_tables_one_below_another_lose_no_row() {
    let head = "#group,false,false,true\n#datatype,long,dateTime:RFC3339,double\n,table,_time,_value\n";
    let file = format!("{head},0,2026-01-05T10:00:00Z,1\n\n{head},1,2026-01-06T10:00:00Z,2\n");
    check(
        file,
        "--asset m",
        &["2026-01-05T10:00:00Z m table=0 value=1", "2026-01-06T10:00:00Z m table=1 value=2"],
    );
}

#[test]
fn a_row_above_the_header_is_not_left_out_silently() {
    noted(format!("P-9,2026-01-01 10:00:00,1,2\n{CLEAN}"), "", "line 1 looks like a row");
}

#[test]
fn row_names_without_a_heading_shift_nothing() {
    let file = "\"date\",\"t\"\n\"1\",\"2026-01-05 10:00:00\",23.5\n";
    check(file, "--asset m", &["2026-01-05T10:00:00Z m column_1=1 t=23.5"]);
}

#[test]
fn a_row_of_formats_or_currencies_is_no_data() {
    for second in ["20d\t14n", "\t$"] {
        check(
            format!("datetime\tt\n{second}\n2026-01-05\t4\n"),
            "--asset m",
            &["2026-01-05T00:00:00Z m t=4"],
        );
    }
}

#[test]
fn totals_and_row_counts_are_left_out_with_a_note() {
    for footer in [
        "Total,,67.25,3000",
        ",Average:,33.6,1500",
        "(2 rows)",
        "(2 rows affected)",
        "2 rows selected.",
        "2 rows in set (0.01 sec)",
    ] {
        let file = format!("{CLEAN}{footer}\n");
        check(&file, "", CLEAN_ROWS);
        noted(&file, "", "line 4 sums up");
    }
    refused(format!("{CLEAN}Max,soon,1,2\n"), "", &["line 4"]);
    assert_eq!(table(format!("{CLEAN}Max,2026-01-14,1,2\n"), "").len(), 3);
}

#[test]
fn recorders_numbers_are_numbers() {
    let file = "time,a,b,c\n2026-01-05,+ 23.5,-  0.25,-1.#IND\n";
    check(file, "--asset m", &["2026-01-05T00:00:00Z m a=23.5 b=-0.25 c=null"]);
}

#[test]
fn text_that_was_meant_as_a_number_gets_a_note() {
    for cell in ["$20", "021.5", "12V"] {
        noted(format!("time,t\n2026-01-05,{cell}\n"), "--asset m", cell);
    }
    assert!(table("time,t\n2026-01-05,007\n", "--asset m").preview().notes().is_empty());
}

#[test]
fn min_beside_max_is_not_minutes() {
    let file = "time,Level (min),Level (max),Run (min)\n2026-01-05,1,2,3\n";
    check(file, "--asset m", &["2026-01-05T00:00:00Z m level_max=2 level_min=1 run=3[min]"]);
}

#[test]
fn commands_below_a_comment_are_not_taken_for_a_table() {
    let is_table = |content: &str| techlog_table::is_table(&saved(content).1, &Options::default()).unwrap();
    assert!(!is_table("```json\n[\n  {\n    \"asset\": \"P-1\"\n  }\n]\n```\n"));
    assert!(is_table("# time,t\n2026-01-05,1\n"));
    assert!(is_table("# time,t\n"));
}

#[test]
fn initials_in_a_bracket_are_no_unit() {
    let file = "time,CO(GT),Oven (TC),Power (MW)\n2026-01-05,1,2,3\n";
    check(file, "--asset m", &["2026-01-05T00:00:00Z m co_gt=1 oven_tc=2 power=3[MW]"]);
}

#[test]
fn two_times_after_commas_and_spaces_are_asked_about() {
    let file = "GPS Time, Device Time, Speed\nSun Jan 25 14:00:00 GMT+01:00 2026,25-Jan-2026 14:00:00,4\n";
    refused(file, "--asset m", &["`GPS Time`, `Device Time`", "--time-column"]);
    check(
        file,
        "--asset m --time-column GPS~Time",
        &["2026-01-25T13:00:00Z m device_time=\"25-Jan-2026 14:00:00\" speed=4"],
    );
}

#[test]
fn an_hour_beside_a_date_is_its_time_of_day() {
    let file = "STN,YYYYMMDD,HH,T\n260,18600105,14,45\n";
    check(file, "--asset m", &["1860-01-05T14:00:00Z m stn=260 t=45"]);
    check(file, "--asset m --time-column YYYYMMDD", &["1860-01-05T00:00:00Z m hh=14 stn=260 t=45"]);
    check("Date,Hour,Minute,t\n2026-01-05,9,5,1\n", "--asset m", &["2026-01-05T09:05:00Z m t=1"]);
    noted("Date,HR,t\n2026-01-05,14,1\n", "--asset m", "if `HR` is their time of day");
}
