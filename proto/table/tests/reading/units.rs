//! Where a unit stands, what only looks like one, and the names that stay as they were released.

use techlog_domain::rules::RuleSet;

use super::*;

/// The metrics of a table with these headings, under these lines, at a site with these rules and metrics.
fn read_at(rules: &str, sent: &[&str], above: &str, headings: &str, flags: &str) -> (String, String) {
    let rules = RuleSet::parse(rules).unwrap();
    let site = SiteContext {
        rule_metrics: &rules.metrics,
        has_metric: &|name| sent.contains(&name),
        ..empty_site()
    };
    let file = format!("{above}time;{headings}\n2026-01-05{}\n", ";1".repeat(headings.split(';').count()));
    let table = open_for(&site, &saved(file).1, &format!("--asset m {flags}")).unwrap();
    let notes = table.preview().notes().join("\n");
    (shown(&table.into_rows().next().unwrap().unwrap())[23..].replace("=1", ""), notes)
}

fn metrics(headings: &str) -> String {
    read_at("", &[], "", headings, "").0
}

#[test]
fn a_unit_that_is_set_apart_leaves_the_name() {
    for (heading, expected) in [
        ("Temp (Deg C)", "temp[Deg C]"),
        ("Temp (degrees F)", "temp[degrees F]"),
        ("Temp (in °F)", "temp[°F]"),
        ("Temp, °F", "temp[°F]"),
        ("Temp, °F (LGR S/N: 1021, SEN S/N: 1021)", "temp[°F]"),
        ("Temp / °F", "temp[°F]"),
        ("Temp - F", "temp[F]"),
        ("Temperature in degrees Fahrenheit", "temperature[degrees Fahrenheit]"),
        ("Temperature, water, degrees Celsius", "temperature_water[degrees Celsius]"),
        ("Температура, °С", "температура[°С]"),
        ("Ток, А", "ток[А]"),
        ("Обороты, об/мин", "обороты[об/мин]"),
        ("VIBRATION [MM/S]", "vibration[MM/S]"),
        ("Pressure (bar(g))", "pressure[bar(g)]"),
        ("Pressure, kPa (a)", "pressure[kPa (a)]"),
        ("Flow [Nm3/h]", "flow[Nm3/h]"),
        ("Current (A)", "current[A]"),
        ("RUNTIME (H)", "runtime[h]"),
        ("Vibration (mm/s) (V)", "vibration_v[mm/s]"),
    ] {
        assert_eq!(metrics(heading), expected);
    }
    assert_eq!(metrics("Temp, °C;Temp, °F"), "temp_c[°C] temp_f[°F]");
}

#[test]
fn a_unit_among_the_words_stays_in_the_name() {
    for (heading, expected) in [
        ("Temp °F", "temp_f[°F]"),
        ("Temperature_Fahrenheit", "temperature_fahrenheit[Fahrenheit]"),
        ("Oil deg F (avg)", "oil_deg_f_avg[deg F]"),
        ("temp_f", "temp_f"),
        ("Engine RPM", "engine_rpm"),
        ("Flow m3/h", "flow_m3_h"),
        ("Hours above 80 °C", "hours_above_80_c"),
        ("Starts, count", "starts_count"),
        ("Pump 1 - Hours", "pump_1_hours"),
    ] {
        assert_eq!(metrics(heading), expected);
    }
    let under = |rules, heading| read_at(rules, &[], "", heading, "").0;
    assert_eq!(under("metrics.temp.unit = 'degC'", "Temp °F"), "temp[°F]");
    assert_eq!(under("metrics.temp_f.unit = 'degC'", "temp_f"), "temp_f[F]");
    assert_eq!(under("metrics.temp_c.unit = 'degF'", "temp_b;temp_c"), "temp_b temp_c");
    assert_eq!(under("metrics.oil_psi.unit = 'bar'", "Oil psi"), "oil_psi[psi]");
    assert_eq!(under("metrics.oil_psi.unit = 'psi'", "Oil psi"), "oil_psi");
}

#[test]
fn phases_directions_and_sides_are_no_units() {
    for (headings, expected) in [
        ("Voltage (A);Voltage (B);Voltage (C)", "voltage_a voltage_b voltage_c"),
        ("Current (A);Current (B);Current (C)", "current_a current_b current_c"),
        ("Current (U);Current (V);Current (W)", "current_u current_v current_w"),
        ("Напряжение (А);Напряжение (В);Напряжение (С)", "напряжение_а напряжение_в напряжение_с"),
        ("DE (H);DE (V);DE (A)", "de_a de_h de_v"),
        ("Vibration (V)", "vibration_v"),
        ("Voltage, A", "voltage_a"),
        ("Temp - A;Temp - B;Temp - C", "temp_a temp_b temp_c"),
        ("Current - A;Current - B", "current_a current_b"),
        ("Temp (in);Water (in);Water (out)", "temp_in water_in water_out"),
        ("Voltage (A) [V];Voltage (B) [V]", "voltage_a[V] voltage_b[V]"),
        ("Voltage (L1);Voltage (L2);Voltage (L3)", "voltage_l1 voltage_l2 voltage_l3"),
        ("Current [L1];Current, L2;Current (l3)", "current_l1 current_l2 current_l3"),
        ("Voltage (A/B);Voltage (L1/L2);Voltage (L1/N)", "voltage_a_b voltage_l1_l2 voltage_l1_n"),
        ("Temp (P-1);Volume (L1);Flow (FT-2);Gas (H2)", "flow_ft_2 gas_h2 temp_p_1 volume_l1"),
        ("Drive (M1);Drive (M2);Current (M3)", "current_m3 drive_m1 drive_m2"),
        ("Voltage (L1) [V];Temp (T2), °F", "temp_t2[°F] voltage_l1[V]"),
        ("Vib (Ax);Vib (Rad);Brake (LH);Brake (RH)", "brake_lh brake_rh vib_ax vib_rad"),
        ("Winding (HV);Winding (MV);Oil (Pri);Oil (Sec)", "oil_pri oil_sec winding_hv winding_mv"),
        ("Temp (mV);Pressure decay (sec);Vib phase (rad)", "pressure_decay[sec] temp[mV] vib_phase[rad]"),
        ("VOLUME (M3);Gas (Nm3);Speed (s-1)", "gas[Nm3] speed[s-1] volume[M3]"),
        ("Battery (V);Motor (A);Oven (C)", "battery[V] motor[A] oven[C]"),
    ] {
        assert_eq!(metrics(headings), expected);
    }
    let long = "time,name,value\n2026-01-05,Current (A),1\n2026-01-05,Current (B),2\n";
    check(long, "--asset m --metric-column name", &["2026-01-05T00:00:00Z m current_a=1 current_b=2"]);
}

#[test]
fn a_unit_above_the_header_is_applied() {
    for (above, headings, expected) in [
        ("#yyy-mm-dd;deg F;psi\n", "OilT;OilP", "oilp[psi] oilt[deg F]"),
        ("Units;°F;\n", "Oil;Starts", "oil[°F] starts"),
        ("Temperature unit: °F\nAlarm high: 46 °C\n\n", "Temp;Humidity", "humidity temp[°F]"),
        ("Unit;Fahrenheit\n\n", "Probe", "probe[Fahrenheit]"),
        ("# All temperatures are in degrees F\n", "Inlet temp;Load", "inlet_temp[degrees F] load"),
        ("# Units: Oil in psi, Level in ft\n", "Oil;Level", "level[ft] oil[psi]"),
        (";A;B\n", "Left;Right", "left right"),
        ("Unit: A\nInterval: 10 min\n", "Probe", "probe"),
        ("Cold room, kept at 4 °C\n", "Probe", "probe"),
    ] {
        assert_eq!(read_at("", &[], above, headings, "").0, expected, "{above}");
    }
    let open = "Unit: °F\ntime,Ch1,Ch2\n2026-01-05,1,2\n";
    refused(open, "--asset m", &["line 1", "`Ch1`, `Ch2`", "--unit"]);
    check(open, "--asset m --unit Ch1=degF", &["2026-01-05T00:00:00Z m ch1=1[degF] ch2=2"]);
}

#[test]
fn the_option_has_the_last_word_on_a_unit() {
    assert_eq!(
        read_at("", &[], "", "Motor (A);E (mwh)", "--unit Motor=none --unit E=mWh").0,
        "e[mWh] motor_a"
    );
    refused(CLEAN, "--unit rpm=furlong", &["`rpm=furlong` is not a column with its unit"]);
    refused(CLEAN, "--unit rmp=Hz", &["no column `rmp` for --unit"]);
    noted("time,E (mwh)\n2026-01-05,1\n", "--asset m", "`mwh` of `e` is read as mega");
    let long = "time,name,value\n2026-01-05,Oil Temp,1\n";
    check(
        long,
        "--asset m --metric-column name --unit oil_temp=degF",
        &["2026-01-05T00:00:00Z m oil_temp=1[degF]"],
    );
}

#[test]
fn a_released_name_stays_where_it_is_in_use() {
    let (found, notes) = read_at("metrics.temp_f.unit = 'degF'", &[], "", "Temp, °F", "");
    assert_eq!(found, "temp_f[°F]");
    assert!(
        notes.contains("keeps the name `temp_f`, which the rules use; otherwise it would be `temp`"),
        "{notes}"
    );
    let (found, notes) = read_at("", &["давление_бар"], "", "Давление [бар]", "");
    assert_eq!(found, "давление_бар[бар]");
    assert!(notes.contains("which the site uses"), "{notes}");
    let phases = "Voltage (A);Voltage (B);Voltage (C)";
    assert_eq!(
        read_at("", &["voltage", "voltage_2", "voltage_3"], "", phases, "").0,
        "voltage voltage_2 voltage_3"
    );
    assert_eq!(
        read_at("metrics.voltage_2.unit = 'V'", &[], "", phases, "").0,
        "voltage_2 voltage_a voltage_c"
    );
    let lines = "Voltage (L1);Voltage (L2)";
    assert_eq!(read_at("", &["voltage", "voltage_2"], "", lines, "").0, "voltage voltage_2");
    assert_eq!(read_at("", &["temp_f"], "", "Temp (°F)", ""), ("temp[°F]".into(), String::new()));
}

#[test]
fn each_unit_that_will_not_convert_is_named() {
    let (_, notes) =
        read_at("metrics.suction.unit = 'bar'", &[], "", "Suction (m);Wear [furlong];Temp (°F)", "");
    assert_eq!(notes.lines().count(), 2, "{notes}");
    assert!(
        notes.contains("`m` of `suction` will not convert to bar")
            && notes.contains("`furlong` of `wear_furlong`")
    );
    let long = "time,name,value,unit\n2026-01-05,p,1,barg\n2026-01-06,p,2,kPa(a)\n2026-01-06,q,2,tads\n";
    noted(long, "--asset m --metric-column name", "gets both gauge and absolute values");
    noted(long, "--asset m --metric-column name", "`tads` of `q` is not a known unit");
    noted("time,a,b\n,°C,tads\n2026-01-05,1,2\n", "--asset m", "`tads` of `b` is not a known unit");
}

#[test]
fn a_cell_may_have_its_unit() {
    let column = |heading: &str, cells: &str| {
        let lines: String = cells.split('|').map(|cell| format!("2026-01-05 10:00;{cell}\n")).collect();
        let rows = rows(format!("time;{heading}\n{lines}"), "--asset m --missing -999");
        Vec::from_iter(rows.iter().map(|row| shown(row).split_once('=').unwrap().1.to_owned())).join(" ")
    };
    assert_eq!(column("t", "61.2 °C|142°F|7|-999 °C"), "61.2[°C] 142[°F] 7 null[°C]");
    assert_eq!(column("t (°F)", "61,2\u{a0}°C|1.234,5 °C|7"), "61.2[°C] 1234.5[°C] 7[°F]");
    assert_eq!(column("p", "1.5E-3 mbar|45%"), "0.0015[mbar] 45[%]");
    assert_eq!(column("Voltage", "12V|13V"), "12[V] 13[V]");
    assert_eq!(column("x", "12V|12.4V"), "12[V] 12.4[V]");
    for labels in ["2A|3A", "2 A|3 C", "3rd floor|1st", "10 pm|2 am"] {
        assert_eq!(column("Bay", labels), format!("\"{}\"", labels.replace('|', "\" \"")));
    }
}

#[test]
fn a_wide_table_may_have_a_column_of_units() {
    let expected = ["2026-01-05T00:00:00Z m load=3 temp=70[F] unit=\"F\""];
    check("time,Load,Temp,Unit\n2026-01-05,3,70,F\n", "--asset m", &expected);
    let named = ["2026-01-05T00:00:00Z m load=3 temp=70[°F] temp_unit=\"°F\""];
    check("time,Temp,Load,Temp Unit\n2026-01-05,70,3,°F\n", "--asset m", &named);
    check("time,Temp,Unit\n2026-01-05,70,A\n", "--asset m", &["2026-01-05T00:00:00Z m temp=70 unit=\"A\""]);
}

#[test]
fn a_unit_that_changes_or_goes_missing_down_the_file_is_not_passed_over() {
    noted("time,Temp\n2026-01-05,70 °F\n2026-01-06,71\n", "--asset m", "others have no unit");
    let block = |unit: &str, day: u8| format!("# Temperature unit: {unit}\nTime,Temp\n2026-01-0{day},20\n");
    refused(block("°C", 5) + &block("°F", 6), "--asset m", &["line 4", "°F", "unlike line 1"]);
    assert_eq!(table(block("°C", 5) + &block("°C", 6), "--asset m").len(), 2);
}
