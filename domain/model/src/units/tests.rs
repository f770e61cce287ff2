use super::*;

fn conversion(from: &str, to: &str) -> Option<Conversion> {
    let unit = |written| Unit::parse(written).unwrap_or_else(|| panic!("`{written}` is a unit"));
    unit(from).conversion_to(&unit(to))
}

#[track_caller]
fn check(value: f64, from: &str, expected: f64, to: &str) {
    assert_eq!(conversion(from, to).map(|c| c.apply(value)), Some(expected), "{value} {from} in {to}");
}

#[test]
fn equal_amounts_convert_exactly_both_ways() {
    for (one, from, other, to) in [
        (200.0, "kPa", 2.0, "bar"),
        (1013.25, "hPa", 1.0, "atm"),
        (1.0, "N/mm2", 1.0, "MPa"),
        (1.0, "lbf/in²", 1.0, "PSI"),
        (212.0, "degF", 100.0, "degC"),
        (32.0, "[degF]", 0.0, "Cel"),
        (-40.0, "F", -40.0, "C"),
        (273.25, "K", 0.1, "°C"),
        (491.67, "degR", 32.0, "°F"),
        (1.0, "in/s", 25.4, "mm/s"),
        (36.0, "km/h", 10.0, "m.s-1"),
        (2.0, "g", 19.6133, "m/s^2"),
        (3000.0, "RPM", 50.0, "Hz"),
        (60.0, "1/min", 360.0, "deg/s"),
        (6.0, "m³/h", 100.0, "L/min"),
        (1.0, "gpm", 3.785411784, "l/min"),
        (1.0, "kN.m", 1000.0, "Nm"),
        (1.0, "kWh", 3.6, "MJ"),
        (1.0, "kV.A", 1.0, "kW"),
        (1500.0, "µS/cm", 0.15, "S/m"),
        (5.0, "mg/L", 0.005, "kg/m3"),
        (1.0, "W/(m.K)", 10.0, "mW/cm/K"),
        (9.0, "degF/min", 300.0, "K/h"),
        (90.0, "min", 1.5, "h"),
        (0.07, "%", 700.0, "ppm"),
        (55.0, "%RH", 0.55, "/"),
        (3.0, "{rev}/s", 180.0, "rpm"),
        (0.0, "dBW", 30.0, "dBm"),
        (7e20, "mm", 7e17, "m"),
    ] {
        check(one, from, other, to);
        check(other, to, one, from);
    }
}

#[test]
fn no_decimal_lands_beside_its_equal() {
    for n in -20_000..20_000 {
        let n = f64::from(n);
        check(n / 10.0, "kPa", n / 1000.0, "bar");
        check((n * 18.0 + 3200.0) / 100.0, "degF", n / 10.0, "degC");
        check((n + 27315.0) / 100.0, "K", n / 100.0, "degC");
        check(n / 100.0, "degC", (n * 18.0 + 32000.0) / 1000.0, "degF");
    }
}

#[test]
fn another_spelling_of_one_unit_keeps_every_digit() {
    for (from, to) in [("bar", "bar"), ("Cel", "degC"), ("mg/L", "g/m3"), ("degF", "°F")] {
        check(0.1 + 0.2, from, 0.1 + 0.2, to);
    }
}

#[test]
fn another_kind_does_not_convert() {
    for (from, to) in
        [("bar", "degC"), ("V", "C"), ("N.m", "J"), ("%", "deg"), ("dB", "dBm"), ("psia", "barg")]
    {
        assert_eq!(conversion(from, to), None, "{from} to {to}");
    }
}

#[test]
fn what_is_no_unit_is_refused() {
    for written in ["", "barr", "m/", "m//s", "(m", "m5", "12", "MPA", "²", "m^"] {
        assert_eq!(Unit::parse(written), None, "{written}");
    }
}
