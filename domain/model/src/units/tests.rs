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
    for written in
        ["", "barr", "m/", "m//s", "(m", "m5", "12", "²", "m^", "of", "OK", "Pad", "app", "M", "square"]
    {
        assert_eq!(Unit::parse(written), None, "{written}");
    }
}

#[test]
fn the_spellings_of_plants_convert() {
    for (spellings, one, other, to) in [
        (
            "Deg C|DEG C|deg. C|degrees Celsius|°С|ºС|оС|град. С|С|Â°C|˚C|oC|Cel{oil}|Centigrade",
            100.0,
            212.0,
            "degF",
        ),
        ("degrees F|Deg F|DEGF|Degrees Fahrenheit|degree_Fahrenheit|oF|[degF]{oil}", 212.0, 100.0, "degC"),
        ("K{oil}|Deg K|К", 273.15, 0.0, "degC"),
        ("MM/S|Mm/s|mm/S|mm/s RMS|mm/s (pk)|mm/srms|мм/с|ММ/С|millimeters per second", 1000.0, 1.0, "m/s"),
        ("kPag|kPa(g)|kPa (a)|KPAG|kPaa|kPa abs|kPa gauge|кПа|КПА|кПа (изб.)|kilopascals", 200.0, 2.0, "bar"),
        ("bar(g)|bar g|BARG|barü|bar (abs)|bar_g|бар|Бар|бар изб.", 2.0, 200.0, "kPa"),
        ("mpa|MPA|Mpa|МПа|мПа|мпа|MPa(g)|兆帕", 0.2, 2.0, "bar"),
        ("MBAR|Mbar|мбар", 1000.0, 1.0, "bar"),
        ("kg/cm2|kg/cm²|KG/CM2|kgf/cm2|kg/cm2g|kg/cm² (g)|кгс/см²|кг/см2|ат", 1.0, 0.980665, "bar"),
        ("psi a|psid|pounds per square inch", 1.0, 1.0, "psi"),
        ("мм рт. ст.|MMHG", 1.0, 1.0, "mmHg"),
        ("Nm3/h|Nm³/h|NM3/H|nm3/hr|Sm3/h|нм3/ч|м³/ч|M3/H|куб.м/ч|cubic metres per hour", 6.0, 100.0, "L/min"),
        ("L/S|l/S|л/с|Nl/s", 1.0, 60.0, "L/min"),
        ("T/H|т/ч", 1.0, 1000.0, "kg/h"),
        ("об/мин|ОБ/МИН|U/min|tr/min|мин-1|1/мин|revolutions per minute", 3000.0, 50.0, "Hz"),
        ("mwh|MWH|МВт·ч|МВтч|МВт*ч|МВт-ч|мвт ч", 1.0, 1000.0, "kWh"),
        ("mw|МВт|МВТ|мвт", 1.0, 1000.0, "kW"),
        ("mW|мВт", 1000.0, 1.0, "W"),
        ("mpa.s|mPas|мПа·с", 1.0, 1.0, "cP"),
        ("US/CM|us/cm|мкСм/см", 1000.0, 1.0, "mS/cm"),
        ("кВ|KV|kv", 1.0, 1000.0, "V"),
        ("В|V AC|Vrms|VDC", 1.0, 1.0, "V"),
        ("мА|ma|MA", 1000.0, 1.0, "A"),
        ("G|g rms|g pk", 2.0, 19.6133, "m/s2"),
        ("ч|час|моточасы", 2.0, 120.0, "min"),
        ("*F|F°", 212.0, 100.0, "degrés C"),
        ("ft H2O", 1.0, 12.0, "\"H2O"),
        ("тыс.м3/ч", 1.0, 1000.0, "㎥/h"),
        ("MGD", 1.0, 1e6, "GPD"),
        ("MMBtu/h|MMBTU/hr", 1.0, 1e6, "Btu/h"),
        ("MMSCFD", 1.44, 1000.0, "scfm"),
        ("Н·м|Нм", 1.0, 1.0, "Nm"),
        ("кГц|KHZ", 1.0, 1000.0, "Гц"),
    ] {
        spellings.split('|').for_each(|from| check(one, from, other, to));
    }
}

#[test]
fn gauge_and_absolute_convert_to_plain_but_not_to_each_other() {
    for (one, other, plain) in
        [("kPag", "bar(a)", "bar"), ("Nm3/h", "scfm", "m3/h"), ("mm/s rms", "in/s pk", "mm/s")]
    {
        assert!(conversion(one, plain).is_some() && conversion(plain, other).is_some());
        assert_eq!(conversion(one, other), None, "{one} to {other}");
    }
}

#[test]
fn what_converted_in_the_first_release_still_does_and_alike_unless_it_was_misread() {
    let spellings = || Unit::spellings().chain(["kg/cm2", "us/cm", "W/(m.K)", "{rev}/s", "[in_i]/s", "L/S"]);
    for written in spellings() {
        let then = Unit::parse_as_released(written).unwrap();
        let conversion = Unit::parse(written).and_then(|now| now.conversion_to(&then));
        assert_eq!(conversion.map(Conversion::is_identity), Some(!Unit::was_misread(written)), "{written}");
    }
    let mut misread = Vec::from_iter(spellings().filter(|written| Unit::was_misread(written)));
    misread.sort_unstable();
    assert_eq!(misread, ["MA", "Mbar", "Mm", "mbps", "mhz", "mpa", "mvar", "mvarh", "mwh"]);
}
