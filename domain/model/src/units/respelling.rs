//! From the ways that plants write a unit to the spellings of the table: in capitals, in words, or in Russian.

use super::reference::{ENDINGS, Reference};
use super::spellings::{self, UnitDefinition};
use super::strict;

type UnitMeaning = (UnitDefinition, Option<Reference>);

/// Spellings that cannot be read word by word. They match in any case, and whatever the dots and spaces.
const WHOLE: &[(&str, &str, Option<Reference>)] = &[
    ("kg/cm2,kp/cm2,ksc,кг/см2,ат", "kgf/cm2", None),
    ("ata,ата", "kgf/cm2", Some(Reference::Absolute)),
    ("atü,ати", "kgf/cm2", Some(Reference::Gauge)),
    ("psid,lb/in2,lbs/in2,poundspersquareinch", "psi", None),
    ("bard", "bar", None),
    ("мпа", "MPa", None),
    ("mpas,мпас", "mPa.s", None),
    ("ммртст", "mmHg", None),
    ("mmwc,mmwg,mmws,mmce,mmca,mmaq,ммводст", "mmH2O", None),
    ("mwc,mce,mca,мводст", "mH2O", None),
    ("inwc,inwg,iwc,inh2o,\"h2o,\"wc,inchesofwater", "inH2O", None),
    ("inhg,inchesofmercury", "inHg", None),
    ("scfm", "cfm", Some(Reference::Standard)),
    ("scfh", "[cft_i]/h", Some(Reference::Standard)),
    ("slpm", "lpm", Some(Reference::Standard)),
    ("acfm", "cfm", None),
    ("cmh", "m3/h", None),
    ("us/cm", "uS/cm", None),
    ("ms/cm", "mS/cm", None),
    ("mg/l", "mg/L", None),
    ("ml/min", "mL/min", None),
    ("u/min,tr/min,giri/min,obr/min,ot/min,omw/min,转/分,转/分钟", "rpm", None),
    ("fth2o,ftwc,feetofwater", "[ft_i].m[H2O]/m", None),
    ("cfs", "[cft_i]/s", None),
    ("gpd", "[gal_us]/d", None),
    ("bpd", "bbl/d", None),
    // Dividing by `ppm` multiplies by a million.
    ("mgd", "[gal_us]/ppm/d", None),
    ("mmscfd", "[cft_i]/ppm/d", Some(Reference::Standard)),
    ("kw-h,kw-hr", "kWh", None),
    ("тысм3/ч", "dam3/h", None),
    ("f°", "degF", None),
    ("c°", "degC", None),
    ("usgpm", "gpm", None),
    ("%rh,%rf,%hr", "%", None),
];

/// What a word is in any case, unless the table has it just as it is written.
const WORDS: &[(&str, &str)] = &[
    ("kilowatthour,kilowatthours,千瓦时", "kWh"),
    ("megawatt,megawatts", "MW"),
    ("megapascal,megapascals,兆帕", "MPa"),
    ("kilopascals,千帕", "kPa"),
    ("hectopascal,hectopascals", "hPa"),
    ("pascals", "Pa"),
    ("mmbtu", "Btu/ppm"),
    ("pound,pounds", "lb"),
    ("об,revolution,revs", "rev"),
    ("мин,分钟", "min"),
    ("сек,sek,秒", "s"),
    ("ч,час,часов,часы,мч,моточас,моточасы,stunden,horas,heures,小时", "h"),
    ("сут,сутки,дн", "d"),
    ("т", "t"),
    ("атм", "atm"),
    ("кгс", "kgf"),
    ("дб,дба", "dB"),
    ("град", "deg"),
    ("шт", "count"),
    ("毫米", "mm"),
    ("千瓦", "kW"),
];

/// A word whose case cannot be trusted is matched against these, the units that plants use, so `MM` is
/// millimetres and not megametres.
const IN_USE: &str = "mm cm km um mg kg ft lb hr mbar mmHg mmH2O Pa MPa GPa MW GW MWh GWh kVA MVA kVAh MVAh Mvar \
    Mvarh mV kV mA mAh Hz MHz kJ MJ GJ Gcal dB Mbps";
/// The table has these spellings, but with a prefix that no plant means: `mpa` is meant as megapascals.
const MISTAKEN: [&str; 9] = ["mpa", "mwh", "mhz", "mvar", "mvarh", "mbps", "Mm", "Mbar", "MA"];

const RUSSIAN_PREFIXES: &str = "мк:u к:k К:k М:M м:m Г:G г:h с:c С:c д:d н:n";
const RUSSIAN_UNITS: &str = "Па:Pa бар:bar Втч:Wh Вт:W ВА:VA вар:var варч:varh В:V Ач:Ah А:A Гц:Hz Ом:Ohm м:m г:g с:s л:L Н:N Нм:Nm Дж:J \
    кал:cal моль:mol См:S Тл:T лк:lx Ст:St";

pub fn read(written: &str) -> Option<UnitMeaning> {
    let text = written.replace('²', "2").replace('³', "3").replace('㎥', "m3").replace(['\u{a0}', '_'], " ");
    // An annotation on the whole unit is dropped here, since reading `Cel{oil}` as a product would lose its
    // offset.
    let remarked = text.strip_suffix('}').and_then(|rest| rest.split_once('{'));
    let text =
        remarked.filter(|(unit, remark)| !unit.is_empty() && !remark.contains('}')).map_or(&*text, |it| it.0);
    with_ending(text.trim()).or_else(|| unqualified(text.trim()))
}

/// `bar(g)`, `kPa abs` or `mm/s RMS`.
fn with_ending(text: &str) -> Option<UnitMeaning> {
    let text = text.trim_end_matches([')', ']', '.']);
    let mut endings = ENDINGS.iter().flat_map(|(words, it)| words.split(',').map(move |word| (word, *it)));
    endings.find_map(|(ending, reference)| {
        let (unit, end) = text.split_at_checked(text.len().checked_sub(ending.len())?)?;
        let unit = unit.trim_end_matches([' ', '(', '[', '-', ',']);
        let (measure, _) = (end.to_lowercase() == ending).then(|| unqualified(unit))??;
        let fits = match reference {
            Some(Reference::Gauge | Reference::Absolute) => measure.is_pressure(),
            // The suffix must be set apart, or `app` and `Mac` would be read as units.
            _ => unit.len() + end.len() < text.len() || unit.contains('/') || ["V", "A", "g"].contains(&unit),
        };
        fits.then_some((measure, reference))
    })
}

fn unqualified(text: &str) -> Option<UnitMeaning> {
    let key = text.to_lowercase().replace([' ', '.', '·', '⋅', '*'], "");
    if let Some((_, spelling, reference)) =
        WHOLE.iter().find(|(names, ..)| names.split(',').any(|it| it == key))
    {
        return Some((strict(spelling)?, *reference));
    }
    if let Some(scale) = temperature(text) {
        return Some((strict(scale)?, None));
    }
    let (text, reference) =
        gas_volume(text).map_or((text, None), |(rest, reference)| (rest, Some(reference)));
    Some((strict(&word_by_word(text)?)?, reference))
}

/// `Deg C`, `degrees Fahrenheit`, or `°С` with a Cyrillic letter. Wrong code pages give some of the signs.
fn temperature(text: &str) -> Option<&'static str> {
    const DEGREES: &str =
        "degrees degree degrés degs deg grados gradi grad градусов градусы град гр â° ° º ˚ * ø o о";
    const SCALES: [(&str, &str); 3] = [
        ("c с celsius centigrade celcius цельсия 摄氏度", "degC"),
        ("f fahrenheit farenheit", "degF"),
        ("k к kelvin", "K"),
    ];
    let lower = text.to_lowercase();
    let scale = DEGREES.split(' ').find_map(|word| lower.strip_prefix(word));
    let scale = scale.map(|scale| scale.trim_matches([' ', '.', '-']));
    // `of` and `OK` are words, and a small letter on its own is another unit.
    let is_word = lower.starts_with(['o', 'о']) && !matches!(text, "oC" | "oF" | "оС" | "оC" | "oС");
    let stands_alone = lower.chars().count() > 1 || lower != text;
    let scale = scale.or(stands_alone.then_some(&*lower)).filter(|_| !is_word)?;
    SCALES.iter().find(|(names, _)| names.split(' ').any(|name| name == scale)).map(|(_, unit)| *unit)
}

/// `Nm3/h` is in cubic metres at normal conditions, and has nothing to do with newtons.
fn gas_volume(text: &str) -> Option<(&str, Reference)> {
    let mut letters = text.chars();
    let reference = match letters.next()? {
        'N' | 'n' | 'н' | 'Н' => Reference::Normal,
        'S' | 's' => Reference::Standard,
        _ => return None,
    };
    let volume = letters.as_str().split('/').next()?.to_lowercase();
    let is_litres = ["l", "л"].contains(&&*volume) && text.starts_with(['N', 'S', 'н']) && text.contains('/');
    (["m3", "m^3", "м3"].contains(&&*volume) || is_litres).then_some((letters.as_str(), reference))
}

fn word_by_word(text: &str) -> Option<String> {
    let text = text.replace("Вт-ч", "Втч").replace("куб.", "cubic ");
    let is_compound = text.contains(['/', '2', '3']) || text.to_lowercase().contains(" per ");
    let (mut respelled, mut power) = (String::new(), "");
    for part in text.trim_end_matches('.').split_inclusive(['/', '.', '*', '·', '⋅', ' ']) {
        let word = part.trim_end_matches(['/', '.', '*', '·', '⋅', ' ']);
        match &*word.to_lowercase() {
            "per" => respelled.push('/'),
            "square" | "sq" => power = "2",
            "cubic" | "cu" => power = "3",
            _ => {
                let name = word.trim_end_matches(|c: char| c.is_ascii_digit() || "^-⁻¹".contains(c));
                let divides = respelled.trim_end().ends_with('/');
                respelled += &match name {
                    // In these places a capital means hours, seconds, days, metres or tonnes, and not
                    // henries, siemens or teslas.
                    "H" | "S" | "D" if divides => name.to_lowercase(),
                    "M" | "T" if is_compound => name.to_lowercase(),
                    "G" => "g".into(),
                    _ => self::word(name),
                };
                respelled.extend([std::mem::take(&mut power), &part[name.len()..]]);
            }
        }
    }
    power.is_empty().then_some(respelled)
}

fn word(written: &str) -> String {
    let lower = written.to_lowercase();
    if let Some((_, spelling)) = WORDS.iter().find(|(names, _)| names.split(',').any(|name| name == lower)) {
        return (*spelling).into();
    }
    let latin = transliterated(written).unwrap_or_else(|| written.into());
    let is_exact = spellings::has(&latin) && !MISTAKEN.contains(&&*latin);
    let in_use = IN_USE.split(' ').find(|known| known.eq_ignore_ascii_case(&latin));
    in_use.filter(|_| !is_exact).map_or(latin, String::from)
}

fn transliterated(written: &str) -> Option<String> {
    let pairs = |table: &'static str| table.split(' ').filter_map(|pair| pair.split_once(':'));
    let prefixes = || [("", "")].into_iter().chain(pairs(RUSSIAN_PREFIXES));
    let find = |is_same: fn(&str, &str) -> bool| {
        prefixes().find_map(|(prefix, latin)| {
            let rest = written.strip_prefix(prefix)?;
            pairs(RUSSIAN_UNITS).find(|(unit, _)| is_same(unit, rest)).map(|(_, unit)| (latin, unit))
        })
    };
    let exact = find(|unit, rest| unit == rest).map(|(prefix, unit)| format!("{prefix}{unit}"));
    exact.or_else(|| {
        let (prefix, unit) = find(|unit, rest| unit.to_lowercase() == rest.to_lowercase())?;
        // The case of the rest is wrong, so that of the prefix cannot be trusted either.
        let spelling = format!("{prefix}{unit}");
        Some(if prefix.eq_ignore_ascii_case("m") { spelling.to_lowercase() } else { spelling })
    })
}
