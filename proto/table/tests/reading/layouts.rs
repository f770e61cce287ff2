use super::*;

#[test]
fn every_encoding_and_line_end_gives_the_clean_rows() {
    let marked = format!("\u{feff}{CLEAN}");
    for file in [
        CLEAN.as_bytes().to_vec(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
        gzip(utf16(&marked, u16::to_le_bytes)),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.trim_end().into(),
        format!("{CLEAN}\0\0\0\x1a").into(),
    ] {
        check(file, "", CLEAN_ROWS);
    }
}

#[test]
fn a_code_page_is_detected_reported_and_can_be_named() {
    let text = "asset;time;note\nP-1;2026-01-05;Насос перегрелся и остановился после запуска\n";
    let file = encoding_rs::WINDOWS_1251.encode(text).0;
    check(&file, "", &["2026-01-05T00:00:00Z P-1 note=\"Насос перегрелся и остановился после запуска\""]);
    assert!(table(&file, "").preview().notes()[0].contains("windows-1251"));
    check(b"asset,time\n\xe8,2026-01-05", "--encoding windows-1250", &["2026-01-05T00:00:00Z č"]);
}

#[test]
fn a_stray_byte_far_down_does_not_spoil_utf8() {
    let mut file = format!("asset,time\n{}", "Zoë,2026-01-05\n".repeat(20_000)).into_bytes();
    file.extend(b"Zo\xeb,2026-01-05\n");
    assert!(rows(file, "").iter().all(|row| row.asset.as_str() == "Zoë"));
}

#[test]
fn every_separator_and_surrounding_gives_the_clean_rows() {
    let (header, body) = CLEAN.split_once('\n').unwrap();
    for file in [
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        CLEAN.replace(',', "   "),
        CLEAN.replace(',', ", "),
        CLEAN.replace('\n', ",\n"),
        format!("sep=^\n{}", CLEAN.replace(',', "^")),
        format!("Pump log,,,\nExported,2026-02-01\nTime zone,UTC\n\n# by the night shift, hall 2\n{CLEAN}"),
        format!("# {header}\n\n,,,\n{body}# end of log, 2 rows\n"),
        format!(",,Engine,\n{CLEAN}"),
        format!("{header}\n-----,----,---,---\n{body}{header}\n"),
        format!("ASSET,Time,Oil Temp,RPM\n,,°C,\n{body}"),
        format!(
            "\"TOA5\",\"Hall\"\n\"Station\",\"TIMESTAMP\",\"Oil_Temp\",\"rpm\"\n\"\",\"TS\",\"°C\",\"\"\n\"\",\"\",\"Avg\",\"Smp\"\n{body}"
        ),
        CLEAN.replace("007", "=\"007\"").replace("P-1", " \"P-1\" "),
        CLEAN.lines().map(|line| format!(",{line}\n")).collect(),
    ] {
        check(file, "", CLEAN_ROWS);
    }
}

#[test]
fn aligned_columns_keep_their_places_around_an_empty_cell() {
    let file = "\
asset   time                  oil temp   rpm
P 1     2026-01-05 10:00:00       71.5   900
P 1     2026-01-05 10:01:00              950
";
    check(file, "", &["2026-01-05T10:00:00Z P 1 oil_temp=71.5 rpm=900", "2026-01-05T10:01:00Z P 1 rpm=950"]);
    check("time rpm\n2026-01-05 10:00:00 900\n", "--asset m", &["2026-01-05T10:00:00Z m rpm=900"]);
    check("date time rpm\n2026-01-05 10:00:00 900\n", "--asset m", &["2026-01-05T10:00:00Z m rpm=900"]);
}

#[test]
fn a_file_with_no_header_is_named_by_columns() {
    let flags = "--columns unit,cycle --asset-column unit --time-column cycle --time-step 1d";
    let expected =
        ["2000-01-02T00:00:00Z 7 column_3=0.5 column_4=9", "2000-01-03T00:00:00Z 7 column_3=0.25 column_4=8"];
    check("7 1 0.5 9  \n# 7 9 9 9\n7 2 0.25 8  \n", flags, &expected);
    refused("7 1 0.5 9\n7 2 0.25 8\n", "--asset m", &["--columns"]);
    refused("P-1,2026-01-05,3\nP-1,2026-01-06,4\n", "--asset m", &["--columns"]);
}

#[test]
fn quoted_cells_hold_separators_quotes_and_line_ends() {
    let file = "asset,time,note\nA,2026-01-05,\"hot, \"\"very\"\"\r\nhot\"\nB,2026-01-06,2\" pipe\nC,2026-01-07,\"A\" side\n";
    let found: Vec<_> = rows(file, "--description-column note")
        .into_iter()
        .map(|row| (row.line, row.description.unwrap()))
        .collect();
    assert_eq!(
        found,
        [(2, "hot, \"very\"\nhot".into()), (4, "2\" pipe".into()), (5, "\"A\" side".to_string())]
    );
}

#[test]
fn an_html_table_is_read_whatever_its_name() {
    let file = "<html><style>td { color: red }</style><table><tr><td colspan=3>Log</td></tr>
        <tr><th>Asset<th>Date<th>Note
        <tr><td rowspan=2>P&#45;1<td>2026-01-05<td>gap <[01] &amp; <b>wear</b>
        <tr><td>2026-01-06<td>&nbsp;</table>";
    check(file, "", &["2026-01-05T00:00:00Z P-1 note=\"gap <[01] & wear\"", "2026-01-06T00:00:00Z P-1"]);
    refused(file.trim_end_matches("</table>"), "", &["row 4", "ends inside"]);
}

#[test]
fn options_give_the_other_fields() {
    let file = "No,Tail,Type,When,Code,Zone,Text\nR-1,N1,737,2026-01-05,0320,N/A,Tyre worn\n";
    let flags = "--id-column no --asset-column TAIL --model-column type --class-column code --class-column 6 --description-column Text";
    let row = &rows(file, flags)[0];
    assert_eq!(
        (row.id.as_deref(), row.model.as_deref(), &row.classes[..]),
        (Some("R-1"), Some("737"), &["0320".into()][..])
    );
    assert_eq!(
        (row.description.as_deref(), shown(row).as_str()),
        (Some("Tyre worn"), "2026-01-05T00:00:00Z N1")
    );
}

#[test]
fn flags_win_over_the_map() {
    let (_folder, map) =
        saved("asset-column = 'tail'\ntime_column = 'seen'\nday-first = true\nmissing = -999");
    let (file, flags) = ("tail,seen,x\nN1,01/02/2026,-999.0\n", format!("--map {}", map.display()));
    check(file, &flags, &["2026-02-01T00:00:00Z N1 x=null"]);
    check(file, &format!("{flags} --asset Z --month-first"), &["2026-01-02T00:00:00Z Z tail=\"N1\" x=null"]);
    let (_folder, map) = saved("\nasset-colum = 'tail'");
    refused(file, &format!("--map {}", map.display()), &["line 2", "did you mean `asset-column`"]);
}

#[test]
fn a_dry_run_shows_how_the_file_is_read() {
    let description = table(format!("Log\n{}", CLEAN.replace(',', ";")), "--dry-run --timezone europe/rome")
        .preview()
        .to_string();
    for phrase in
        ["UTF-8", "`;`", "line 2", "metric oil_temp in °C", "Europe/Rome", "2026-01-05T09:00:00Z  P-1"]
    {
        assert!(description.contains(phrase), "`{phrase}` is not in: {description}");
    }
}
