//! What each spelling of a unit stands for. Old logs are replayed by this table, so new spellings go in `respelling`.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use foldhash::HashMap;

/// Force and power are bases of their own, which keeps a torque apart from an energy.
#[derive(Clone, Copy)]
enum Base {
    Length,
    Mass,
    Time,
    Temperature,
    Force,
    Power,
    ApparentPower,
    ReactivePower,
    Current,
    Turn,
    Substance,
    Light,
    Information,
    Level,
    PowerLevel,
    Acidity,
    Turbidity,
}
use Base::*;

type BasePowers = [i8; Turbidity as usize + 1];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UnitDefinition {
    /// The power of each base.
    pub kind: BasePowers,
    pub size: f64,
    /// Where a temperature scale starts, in degrees Celsius.
    pub zero: f64,
}

impl UnitDefinition {
    pub const ONE: UnitDefinition = of(1.0, &[]);

    /// A temperature inside a product is a difference, so the product has no zero of its own.
    pub fn times(mut self, factor: UnitDefinition, power: i8) -> UnitDefinition {
        for (own, other) in self.kind.iter_mut().zip(factor.kind) {
            *own = own.saturating_add(other.saturating_mul(power));
        }
        for _ in 0..power.abs() {
            self.size = if power > 0 { self.size * factor.size } else { self.size / factor.size };
        }
        self
    }

    pub fn is_pressure(self) -> bool {
        self.kind == of(1.0, PRESSURE).kind
    }

    /// What else `written` can mean, given that `self` is its first meaning.
    pub fn second_meaning(self, written: &str) -> Option<UnitDefinition> {
        match written {
            "C" => Some(of(1.0, CHARGE)),
            "F" => Some(of(1.0, CAPACITANCE)),
            _ if self == of(1e-3, MASS)
                && written.starts_with(['g', 'G'])
                && !written.starts_with("gram") =>
            {
                Some(of(GRAVITY, ACCELERATION))
            }
            "mg" | "mg rms" | "mg RMS" => Some(of(GRAVITY / 1e3, ACCELERATION)),
            _ => None,
        }
    }

    /// Turns in a second are a frequency, so `rad/s`, `rpm` and `Hz` are of one kind.
    pub fn settled(self) -> UnitDefinition {
        if self.kind == of(1.0, &[(Turn, 1), (Time, -1)]).kind { of(self.size, FREQUENCY) } else { self }
    }
}

type Powers = &'static [(Base, i8)];

const fn of(size: f64, powers: &[(Base, i8)]) -> UnitDefinition {
    let mut kind: BasePowers = [0; _];
    let mut index = 0;
    while index < powers.len() {
        kind[powers[index].0 as usize] = powers[index].1;
        index += 1;
    }
    UnitDefinition { kind, size, zero: 0.0 }
}

const fn degrees(size: f64, zero: f64) -> UnitDefinition {
    UnitDefinition { zero, ..of(size, &[(Temperature, 1)]) }
}

const LENGTH: Powers = &[(Length, 1)];
const MASS: Powers = &[(Mass, 1)];
const TIME: Powers = &[(Time, 1)];
const FORCE: Powers = &[(Force, 1)];
const POWER: Powers = &[(Power, 1)];
const ANGLE: Powers = &[(Turn, 1)];
const VOLUME: Powers = &[(Length, 3)];
const FREQUENCY: Powers = &[(Time, -1)];
const SPEED: Powers = &[(Length, 1), (Time, -1)];
const ACCELERATION: Powers = &[(Length, 1), (Time, -2)];
const FLOW: Powers = &[(Length, 3), (Time, -1)];
const PRESSURE: Powers = &[(Force, 1), (Length, -2)];
const TORQUE: Powers = &[(Force, 1), (Length, 1)];
const ENERGY: Powers = &[(Power, 1), (Time, 1)];
const CHARGE: Powers = &[(Current, 1), (Time, 1)];
const CAPACITANCE: Powers = &[(Current, 2), (Time, 1), (Power, -1)];

const INCH: f64 = 0.0254;
const FOOT: f64 = 0.3048;
const POUND: f64 = 0.453_592_37;
const GRAVITY: f64 = 9.806_65;
const POUND_FORCE: f64 = POUND * GRAVITY;
const PSI: f64 = POUND_FORCE / (INCH * INCH);
const GALLON: f64 = 0.003_785_411_784;
const CUBIC_FOOT: f64 = 0.028_316_846_592;
const METRE_OF_MERCURY: f64 = 133_322.387_415;

/// Units that take an SI prefix. Spellings are separated by commas.
const METRIC: &[(&str, UnitDefinition)] = &[
    ("m,meter,meters,metre,metres", of(1.0, LENGTH)),
    ("g,gram,grams", of(1e-3, MASS)),
    ("s", of(1.0, TIME)),
    ("L,l,liter,liters,litre,litres", of(1e-3, VOLUME)),
    ("Hz,hz,hertz", of(1.0, FREQUENCY)),
    ("N,newton,newtons", of(1.0, FORCE)),
    ("Nm,N-m", of(1.0, TORQUE)),
    ("Pa,pa,pascal", of(1.0, PRESSURE)),
    ("bar,bars", of(1e5, PRESSURE)),
    ("Torr,torr", of(101_325.0 / 760.0, PRESSURE)),
    ("mHg,m[Hg]", of(METRE_OF_MERCURY, PRESSURE)),
    ("mH2O,m[H2O]", of(1e3 * GRAVITY, PRESSURE)),
    ("W,watt,watts", of(1.0, POWER)),
    ("J,joule,joules", of(1.0, ENERGY)),
    ("Wh,wh", of(3600.0, ENERGY)),
    ("cal", of(4.184, ENERGY)),
    ("VA", of(1.0, &[(ApparentPower, 1)])),
    ("VAs", of(1.0, &[(ApparentPower, 1), (Time, 1)])),
    ("VAh", of(3600.0, &[(ApparentPower, 1), (Time, 1)])),
    ("var,VAr,VAR", of(1.0, &[(ReactivePower, 1)])),
    ("vars", of(1.0, &[(ReactivePower, 1), (Time, 1)])),
    ("varh,VArh", of(3600.0, &[(ReactivePower, 1), (Time, 1)])),
    ("A,amp,amps,ampere,amperes", of(1.0, &[(Current, 1)])),
    ("Ah", of(3600.0, CHARGE)),
    ("C,coulomb", of(1.0, CHARGE)),
    ("F,farad", of(1.0, CAPACITANCE)),
    ("V,volt,volts,vac,vdc", of(1.0, &[(Power, 1), (Current, -1)])),
    ("Ohm,ohm,ohms,\u{3a9},\u{2126}", of(1.0, &[(Power, 1), (Current, -2)])),
    ("S,siemens,mho", of(1.0, &[(Power, -1), (Current, 2)])),
    ("H,henry", of(1.0, &[(Power, 1), (Current, -2), (Time, 1)])),
    ("Wb", of(1.0, &[(Power, 1), (Current, -1), (Time, 1)])),
    ("T,tesla", of(1.0, &[(Power, 1), (Current, -1), (Time, 1), (Length, -2)])),
    ("rad,radian,radians", of(1.0 / TAU, ANGLE)),
    ("mol", of(1.0, &[(Substance, 1)])),
    ("lm", of(1.0, &[(Light, 1)])),
    ("lx,lux", of(1.0, &[(Light, 1), (Length, -2)])),
    ("St", of(1e-4, &[(Length, 2), (Time, -1)])),
    ("P", of(0.1, &[(Force, 1), (Length, -2), (Time, 1)])),
    ("bit,bits", of(1.0, &[(Information, 1)])),
    ("B,By,byte,bytes", of(8.0, &[(Information, 1)])),
    ("bps", of(1.0, &[(Information, 1), (Time, -1)])),
];

/// These win over a metric unit of the same spelling.
const OTHERS: &[(&str, UnitDefinition)] = &[
    ("degC,Cel,°C,ºC,℃,C,degc,deg C,deg_C,° C,celsius", degrees(1.0, 0.0)),
    ("degF,[degF],°F,ºF,℉,F,degf,deg F,deg_F,° F,fahrenheit", degrees(5.0 / 9.0, -160.0 / 9.0)),
    ("K,°K,degK,kelvin", degrees(1.0, -273.15)),
    ("degR,[degR],°R,rankine", degrees(5.0 / 9.0, -273.15)),
    ("psi,[psi],psig,psia", of(PSI, PRESSURE)),
    ("ksi", of(1e3 * PSI, PRESSURE)),
    ("barg,bara", of(1e5, PRESSURE)),
    ("atm", of(101_325.0, PRESSURE)),
    ("inHg,[in_i'Hg]", of(INCH * METRE_OF_MERCURY, PRESSURE)),
    ("inH2O,inWC,[in_i'H2O]", of(INCH * 1e3 * GRAVITY, PRESSURE)),
    ("in,[in_i],inch,inches", of(INCH, LENGTH)),
    ("mil,mils,[mil_i],thou", of(INCH / 1e3, LENGTH)),
    ("micron,microns", of(1e-6, LENGTH)),
    ("ft,[ft_i],foot,feet", of(FOOT, LENGTH)),
    ("yd,[yd_i]", of(0.9144, LENGTH)),
    ("mi,[mi_i],mile,miles", of(1609.344, LENGTH)),
    ("nmi,[nmi_i]", of(1852.0, LENGTH)),
    ("kph,kmh", of(1.0 / 3.6, SPEED)),
    ("mph", of(0.447_04, SPEED)),
    ("kn,kt,kts,knot,knots,[kn_i]", of(1852.0 / 3600.0, SPEED)),
    ("ips", of(INCH, SPEED)),
    ("fpm", of(FOOT / 60.0, SPEED)),
    ("[g],gn", of(GRAVITY, ACCELERATION)),
    ("sec,secs,second,seconds", of(1.0, TIME)),
    ("min,mins,minute,minutes", of(60.0, TIME)),
    ("h,hr,hrs,hour,hours", of(3600.0, TIME)),
    ("d,day,days", of(86_400.0, TIME)),
    ("wk,week,weeks", of(604_800.0, TIME)),
    ("a,yr,year,years", of(31_557_600.0, TIME)),
    ("rpm,cpm", of(1.0 / 60.0, FREQUENCY)),
    ("rps", of(1.0, FREQUENCY)),
    ("deg,°,degree,degrees,lat,lon", of(1.0 / 360.0, ANGLE)),
    ("rev,r,circ,revolutions", of(1.0, ANGLE)),
    ("gal,[gal_us],gallon,gallons", of(GALLON, VOLUME)),
    ("[gal_br]", of(0.004_546_09, VOLUME)),
    ("bbl,[bbl_us]", of(42.0 * GALLON, VOLUME)),
    ("[cft_i]", of(CUBIC_FOOT, VOLUME)),
    ("cc", of(1e-6, VOLUME)),
    ("lpm", of(1e-3 / 60.0, FLOW)),
    ("lph", of(1e-3 / 3600.0, FLOW)),
    ("gpm", of(GALLON / 60.0, FLOW)),
    ("gph", of(GALLON / 3600.0, FLOW)),
    ("cfm", of(CUBIC_FOOT / 60.0, FLOW)),
    ("t,tonne,tonnes", of(1e3, MASS)),
    ("lb,lbs,lbm,[lb_av]", of(POUND, MASS)),
    ("oz,[oz_av]", of(POUND / 16.0, MASS)),
    ("lbf,[lbf_av]", of(POUND_FORCE, FORCE)),
    ("kgf", of(GRAVITY, FORCE)),
    ("lbf-ft,ft-lbf,lb-ft,ft-lb,ft-lbs", of(POUND_FORCE * FOOT, TORQUE)),
    ("lbf-in,in-lbf,lb-in,in-lb", of(POUND_FORCE * INCH, TORQUE)),
    ("hp,HP,[HP],bhp", of(550.0 * POUND_FORCE * FOOT, POWER)),
    ("kw,KW", of(1e3, POWER)),
    ("Btu,btu,[Btu_IT]", of(1_055.055_852_62, ENERGY)),
    ("1,/,ratio,count,counts,cycle,cycles,beat,beats", UnitDefinition::ONE),
    ("%,percent,pct,/100,%RH,%rh,% RH,RH,%EL", of(1e-2, &[])),
    ("‰,/1000,[ppth]", of(1e-3, &[])),
    ("ppm,[ppm]", of(1e-6, &[])),
    ("ppb,[ppb]", of(1e-9, &[])),
    ("dB,db,dBA,dB(A),dB[SPL]", of(1.0, &[(Level, 1)])),
    ("Bspl,B[SPL]", of(10.0, &[(Level, 1)])),
    ("dBm", of(1.0, &[(PowerLevel, 1)])),
    ("dBW", UnitDefinition { zero: 30.0, ..of(1.0, &[(PowerLevel, 1)]) }),
    ("pH,[pH]", of(1.0, &[(Acidity, 1)])),
    ("NTU,ntu", of(1.0, &[(Turbidity, 1)])),
    ("KiB", of(8192.0, &[(Information, 1)])),
    ("MiB", of(8_388_608.0, &[(Information, 1)])),
    ("GiB", of(8_589_934_592.0, &[(Information, 1)])),
];

const PREFIXES: &[(&str, f64)] = &[
    ("k", 1e3),
    ("m", 1e-3),
    ("M", 1e6),
    ("c", 1e-2),
    ("h", 1e2),
    ("u", 1e-6),
    ("\u{b5}", 1e-6),
    ("\u{3bc}", 1e-6),
    ("n", 1e-9),
    ("p", 1e-12),
    ("d", 1e-1),
    ("da", 1e1),
    ("G", 1e9),
    ("T", 1e12),
    ("K", 1e3),
    ("kilo", 1e3),
    ("centi", 1e-2),
    ("milli", 1e-3),
    ("micro", 1e-6),
];

fn each(table: &'static [(&str, UnitDefinition)]) -> impl Iterator<Item = (&'static str, UnitDefinition)> {
    table.iter().flat_map(|(names, measure)| names.split(',').map(|name| (name, *measure)))
}

/// Every spelling, the likelier ones first.
static SPELLINGS: LazyLock<Vec<(String, UnitDefinition)>> = LazyLock::new(|| {
    let plain = each(OTHERS).chain(each(METRIC)).map(|(name, measure)| (name.to_owned(), measure));
    let prefixed = PREFIXES.iter().flat_map(|(prefix, factor)| {
        each(METRIC).map(move |(name, measure)| {
            (format!("{prefix}{name}"), UnitDefinition { size: measure.size * factor, ..measure })
        })
    });
    plain.chain(prefixed).collect()
});

static BY_SPELLING: LazyLock<HashMap<&str, UnitDefinition>> =
    LazyLock::new(|| SPELLINGS.iter().rev().map(|(name, measure)| (name.as_str(), *measure)).collect());

pub fn all() -> impl Iterator<Item = &'static str> {
    let commonest = ["bar", "kPa", "degC", "mm/s", "m/s", "m3/h", "L/min"];
    commonest.into_iter().chain(SPELLINGS.iter().map(|(name, _)| name.as_str()))
}

/// A unit that is not made of others. Capitals are forgiven (`RPM`) except where they tell milli from mega.
pub fn simple(written: &str) -> Option<UnitDefinition> {
    BY_SPELLING.get(written).copied().or_else(|| {
        let lower = written.to_ascii_lowercase();
        let forgiven =
            written.len() > 2 && (!lower.starts_with('m') || each(OTHERS).any(|(n, _)| n == lower));
        BY_SPELLING.get(lower.as_str()).copied().filter(|_| forgiven)
    })
}

/// Whether the table has this spelling, with exactly these capitals.
pub fn has(written: &str) -> bool {
    BY_SPELLING.contains_key(written)
}
