use super::*;

fn column(heading: &str, cells: &[&str]) -> String {
    format!("asset;{heading}\n{}", cells.iter().map(|cell| format!("m;{cell}\n")).collect::<String>())
}

/// The rows' times, in the order of the file.
fn times(file: &str, flags: &str) -> Vec<String> {
    let mut rows = rows(file, flags);
    rows.sort_by_key(|row| row.line);
    rows.iter().map(|row| row.at.to_string()).collect()
}

#[test]
fn every_spelling_of_one_instant_is_that_instant() {
    for cell in [
        "2026-01-25T14:00:00Z",
        "2026-01-25 19:30:00+05:30",
        "2026-01-25T09:00:00.000-0500",
        "2026/1/25 14:00",
        "25.01.2026 14:00:00",
        "25.01.26 14.00.00",
        "1/25/2026 2:00 PM",
        "25-Jan-26 14:00",
        "25. Januar 2026 15:00 CET",
        "January 25th, 2026 at 2 p.m.",
        "Sun, 25 Jan 2026 14:00:00 GMT",
        "Sun Jan 25 14:00:00 UTC 2026",
        "25/Jan/2026:15:00:00 +0100",
        "20260125T140000Z",
        "20260125140000",
        "Sun Jan 25 2026 15:00:00 GMT+0100 (Central European Standard Time)",
        "2026-01-25T15:00:00+01:00[Europe/Rome]",
        "[25/Jan/2026:15:00:00 +0100]",
        "14:00:00 25/01/2026",
        "2:00 PM 1/25/2026",
        "DT#2026-01-25-14:00:00",
        "2026. 01. 25. 14:00:00",
        "2026. 1. 25. 오후 2:00:00",
        "2026/1/25 下午 2:00:00",
        "25/01/2026 2:00:00 p. m.",
        "Jan 25,2026 14:00",
        "2026年1月25日 14:00",
        "1769349600",
        "1.769349600000000000e+09",
        "1769349600000",
        "1769349600000000000",
    ] {
        assert_eq!(times(&column("time", &[cell]), ""), ["2026-01-25T14:00:00Z"], "{cell}");
    }
}

#[test]
fn impossible_times_are_bad_rows() {
    for cell in [
        "2026-02-30",
        "2026-01-05 25:00",
        "2026-01-05 10:00 IST",
        "31/31/2026",
        "2026-01-05 10:00:00[Europe/Rome]",
        "soon",
        "10:00",
        "46000",
        "#N/A",
    ] {
        refused(format!("time;x\n2026-01-05;1\n{cell};2\n"), "--asset m", &["line 3, column `time`", cell]);
    }
    refused(column("time", &["2031-01-01"]), "", &["too far ahead"]);
}

#[test]
fn day_and_month_are_settled_by_the_whole_column_or_not_at_all() {
    let mut cells = vec!["01/02/2026"; 2000];
    refused(column("date", &cells), "", &["line 2", "01/02/2026", "--day-first or --month-first"]);
    assert_eq!(times(&column("date", &cells), "--month-first")[0], "2026-01-02T00:00:00Z");
    assert_eq!(times(&column("Date (DD/MM/YYYY)", &cells), "")[0], "2026-02-01T00:00:00Z");
    cells.push("13/02/2026");
    assert_eq!(times(&column("date", &cells), "")[0], "2026-02-01T00:00:00Z");
    cells.push("02/13/2026");
    refused(column("date", &cells), "", &["line 2002", "line 2003"]);
    assert_eq!(times(&column("date", &["03/03/2026"]), ""), ["2026-03-03T00:00:00Z"]);
    refused(column("date", &["26-01-15"]), "", &["--time-format"]);
}

#[test]
fn formats_counts_and_zones_are_as_given() {
    for (heading, cell, flags) in [
        ("time", "26-025 14h", "--time-format %y-%j~%Hh"),
        ("time", "46047.5833333", "--time-format excel"),
        ("time", "1.5", "--time-step 2h --time-start 2026-01-25T11:00:00Z"),
        ("time", "2026-01-25 15:00", "--timezone Europe/Rome"),
        ("time", "2026-01-25 09:00", "--timezone -05:00"),
        ("Date Time, GMT-05:00", "2026-01-25 09:00", ""),
        ("Time;Date", "14:00:00;1/25/2026 0:00:00", ""),
        ("Sample Date;Sample Time", "2026-01-25;2:00 PM", ""),
        ("a;b", "14:00;2026-01-25", "--time-column a --time-column b"),
    ] {
        assert_eq!(times(&column(heading, &[cell]), flags), ["2026-01-25T14:00:00Z"], "{heading}: {cell}");
    }
}

#[test]
fn a_duration_beside_a_date_is_not_its_time_of_day() {
    let file = column("Date;Downtime", &["2026-01-25;01:30"]);
    check(&file, "", &["2026-01-25T00:00:00Z m downtime=\"01:30\""]);
    assert!(table(&file, "").preview().notes()[0].contains("--time-column"));
}

#[test]
fn row_order_settles_a_repeated_hour() {
    let night = |clocks: &[&str]| {
        let cells: Vec<String> = clocks.iter().map(|clock| format!("2025-10-26 {clock}")).collect();
        column("time", &cells.iter().map(String::as_str).collect::<Vec<_>>())
    };
    let utc = |clocks: &[&str], flags: &str| {
        let times = times(&night(clocks), &format!("--timezone Europe/Rome {flags}"));
        times.iter().map(|time| &time[11..16]).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(
        utc(&["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"], ""),
        "23:30 00:00 00:30 01:00 01:30 02:00"
    );
    assert_eq!(
        utc(&["03:00", "02:30", "02:00", "02:30", "02:00", "01:30"], ""),
        "02:00 01:30 01:00 00:30 00:00 23:30"
    );
    assert_eq!(utc(&["01:00", "02:00", "02:00", "03:00"], ""), "23:00 00:00 01:00 02:00");
    assert_eq!(utc(&["01:30", "02:30", "03:30"], "--repeated-hour second"), "23:30 01:30 02:30");
    for open in [
        &["01:30", "02:30", "03:30"][..],
        &["01:00", "02:00", "02:00", "02:30", "02:30"],
        &["02:30", "02:10"],
    ] {
        refused(night(open), "--timezone Europe/Rome", &["line 3", "happens twice", "--repeated-hour"]);
    }
    refused(column("time", &["2026-03-29 02:30"]), "--timezone Europe/Rome", &["skipped", "--timezone"]);
}

#[test]
fn a_time_of_day_in_its_own_column_is_read_in_every_spelling() {
    for clock in [
        "02:30:00 p. m.",
        "2:30\u{a0}p.\u{a0}m.",
        "2:30 P.M.",
        "2:30p",
        "下午 2:30:00",
        "下午02:30",
        "2:30:00 下午",
        "午後2:30",
        "오후 2:30:00",
        "14h30",
        "14H30",
        "14 h 30",
        "14h30m00s",
        "14時30分",
        "14:30 Uhr",
        "14.30",
        "02:30 nachm.",
    ] {
        for heading in ["Date;Time", "Fecha;Hora", "日期;时间"] {
            let file = column(heading, &[&format!("25/01/2026;{clock}")]);
            assert_eq!(times(&file, ""), ["2026-01-25T14:30:00Z"], "{heading}: {clock}");
        }
    }
    assert_eq!(
        times(&column("Date;Heure", &["25/01/2026;9h", "25/01/2026;0h00"]), ""),
        ["2026-01-25T09:00:00Z", "2026-01-25T00:00:00Z"]
    );
    assert_eq!(times(&column("Date", &["25/01/2026 9h30"]), ""), ["2026-01-25T09:30:00Z"]);
}

#[test]
fn a_clock_that_cannot_be_read_stops_the_import() {
    for clock in ["09:45:00 dop.", "945", "0,40625", "ob 9.45", "九点半", "########", "noon"] {
        let file = column("Date;Time, GMT+01:00", &[&format!("2026-01-25;{clock}")]);
        refused(&file, "", &["`Time, GMT+01:00`", clock]);
        assert_eq!(table(&file, "--time-column Date").len(), 1);
    }
    assert_eq!(times(&column("Время (МСК)", &["2026-01-25 17:00"]), ""), ["2026-01-25T14:00:00Z"]);
    refused(column("Date;HHMM", &["2026-01-25;1430"]), "", &["`HHMM`", "--time-format"]);
    refused(column("Date;Uur", &["2026-01-25;14h30", "2026-01-25;15h"]), "", &["`Uur`"]);
    let unnamed = column("Date;Ura", &["2026-01-25;09:45 dop.", "2026-01-25;04:20 pop."]);
    refused(unnamed, "", &["`Ura`", "--time-column"]);
    check(column("Date;Time", &["2026-01-25;N/A"]), "", &["2026-01-25T00:00:00Z m time=null"]);
    check(column("Date;Time (s)", &["2026-01-25;945"]), "", &["2026-01-25T00:00:00Z m time=945[s]"]);
}

#[test]
fn a_zone_is_taken_from_wherever_the_file_gives_it() {
    for (above, heading, cells) in [
        ("", "Date-Time (EST)", ""),
        ("", "Date-Time (EST/EDT)", ""),
        ("", "timestamp_est", ""),
        ("", "Time [America/New_York]", ""),
        ("", "Time (-05:00)", ""),
        ("", "Time (-0500)", ""),
        ("", "时间（UTC-5）", ""),
        ("时区：GMT-5\n", "time", ""),
        ("", "time;Offset", ";-0500"),
        ("", "time;tz_offset", ";-18000"),
        ("", "Time (UTC - 5)", ""),
        ("# Time zone: America/New_York\n", "time", ""),
        ("# All times are in EST\n", "time", ""),
        ("# timezone=UTC-05:00\n", "time", ""),
        ("Timezone;GMT -05:00\nExported;2026-02-01 10:00 UTC\n", "time", ""),
        ("UTC offset;-5\n", "time", ""),
        ("Start: 2026-01-25 09:00 GMT-05:00\n", "time", ""),
        ("Logging started;2026-01-25T09:00:00-05:00\n", "time", ""),
        ("# All in New York time\n", "time", ""),
        ("", "Date (heure de Toronto)", ""),
        ("Logger 7 (GMT-5)\n", "time", ""),
        ("latitude;utc_offset_seconds;timezone\n40.7;-18000;America/New_York\n\n", "time", ""),
        ("", "time;UTCOfst", ";-05:00"),
        ("", "time;tz_cd", ";EST"),
        ("", "time;Time zone", ";America/New_York"),
        ("", "time;UTC offset (min)", ";-300"),
        ("", "time;Offset", ";-05:00"),
    ] {
        let file = format!("{above}asset;{heading};t\nm;2026-01-25 09:00{cells};1\n");
        check(&file, "", &["2026-01-25T14:00:00Z m t=1"]);
        assert_eq!(times(&file, "--timezone +09:00"), ["2026-01-25T00:00:00Z"], "{file}");
    }
    let both = column("time;utc offset", &["2026-03-08 01:30;-5", "2026-03-08 03:30;-4"]);
    assert_eq!(times(&both, ""), ["2026-03-08T06:30:00Z", "2026-03-08T07:30:00Z"]);
}

#[test]
fn what_only_looks_like_a_zone_is_none() {
    for (above, heading, cells) in [
        ("Exported 2026-02-01 10:00 CET\n", "time", ""),
        ("Time log of the West hall\n", "time", ""),
        ("Time zone: local\n", "time", ""),
        ("Paris hall, West time clock\n", "time", ""),
        ("", "time;Offset", ";-5"),
        ("", "Time (UTC);UTC offset", ";-05:00"),
    ] {
        let file = format!("{above}asset;{heading}\nm;2026-01-25 09:00{cells}\n");
        assert_eq!(times(&file, ""), ["2026-01-25T09:00:00Z"], "{file}");
    }
}

#[test]
fn a_time_in_another_zone_above_the_table_is_noted() {
    let file = |zone: &str| format!("Exported 2026-02-01 10:00 {zone}\nasset;time;t\nm;2026-01-25 09:00;1\n");
    noted(file("CET"), "", "line 1 has a time in UTC+01:00, but the rows are read in the site's zone, UTC");
    assert_eq!(table(file("UTC"), "").preview().notes(), [""; 0]);
}

/// Turkey was at UTC+2 in winter until 2016, and has been at UTC+3 all year since.
#[test]
fn a_time_above_the_table_is_compared_with_the_offsets_of_its_own_year() {
    let site = SiteContext { zone: Tz::Europe__Istanbul, ..empty_site() };
    let is_noted = |exported: &str, day: &str| {
        let file = format!("Exported {exported} EET\nasset;time;t\nm;{day} 09:00;1\n");
        let notes = open_for(&site, &saved(file).1, "").unwrap().preview().notes();
        notes.iter().any(|note| note.contains("has a time in UTC+02:00"))
    };
    assert!(!is_noted("2015-02-01 10:00", "2015-01-25"));
    assert!(!is_noted("10:00", "2015-01-25"));
    assert!(is_noted("2026-02-01 10:00", "2015-01-25"));
}

#[test]
fn a_zone_that_the_file_leaves_open_stops_the_import() {
    for (above, heading, cells) in [
        ("", "Time (CST)", ""),
        ("", "Time (Eastern)", ""),
        ("Time zone: (UTC+01:00) Amsterdam, Berlin, Rome\n", "time", ""),
        ("Time zone: W. Europe Standard Time\n", "time", ""),
        ("", "time;tz", ";IST"),
        ("", "time;utc offset", ";300"),
    ] {
        let file = format!("{above}asset;{heading}\nm;2026-01-25 09:00{cells}\n");
        refused(&file, "", &["--timezone"]);
        assert_eq!(table(&file, "--timezone Europe/Rome").len(), 1);
    }
    assert_eq!(times(&column("Time (CST)", &["2026-01-25T09:00:00Z"]), ""), ["2026-01-25T09:00:00Z"]);
}

#[test]
fn a_short_year_with_dots_is_first_only_if_that_is_said() {
    for cells in
        [["25.03.04 23:30", "25.03.05 00:00"], ["19.03.24 23:30", "19.03.25 00:00"], ["25.03.04", "25.03.05"]]
    {
        refused(column("time", &cells), "", &["line 2", "jump by years", "--time-format"]);
    }
    let cells = ["25.03.04 23:30", "25.03.05 00:00"];
    assert_eq!(times(&column("time", &cells), "--time-format %y.%m.%d~%H:%M")[0], "2025-03-04T23:30:00Z");
    assert_eq!(times(&column("Time (YY.MM.DD)", &cells), "")[0], "2025-03-04T23:30:00Z");
    assert_eq!(
        times(&format!("# Date format: YY.MM.DD\n{}", column("time", &cells)), "")[0],
        "2025-03-04T23:30:00Z"
    );
    noted(column("time", &cells[..1]), "", "if the year is first");
    for (cells, first) in [
        (["25.03.24 23:30", "26.03.24 00:00"], "2024-03-25T23:30:00Z"),
        (["25.03.04 23:30", "26.03.04 00:00"], "2004-03-25T23:30:00Z"),
        (["31.12.24 23:30", "01.01.25 00:00"], "2024-12-31T23:30:00Z"),
        (["15.03.24", "15.03.25"], "2024-03-15T00:00:00Z"),
    ] {
        assert_eq!(times(&column("time", &cells), "")[0], first);
    }
}
