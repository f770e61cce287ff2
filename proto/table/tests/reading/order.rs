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
