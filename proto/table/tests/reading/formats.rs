//! Parquet, JSON rows and zip archives.

use parquet::basic::Compression;
use parquet::column::writer::ColumnWriter;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use super::*;

/// `fields` are in Parquet's own schema language, and each row has a text for each, or none.
fn parquet(fields: &str, rows: &[Vec<String>], compression: Compression) -> Vec<u8> {
    let schema = parse_message_type(&format!("message rows {{ {fields} }}")).unwrap();
    let properties = WriterProperties::builder().set_compression(compression).build();
    let mut file = SerializedFileWriter::new(Vec::new(), schema.into(), properties.into()).unwrap();
    for rows in rows.chunks(30_000) {
        let (mut group, mut place) = (file.next_row_group().unwrap(), 0);
        while let Some(mut column) = group.next_column().unwrap() {
            let levels = Vec::from_iter(rows.iter().map(|row| i16::from(!row[place].is_empty())));
            let cells = || rows.iter().map(|row| row[place].as_str()).filter(|cell| !cell.is_empty());
            macro_rules! write {
                ($writer:ident, $value:expr) => {
                    $writer.write_batch(&Vec::from_iter(cells().map($value)), Some(&levels), None).unwrap()
                };
            }
            match column.untyped() {
                ColumnWriter::BoolColumnWriter(it) => write!(it, |cell| cell.parse().unwrap()),
                ColumnWriter::Int32ColumnWriter(it) => write!(it, |cell| cell.parse().unwrap()),
                ColumnWriter::Int64ColumnWriter(it) => write!(it, |cell| cell.parse().unwrap()),
                ColumnWriter::FloatColumnWriter(it) => write!(it, |cell| cell.parse().unwrap()),
                ColumnWriter::DoubleColumnWriter(it) => write!(it, |cell| cell.parse().unwrap()),
                ColumnWriter::ByteArrayColumnWriter(it) => write!(it, Into::into),
                _ => unreachable!(),
            };
            column.close().unwrap();
            place += 1;
        }
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

fn cells(rows: &[&str]) -> Vec<Vec<String>> {
    rows.iter().map(|row| row.split(',').map(String::from).collect()).collect()
}

const ASSET_AND_TIME: &str = "optional binary asset (STRING); optional int64 time (TIMESTAMP(MILLIS,true));";

#[test]
fn parquet_gives_what_its_csv_would() {
    let fields = format!(
        "{ASSET_AND_TIME} optional float f; optional double d; optional int32 price (DECIMAL(5,2)); optional boolean on; \
         optional int32 n (INTEGER(32,false)); optional binary note (STRING); optional int64 seen (TIMESTAMP(MICROS,true));"
    );
    let rows = cells(&["007,1767607200500,1.9,0.1,-105,true,-1,61.2 °C,0", "#1,1767607260000,NaN,-999,,,,,"]);
    let expected = [
        "2026-01-05T10:00:00.500Z 007 d=0.1 f=1.9 n=4294967295 note=61.2[°C] on=true price=-1.05 seen=\"1970-01-01 00:00:00Z\"",
        "2026-01-05T10:01:00Z #1 d=null f=null",
    ];
    let codecs = [Compression::SNAPPY, Compression::LZ4_RAW, Compression::GZIP(Default::default())];
    for codec in codecs
        .into_iter()
        .chain([Compression::ZSTD(Default::default()), Compression::BROTLI(Default::default())])
    {
        check(parquet(&fields, &rows, codec), "--missing -999", &expected);
    }
    let file = parquet(&fields, &rows, Compression::UNCOMPRESSED);
    check(gzip(&file), "--missing -999", &expected);
    check(zipped(&[("log.parquet", &file)]), "--missing -999", &expected);
    refused(&file[..file.len() - 9], "", &["Parquet", "cut off"]);
    refused(parquet(&fields, &[], Compression::SNAPPY), "", &["no rows"]);
}

#[test]
fn a_time_in_parquet_may_be_local_a_date_or_a_count() {
    for (fields, row, at) in [
        ("optional int64 time (TIMESTAMP(NANOS,false));", "1767607200000000000", "09:00"),
        ("optional int64 time (TIMESTAMP(MICROS,true));", "1767607200000000", "10:00"),
        ("optional int64 time;", "1767607200", "10:00"),
        (
            "optional int32 date (DATE); optional int64 time (TIME(MICROS,false));",
            "20458,36000000000",
            "09:00",
        ),
    ] {
        let file = parquet(
            &format!("optional int32 asset; {fields}"),
            &cells(&[&format!("7,{row}")]),
            Compression::SNAPPY,
        );
        check(file, "--timezone Europe/Rome", &[&format!("2026-01-05T{at}:00Z 7")]);
    }
}

#[test]
fn a_large_parquet_file_is_read_in_parts_and_its_bad_row_is_named() {
    let fields = format!("{ASSET_AND_TIME} optional double x;");
    let row = |n: u64| vec![format!("P-{}", n % 3), (1_700_000_000_000 + n).to_string(), n.to_string()];
    let mut all = Vec::from_iter((0..70_001).map(row));
    let found = rows(parquet(&fields, &all, Compression::SNAPPY), "");
    assert_eq!(found.len(), all.len());
    assert!(
        (0..)
            .zip(&found)
            .all(|(n, row)| row.line == n + 1 && shown(row).ends_with(&format!("P-{} x={n}", n % 3)))
    );
    all[50_000] = cells(&[",4102444800000,1"]).remove(0);
    refused(
        parquet(&fields, &all, Compression::SNAPPY),
        "--asset m",
        &["1 bad row", "row 50001", "2100-01-01"],
    );
}

#[test]
fn a_damaged_parquet_file_is_refused_or_read_but_never_panics() {
    let fields = format!("{ASSET_AND_TIME} optional double x;");
    let file = parquet(&fields, &cells(&["A,1767607200000,1", "B,1767607260000,"]), Compression::SNAPPY);
    let outcomes = Vec::from_iter((5..file.len()).map(|at| {
        let mut damaged = file.clone();
        damaged[at] ^= 0x15;
        open(&saved(damaged).1, "").is_ok()
    }));
    assert!(outcomes.contains(&false) && outcomes.contains(&true));
}

#[test]
fn json_rows_are_a_table() {
    let first = r#"{"asset": "P-1", "time": "2026-01-05 10:00:00", "Oil Temp [°C]": 71.5, "rpm": 2100}"#;
    let second = r#"{"rpm": "900", "Oil Temp [°C]": -4.25, "time": "2026-01-13T10:30:00Z", "asset": "007"}"#;
    for file in [
        format!("[{first},{second}]"),
        format!("\u{feff}[\r\n{first},\r\n{second}\r\n]\r\n"),
        format!("{first}\n{second}\n"),
    ] {
        assert!(techlog_table::is_table(&saved(&file).1, &Options::default()).unwrap());
        check(file, "", CLEAN_ROWS);
    }
    let late = format!("[{}{}]", format!("{first},").repeat(3_000), first.replace("rpm", "load"));
    assert!(shown(rows(late, "").last().unwrap()).contains("load=2100"));
    let odd = r#"[{"ts": 1767607200000, "x": 1, "x": 2, "gone": null, "motor": {"rpm": 9, "t": {"value": 4, "unit": "°C"}}}]"#;
    check(odd, "--asset m", &["2026-01-05T10:00:00Z m gone=null motor_rpm=9 motor_t=4[°C] x=1 x_2=2"]);
    refused(format!("[{first},{}", &second[..30]), "", &["row 2", "cut off"]);
    refused(format!("[{first}"), "", &["cut off"]);
    refused(format!("{{\"data\": [{first}]}}"), "", &["inside `data`"]);
    assert!(techlog_table::is_table(&saved(r#"[{"time": 1, "t": 2}]"#).1, &Options::default()).unwrap());
    refused(format!("[{first}, 7]"), "", &["row 2", "not a row of JSON"]);
    refused(format!("[{first}, {}]", second.replace("2026-01-13", "soon")), "", &["row 2, column `time`"]);
}

#[test]
fn commands_and_packs_are_not_taken_for_json_rows() {
    for file in [
        r#"[{"asset": "P-1", "values": {"rpm": 1}}]"#,
        r#"[{"asset": "P-1", "descripton": "Seal weeping"}]"#,
        r#"[{"type": "request.raise", "asset": "P-1", "title": "Seal"}]"#,
        r#"[{"bn": "P-1/", "n": "rpm", "v": 1}]"#,
        "{\"asset\": \"P-1\", \"rpm\": 1}\n{\"asset\": \"P-1\", \"values\": {\"rpm\": 1}}",
    ] {
        assert!(!techlog_table::is_table(&saved(file).1, &Options::default()).unwrap(), "{file}");
    }
}

#[test]
fn a_zip_gives_its_one_table() {
    let one = zipped(&[
        ("README.txt", "Pumps"),
        ("__MACOSX/._log.csv", "x"),
        ("data/log.csv", CLEAN),
        ("plot.png", "x"),
    ]);
    check(&one, "", CLEAN_ROWS);
    assert!(table(&one, "").preview().to_string().contains("`data/log.csv` in a zip archive"));
    let two = zipped(&[("a.csv", "time\n"), ("data/b.csv", CLEAN)]);
    refused(&two, "", &["`a.csv`, `data/b.csv`", "--member"]);
    check(&two, "--member b.csv", CLEAN_ROWS);
    refused(&two, "--member c.csv", &["no file `c.csv`"]);
    refused(zipped(&[("README.md", "Pumps")]), "", &["holds no table"]);
    refused(&one[..one.len() / 2], "", &["cut off"]);
    refused(zipped(&[("log.csv", &" ".repeat(65 << 20))]), "", &["over the limit"]);
}
