//! Any bytes are either rows in time order or an error that can be shown. The first byte picks the options.
//!
//! `cargo fuzz run --fuzz-dir tests/fuzz -s none table`
#![no_main]

use chrono_tz::Tz;
use libfuzzer_sys::fuzz_target;
use techlog_domain::{Span, Time};
use techlog_table::{Options, Register, SiteContext, Table, TableKind, WorkOrders, is_table};

fn options(choice: u8) -> Options {
    let on = |bit: u8| choice & (1 << bit) != 0;
    Options {
        asset: on(0).then(|| "P-1".into()),
        metric_column: on(1).then(|| "tag".into()),
        columns: if on(2) { vec!["time".into(), "asset".into()] } else { Vec::new() },
        time_step: (on(3) && on(4)).then(|| Span::days(1)),
        time_format: (on(3) && !on(4)).then(|| "%d.%m.%Y %H:%M".into()),
        day_first: on(4) && !on(3),
        class_column: if on(5) { vec!["3".into()] } else { Vec::new() },
        tag: if on(0) && on(5) { vec!["{asset}.{metric}".into()] } else { Vec::new() },
        skip_bad: on(6),
        dry_run: true,
        ..Options::default()
    }
}

fn is_printable(text: &str) -> bool {
    !text.contains(|c: char| c.is_control() && c != '\n')
}

fuzz_target!(|input: &[u8]| {
    let Some((choice, bytes)) = input.split_first() else { return };
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    is_table(file.path(), &Options::default()).ok();
    let zone = if *choice < 128 { Tz::UTC } else { Tz::Europe__Rome };
    let (site, progress) = (SiteContext::empty(zone, Time::MAX), |done, total| assert!(done <= total));
    let of_kind = |kind| Options { kind: Some(kind), dry_run: true, ..Options::default() };
    let register = Register::read(file.path(), &of_kind(TableKind::Assets), &site, &progress);
    let orders = WorkOrders::read(file.path(), &of_kind(TableKind::Requests), &site, &progress);
    for preview in [register.map(|it| it.preview), orders.map(|it| it.preview)] {
        assert!(is_printable(&preview.map_or_else(|error| error.to_string(), |it| it.to_string())));
    }
    match Table::read(file.path(), &options(*choice), &site, &progress) {
        Ok(table) => {
            assert!(is_printable(&table.preview().to_string()));
            let (len, metrics) = (table.len(), table.metrics());
            let rows: Vec<_> = table.into_rows().map(Result::unwrap).collect();
            assert_eq!(rows.len() as u64, len);
            assert!(rows.is_sorted_by_key(|row| (row.at, row.line)));
            assert!(rows.iter().flat_map(|row| row.values.iter()).all(|(name, _)| metrics.contains(name)));
        }
        Err(error) => assert!(is_printable(&error.to_string())),
    }
});
