//! Any text is either a rule set or an error that can be shown.
//!
//! `cargo fuzz run --fuzz-dir tests/fuzz -s none rules`
#![no_main]

use libfuzzer_sys::fuzz_target;
use techlog_domain::rules::RuleSet;

const AROUND_EXPRESSION: &str =
    "metrics = { p.unit = 'bar', q.unit = 'kPa', t.unit = 'degC', f.unit = 'degF' }
[[rule]]
id = 'r'";

fn check(source: &str) {
    match RuleSet::parse(source) {
        Ok(set) => {
            for rule in &set.rules {
                assert!(!rule.source.is_empty() && source.contains(&rule.source));
                assert!(rule.metrics.iter().all(|&slot| slot < set.metrics.len()));
            }
        }
        Err(error) => {
            let shown = error.render("rules.toml");
            assert!(shown.contains(&format!("--> rules.toml:{}:{}\n", error.line(), error.column())));
            assert!(shown.len() < 20_000 && !shown.contains(|c: char| c.is_control() && c != '\n'));
            assert!(error.line() <= source.split('\n').count());
        }
    }
}

fuzz_target!(|text: &str| {
    check(text);
    // Few mutations survive TOML, so the same text is also tried as an expression.
    check(&format!("{AROUND_EXPRESSION}\nwhen = '''{text}'''"));
});
