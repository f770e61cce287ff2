mod expressions;
mod files;

use super::*;

const METRICS: &str = r#"metrics = { p.unit = "bar", q.unit = "kPa", t.unit = "degC", u.unit = "degC", f.unit = "degF", v.unit = "mm/s" }"#;

/// A file with one rule, whose keys start on line 4.
fn rule(keys: &str) -> String {
    format!("{METRICS}\n[[rule]]\nid = 'r'\n{keys}\n")
}

fn when(expression: &str) -> String {
    rule(&format!("when = '''{expression} '''"))
}

#[track_caller]
fn parse(source: &str) -> RuleSet {
    RuleSet::parse(source).unwrap_or_else(|error| panic!("{}", error.render("rules.toml")))
}

/// `marked` has `§` where the error must point.
#[track_caller]
fn check_refused(marked: &str, message: &str) {
    let (before, after) = marked.split_once('§').unwrap();
    let error = RuleSet::parse(&format!("{before}{after}")).expect_err(marked);
    let place = (before.matches('\n').count() + 1, before.rsplit('\n').next().unwrap().chars().count() + 1);
    let shown = error.render("rules.toml");
    assert!(error.message().contains(message), "{shown}");
    assert_eq!((error.line(), error.column()), place, "{shown}");
}
