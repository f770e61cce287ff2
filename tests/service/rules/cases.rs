//! Each file in `tests/cases` has rules, commands, and the episodes and requests that they must give.

use serde::Deserialize;

use super::*;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    about: String,
    rules: String,
    input: String,
    expected: String,
    #[serde(default)]
    exit: i32,
    #[serde(default)]
    error_has: String,
}

/// The records of one kind, in no order, with only the fields that the case names.
fn compared(lines: &str, kind: &str, expected: &str) -> Vec<String> {
    let of_kind = |lines: &str| -> Vec<Value> {
        let records = lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        records.filter(|record| record["kind"] == kind).collect()
    };
    let first = of_kind(expected).into_iter().next().unwrap_or(json!({"rule": null}));
    let fields = first.as_object().unwrap().keys();
    let shown = |record: Value| {
        json!(fields.clone().map(|name| (name, record.get(name).unwrap())).collect::<Vec<_>>()).to_string()
    };
    let mut records: Vec<String> = of_kind(lines).into_iter().map(shown).collect();
    records.sort();
    records
}

#[test]
fn every_case_gives_its_episodes_and_requests() {
    let paths: Vec<_> =
        std::fs::read_dir(repository("tests/cases")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!paths.is_empty());
    for path in paths {
        let case: Case = toml::from_str(&std::fs::read_to_string(&path).unwrap()).unwrap();
        let files = [("rules.toml", case.rules.as_str()), ("input.jsonl", &case.input)];
        let run = run_with(&files, &["backtest", "--json", "--rules", "rules.toml", "input.jsonl"]);
        let context = format!("{}: {}\n{}", path.display(), case.about, run.stderr);
        assert!(run.code == Some(case.exit) && run.stderr.contains(&case.error_has), "{context}");
        for kind in ["episode", "request"] {
            let [found, wanted] =
                [&run.stdout, &case.expected].map(|lines| compared(lines, kind, &case.expected));
            assert_eq!(found, wanted, "{context}");
        }
    }
}
