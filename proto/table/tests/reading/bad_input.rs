use techlog_table::{ContentError, ErrorKind, OptionError, Options, Table};

use super::*;

const TWO_BAD: &str = "asset;time;x\nA;2026-01-05;1\nA;soon;2\n;2026-01-06;3\nA;2026-01-07;4\n";

#[test]
fn a_bad_row_stops_the_import_and_is_named() {
    refused(
        TWO_BAD,
        "",
        &["log.csv: 2 bad rows", "line 3, column `time`: `soon`", "line 4, column `asset`", "--skip-bad"],
    );
    refused(format!("asset,time\n{}", "A,soon\n".repeat(25)), "", &["line 21", "and 5 more"]);
    refused("asset,time\nA,\x1b[2J\n", "", &["\\u{1b}[2J"]);
}

#[test]
fn skip_bad_saves_the_rows_and_replaces_no_file() {
    let (folder, path) = saved(TWO_BAD);
    assert!(open(&path, "--skip-bad --dry-run").unwrap().preview().skipped().is_none());
    for name in ["log.bad.csv", "log.bad-2.csv"] {
        let (table, saved) = (open(&path, "--skip-bad").unwrap(), folder.path().join(name));
        assert_eq!((table.len(), table.preview().skipped()), (2, Some((2, saved.as_path()))));
        assert_eq!(std::fs::read_to_string(saved).unwrap(), "asset;time;x\nA;soon;2\n;2026-01-06;3\n");
    }
}

#[test]
fn cells_never_shift_silently() {
    refused(format!("{CLEAN}A,2026-01-14,71,5,900\n"), "", &["line 4", "5 cells for 4 columns"]);
    refused(format!("{CLEAN}A,2026-01-14,900\n"), "", &["line 4", "--short-rows"]);
    assert_eq!(table(format!("{CLEAN}A,2026-01-14,900\n"), "--short-rows").len(), 3);
    refused(format!("{CLEAN}#2,soon,1,2\n"), "", &["line 4", "`soon`"]);
}

#[test]
fn a_last_line_that_is_cut_off_is_named_as_such() {
    let whole = "asset,time,p,volts\nA,2026-01-05 10:00,56.8,27.9\nA,2026-01-05 10:01,57.0,28.0\nA,2026-01-05 10:02,57.1,28.1\n";
    for end in [
        "A,2026-01-05 10:03,5",
        "A,2026-01-05 10:03,57.2,2",
        "A,2026-01",
        "A,\"2026",
        "A,2026-01-05 10:03,5\0\0",
    ] {
        for flags in ["", "--short-rows"] {
            refused(format!("{whole}{end}"), flags, &["line 5", "cut off"]);
        }
        assert_eq!(table(format!("{whole}{end}"), "--skip-bad").len(), 3);
    }
    for end in ["A,2026-01-05 10:03,57.2,28.2", "A,2026-01-05 10:03,57.2,2\n", "A,2026-01-05 10:03,57.2,9.5"]
    {
        assert_eq!(table(format!("{whole}{end}"), "").len(), 4, "{end}");
    }
    refused(
        "p,time\n1,2026-01-05 10:10\n1,2026-01-05 10:20\n1,2026-01-05 10:30\n1,2026-01-05 10:4",
        "--asset m",
        &["cut off"],
    );
}

#[test]
fn a_last_number_that_lacks_whole_digits_is_cut_off() {
    refused("time,p\n2026-01-05,1013.2\n2026-01-06,1013.4\n2026-01-07,10", "--asset m", &["cut off"]);
    assert_eq!(table("time,p\n2026-01-05,13.2\n2026-01-06,13.4\n2026-01-07,14", "--asset m").len(), 3);
}

#[test]
fn a_table_with_no_rows_says_so() {
    for file in [
        "asset,time,t\n",
        "Log\n\ntime;t\n",
        "time,t\n,°C\n",
        "time,t\n(0 rows)\n",
        "Report\nTime;Temp\nNo data available\n",
        "time,t\n,\n# none\n",
        "\n \n",
        "[]",
    ] {
        refused(file, "", &["no rows"]);
    }
}

#[test]
fn a_stray_quote_costs_one_row_only() {
    let file = "asset,time,note\nA,2026-01-05,\"open\nB,2026-01-06,fine\nC,2026-01-07,\"also fine\"\n";
    refused(file, "", &["1 bad row", "line 2", "never closed"]);
    assert_eq!(table(file, "--skip-bad").len(), 2);
}

#[test]
fn a_missing_or_misspelt_option_is_named() {
    refused("time,value,unit\n2026-01-05,1,kPa\n", "", &["--asset"]);
    refused(CLEAN, "--asset-column aset", &["no column `aset`", "did you mean `asset`"]);
    refused("opened,closed\n2026-01-05,2026-01-06\n", "--asset m", &["--time-column"]);
    refused(CLEAN, "--timezone Europe/Rom", &["did you mean `Europe/Rome`"]);
    refused(CLEAN, "--asset ~", &["cannot be empty"]);
}

#[test]
fn files_past_a_limit_are_refused() {
    refused(format!("{CLEAN}{}", "x".repeat(3 << 20)), "", &["line 4", "limit of 1 MiB"]);
    refused(format!("<table><tr><td>{}", "x".repeat(9 << 20)), "", &["limit of 8 MiB"]);
    refused(format!("<table><tr>{}</tr>", "<td colspan=9999999>x".repeat(9)), "", &["limit"]);
    refused([1, 2, 3, 4, 200].repeat(100), "", &["neither text nor a workbook"]);
    refused(&gzip(CLEAN)[..40], "", &["cut short"]);
}

#[test]
fn a_caller_can_tell_the_kinds_of_failure_apart() {
    let failure = |path: &std::path::Path| {
        Table::read(path, &Options::default(), &empty_site(), &|_, _| {}).err().unwrap()
    };
    let no_asset = failure(&saved("time,oil\n2026-01-05 10:00,1\n").1);
    assert!(matches!(no_asset.kind(), ErrorKind::Options(OptionError::NoAsset { .. })), "{no_asset}");
    let bad_row = failure(&saved("time,asset,oil\n2026-01-05 10:00,P-1,1\n2026-01-05 10:01,,1\n").1);
    assert!(
        matches!(bad_row.kind(), ErrorKind::Content(ContentError::BadRows { count: 1, .. })),
        "{bad_row}"
    );
    let cut_gzip = failure(&saved(b"\x1f\x8b\x08\x00\x00").1);
    assert!(matches!(cut_gzip.kind(), ErrorKind::Content(ContentError::GzipDamaged(_))), "{cut_gzip}");
    let missing = failure(&saved("").1.with_extension("gone"));
    assert!(matches!(missing.kind(), ErrorKind::Io(_)), "{missing}");
}
