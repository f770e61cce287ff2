use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};

use super::*;

fn add_readings(book: &mut Workbook, name: &str) {
    let sheet = book.add_worksheet().set_name(name).unwrap();
    let (date, clock) = (Format::new().set_num_format("dd/mm/yyyy"), Format::new().set_num_format("hh:mm"));
    sheet.write(0, 1, "Pump log").unwrap();
    sheet.write_row(2, 1, ["Asset", "Date", "Time", "Flow", "Typed"]).unwrap();
    sheet.write(3, 1, 12_345).unwrap();
    sheet.write_with_format(3, 2, ExcelDateTime::from_ymd(2026, 2, 1).unwrap(), &date).unwrap();
    sheet.write_with_format(3, 3, ExcelDateTime::from_hms(10, 20, 0).unwrap(), &clock).unwrap();
    sheet.write(3, 4, 1.234).unwrap();
    sheet.write(3, 5, "2,5").unwrap();
}

const READINGS: &[&str] = &["2026-02-01T10:20:00Z 12345 flow=1.234 typed=2.5"];

#[test]
fn the_one_sheet_with_a_table_is_read_with_its_dates() {
    let mut book = Workbook::new();
    book.add_worksheet().write(0, 0, "Notes").unwrap();
    add_readings(&mut book, "January");
    let file = book.save_to_buffer().unwrap();
    check(&file, "", READINGS);
    check(gzip(&file), "", READINGS);
    refused(&file[..file.len() / 2], "", &["damaged"]);
}

#[test]
fn two_sheets_with_tables_need_a_choice() {
    let mut book = Workbook::new();
    add_readings(&mut book, "January");
    add_readings(&mut book, "February");
    let file = book.save_to_buffer().unwrap();
    refused(&file, "", &["`January`, `February`", "--sheet"]);
    refused(&file, "--sheet Febuary", &["did you mean `February`"]);
    check(&file, "--sheet february", READINGS);
    check(&file, "--sheet 2", READINGS);
}

#[cfg(target_os = "linux")]
fn peak_memory_kib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    peak.trim_end_matches("kB").trim().parse().unwrap()
}

/// It runs itself again for each file, in a process where no other test adds to the peak of memory.
#[cfg(target_os = "linux")]
#[test]
fn a_cell_in_the_far_corner_costs_no_more_memory_than_one_near_the_top() {
    const FILE: &str = "TECHLOG_TEST_WORKBOOK";
    if let Some(path) = std::env::var_os(FILE) {
        let refusal = open(path.as_ref(), "").err().unwrap();
        return println!("peak of {} KiB, and {refusal}", peak_memory_kib());
    }
    let peak_kib = |row: u32| -> u64 {
        let mut book = Workbook::new();
        add_readings(&mut book, "Log");
        book.worksheet_from_index(0).unwrap().write(row - 1, 16_383, "x").unwrap();
        let (_folder, path) = saved(book.save_to_buffer().unwrap());
        let mut again = std::process::Command::new(std::env::current_exe().unwrap());
        let ran = again.args(["a_cell_in_the_far_corner", "--nocapture"]).env(FILE, path).output().unwrap();
        let printed = String::from_utf8_lossy(&ran.stdout);
        assert!(printed.contains("1 bad row") && printed.contains(&format!("row {row},")), "{ran:?}");
        printed.split_once("peak of ").unwrap().1.split(' ').next().unwrap().parse().unwrap()
    };
    // Eight bytes for each of the million empty rows would be enough to fail.
    let (near, far) = (peak_kib(5), peak_kib(1_048_576));
    assert!(far < near + 6 * 1_024, "{far} KiB against {near} KiB");
}

#[test]
fn an_opendocument_sheet_is_read_with_its_dates() {
    let text = |name| {
        format!("<table:table-cell office:value-type='string'><text:p>{name}</text:p></table:table-cell>")
    };
    let file = ods(&format!(
        "<table:table-row>{}</table:table-row><table:table-row>\
         <table:table-cell office:value-type='date' office:date-value='2026-02-01'/>\
         <table:table-cell office:value-type='time' office:time-value='PT10H20M00S'/>\
         <table:table-cell office:value-type='float' office:value='1.5'/></table:table-row>\
         <table:table-row table:number-rows-repeated='1048000'>\
         <table:table-cell table:number-columns-repeated='1024'/></table:table-row>",
        ["date", "time", "flow"].map(text).concat()
    ));
    check(file, "--asset m", &["2026-02-01T10:20:00Z m flow=1.5"]);
}

#[test]
fn workbooks_that_unpack_to_absurd_sizes_are_refused() {
    let repeated = "<table:table-row table:number-rows-repeated='90000'>\
        <table:table-cell table:number-columns-repeated='1000' office:value-type='float' office:value='1'/>\
        </table:table-row>";
    refused(ods(repeated), "", &["limit"]);
    refused(zipped(&[("xl/workbook.xml", &" ".repeat(2 << 20))]), "", &["limit"]);
    refused(
        zipped(&[("xl/workbook.xml", &format!("<a b='{}", "<".repeat(2 << 20)))]),
        "",
        &["limit of 1 MiB"],
    );
    refused(zipped(&[("xl/workbook.xml", &"<a>".repeat(300))]), "", &["nested deeper"]);
    refused(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".repeat(200), "", &["cannot be read"]);
}

#[test]
fn excel_2003_xml_is_read() {
    let file = "<?xml version='1.0'?><Workbook><Worksheet><Table>
        <Row><Cell><Data>time</Data></Cell><Cell><Data>a</Data></Cell><Cell><Data>b</Data></Cell></Row>
        <Row><Cell><Data>2026-01-05T10:00:00.000</Data></Cell><Cell ss:Index='3'><Data>7</Data></Cell></Row>
        </Table></Worksheet></Workbook>";
    check(file, "--asset m", &["2026-01-05T10:00:00Z m b=7"]);
}

/// Each date is a real one if it is written year first, and else text.
fn inspections(dates: &[&str]) -> Vec<u8> {
    let (mut book, format) = (Workbook::new(), Format::new().set_num_format("dd/mm/yyyy"));
    let sheet = book.add_worksheet();
    sheet.write_row(0, 0, ["Asset", "Found on"]).unwrap();
    for (row, date) in (1..).zip(dates) {
        sheet.write(row, 0, "V-7").unwrap();
        match date.contains('-') {
            true => sheet.write_with_format(row, 1, ExcelDateTime::parse_from_str(date).unwrap(), &format),
            false => sheet.write(row, 1, *date),
        }
        .unwrap();
    }
    book.save_to_buffer().unwrap()
}

#[test]
fn dates_that_a_spreadsheet_half_swapped_stop_the_import() {
    let file = inspections(&["2025-10-03", "2025-11-03", "3/13/2025"]);
    for flags in ["", "--month-first", "--time-format %m/%d/%Y"] {
        refused(&file, flags, &["`Found on`", "3/13/2025", "2025-10-03", "--workbook-dates"]);
    }
    let days =
        |flags| Vec::from_iter(rows(&file, flags).iter().map(|row| row.at.to_string()[5..10].to_owned()));
    assert_eq!(days("--workbook-dates swap"), ["03-10", "03-11", "03-13"]);
    assert_eq!(days("--workbook-dates keep"), ["03-13", "10-03", "11-03"]);
    refused("asset,date\nV-7,2025-10-03\nV-7,3/13/2025\n", "", &["--workbook-dates"]);
}

#[test]
fn a_few_typed_dates_among_real_ones_are_no_swap() {
    for dates in [
        &["2025-10-03", "2025-10-23", "3/13/2025"][..],
        &["2025-10-03", "3/4/2025", "3/13/2025"],
        &["2025-01-05", "2025-02-03", "2/20/2025", "2025-03-02", "2025-04-01", "4/22/2025"],
    ] {
        assert_eq!(table(inspections(dates), "").len(), dates.len() as u64, "{dates:?}");
    }
}
