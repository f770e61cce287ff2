use super::*;

fn show(expr: &Expr, set: &RuleSet) -> String {
    let one = |expr: &Expr| show(expr, set);
    let many = |parts: &[Expr], between| parts.iter().map(one).collect::<Vec<_>>().join(between);
    match expr {
        Expr::Number(number) => number.to_string(),
        Expr::Text(text) => format!("{text:?}"),
        Expr::Flag(flag) => flag.to_string(),
        Expr::Metric(slot) => set.metrics[*slot].name.to_string(),
        Expr::Field(field) => format!("{field:?}"),
        Expr::Window(aggregate, index) => format!("{aggregate:?}#{index}"),
        Expr::Forecast(direction, index, limit) => format!("{direction:?}#{index}({})", one(limit)),
        Expr::Baseline(figure, slot) => format!("{figure:?}({})", set.metrics[*slot].name),
        Expr::Known(slot) => format!("known({})", set.metrics[*slot].name),
        Expr::Property(used) => format!("property({})", used.slot),
        Expr::InState(state) => format!("in_state({})", state.state_type),
        Expr::Convert(conversion, inner) => format!("{}[50 is {}]", one(inner), conversion.apply(50.0)),
        Expr::Negate(inner) => format!("-{}", one(inner)),
        Expr::Abs(inner) => format!("abs{}", one(inner)),
        Expr::Arithmetic(operator, a, b) => {
            format!("({} {} {})", one(a), ["+", "-", "*", "/"][*operator as usize], one(b))
        }
        Expr::Compare(relation, a, b) => {
            format!("{} {} {}", one(a), ["<", "<=", ">", ">=", "==", "!="][*relation as usize], one(b))
        }
        Expr::In(subject, items) => format!("{} in [{}]", one(subject), many(items, ", ")),
        Expr::Contains(subject, text) => format!("{} contains {text:?}", one(subject)),
        Expr::Not(inner) => format!("not({})", one(inner)),
        Expr::All(parts) => format!("all({})", many(parts, "; ")),
        Expr::Any(parts) => format!("any({})", many(parts, "; ")),
    }
}

fn threshold(set: &RuleSet) -> &Threshold {
    let Trigger::When(threshold) = &set.rules[0].trigger else { panic!("not a `when` rule") };
    threshold
}

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    for (written, expected) in cases {
        let set = parse(&when(written));
        assert_eq!(show(&threshold(&set).when.root, &set), *expected, "{written}");
    }
}

#[test]
fn operators_bind_as_usual() {
    check(&[
        ("a or b and not c < 1 or d", "any(a; all(b; not(c < 1)); d)"),
        ("a - 1 - 2 * -b / 4 >= .5e1", "((a - 1) - ((2 * -b) / 4)) >= 5"),
        ("(a or b)and not(c)", "all(any(a; b); not(c))"),
        ("a in [1, -2, 'x', true,]", "a in [1, -2, \"x\", true]"),
        ("a + 1 in [10_000]", "(a + 1) in [10000]"),
        (r#"a contains "Oil \"Leak\" C:\x""#, r#"a contains "oil \"leak\" c:\\x""#),
        ("a == '007' and a > '7'", "all(a == \"007\"; a > 7)"),
        ("known(a) != in_state(' x ')", "known(a) != in_state(x)"),
    ]);
}

#[test]
fn names_take_their_plain_form() {
    check(&[
        ("Oil.Pressure > `1st Stage`", "oil_pressure > 1st_stage"),
        ("notch > order and min < count", "all(notch > order; min < count)"),
        ("Température > 1 and class == 2", "all(température > 1; class == 2)"),
    ]);
}

#[test]
fn units_are_brought_to_the_metric() {
    check(&[
        ("p < 200 kPa", "p < 2"),
        ("200kPa > p", "2 > p"),
        ("p in [100 kPa, 2]", "p in [1, 2]"),
        ("t < -40 degF or t > 212 [degF] or t == 32 °F", "any(t < -40; t > 100; t == 0)"),
        ("v > 1 in/s and v < 0.1 [m/s]", "all(v > 25.4; v < 100)"),
        ("p > q", "p > q[50 is 0.5]"),
        ("t > f and t > u", "all(t > f[50 is 10]; t > u)"),
        ("p > 400 kPa/2", "p > (400 / 2)[50 is 0.5]"),
        ("p / q > 2", "(p / q[50 is 0.5]) > 2"),
        ("p < q * 80 %", "p < (q * 0.8)[50 is 0.5]"),
        ("(t + f) / 2 > 212 degF", "((t + f[50 is 10]) / 2) > 100"),
    ]);
}

#[test]
fn a_difference_of_temperatures_has_no_offset() {
    check(&[
        ("t - u > 9 degF", "(t - u) > 5"),
        ("t - f > 5 K", "(t - f[50 is 10]) > 5"),
        ("t - unknown > 9 degF", "(t - unknown) > 5"),
        ("delta(t, 1h) > 9 degF", "Delta#0 > 5"),
        ("max(t, 1h) - min(t, 60m) > 9 degF", "(Max#0 - Min#0) > 5"),
        ("t > u + 9 degF", "t > (u + 5)"),
        ("t > 9 degF + u", "t > (5 + u)"),
        ("t < u - 9 degF", "t < (u - 5)"),
        ("abs(t - 176 degF) > 9 degF", "abs(t - 80) > 5"),
        ("212 degF - t < 9 degF", "(100 - t) < 5"),
        ("f > f + delta(t, 1h)", "f > (f + Delta#0[50 is 90])"),
    ]);
}

#[test]
fn a_condition_lists_its_clauses_windows_and_states() {
    let set = parse(&rule(
        "when = 'not (avg(t, 5 samples) < 9) and (in_state(\"on\") or (p + 1) * 2 > 2 bar)'\n\
         clear = 'min(t, 5 samples) < 1 and count(q, 10m) > 1'",
    ));
    let Threshold { when, windows, .. } = threshold(&set);
    let clauses: Vec<_> = when.clauses.iter().map(|(text, _)| text.as_str()).collect();
    assert_eq!(clauses, ["avg(t, 5 samples) < 9", "in_state(\"on\")", "(p + 1) * 2 > 2 bar"]);
    let windows: Vec<_> = windows.iter().map(|window| (window.metric, window.length)).collect();
    assert_eq!(windows, [(2, Wait::Samples(5)), (1, Wait::Time(techlog_model::Span::minutes(10)))]);
    assert_eq!((&when.metrics, when.states[0].state_type.as_str()), (&vec![0, 2], "on"));
    assert_eq!(set.rules[0].metrics, [0, 1, 2]);
}

#[test]
fn a_report_sees_its_fields() {
    let set = parse(&rule("report = 'description contains \"Leak\" or class == 3240 or `name` == name'"));
    let Trigger::Report(report) = &set.rules[0].trigger else { panic!("not a report") };
    assert_eq!(show(&report.root, &set), "any(Description contains \"leak\"; Class == 3240; name == Name)");
}

#[test]
fn mistakes_are_marked_where_they_are() {
    for (marked, message) in [
        ("p < §and q", "expected a value, found `and`"),
        ("p §= 2", "compare with `==`"),
        ("p < 2 §&& q", "write `and`"),
        ("a §AND b", "did you mean `and`?"),
        ("p < 2 §adn q", "did you mean `and`?"),
        ("1 < p §< 2", "do not chain"),
        ("(p < 2 §", "expected `)`"),
        ("a == §\"x", "no closing quote"),
        ("§`a > 1", "no closing backtick"),
        ("§`--` > 1", "no letter or digit"),
        ("1§st_stage > 1", "backticks"),
        ("p > §1e999", "too large"),
        ("§avge(p, 1h) > 1", "did you mean `avg`?"),
        ("avg(p§) > 1", "a length like"),
        ("avg(p, §0s) > 1", "longer than zero"),
        ("avg(p, §100001 samples) > 1", "from 1 to 100000"),
        ("avg(p, §5) > 1", "not a duration or a number of samples"),
        ("p in [§q]", "a list holds only"),
        ("§p + 1", "this is a number"),
        ("a and §'x'", "this is text"),
        ("p > §'high'", "found text"),
        ("p + 1 == §true", "this is true or false"),
        ("§p + 1 contains 'x'", "needs text"),
        ("p < 2 §barr", "did you mean `bar`?"),
        ("a < §2 bar", "`a` has no declared unit"),
        ("p < §2 degC", "different things"),
        ("p + §t > 1", "different things"),
        ("count(p, 1h) > §2 bar", "needs a metric"),
        ("p * t > §2 bar", "needs a metric"),
        ("§t - 80 degC > 9 degF", "a temperature or a difference"),
        ("§t - 176 degF > 5", "a temperature or a difference"),
    ] {
        let marked = when(marked).replace("§ '''", " §'''");
        check_refused(&marked, message);
    }
}

#[test]
fn no_length_or_depth_overflows_the_stack() {
    let many = |piece: &str| piece.repeat(100_000);
    for deep in ["(", "not ", "-", "abs(", "until_above(p, ", "a in [("].map(many) {
        assert!(RuleSet::parse(&when(&deep)).unwrap_err().message().contains("nested deeper"));
    }
    assert!(RuleSet::parse(&when(&(many("1+") + "a > 1"))).unwrap_err().message().contains("in a chain"));
    assert_eq!(threshold(&parse(&when(&("a or ".repeat(5_000) + "a")))).when.clauses.len(), 5_001);
    let deepest = format!("{}p{}{} > 1", "abs(".repeat(64), ")".repeat(64), " + q".repeat(62));
    assert_eq!(parse(&when(&deepest)).rules[0].metrics, [0, 1]);
}

#[test]
fn a_spread_is_a_difference_and_a_slope_may_be_compared_with_a_rate() {
    check(&[
        ("stddev(t, 1h) > 9 degF and avg(t, 1h) > 1", "all(Stddev#0 > 5; Avg#1 > 1)"),
        ("slope(t, 1h) > 9 degF and stddev(t, 1h) > 1", "all(Slope#0 > 5; Stddev#0 > 1)"),
        ("slope(t, 1h) > 9 [degF/h]", "Slope#0 > 120"),
        ("slope(p, 1h) < -50 kPa/d", "Slope#0 < -0.5"),
    ]);
    check_refused(&when("slope(p, 1h) > §5 mm/s"), "cannot be converted");
    check_refused(&when("§slope(p, 1 sample) > 5"), "at least two");
}

#[test]
fn a_forecast_is_compared_with_a_duration() {
    check(&[
        ("until_above(t, 212 degF, 7d) < 30d and a", "all(Above#0(100) < 30; a)"),
        (
            "until_below(p, 2, 7d) <= 2w or 1h 30m > until_below(p, 1, 7d)",
            "any(Below#0(2) <= 14; 0.0625 > Below#0(1))",
        ),
        ("(until_above(p, 2, 7d) < 360m)", "Above#0(2) < 0.25"),
        ("until_above(p, 2, 7d) < 2 d * 3", "Above#0(2) < (2 * 3)"),
        ("until_above(p, 2, 7d) == 0", "Above#0(2) == 0"),
    ]);
    check_refused(&when("until_above(p, 2, 7d) < §30"), "write it like 30d");
    check_refused(&when("until_above(p, 2, 7d) < §0d"), "never less than zero");
    parse(&format!("metrics.until_wall.unit = 'm'\n{}", "[[rule]]\nid = 'r'\nwhen = '5 m > until_wall'"));
    check_refused(&when("until_above(p, §2 degC, 7d) < 30d"), "cannot be converted");
    check_refused(&when("until_above(p, 7d§) < 30d"), "a length like");
}

#[test]
fn a_baseline_must_be_declared() {
    check_refused(&when("p > §baseline(p)"), "add `baseline = \"400 samples\"`");
    assert!(RuleSet::parse("metrics.p.baseline = '1 sample'").unwrap_err().message().contains("no spread"));
    check_refused(&when("§mean(p, 1h) > 1"), "did you mean `avg`");
    check_refused(&rule("report = 'p > §spread(p)'"), "only in `when` and `clear`");
}
