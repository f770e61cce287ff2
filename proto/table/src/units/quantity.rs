//! What a column's name says that it measures, which tells a unit from a letter that only looks like one.

use techlog_domain::units::Unit;

struct Quantity {
    /// The starts of words.
    words: &'static str,
    /// One unit of each dimension in which the quantity is measured.
    units: &'static str,
}

const fn quantity(words: &'static str, units: &'static str) -> Quantity {
    Quantity { words, units }
}

const TEMPERATURE: Quantity = quantity("temp температур 温度 dewpoint taupunkt", "K");
/// A sensor's raw output is in volts, whatever it measures. Beside the quantities that lack `V`, it is a
/// phase or a direction.
const QUANTITIES: [Quantity; 12] = [
    TEMPERATURE,
    quantity("press druck presi pression давлен 压力 圧力", "bar V"),
    quantity("volt spannung tensi напряж 电压 電圧", "V"),
    quantity("current amp strom corrent courant corrient ток 电流 電流", "A"),
    quantity("power leistung potenz potenc puissance мощност 功率", "W VA var"),
    quantity("vib accel schwing вибр 振动 振動", "m m/s m/s2"),
    quantity("speed velocity drehzahl vitesse скорост обороты частота freq", "m/s Hz"),
    quantity("level depth height dist position wear thick displ length gap уровень", "m L % V"),
    quantity("flow durchfl débit caudal portata расход 流量", "L/s kg/s L V"),
    quantity("time runtime hours duration dauer laufzeit наработка", "s"),
    quantity("weight mass gewicht масса вес", "kg N"),
    quantity("energy energie энерг", "J"),
];

impl Quantity {
    fn is_named_in(&self, name: &str) -> bool {
        let lower = name.to_lowercase();
        let starts_word =
            |start: &str| lower.split(|c: char| !c.is_alphabetic()).any(|word| word.starts_with(start));
        // `OilTemp` and `Öldruck` are one word each, and Chinese has no spaces.
        let is_within = |part: &str| (part.chars().count() > 3 || part > "\u{3000}") && lower.contains(part);
        self.words.split(' ').any(|word| starts_word(word) || is_within(word))
    }

    fn is_measured_in(&self, unit: &Unit) -> bool {
        self.units.split(' ').filter_map(Unit::parse).any(|own| unit.conversion_to(&own).is_some())
    }
}

/// Whether the unit suits the name. None if the name does not say what it measures.
pub fn fits(name: &str, unit: &str) -> Option<bool> {
    let unit = Unit::parse(unit);
    let named = QUANTITIES.iter().filter(|quantity| quantity.is_named_in(name));
    named
        .map(|quantity| unit.as_ref().is_some_and(|unit| quantity.is_measured_in(unit)))
        .reduce(|a, b| a || b)
}

pub fn is_temperature(unit: &str) -> bool {
    Unit::parse(unit).is_some_and(|unit| TEMPERATURE.is_measured_in(&unit))
}
