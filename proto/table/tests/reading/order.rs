use super::*;

#[test]
fn rows_come_oldest_first_and_ties_in_file_order() {
    let found = rows("asset,time\nA,2026-01-07\nB,2026-01-05\nC,2026-01-07\nD,2026-01-05\n", "");
    assert_eq!(found.iter().map(|row| row.asset.as_str()).collect::<String>(), "BDAC");
}

#[test]
fn a_file_larger_than_one_sorted_run_is_merged() {
    let (count, padding) = (5_000, "x".repeat(8_000));
    let second = |index: u64| if index < 1_000 { index / 2 } else { index * 7_919 % 500 };
    let lines = (0..count).map(|index| format!("{},{index},{padding}\n", 1_767_607_200 + second(index)));
    let found = rows(format!("time,index,note\n{}", lines.collect::<String>()), "--asset m --separator ,");
    assert_eq!(found.len() as u64, count);
    assert!(found.is_sorted_by(|a, b| (a.at, a.line) < (b.at, b.line)));
    for row in found {
        assert_eq!(row.values.get("index").unwrap().datum.number(), Some((row.line - 2) as f64));
        assert_eq!(row.at.micros() as u64 / 1_000_000, 1_767_607_200 + second(row.line - 2));
    }
}

/// Gzip cannot be entered midway, so it is always read in a single pass.
#[test]
fn a_file_read_in_parts_gives_what_a_single_pass_does() {
    let padding = "x".repeat(500);
    let notes =
        [padding.clone(), format!("\"{}\"", "a\r\n".repeat(170)), format!("{padding}\r\n\r\n# pause")];
    for note in notes {
        let level = |index: u64| if index == 4_900 { "off".into() } else { index.to_string() };
        let line = |index: u64| format!("{},{},{note}\r\n", 1_767_607_200 + index % 7, level(index));
        let file =
            format!("\u{feff}Export\r\ntime,level,note\r\n{}", (0..5_000).map(line).collect::<String>());
        let [plain, packed] = [file.clone().into_bytes(), gzip(&file)].map(|bytes| table(bytes, "--asset m"));
        assert_eq!((plain.len(), plain.preview().notes()), (5_000, packed.preview().notes()));
        assert!(plain.preview().notes()[0].contains("`off` in line"));
        assert!(plain.into_rows().map(Result::unwrap).eq(packed.into_rows().map(Result::unwrap)));
    }
}

#[test]
fn a_bad_row_late_in_a_large_file_is_named_by_its_own_line() {
    let sound = format!("2026-01-05,{}\n", "x".repeat(500)).repeat(5_000);
    refused(format!("time,note\n{sound}soon,x\n"), "--asset m", &["1 bad row", "line 5002"]);
}
