//! `techlog rules test`.

use super::*;

const STEPS: &str = "steps = [{ at = '10m', values = { oil = 1 } }]";

fn tested(test: &str) -> Run {
    let (rules, tests) = (rule("low-oil", "when = 'oil < 2'"), format!("[[test]]\nname = 'One'\n{test}\n"));
    run_with(&[("r.toml", &rules), ("r.test.toml", &tests)], &["rules", "test", "r.toml"])
}

#[test]
fn the_examples_pass_their_tests() {
    for name in ["pump", "fleet", "cold-room", "aircraft"] {
        let file = repository(&format!("examples/{name}.test.toml"));
        let results = Run::of(techlog().args(["rules", "test", "--json"]).arg(file)).lines();
        assert!(results.len() >= 5 && results.iter().all(|test| test["passed"] == true), "{results:?}");
    }
}

#[test]
fn a_wrong_expectation_fails_and_says_what_was_found() {
    assert!(
        tested(&format!("{STEPS}\nepisodes = [{{ fired_at = '600s' }}]")).text().contains("1 test passed")
    );
    for (expected, saying) in [
        ("episodes = [{ fired_at = '9m' }]", "episode 1: expected fired_at = 9m, found 10m"),
        ("episodes = [{ cleared_at = '20m' }]", "expected cleared_at = 20m, found false"),
        ("episodes = []", "expected 0 episodes, found 1"),
        ("requests = [{}, {}]", "expected 2 requests, found 1"),
        ("requests = [{ status = 'completed' }]", "FAILED  One (r.test.toml:2)"),
    ] {
        tested(&format!("{STEPS}\n{expected}")).fails(1, saying);
    }
}

#[test]
fn a_test_that_would_prove_nothing_is_refused_at_its_line() {
    for (expected, saying) in [
        ("rule = 'low-oli'\nepisodes = []", "no rule has the id `low-oli`; did you mean `low-oil`?"),
        ("episodes = [{ rule = 'lo-oil' }]", "r.test.toml:4:13"),
        ("episodes = [{ fired = '10m' }]", "did you mean `fired_at`?"),
        ("episodes = [{ since = 'soon' }]", "`soon` is not a time"),
        ("episods = []", "unknown field `episods`"),
        ("", "write [] to expect none"),
    ] {
        tested(&format!("{STEPS}\n{expected}")).fails(1, saying);
    }
    for (step, saying) in [
        ("at = '0s', values = { oli = 1 }", "does not name the metric `oli`; did you mean `oil`?"),
        ("values = { oil = 3 }", "needs `at`"),
        ("at = '0s', type = 'request.complete', id = 'WR-9'", "the step on line 3 was refused"),
        ("type = 'rule.shelve', rule = 'high', until = '1h', reason = 'x'", "no rule has the id `high`"),
    ] {
        tested(&format!("steps = [{{ {step} }}]\nepisodes = []")).fails(1, saying);
    }
    run_with(&[("r.test.toml", "")], &["rules", "test", "r.test.toml"]).fails(1, "has no test");
    run_with(&[("r.toml", &rule("a", "when = 'p'"))], &["rules", "test", "r.toml"])
        .fails(1, "in r.test.toml");
}
