use techlog_model::{Datum, Id, Span, limits};

use super::*;

const LOW_OIL: &str = r#"[[rule]]
id = "low-oil"
models = ["V8-400", 1.10]
when = "oil_pressure < 2 bar and rpm > 600"
for = "30s"
clear_for = "3 samples"
request = { title = "Check {asset}", priority = "urgent", notify = "desk" } # at once"#;

const OIL: &str = "[metrics.'Oil Pressure']\nunit = 'bar'\nmin = 0\nmissing = [-200, 'n/a']\nmax_age = '10m'";

#[test]
fn a_file_is_read_with_its_defaults() {
    let set = parse(&format!("\u{feff}{LOW_OIL}\n\n# Limits\n{OIL}\n").replace('\n', "\r\n"));
    let (rule, oil) = (&set.rules[0], &set.metrics[0]);
    assert_eq!(rule.source, LOW_OIL.replace('\n', "\r\n"));
    assert_eq!(rule.models, ["V8-400", "1.10"].map(Id::new));
    assert_eq!((rule.state.as_deref(), rule.verify_for), (Some("low-oil"), Span::days(30)));
    let Trigger::When(threshold) = &rule.trigger else { panic!("not a `when` rule") };
    assert_eq!((threshold.wait, threshold.clear_wait), (Wait::Time(Span::seconds(30)), Wait::Samples(3)));
    let request = rule.request.as_ref().unwrap();
    assert_eq!((request.priority, &request.notify), (Priority::Urgent, &vec!["desk".into()]));
    assert_eq!(
        (oil.name.as_str(), oil.min, oil.max_age),
        ("oil_pressure", Some(0.0), Some(Span::minutes(10)))
    );
    assert_eq!(oil.missing, [Datum::Number(-200.0), Datum::Text("n/a".into())]);
    assert!(parse("").rules.is_empty());
}

#[test]
fn the_other_kinds_are_read() {
    let set = parse(
        "metrics.run_time.unit = 'min'
         [[rule]]
         id = 1
         recurs = { of = 2, count = 3, within = '90d' }
         [[rule]]
         id = 2
         silent = { metric = 'Run Time', for = '2h' }
         [[rule]]
         id = 3
         every = { metric = 'run.time', amount = '250 h' }
         [[rule]]
         id = 4
         [rule.every]
         time = '90d'",
    );
    let triggers: Vec<_> = set.rules.iter().map(|rule| &rule.trigger).collect();
    assert!(matches!(
        triggers[..],
        [
            Trigger::Recurs(Recurrence { of: Some(1), count: 3, per_model: false, assets: 1, .. }),
            Trigger::Silent { metric: Some(0), .. },
            Trigger::EveryUse { metric: 0, amount: 15_000.0 },
            Trigger::EveryTime(_),
        ]
    ));
    assert!(set.rules.iter().all(|rule| rule.state.is_none()));
    assert!(set.rules[3].source.starts_with("[[rule]]") && set.rules[3].source.ends_with("'90d'"));
}

#[test]
fn mistakes_in_a_rule_are_marked() {
    for (keys, message) in [
        ("§wen = 'a'", "did you mean `when`?"),
        ("when = 'a'\n§report = 'a'", "both `when` and `report`"),
        ("report = 'a'\n§for = '1m'", "does not apply"),
        ("every.time = '1d'\n§verify_for = '1d'", "does not apply"),
        ("when = §true", "text in quotes"),
        ("when = §'1 < 2'", "never be evaluated"),
        ("when = 'a'\nfor = §30", "like \"30s\""),
        ("when = 'a'\nfor = §'0 samples'", "from 1 to"),
        ("when = 'a'\nverify_for = §'99999d'", "at most 100 years"),
        ("when = 'a'\nassets = §[]", "is empty"),
        ("when = 'a'\nunless = '§avg(p, 1h) > 1'", "only in `when` and `clear`"),
        ("report = 'a'\nunless = '§class == 1'", "test it in `report`"),
        ("when = 'a'\nrequest = §{}", "`title` is missing"),
        ("when = 'a'\nrequest.title = 'See §{aset}'", "did you mean `{asset}`?"),
        ("when = 'a'\nrequest = { title = 'x', priority = §'urgnet' }", "did you mean `urgent`?"),
        ("recurs = { of = §'rr', count = 2, within = '1d' }", "did you mean `r`?"),
        ("recurs = { count = §0, within = '1d' }", "from 1 to"),
        ("recurs = { count = 2, within = '1d', §assets = 2 }", "per = \"model\""),
        ("§recurs = { of = 'r', count = 2, within = '1d' }", "depends on itself"),
        ("§when = 'a'\nclear = 'in_state(\"r\")'", "depends on itself"),
        ("every = { metric = 'p', amount = §-1 }", "above zero"),
        ("every = { metric = 'p', amount = '§5 h' }", "different things"),
        ("every = { metric = 'p', §time = '1d' }", "two rules"),
        ("when = 'a'\n[[rule]]\nid = §' r'", "an earlier rule"),
        (r#"when = "a == \"\u00e9é\" and §avge(p, 1h)""#, "unknown function"),
        ("when = \"\"\"\r\na and \\\r\n   b and\r\n §avge(p, 1h)\"\"\"", "unknown function"),
    ] {
        check_refused(&rule(keys), message);
    }
}

#[test]
fn mistakes_in_a_file_are_marked() {
    for (marked, message) in [
        ("[[§rules]]", "did you mean `rule`?"),
        ("[§rule]", "double brackets"),
        ("§[[rule]]\nwhen = 'a'", "`id` is missing"),
        ("§[[rule]]\nid = 'a'", "needs one of"),
        ("[[rule]]\nid = §oil", "not valid TOML"),
        ("[metrics.a_b]\n[metrics.§'A b']", "declared twice"),
        ("[metrics.oil.§pressure]", "needs quotes"),
        ("[metrics.a]\nunit = §'degre'", "unknown unit"),
        ("[metrics.a]\nmin = 2\nmax = §1", "below `min`"),
        ("[metrics.a]\nmin = §nan", "finite"),
        ("[metrics.a]\nmissing = [§inf]", "finite"),
        ("[metrics.a]\nrolls_over_at = §0", "above zero"),
    ] {
        check_refused(marked, message);
    }
    check_refused(&format!("§{}", " ".repeat(limits::RULE_FILE_BYTES + 1)), "over the limit");
}

#[test]
fn an_error_is_shown_as_a_compiler_would() {
    let error = RuleSet::parse(&rule("when = \"p < 2 barr and q > 1\"")).unwrap_err();
    let expected = "\
error: unknown unit `barr`; did you mean `bar`?
 --> rules.toml:4:15
  |
4 | when = \"p < 2 barr and q > 1\"
  |               ^^^^";
    assert_eq!(error.render("rules.toml"), expected);
    assert_eq!(error.to_string(), "line 4, column 15: unknown unit `barr`; did you mean `bar`?");
    let long = RuleSet::parse(&format!("a = '{0}\u{1b}{0}'", "é".repeat(9_000))).unwrap_err().render("r");
    assert!(long.len() < 1_000 && !long.contains('\u{1b}'), "{long}");
}

#[test]
fn the_longest_chain_of_rules_is_accepted_until_it_closes() {
    let chain = |length: usize, last: usize| -> String {
        let link = |n| {
            format!("[[rule]]\nid={n}\nwhen='in_state(\"{}\")'\n", if n == length { last } else { n + 1 })
        };
        (1..=length).map(link).collect()
    };
    assert_eq!(parse(&chain(limits::RULES, 0)).rules.len(), limits::RULES);
    let refusal = |source: String| RuleSet::parse(&source).unwrap_err().to_string();
    assert!(refusal(chain(limits::RULES, 1)).contains("`8` -> 9992 more -> `1`"));
    assert!(refusal(chain(3, 2)).contains("circle: `2` -> `3` -> `2`"));
    assert!(refusal(chain(limits::RULES + 1, 0)).contains("over the limit"));
}

#[test]
fn a_fingerprint_follows_the_meaning_and_not_the_layout() {
    let source = format!("{OIL}\n{LOW_OIL}");
    let fingerprint = |source: &str| parse(source).rules.pop().unwrap().fingerprint;
    for (old, new, same) in [
        ("oil_pressure < 2 bar", "(Oil.Pressure<2.0 [bar])", true),
        ("for = \"30s\"", "description = 'Oil'\nfor = '0.5m' # brief", true),
        ("[\"V8-400\", 1.10]", "['1.10', 'V8-400']", true),
        ("[metrics.", "[[rule]]\nid = 'first'\nwhen = 'z > rpm'\n[metrics.other]\nmin = 1\n[metrics.", true),
        ("2 bar", "2.1 bar", false),
        ("rpm >", "rpm >=", false),
        ("30s", "31s", false),
        ("models", "assets", true),
        ("urgent", "high", true),
        ("min = 0", "min = 0\non_change = true", false),
        ("min = 0", "max = 0", false),
        ("'n/a'", "'-'", false),
        ("[[rule]]", "[metrics.rpm]\nmin = 0\n[[rule]]", false),
    ] {
        assert_eq!(fingerprint(&source) == fingerprint(&source.replace(old, new)), same, "{new}");
    }
}

#[test]
fn text_from_a_word_processor_is_read_or_its_fault_is_named() {
    parse(&when("abs\u{a0}(p)\u{a0}<\u{202f}2\u{a0}bar"));
    check_refused(&rule("when =§\u{a0}'p < 2'"), "type a plain space");
    check_refused(&when("mode == §“run”"), "type a straight quote");
}

#[test]
fn a_misplaced_or_impossible_key_of_history_is_named() {
    check_refused(&rule("report = 'p < 2'\n§full_windows = true"), "does not apply");
    check_refused(&rule("when = 'p < 2'\n§lead = '1d'"), "does not apply");
    check_refused(&rule("every = { metric = 'h', amount = 5 }\n§lead = '1d'"), "by `time`");
    check_refused(&rule("every = { time = '1 month' }\nlead = §'28d'"), "shorter than `time`");
    check_refused(&rule("every = { time = §'1.5 months' }"), "whole number of months");
    check_refused(&rule("when = 'p < 2'\nwhere = '§p > 1'"), "only properties");
    check_refused(&when("p < property(§limit)"), "name in quotes");
    check_refused("metrics.p.on_change = §'yes'", "true or false");
}
