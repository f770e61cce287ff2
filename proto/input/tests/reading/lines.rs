use super::*;

fn lines() -> Case {
    given("preset = 'line-protocol'")
}

#[test]
fn every_kind_of_value_and_escape_is_read() {
    lines()
        .gives(
            "m a=-1.5e3,b=7i,c=18446744073709551615u,d=T,e=false,f=9007199254740993i",
            ["P now a=-1500 b=7 c=18446744073709552000 d=true e=false f=9007199254740993"],
        )
        .gives(
            r#"m\ x,asset=a\ b\,c\=d\e oil\ p="say \"x\", \\ \n=" 1767607200000000000"#,
            [r#"a b,c=d\e 10:00:00 oil_p=say "x", \ \n="#],
        )
        .gives(
            "\u{feff}# remark\r\n\r\n  m  a=\"two\nlines\"  \r\nTemp value=1\r\n",
            ["P now a=two\nlines", "P now temp=1"],
        );
}

#[test]
fn a_faulty_line_is_named_and_takes_no_other_with_it() {
    for (line, saying) in [
        ("m", "is no field"),
        ("m,asset=a b p=1", "`b` is no field"),
        ("m,asset= p=1", "the tag `asset` needs"),
        ("m,asset=a,asset=b p=1", "the tag `asset` is given twice"),
        ("m p=1,P=2", "both the metric `p`"),
        ("m p=nan", "the value `nan` of `p`"),
        ("m p=1e999", "the value `1e999`"),
        ("m p=1.5i", "the value `1.5i`"),
        ("m p=\"open", "no closing quote"),
        ("m p=\"a\"1", "`1` follows the fields"),
        ("m p=1 2026-01-05", "no whole number"),
        (",a=b p=1", "measurement"),
    ] {
        lines().gives(
            format!("m p=1\n{line}\nm p=3"),
            ["P now p=1", &format!("input `in`: line 2: …{saying}…"), "P now p=3"],
        );
    }
    lines().gives(b"m p=1\nm,asset=\xff p=2\nm\n", ["P now p=1", "…line 2 is not UTF-8", "…line 3: …"]);
    lines().on("t").gives("m,host=h p=1", ["input `in`: line 1: there is no asset at `{asset}`"]);
}

#[test]
fn a_time_in_the_wrong_unit_is_never_taken_for_1970() {
    lines().gives("m p=1 1767607200\nm p=2 1767607200000", ["P 10:00:00 p=1", "P 10:00:00 p=2"]);
    lines().gives("m p=1 90000000000", ["P now p=1", "note: …never set…"]);
    given("preset = 'line-protocol'\nprecision = 'ms'")
        .gives("m p=1 1767607200000", ["P 10:00:00 p=1"])
        .gives("m p=1 1767607200", ["…in a longer unit than its precision says"])
        .gives("m p=1 1767607200000000000", ["…check its precision"]);
}

#[test]
fn series_that_fall_on_one_metric_are_noted_until_they_are_named_apart() {
    let body = "vib,asset=P,bearing=front rms=1 1767607200\nvib,asset=P,bearing=rear rms=2 1767607200";
    lines().gives(body, ["P 10:00:00 rms=1", "P 10:00:00 rms=2", "note: …both give the metric `rms`…"]);
    given("preset = 'line-protocol'\nmetric = ['{field}_{bearing}', '{field}']\nunits.'rms*' = 'mm/s'\nskip = 'x'")
        .gives(format!("{body}\nvib rms=3,x=1"), ["P 10:00:00 rms_front=1 mm/s", "P 10:00:00 rms_rear=2 mm/s", "P now rms=3 mm/s"]);
}

#[test]
fn a_quality_field_nulls_its_line_if_it_is_one() {
    lines()
        .gives(
            "m p=1,Quality=\"OK (0x0)\"\nm p=0,Quality=\"StatusUncertain (0x40000000)\"",
            ["P now p=1", "P now p=null"],
        )
        .gives("m p=1,quality=87i", ["P now p=1 quality=87"])
        .gives("m Quality=\"StatusBad (0x80000000)\"", ["note: `m` gave the quality … and no field"]);
}

#[test]
fn a_line_that_is_written_like_the_last_is_read_as_it_would_be_alone() {
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};
    let random = &mut rand::rngs::StdRng::seed_from_u64(3);
    let odd_texts = ["", "a b", "a\\ b", "a=b", "ü", "\t", "a,c=d", "\"", "\r"];
    let odd_numbers =
        "- . 1. .5 01 1e3 -0 1.5i 7i 7u t \"7\" 1-2 9007199254740993 9007199254740993i 0.30000000000000004";
    let odd_numbers = Vec::from_iter(odd_numbers.split(' '));
    let odd_times = [
        "",
        "-1",
        "+1767607200",
        "9223372036854775808",
        "17676072000000000000",
        "1767607200 ",
        "1767607200\r",
        "1x",
    ];
    for settings in ["", "asset = '{asset}{host}'", "metric = '{field}_{host}'", "skip = 'a'"] {
        let mut case = given(&format!("preset = 'line-protocol'\n{settings}"));
        let mut part = |odd: &[&str], usual: String| match random.random_ratio(1, 30) {
            true => odd.choose(random).unwrap().to_string(),
            false => usual,
        };
        let lines = (0..3_000).map(|count| {
            let (asset, host) =
                (part(&odd_texts, format!("P-{count}")), part(&odd_texts, format!("h{}", count / 9)));
            let (b, a) = (part(&odd_numbers, format!("-{count}.5")), part(&odd_numbers, format!("{count}i")));
            let time = part(&odd_times, format!("1767607200{count:09}"));
            format!("m,asset={asset},host={host} b={b},on={},a={a} {time}", count % 50 > 0)
        });
        let lines = Vec::from_iter(lines);
        let mut read = |text: &str| {
            let outcomes = case.read(text).into_iter().filter(|line| !line.starts_with("note: "));
            Vec::from_iter(outcomes.map(|line| line.splitn(3, ": ").last().unwrap().to_owned()))
        };
        let (together, alone) =
            (read(&lines.join("\n")), Vec::from_iter(lines.iter().flat_map(|line| read(line))));
        assert_eq!(together.iter().zip(&alone).find(|(together, alone)| together != alone), None);
        assert_eq!([together.len(), alone.len()], [3_000; 2]);
    }
}
