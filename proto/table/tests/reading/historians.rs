//! Tags and qualities.

use super::*;

const TAG: &str = "--tag {asset}.{metric}.PV";

#[test]
fn tags_name_the_asset_and_the_metric_in_long_and_wide_tables() {
    let expected = ["2026-01-05T00:00:00Z P-1 oil=3[bar] temp=60", "2026-01-05T00:00:00Z P-2 oil=2[bar]"];
    let long = "Tag,Time,Value,Unit\nP-1.OIL.PV,2026-01-05,3,bar\nP-2.OIL.PV,2026-01-05,2,bar\nP-1.Temp.pv,2026-01-05,60,\n";
    check(long, &format!("--metric-column Tag {TAG}"), &expected);
    check(
        "Time,P-1.OIL.PV [bar],P-2.OIL.PV (bar),P-1.TEMP.PV,P-3.OIL.PV\n2026-01-05,3,2,60,\n",
        TAG,
        &expected,
    );
    check("Time,P-1.OIL.PV,P-2.OIL.PV,P-1.TEMP.PV\n,bar,bar,\n2026-01-05,3,2,60\n", TAG, &expected);
    check(
        "Time,P-1.OIL.PV,P-2.OIL.PV,P-1.TEMP.PV\n2026-01-05,3,2,60\n",
        &format!("{TAG} --unit oil=bar"),
        &expected,
    );
    let shared = ["2026-01-05T00:00:00Z P-1 oil=3 shift=\"B\"", "2026-01-05T00:00:00Z P-2 oil=2 shift=\"B\""];
    check("Time,Shift,P-1.OIL.PV,P-2.OIL.PV\n2026-01-05,B,3,2\n", TAG, &shared);
}

#[test]
fn a_pattern_parts_a_tag_as_a_person_would() {
    for (patterns, tag, expected) in [
        ("{asset}_{metric}", "P101_OIL_TEMP", "P101 oil_temp"),
        ("{asset}-{metric}", "P-101-TEMP", "P-101 temp"),
        ("{asset}-{asset}-{asset}-{metric}", "P-101-A-TEMP", "P-101-A temp"),
        ("*/{asset}/{metric}", "Plant/Hall 2/P-1/Oil", "P-1 oil"),
        ("{metric}@{asset}", "oil@P-1", "P-1 oil"),
        ("{asset}.{metric}.PV --tag {asset}.{metric}", "P-1.OIL.SP", "P-1 oil_sp"),
        ("{metric}.PV --asset m", "OIL.PV", "m oil"),
        ("{asset}", "P-1", "P-1 value"),
    ] {
        let expected = [&*format!("2026-01-05T00:00:00Z {expected}=1")];
        check(format!("time;{tag}\n2026-01-05;1\n"), &format!("--tag {patterns}"), &expected);
        check(
            format!("time;tag;value\n2026-01-05;{tag};1\n"),
            &format!("--metric-column tag --tag {patterns}"),
            &expected,
        );
    }
    noted(
        "time,P-101-A-TEMP\n2026-01-05,1\n",
        "--tag {asset}-{metric}",
        "the asset `P-101` and the metric `A-TEMP`",
    );
}

#[test]
fn a_tag_that_does_not_fit_is_named() {
    let long = "Tag,Time,Value\nP-1.OIL.PV,2026-01-05,3\nP-1.OIL.SP,2026-01-05,2\n";
    refused(long, &format!("--metric-column Tag {TAG}"), &["line 3", "`P-1.OIL.SP` does not fit --tag"]);
    refused(long, TAG, &["--metric-column"]);
    let wide = "Time,P-1.OIL.PV,P-1.OIL.SP\n2026-01-05,3,2\n";
    refused(wide, TAG, &["`P-1.OIL.SP` does not fit --tag", "--ignore-column"]);
    check(wide, &format!("{TAG} --ignore-column P-1.OIL.SP"), &["2026-01-05T00:00:00Z P-1 oil=3"]);
    refused(wide, "--tag {aset}.{metric}", &["is not a tag's pattern"]);
}

#[test]
fn the_options_that_a_file_needs_are_suggested() {
    let long = "TagName,Time,Value,Status\nP-1.OIL.PV,2026-01-05,3,Good\nP-2.OIL.PV,2026-01-05,0,Bad\n";
    let options =
        ["--metric-column \"TagName\"", "--tag \"{asset}.{metric}.PV\"", "--quality-column \"Status\""];
    refused(long, "", &options);
    options.iter().for_each(|option| noted(long, "--asset m", option));
    refused("Time,P101_OIL,P102_OIL\n2026-01-05,1,2\n", "", &["--tag \"{asset}_{metric}\""]);
    refused("Time,Hall/P-1/Oil\n2026-01-05,1\n", "", &["--tag \"*/{asset}/{metric}\""]);
    assert_eq!(
        table("asset,time,oil_temp,motor.rpm,status\nA,2026-01-05,1,2,running\n", "").preview().notes(),
        [""; 0]
    );
}

/// Whether each value is kept, under these qualities.
fn kept(heading: &str, qualities: &[&str], flags: &str) -> String {
    let lines: String = qualities.iter().map(|quality| format!("2026-01-05;1;{quality}\n")).collect();
    let rows =
        rows(format!("time;x;{heading}\n{lines}"), &format!("--asset m --quality-column {heading} {flags}"));
    rows.iter()
        .map(|row| {
            if shown(row).ends_with("x=1") {
                '+'
            } else {
                assert!(shown(row).ends_with("x=null"));
                '-'
            }
        })
        .collect()
}

#[test]
fn a_quality_that_is_not_good_makes_the_value_null() {
    assert_eq!(
        kept(
            "Q",
            &[
                "Good",
                "GOOD_LocalOverride",
                "OK",
                "",
                "true",
                "Bad",
                "Bad_NotConnected",
                "Uncertain",
                "I/O Timeout"
            ],
            ""
        ),
        "+++++----"
    );
    assert_eq!(kept("Q", &["0", "192", "216", "24", "64"], ""), "-++--");
    assert_eq!(kept("Q", &["0", "0x80000000", "2147483648", "-2147483648", "0x40000000"], ""), "+----");
    assert_eq!(kept("Questionable", &["False", "True", "0", "1"], ""), "+-+-");
    assert_eq!(kept("Q", &["0", "1", "A"], "--good-quality 0 --good-quality a"), "+-+");
    refused(
        "time,x,Q\n2026-01-05,1,0\n2026-01-06,1,1\n",
        "--asset m --quality-column Q",
        &["`Q`", "--good-quality"],
    );
    refused(
        "time,x,Q\n2026-01-05,1,Meh\n",
        "--asset m --quality-column Q",
        &["line 2", "`Meh`", "--good-quality"],
    );
    let long = "time,tag,value,q\n2026-01-05,a,Shutdown,Bad\n2026-01-05,b,,Bad\n2026-01-05,c,,Good\n2026-01-05,d,1,Good\n";
    check(
        long,
        "--asset m --metric-column tag --quality-column q",
        &["2026-01-05T00:00:00Z m a=null b=null d=1"],
    );
    noted(long, "--asset m --metric-column tag --quality-column q", "2 values of a quality such as `Bad`");
}

#[test]
fn each_value_of_a_wide_table_may_have_its_own_quality() {
    for (headings, flags) in [
        ("P-1.A.PV,Status,P-1.B.PV,Status", "Status"),
        ("P-1.A.PV,P-1.A.Quality,P-1.B.PV,P-1.B.Quality", "Quality"),
        ("P-1.A.PV,P-1.A.PV Status,P-1.B.PV,P-1.B.PV Status", "Status"),
        ("P-1.A.PV,P-1.A.Q,P-1.B.PV,P-1.B.Q", "{asset}.{metric}.Q"),
        ("P-1.A.PV,P-1.A.Q,P-1.B.PV,P-1.B.Q", "P-1.A.Q --quality-column P-1.B.Q"),
    ] {
        let file = format!("time,{headings}\n2026-01-05,1,Bad,2,Good\n");
        check(file, &format!("{TAG} --quality-column {flags}"), &["2026-01-05T00:00:00Z P-1 a=null b=2"]);
    }
    let flags = "--asset m --quality-column";
    check(
        "time,a,b,Quality\n2026-01-05,1,2,Bad\n",
        &format!("{flags} Quality"),
        &["2026-01-05T00:00:00Z m a=null b=null"],
    );
    check(
        "time,a,b,a_q\n2026-01-05,1,2,Bad\n",
        &format!("{flags} a_q"),
        &["2026-01-05T00:00:00Z m a=null b=2"],
    );
}

#[test]
fn the_parts_of_a_large_table_keep_their_metrics_apart() {
    let line = |n: u64| format!("P-{}.M{}.PV,{},{n}\n", n % 7, n / 30_000, 1_700_000_000 + n);
    let file = format!("Tag,Time,Value\n{}", (0..120_000).map(line).collect::<String>());
    for (n, row) in (0..).zip(rows(file, &format!("--metric-column Tag {TAG}"))) {
        assert_eq!((row.line, &shown(&row)[21..]), (n + 2, &*format!("P-{} m{}={n}", n % 7, n / 30_000)));
    }
}

#[test]
fn a_thousand_tags_keep_their_qualities_and_units_under_a_second_header() {
    let block = |tags: &[usize], day: u32| {
        let names = String::from_iter(tags.iter().map(|tag| format!(",t{tag},t{tag} Quality,t{tag} Unit")));
        let quality = |tag: &usize| if *tag == 7 { "Bad" } else { "Good" };
        let cells = String::from_iter(tags.iter().map(|tag| format!(",{tag},{},bar", quality(tag))));
        format!("time{names}\n2026-01-{day} 10:00{cells}\n")
    };
    let tags = Vec::from_iter(0..1000);
    let file = block(&tags, 10) + &block(&Vec::from_iter(tags.iter().rev().copied()), 11);
    let read = rows(file, "--asset m --quality-column Quality");
    assert_eq!(read.len(), 2);
    for row in read.iter().map(shown) {
        assert_eq!(row.matches("=null").count(), 1);
        assert!(
            [" t7=null", " t70=70[bar]", " t999=999[bar]"].iter().all(|value| row.contains(value)),
            "{row}"
        );
    }
}
