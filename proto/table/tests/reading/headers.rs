//! Headers of several rows, and further headers down a file.

use super::*;

#[test]
fn the_rows_of_a_header_may_come_in_any_order() {
    for header in [
        ";Output;Temp\n;Analog;Analog\nDD.MM.YYYY hh:mm:ss;[W];[°C]",
        "sep=;\nVersion 3|Tool SE\n\n;SN: 21;SN: 21\n;2100;2100\n;Output;Temp\n;Counter;Analog\ndd.MM.yyyy HH:mm:ss;W;°C",
        "Time;Output;Temp\n;Power of the inverter;Heat sink\n;W;°C",
        "Tag;Output;Temp\nDescription;Power of the inverter;Heat sink\nUnit;W;°C",
        ";Output;Temp\nTime;W;°C",
        "Time;Output;Temp\nMin;0;0\nMax;5000;90\nUnit;W;°C",
        "Time;Output;Temp\n;W;°C\n;Avg;Smp\n;float;float",
        "dd.mm.yyyy;W;°C\nLocal time;Output;Temp",
    ] {
        let file = format!("{header}\n13.10.2026 12:00:00;4200;41\n13.10.2026 12:05:00;310;40\n");
        let expected = [
            "2026-10-13T12:00:00Z m output=4200[W] temp=41[°C]",
            "2026-10-13T12:05:00Z m output=310[W] temp=40[°C]",
        ];
        check(file, "--asset m", &expected);
    }
    check(",a,b\ntime,,\n2026-01-05,1,2\n", "--asset m", &["2026-01-05T00:00:00Z m a=1 b=2"]);
    check(
        "Site,Hall,North\ntime,rpm,bar\n2026-01-05,1,2\n",
        "--asset m",
        &["2026-01-05T00:00:00Z m bar=2 rpm=1"],
    );
}

#[test]
fn a_first_row_with_no_time_is_not_taken_for_part_of_the_header() {
    refused("asset,time,t\nP-1,,offline\nP-1,2026-01-05,1\n", "", &["line 2", "gives no time"]);
}

#[test]
fn each_row_is_read_by_the_header_above_it() {
    for (second, row, values) in [
        ("Asset,Time,Temp,Load", "A,2026-01-06,2,3", "load=3 temp=2"),
        ("Temp,Time,Asset", "2,2026-01-06,A", "temp=2"),
        ("TIME,ASSET", "2026-01-06,A", ""),
        ("Asset,Time,Load", "A,2026-01-06,3", "load=3"),
        ("Asset,Time,Temp (°F)", "A,2026-01-06,2", "temp=2[°F]"),
        ("\nAsset,Time,Load,Temp\n,,%,°F", "A,2026-01-06,3,2", "load=3[%] temp=2[°F]"),
    ] {
        // The further header is among the first rows, or far below them. Several threads read the largest file.
        for (before, after) in [(1, 5), (if second.starts_with("Temp") { 150_000 } else { 1_000 }, 1)] {
            let (first, later) = ("A,2026-01-05,1\n".repeat(before), format!("{row}\n").repeat(after));
            let found = rows(
                format!("Asset,Time,Temp\n{first}{second}\n{later}Asset,Time,Temp\nA,2026-01-07,4\n"),
                "",
            );
            let found = [0, before, before + after].map(|index| shown(&found[index]));
            let middle = format!("2026-01-06T00:00:00Z A {values}");
            assert_eq!(
                found,
                ["2026-01-05T00:00:00Z A temp=1", middle.trim(), "2026-01-07T00:00:00Z A temp=4"]
            );
        }
    }
}

#[test]
fn joined_files_of_a_logger_keep_their_units() {
    let part =
        |unit: &str, day: u8| format!("\"TOA5\",\"Weir\"\nTIMESTAMP,T\nTS,{unit}\n,Avg\n2026-01-0{day},1\n");
    let expected = [
        "2026-01-05T00:00:00Z m t=1[Deg C]",
        "2026-01-06T00:00:00Z m t=1[Deg C]",
        "2026-01-07T00:00:00Z m t=1[Deg F]",
    ];
    check([part("Deg C", 5), part("Deg C", 6), part("Deg F", 7)].concat(), "--asset m", &expected);
}

#[test]
fn a_row_must_fit_its_own_header() {
    let file = "Asset,Time,Temp\nA,2026-01-05,1\nAsset,Time,Load,Temp\nA,2026-01-06,2,3\n";
    refused(format!("{file}A,2026-01-07,2\n"), "", &["line 5", "3 cells for 4 columns"]);
    refused(file.replace("05,1", "05,1,2"), "", &["line 2", "4 cells for 3 columns"]);
    refused(file.replace("Time,Load", "Time (EST),Load"), "", &["line 3", "`Time (EST)`", "split the file"]);
}

#[test]
fn rows_above_the_header_stop_the_import() {
    let file = format!("{}{CLEAN}", "P-9,2026-01-01 10:00:00,1,2\n".repeat(2));
    refused(&file, "", &["line 1 looks like a row", "--header-line"]);
    check(&file, "--header-line 3", CLEAN_ROWS);
    check(format!("Date,Operator\n2026-01-01,night shift\n\n{CLEAN}"), "", CLEAN_ROWS);
}

#[test]
fn values_with_times_of_their_own_are_not_given_the_first_one() {
    let file = "Time,a,Time,b\n2026-01-05 10:00,1,2026-01-05 11:00,2\n";
    refused(file, "--asset m", &["columns 1 and 3", "different times"]);
}

#[test]
fn a_name_over_several_columns_goes_before_each_of_theirs() {
    let file = "Time,Pump 1,,Pump 2\n,Temp,Press,Temp\n,°F,psi,°F\n2026-01-05,1,2,3\n";
    check(
        file,
        "--asset m",
        &["2026-01-05T00:00:00Z m pump_1_press=2[psi] pump_1_temp=1[°F] pump_2_temp=3[°F]"],
    );
}

#[test]
fn a_space_in_the_time_s_heading_does_not_make_spaces_the_separator() {
    check("Timestamp EST,Flow\n2026-01-05 10:00,3\n", "--asset m", &["2026-01-05T15:00:00Z m flow=3"]);
    check("Timestamp NZDT,Flow\n2026-01-05 14:00,3\n", "--asset m", &["2026-01-05T01:00:00Z m flow=3"]);
}
