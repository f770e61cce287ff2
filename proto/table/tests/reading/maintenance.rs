//! Registers and old work orders.

use serde_json::{Value, json};
use techlog_table::{Register, WorkOrders};

use super::*;

fn register(content: impl AsRef<[u8]>, flags: &str) -> Result<Register, String> {
    let options = options(&format!("--as assets {flags}"))?;
    Register::read(&saved(content).1, &options, &empty_site(), &|_, _| {}).map_err(|error| error.to_string())
}

fn orders(content: &str, flags: &str) -> Result<WorkOrders, String> {
    let options = options(&format!("--as requests {flags}"))?;
    WorkOrders::read(&saved(content).1, &options, &empty_site(), &|_, _| {})
        .map_err(|error| error.to_string())
}

/// The named fields of each record.
fn fields(records: Vec<Value>, names: &[&str]) -> Value {
    let field = |record: &Value, name: &str| record.pointer(&format!("/{name}")).cloned().unwrap_or_default();
    records.iter().map(|record| Value::from_iter(names.iter().map(|name| field(record, name)))).collect()
}

fn assets(content: impl AsRef<[u8]>, flags: &str, names: &[&str]) -> Value {
    fields(register(content, flags).unwrap().assets.iter().map(|(_, asset)| json!(asset)).collect(), names)
}

fn requests(content: &str, flags: &str, names: &[&str]) -> Value {
    fields(orders(content, flags).unwrap().orders.iter().map(|order| json!(order.request)).collect(), names)
}

#[track_caller]
fn fails<T>(outcome: Result<T, String>, phrases: &[&str]) {
    let error = outcome.err().expect("the file should be refused");
    assert!(phrases.iter().all(|phrase| error.contains(phrase)), "{phrases:?} are not all in: {error}");
}

#[test]
fn the_usual_headings_of_a_register_are_known() {
    for header in [
        "Asset ID,Name,Model,Parent",
        "ASSETNUM,DESCRIPTION,MODELNUM,PARENT",
        "Equipment,Description of technical object,Model number,Superord. Equipment",
        "Tag,Asset Name,Model No.,Parent Tag",
        "Code,Asset,Make/Model,Parent Asset",
        "Asset register,,,\nPlant,North,,\n\nEquipment No,Equipment Name,Model,Installed on",
        "Инвентарный номер,Наименование,Модель,Родитель",
    ] {
        let file = format!("{header}\nM-1,Motor,,007\n007,Feed pump,CP-40,\nTotal,,,\n");
        let expected = json!([["007", "Feed pump", "CP-40", null], ["M-1", "Motor", null, "007"]]);
        assert_eq!(assets(&file, "", &["id", "name", "model", "fitted_to"]), expected, "{header}");
    }
    assert_eq!(assets("Asset ID\nP 1\n#2\n", "", &["id"]), json!([["P 1"], ["#2"]]));
    assert_eq!(assets("No.,Equipment\n1,P-1\n2,P-2\n", "", &["id"]), json!([["P-1"], ["P-2"]]));
    assert_eq!(assets(r#"[{"id": "P-1", "name": "Pump"}]"#, "", &["id", "name"]), json!([["P-1", "Pump"]]));
    let odd = "Ident,Label,Kind,Above\nM-1,Motor,E-5,P-1\n";
    fails(register(odd, ""), &["`Ident`", "--id-column"]);
    let flags = "--id-column Ident --name-column Label --model-column Kind --parent-column Above";
    assert_eq!(
        assets(odd, flags, &["id", "name", "model", "fitted_to"]),
        json!([["M-1", "Motor", "E-5", "P-1"]])
    );
    fails(register(odd, "--tag {asset}"), &["--tag does not apply"]);
}

#[test]
fn the_other_columns_are_properties() {
    let file = "Asset;Limit (mm/s);Rated;Criticality;Serial;Spare;Installed;Cost\n\
        P-1;4,5;75 kW;A;0071;true;2019-04-01;9\nP-2;;N/A;-;;;;9\n";
    let first = json!({
        "criticality": "A", "installed": "2019-04-01", "limit": {"value": 4.5, "unit": "mm/s"},
        "rated": {"value": 75, "unit": "kW"}, "serial": "0071", "spare": true,
    });
    let expected = json!([[first], [{"criticality": null, "rated": null}]]);
    assert_eq!(assets(file, "--ignore-column Cost", &["properties"]), expected);
    let in_a_row = assets("Asset,Limit\n,mm/s\nP-1,4.5\n", "", &["properties/limit"]);
    assert_eq!(in_a_row, json!([[{"value": 4.5, "unit": "mm/s"}]]));
    let notes = register("Asset,Limit\nP-1,4\nP-2,see manual\n", "").unwrap().preview.notes();
    assert_eq!(
        notes,
        [
            "`limit` has text instead of a number in 1 cell, such as `see manual` in line 3; --missing makes it null"
        ]
    );
}

#[test]
fn assets_come_after_their_parents_and_once() {
    let file = "id,name,parent\nC,,B\nB,,Hall 2\nC,,B\nA,Hall 2,A\nD,,Yard\n";
    let expected = json!([["A", null, true], ["D", "Yard", false], ["B", "A", false], ["C", "B", false]]);
    assert_eq!(assets(file, "", &["id", "fitted_to", "removed"]), expected);
    assert!(register(file, "").unwrap().preview.notes()[0].contains("no row for 1 parent, such as `Yard`"));
    assert_eq!(assets("id,parent\n2,1.0\n1,\n", "", &["fitted_to"]), json!([[null], ["1"]]));
    assert_eq!(assets("id,name\nA,Hall\n", "", &["removed"]), json!([[false]]));
}

#[test]
fn rows_of_a_register_that_contradict_others_are_named() {
    let file = "id,name,parent\nA,,B\nB,,A\nC,One,\nC,Other,\n,Nameless,\nD,,\n";
    fails(
        register(file, ""),
        &[
            "4 bad rows",
            "line 2, column `id`: `A` would be inside itself",
            "line 5",
            "line 4, which",
            "line 6",
        ],
    );
    assert_eq!(assets(file, "--skip-bad --dry-run", &["id"]), json!([["C"], ["D"]]));
}

#[test]
fn the_usual_headings_of_work_orders_are_known() {
    for header in [
        "WO Number,Asset,Title,Due date,Date raised,Date completed,Failure code",
        "WONUM,ASSETNUM,DESCRIPTION,TARGCOMPDATE,REPORTDATE,ACTFINISH,PROBLEMCODE",
        "Order,Equipment,Short text,Basic finish date,Created on,Actual finish,Damage Code",
        "ID,Asset ID,Summary,Scheduled,Opened,Closed,Fault code",
        "Auftrag,Equipment,Kurztext,Soll-Ende,Angelegt am,Abgeschlossen am,Schadenscode",
    ] {
        let file = format!(
            "Work orders\n{header}\n4711,P-1,Seal leak,01/02/2026,05/01/2026 08:00,13/01/2026 09:30,0320\n"
        );
        let found = requests(
            &file,
            "",
            &["id", "asset", "title", "at", "finished/status", "finished/at", "failure_code"],
        );
        let expected = json!([[
            "4711",
            "P-1",
            "Seal leak",
            "2026-01-05T08:00:00Z",
            "completed",
            "2026-01-13T09:30:00Z",
            "0320"
        ]]);
        assert_eq!(found, expected, "{header}");
    }
    let apart =
        "Asset,Title,Date raised,Time,Date closed,Time,Cost\nP-1,Seal,2026-01-05,08:00,2026-01-06,09:30,12\n";
    let expected = json!([["2026-01-05T07:00:00Z", "2026-01-06T08:30:00Z", "Cost: 12"]]);
    assert_eq!(requests(apart, "--timezone Europe/Rome", &["at", "finished/at", "description"]), expected);
    let odd = "Thing,What,From,Until\nP-1,Seal,2026-01-05,2026-01-06\n";
    fails(orders(odd, ""), &["--raised-column"]);
    let flags = "--asset-column Thing --title-column What --raised-column From --completed-column Until";
    assert_eq!(
        requests(odd, flags, &["title", "finished/at"]),
        json!([["Seal", "2026-01-06T23:59:59.999999Z"]])
    );
}

#[test]
fn the_status_and_the_type_of_an_order_are_understood() {
    let file = "Asset,Raised,Completed,Status,Work type,Priority\n\
        A,2026-01-01 10:00,2026-01-01,COMP,CM,High\nA,2026-01-02,,Not completed,Unplanned,1\n\
        A,2026-01-03,2026-01-04,Cancelled,PM,Very low\nA,2026-01-04,0000-00-00,Closed,Preventive,Emergency\n";
    let expected = json!([
        ["completed", null, "high"],
        [null, null, "normal"],
        ["cancelled", true, "low"],
        ["completed", true, "urgent"]
    ]);
    assert_eq!(requests(file, "", &["finished/status", "planned", "priority"]), expected);
    let notes = orders(file, "").unwrap().preview.notes().join("\n");
    assert!(
        notes.contains("work queue: 1 order, such as line 3")
            && notes.contains("otherwise: 1 order, such as line 5"),
        "{notes}"
    );
}

#[test]
fn a_plant_s_own_codes_for_planned_work_are_asked_for() {
    let file = "Asset,Raised,Order type\nA,2026-01-01,PM01\nA,2026-01-02,PM02\n";
    let notes = |flags| orders(file, flags).unwrap().preview.notes().join("\n");
    assert!(notes("").contains("`PM01`, `PM02` count as faults; --planned"), "{}", notes(""));
    assert_eq!(requests(file, "--planned pm02", &["planned"]), json!([[null], [true]]));
    assert!(notes("--planned PM2").contains("no order has the work type of --planned PM2"));
}

#[test]
fn a_cell_that_is_merged_down_holds_for_each_of_its_rows() {
    let (mut book, format) = (rust_xlsxwriter::Workbook::new(), rust_xlsxwriter::Format::new());
    let sheet = book.add_worksheet();
    sheet.write_row(0, 0, ["Parent", "Asset", "Model", "Limit"]).unwrap();
    sheet.write_column(1, 1, ["P-1", "P-2", "P-3"]).unwrap();
    sheet.merge_range(1, 0, 2, 0, "L-1", &format).unwrap().merge_range(2, 2, 3, 2, "CP-40", &format).unwrap();
    sheet.merge_range(1, 3, 2, 3, "", &format).unwrap().write(1, 3, 4.125).unwrap();
    let ods_cell = |cell: &str| match cell.split_once('*').unwrap_or((cell, "1")) {
        ("^", _) => "<table:covered-table-cell/>".to_owned(),
        ("", _) => "<table:table-cell/>".to_owned(),
        (text, rows) => format!(
            "<table:table-cell table:number-rows-spanned='{rows}' office:value-type='string'>\
             <text:p>{text}</text:p></table:table-cell>"
        ),
    };
    let ods_rows = [",,,", "Parent,Asset,Model,Limit", "L-1*2,P-1,,4.125*2", "^,P-2,CP-40*2,^", ",P-3,^,"]
        .map(|row| {
            format!("<table:table-row>{}</table:table-row>", String::from_iter(row.split(',').map(ods_cell)))
        });
    let excel_2003 = "<?xml version='1.0'?><Workbook><Worksheet><Table>
        <Row><Cell>Parent</Cell><Cell>Asset</Cell><Cell>Model</Cell><Cell>Limit</Cell></Row>
        <Row><Cell ss:MergeDown='1'>L-1</Cell><Cell>P-1</Cell><Cell ss:Index='4' ss:MergeDown='2'>4.125</Cell></Row>
        <Row><Cell ss:Index='2'>P-2</Cell><Cell ss:MergeDown='2'>CP-40</Cell></Row>
        <Row ss:Index='5'><Cell ss:Index='2'>P-3</Cell></Row>
        </Table></Worksheet></Workbook>";
    let html = "<table><tr><th>Parent<th>Asset<th>Model<th>Limit
        <tr><td rowspan=3>L-1<td rowspan=2>P-1<td rowspan=2><td rowspan=3>4.125<tr></tr>
        <tr><td>P-2<td rowspan=2>CP-40<tr><td><td>P-3<td></table>";
    let expected =
        json!([["P-1", "L-1", null, 4.125], ["P-2", "L-1", "CP-40", 4.125], ["P-3", null, "CP-40", null]]);
    let files = [
        ("xlsx", book.save_to_buffer().unwrap()),
        ("ods", ods(&ods_rows.concat())),
        ("Excel 2003", excel_2003.into()),
        ("HTML", html.into()),
    ];
    for (format, file) in files {
        assert_eq!(assets(file, "", &["id", "fitted_to", "model", "properties/limit"]), expected, "{format}");
    }
}

#[test]
fn a_merged_cell_is_reached_across_cells_that_are_left_out() {
    let file = "<?xml version='1.0'?><Workbook><Worksheet><Table>
        <Row><Cell>Asset</Cell><Cell>Model</Cell><Cell>Parent</Cell></Row>
        <Row><Cell>P-1</Cell><Cell>CP-40</Cell><Cell ss:MergeDown='1'>L-1</Cell></Row>
        <Row><Cell>P-2</Cell></Row>
        </Table></Worksheet></Workbook>";
    let expected = json!([["P-1", "CP-40", "L-1"], ["P-2", null, "L-1"]]);
    assert_eq!(assets(file, "", &["id", "model", "fitted_to"]), expected);
}

#[test]
fn a_heading_that_is_merged_over_the_row_of_units_is_no_second_header() {
    let header = "<tr><td rowspan=2>Asset<td rowspan=2>Model<td>Limit<tr><td>mm/s";
    let file = format!("<table>{header}<tr><td>P-1<td>A<td>4.5{header}<tr><td>P-2<td>A<td>7.1</table>");
    let limit = |value: f64| json!({"limit": {"value": value, "unit": "mm/s"}});
    assert_eq!(assets(file, "", &["id", "properties"]), json!([["P-1", limit(4.5)], ["P-2", limit(7.1)]]));
}

#[test]
fn an_order_with_no_number_gets_the_same_id_each_time() {
    let ids = |rows: &str| requests(&format!("Asset,Title,Raised\n{rows}"), "", &["id"]);
    let (twice, later) = ("A,Seal,2026-01-05\nA,Seal,2026-01-05\n", "A,Belt,2026-01-06\n");
    let all = ids(&format!("{later}{twice}"));
    assert!(all[0] != all[1] && all[0][0].as_str().unwrap().starts_with("OLD-"));
    assert_eq!(ids(twice), json!([all[0], all[1]]));
}

#[test]
fn orders_are_credited_by_their_title_or_a_cell() {
    let file = "WO,Asset,Title,Plan,Raised,Completed\n1,A,Yearly OIL change,,2026-01-01,2026-01-02\n\
        2,A,Service,PM-7,2026-01-02,2026-01-03\n3,A,Oil change,,2026-01-03,\n4,A,Seal,PM-70,2026-01-04,2026-01-05\n";
    let read = orders(file, "--service oil=oil~change --service filter=PM-7 --service belt=belt").unwrap();
    assert_eq!(
        json!(Vec::from_iter(read.orders.iter().map(|it| &it.service))),
        json!(["oil", "filter", "oil", null])
    );
    assert!(read.preview.notes().contains(&"no order fits --service belt".into()));
}

#[test]
fn a_bad_order_is_named() {
    let header = "WO,Asset,Title,Raised,Completed\n1,A,Seal,2026-01-05,2026-01-06\n";
    fails(
        orders(&format!("{header}2,A,Belt,2026-01-05,2026-01-04\n"), ""),
        &["line 3", "before the work was raised"],
    );
    fails(orders(&format!("{header}1,B,Belt,2026-01-05,\n"), ""), &["line 3, column `WO`", "line 2"]);
    fails(orders(&format!("{header}2,,Belt,2026-01-05,\n"), ""), &["line 3", "names no asset"]);
    fails(orders(&format!("{header}2,A,Belt,2026-01-05,soon\n"), ""), &["line 3, column `Completed`"]);
    let in_days = "WO No,Asset,Raised,Completed,Failure code\n1,A,46027.5,46028.25,seal leak\n";
    fails(orders(in_days, ""), &["column `Raised`", "--time-format excel"]);
    assert_eq!(requests(in_days, "--time-format excel", &["finished/at"]), json!([["2026-01-06T06:00:00Z"]]));
    fails(orders("Asset,Raised,Completed\nA,01/02/2026,03/02/2026\n", ""), &["--day-first"]);
}

#[test]
fn a_date_of_the_plan_is_not_a_completion() {
    for foreseen in [
        "Suggested Completion Date",
        "Est. Completion Date",
        "Requested completion date",
        "Req. End Date",
        "Срок выполнения",
        "Projected Finish",
    ] {
        let file = format!(
            "Asset,WO Date,{foreseen},Date Completed\nA,2026-01-13,2026-02-20,2026-01-14 09:00\nA,2026-01-14,2026-02-20,\n"
        );
        let expected =
            json!([["2026-01-13T00:00:00Z", "2026-01-14T09:00:00Z"], ["2026-01-14T00:00:00Z", null]]);
        assert_eq!(requests(&file, "", &["at", "finished/at"]), expected, "{foreseen}");
    }
    fails(orders("Asset,Seen,Close Date\nA,2026-01-13,2026-01-20\n", ""), &["--raised-column"]);
    let statuses = "Asset,Raised,Closed,Closed time,Status\nA,2026-01-01,2026-01-02,10:00,Reopened\n\
        A,2026-01-02,,,To be closed\nA,2026-01-03,,,50% complete\nA,2026-01-04,2026-01-05,,Closed\n";
    assert_eq!(
        requests(statuses, "", &["finished/at"]),
        json!([[null], [null], [null], ["2026-01-05T23:59:59.999999Z"]])
    );
}

#[test]
fn ids_and_codes_of_a_register_stay_as_the_plant_writes_them() {
    assert_eq!(
        assets("ID,Code,Parent Asset Code\n901,A14,A15\n902,A15,none\n", "", &["id"]),
        json!([["A15"], ["A14"]])
    );
    let codes = assets(
        "Asset,Name,Part No,Firmware,Line no\n# 2 Boiler,Two,12E3,1.10,3\n",
        "",
        &["id", "properties"],
    );
    assert_eq!(codes, json!([["# 2 Boiler", {"firmware": "1.10", "line_no": 3, "part_no": "12E3"}]]));
}

#[test]
fn failure_codes_that_differ_only_in_case_are_pointed_out() {
    let file = "Asset,Raised,Failure code\nP-1,2026-01-05,Bearing\nP-2,2026-01-06,bearing\n";
    let notes = orders(file, "").unwrap().preview.notes().join("\n");
    assert!(notes.contains("`Bearing`, `bearing` differ only in case"), "{notes}");
}
