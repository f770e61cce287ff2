use techlog_domain::Values;

use super::*;

#[track_caller]
fn column(cells: &[&str], flags: &str) -> String {
    let lines: String = cells.iter().map(|cell| format!("2026-01-05;{cell}\n")).collect();
    let rows = rows(format!("time;x\n{lines}"), &format!("--asset m {flags}"));
    let data: Vec<_> = rows.iter().filter_map(|row| Some(&row.values.get("x")?.datum)).collect();
    serde_json::to_string(&data).unwrap()
}

#[test]
fn a_cell_is_what_the_same_spelling_is_in_json() {
    let mut spellings: Vec<String> =
        ["0", "0.5", "-1e-7", "9007199254740993", "74.93588199999998", "1E3"].map(String::from).into();
    let mut state = 7_u64;
    spellings.extend((0..2000).map(|index| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        format!("{}.{}", (state >> 40) >> (index % 24), (state % (1 << 40)) >> (index % 37))
    }));
    let lines: String = spellings.iter().map(|cell| format!("m,2026-01-05,{cell}\n")).collect();
    for (row, cell) in rows(format!("asset,time,x\n{lines}"), "").iter().zip(&spellings) {
        assert_eq!(row.values, serde_json::from_str::<Values>(&format!("{{\"x\": {cell}}}")).unwrap());
    }
}

#[test]
fn flags_nulls_and_text_are_told_from_numbers() {
    assert_eq!(
        column(&["007", "TRUE", "False", "", " ok ", "192.168.100.200"], ""),
        r#"["007",true,false,"ok","192.168.100.200"]"#
    );
    assert_eq!(
        column(&["NaN", "NA", "n/a", "null", "#DIV/0!", "-999.0", "off"], "--missing -999 --missing off"),
        "[null,null,null,null,null,null,null]"
    );
    assert_eq!(column(&["1,2", "A1,B2", "C3"], ""), r#"["1,2","A1,B2","C3"]"#);
    assert_eq!(column(&["(1)", "(2)"], ""), r#"["(1)","(2)"]"#);
}

#[test]
fn the_whole_column_settles_the_decimal_mark() {
    assert_eq!(column(&["1.234", "2,5", "1.234.567,5"], ""), "[1234,2.5,1234567.5]");
    assert_eq!(column(&["1,234", "2.5", "12,34,567"], ""), "[1234,2.5,1234567]");
    assert_eq!(column(&["1 234,5", "1'000", "−2", "3-", "(4,5)", "７"], ""), "[1234.5,1000,-2,-3,-4.5,7]");
    assert_eq!(column(&["1.234"], ""), "[1.234]");
    assert_eq!(column(&["1,234"], "--decimal comma"), "[1.234]");
    assert_eq!(column(&["1,234"], "--decimal point"), "[1234]");
    check("time;x;y\n2026-01-05;1,234;0,5\n", "--asset m", &["2026-01-05T00:00:00Z m x=1.234 y=0.5"]);
    refused("time;x\n2026-01-05;1,234\n", "--asset m", &["line 2, column `x`: `1,234`", "--decimal"]);
    refused("time,x,codes\n2026-01-05,1.234,\"1,5\"\n", "--asset m", &["`1.234`", "--decimal"]);
}

#[test]
fn every_heading_gives_a_metric_of_its_own() {
    let file = "time,Temp [°C],temp (°F),temp_2,%,,Pressure (inlet),Flow (m3/h) max,empty\n2026-01-05,1,2,3,4,5,6,7,\n";
    let expected = "2026-01-05T00:00:00Z m column_5=4 column_6=5 flow_max=7[m3/h] pressure_inlet=6 temp=1[°C] temp_2=3 temp_3=2[°F]";
    check(file, "--asset m", &[expected]);
    assert!(!table(file, "--asset m").metrics().contains(&"empty".into()));
}

#[test]
fn text_among_numbers_is_kept_and_reported() {
    let table = table("time,x\n2026-01-05,1\n2026-01-06,about 2\n", "--asset m");
    assert_eq!(
        table.preview().notes(),
        ["`x` has text instead of a number in 1 cell, such as `about 2` in line 3"]
    );
}

#[test]
fn rows_of_one_value_are_gathered_by_asset_and_instant() {
    let file = "\
asset,time,tag,value,unit,quality
A,2026-01-05,Oil Pressure,2.5,bar,good
B,2026-01-05,Oil Pressure,190,kPa,good
A,2026-01-06,Oil Pressure,2.4,bar,good
A,2026-01-05,rpm,900,,bad
A,2026-01-06,Oil Pressure,2.3,bar,good
";
    let expected = [
        r#"2026-01-05T00:00:00Z A oil_pressure=2.5[bar] quality="good" rpm=900 rpm_quality="bad""#,
        r#"2026-01-05T00:00:00Z B oil_pressure=190[kPa] quality="good""#,
        r#"2026-01-06T00:00:00Z A oil_pressure=2.4[bar] quality="good""#,
        r#"2026-01-06T00:00:00Z A oil_pressure=2.3[bar] quality="good""#,
    ];
    check(file, "--metric-column tag --value-column value", &expected);
    assert_eq!(
        table(file, "--metric-column tag").metrics(),
        ["oil_pressure", "quality", "rpm", "rpm_quality"].map(Into::into)
    );
}
