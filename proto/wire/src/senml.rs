//! SenML JSON packs (RFC 8428). The base name is the asset, and the name the metric.
//!
//! A base name loses a last `:`, `/`, `.`, `-` or `_`. With no base name, the asset is the name up to its
//! last `:` or `/`, or else the one that the subject names. A base name that is only an object path, as
//! LwM2M's `/3303/0/`, is part of the metric (`3303_0_5700`) of the subject's asset; with no such subject the
//! path is the asset, with a warning. A record with no name is called after its unit, so `%RH` is `rh`.
//!
//! `v`, `vs`, `vb`, `vd` and `vlo` are the value, and `vd` stays base64 text. `s` is a second metric,
//! `<name>_sum`. A relative time counts from the receipt, or from the `time` of a CloudEvent that carries the
//! pack. A field that ends in `_`, or a version above 10, refuses the pack.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value as Json;
use techlog_model::records::observation::RecordObservation;
use techlog_model::text::excerpt;
use techlog_model::{
    Code, Command, Datum, Id, ParsedCommand, Refusal, Span, Time, Value, Values, limits, metric_name,
};

use crate::body::Delivery;
use crate::{command, json};

const VERSION: u32 = 10;
/// Times below 2^28 seconds are relative to now.
const ABSOLUTE_FROM: f64 = 268_435_456.0;

/// What the unit `%` means. RFC 8428 says a ratio, so that 0.5 is a half, but many devices send percent.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Percent {
    Ratio,
    Percent,
}

impl std::str::FromStr for Percent {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        serde_json::from_value(text.into()).map_err(|_| "it is `ratio` or `percent`")
    }
}

#[derive(Deserialize)]
struct SenmlRecord {
    bn: Option<String>,
    bt: Option<f64>,
    bu: Option<String>,
    bv: Option<f64>,
    bs: Option<f64>,
    bver: Option<u32>,
    n: Option<String>,
    u: Option<String>,
    t: Option<f64>,
    v: Option<f64>,
    vs: Option<String>,
    vb: Option<bool>,
    vd: Option<String>,
    /// LwM2M's link to an object.
    vlo: Option<String>,
    s: Option<f64>,
    #[serde(flatten)]
    others: BTreeMap<String, Json>,
}

impl SenmlRecord {
    fn has_value(&self) -> bool {
        self.v.or(self.s).is_some()
            || self.vb.is_some()
            || [&self.vs, &self.vd, &self.vlo].iter().any(|it| it.is_some())
    }

    /// One that has only base fields needs no value.
    fn lacks_value(&self) -> bool {
        let has_base = self.bn.is_some()
            || self.bu.is_some()
            || self.bver.is_some()
            || self.bt.or(self.bv).or(self.bs).is_some();
        let has_more = self.n.is_some() || self.u.is_some() || self.t.is_some() || !self.others.is_empty();
        !self.has_value() && (has_more || !has_base)
    }
}

/// What earlier records of the pack have set.
#[derive(Default)]
struct BaseFields {
    name: String,
    time: f64,
    unit: Option<String>,
    value: f64,
    sum: f64,
}

/// MQTT has no content type, so a pack must be known by its first label.
pub fn is_pack(body: &[u8]) -> bool {
    let start: Vec<u8> =
        json::unmarked(body).iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(12).collect();
    let label = start.strip_prefix(b"[{\"").and_then(|rest| rest.split(|byte| *byte == b'"').next());
    label.is_some_and(|label| {
        "bn bt bu bv bs bver n u t v vs vb vd s ut".split(' ').any(|known| known.as_bytes() == label)
    })
}

/// One observation for each asset and instant, oldest first. Each record leans on those before it,
/// so a faulty one refuses the pack. One that only lacks its value is refused alone.
pub(crate) fn readings(pack: Json, delivery: &Delivery) -> Vec<ParsedCommand> {
    let observation = |((at, asset, _), values): ((Time, Id, usize), BTreeMap<Id, Value>)| {
        let values =
            Values::new(values.into_iter().collect()).map_err(|cause| Code::TooLarge.because(cause))?;
        Ok(Command::RecordObservation(Box::new(RecordObservation {
            asset: Some(asset),
            at: Some(at.into()),
            values,
            ..Default::default()
        }))
        .into())
    };
    match grouped(pack, delivery) {
        Ok((groups, refusals)) => {
            groups.into_iter().map(observation).chain(refusals.into_iter().map(Err)).collect()
        }
        Err(refusal) => vec![Err(refusal)],
    }
}

type PackGroups = BTreeMap<(Time, Id, usize), BTreeMap<Id, Value>>;

fn grouped(pack: Json, delivery: &Delivery) -> Result<(PackGroups, Vec<Refusal>), Refusal> {
    let records: Vec<SenmlRecord> = command::typed(pack)?;
    if records.len() > limits::COMMANDS_PER_BODY {
        return Err(Code::TooLarge
            .because(format!("the pack has more than the limit of {} records", limits::COMMANDS_PER_BODY)));
    }
    let (mut base, mut groups, mut repeats) = (BaseFields::default(), PackGroups::new(), BTreeMap::new());
    let (mut refusals, is_empty) = (Vec::new(), records.is_empty());
    for (number, record) in (1..).zip(records) {
        if record.lacks_value() {
            let cause = format!("SenML record {number} has no value; give it `v`, `vs`, `vb`, `vd` or `s`");
            refusals.push(Code::MissingField.because(cause));
        }
        let resolved = resolve(&mut base, record, delivery)
            .map_err(|cause| Code::InvalidValue.because(format!("SenML record {number}: {cause}")))?;
        for (at, asset, metric, value) in resolved {
            // A second value of one metric at one instant is a second observation.
            let repeat = repeats
                .entry((at, asset.clone(), metric.clone()))
                .and_modify(|count| *count += 1)
                .or_insert(0);
            groups.entry((at, asset, *repeat)).or_default().insert(metric, value);
        }
    }
    if groups.is_empty() && refusals.is_empty() && !is_empty {
        return Err(Code::MissingField.because("no record of the SenML pack has a value"));
    }
    Ok((groups, refusals))
}

fn resolve(
    base: &mut BaseFields,
    record: SenmlRecord,
    delivery: &Delivery,
) -> Result<Vec<(Time, Id, Id, Value)>, String> {
    if let Some(label) = record.others.keys().find(|label| label.ends_with('_')) {
        return Err(format!("the field `{}` must be understood, and is not", excerpt(label)));
    }
    if record.bver.is_some_and(|version| version > VERSION) {
        return Err(format!("its version is newer than {VERSION}"));
    }
    base.name = record.bn.unwrap_or(std::mem::take(&mut base.name));
    base.unit = record.bu.or(base.unit.take());
    (base.time, base.value, base.sum) =
        (record.bt.unwrap_or(base.time), record.bv.unwrap_or(base.value), record.bs.unwrap_or(base.sum));
    let number = |sum: f64| if sum.is_finite() { Datum::Number(sum) } else { Datum::Null };
    let text = record.vs.or(record.vd).or(record.vlo).map(|text| Datum::Text(text.into()));
    let datum = record.v.map(|v| number(base.value + v)).or(text).or(record.vb.map(Datum::Flag));
    let sum = record.s.map(|s| number(base.sum + s));
    if datum.is_none() && sum.is_none() {
        return Ok(Vec::new());
    }
    let unit = record
        .u
        .or_else(|| base.unit.clone())
        .map(|unit| unit.trim().to_owned())
        .filter(|unit| !unit.is_empty());
    let (asset, metric) =
        names(&base.name, record.n.as_deref().unwrap_or_default(), unit.as_deref(), delivery)?;
    let at = time(base.time, record.t.unwrap_or(0.0), delivery.received_at)?;
    let value = datum
        .map(|datum| (metric.clone(), Value { datum, unit: unit.map(|it| meant(&it, delivery).into()) }));
    let sum =
        sum.map(|sum| metric_name(&format!("{metric} sum")).map(|name| (name, sum.into()))).transpose()?;
    Ok(value.into_iter().chain(sum).map(|(metric, value)| (at, asset.clone(), metric, value)).collect())
}

/// SenML's own sign for a ratio is `/`.
fn meant<'a>(unit: &'a str, delivery: &Delivery) -> &'a str {
    match (unit, delivery.senml_percent) {
        ("%", Some(Percent::Ratio)) => return "/",
        ("%", None) => delivery.notes.add("set `senml_percent` to \"percent\" or \"ratio\"", || {
            "SenML's unit `%` was taken as percent, though RFC 8428 means a ratio by it".into()
        }),
        _ => {}
    }
    unit
}

/// Such as `/3303/0/`, which names a kind of sensor in LwM2M, and no device.
fn is_object_path(name: &str) -> bool {
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    name.trim_end_matches('/').contains('/') && name.trim_matches('/').split('/').all(is_number)
}

fn time(base: f64, offset: f64, now: Time) -> Result<Time, String> {
    let micros = ((base * 1e6).round() as i64).saturating_add((offset * 1e6).round() as i64);
    match base + offset < ABSOLUTE_FROM {
        true => Ok(now + Span::from_micros(micros)),
        false => Time::from_micros(micros)
            .ok_or_else(|| "its time is past the year 9999; SenML times are in seconds".into()),
    }
}

/// A record without a name is told apart by its unit alone.
fn names(base: &str, name: &str, unit: Option<&str>, delivery: &Delivery) -> Result<(Id, Id), String> {
    let path = is_object_path(if base.is_empty() { name } else { base }).then(|| format!("{base}{name}"));
    if let Some(path) = path.as_ref().filter(|_| delivery.asset.is_none()) {
        delivery.notes.add("send such a pack on a topic that names its asset", || {
            format!("the SenML name `{}` says of no device, so all that send it are one asset", excerpt(path))
        });
    }
    let (asset, metric) = match (base.trim_end_matches([':', '/', '.', '-', '_']), delivery.asset) {
        (_, Some(asset)) if let Some(path) = &path => (asset, path.as_str()),
        ("", Some(asset)) if !name.contains([':', '/']) => (asset, name),
        // The last part of a bare device URN is its address, not a metric.
        ("", _) if name.starts_with("urn:dev:") && name.matches(':').count() == 3 && !name.contains('/') => {
            (name, "")
        }
        ("", _) => name.rsplit_once([':', '/']).unwrap_or((name, "")),
        (asset, _) => (asset, name),
    };
    let metric = [metric, unit.unwrap_or_default(), "value"]
        .into_iter()
        .find(|name| name.chars().any(char::is_alphanumeric));
    Ok((
        asset.parse().map_err(|cause| format!("it needs a base name for its asset ({cause})"))?,
        metric_name(metric.unwrap_or_default())?,
    ))
}

#[cfg(test)]
mod tests {
    use super::Percent;
    use crate::body::{Delivery, read};
    use crate::headers::Headers;
    use crate::notes::Notes;

    fn check(pack: &str, expected: &str) {
        check_with(None, None, pack, expected);
    }

    /// The lines of `expected` are the commands, the refusals and then the advice of any notes.
    fn check_with(asset: Option<&str>, percent: Option<Percent>, pack: &str, expected: &str) {
        let (notes, mut lines) = (Notes::default(), Vec::new());
        let delivery =
            Delivery { asset, ..Delivery::new("2026-01-05T10:00:00Z".parse().unwrap(), percent, &notes) };
        for parsed in read(pack.as_bytes(), &Headers::default(), &delivery).into_parsed() {
            match parsed {
                Ok(submission) => crate::command::write(&submission, &mut lines).unwrap(),
                Err(refusal) => lines.extend(refusal.message.bytes()),
            }
        }
        lines.extend(notes.take().into_keys().flat_map(|(advice, _)| advice.bytes()));
        assert_eq!(String::from_utf8(lines).unwrap().trim(), expected);
    }

    #[test]
    fn bases_and_relative_times_are_resolved() {
        check(
            r#"[{"bn":"pump-7:","bu":"bar","bv":1,"n":"oil","v":2},{"n":"oil","t":-5,"v":0.5},{"n":"on","u":"","vb":true,"t":-5,"s":3}]"#,
            concat!(
                r#"{"asset":"pump-7","at":"2026-01-05T09:59:55Z","values":{"oil":{"value":1.5,"unit":"bar"},"on":true,"on_sum":3}}"#,
                "\n",
                r#"{"asset":"pump-7","at":"2026-01-05T10:00:00Z","values":{"oil":{"value":3,"unit":"bar"}}}"#
            ),
        );
    }

    #[test]
    fn records_without_names_are_told_apart_by_unit() {
        check(
            r#"[{"bn":"tank","bt":1767607200,"u":"%RH","v":20},{"u":"lat","v":60}]"#,
            r#"{"asset":"tank","at":"2026-01-05T10:00:00Z","values":{"lat":{"value":60,"unit":"lat"},"rh":{"value":20,"unit":"%RH"}}}"#,
        );
    }

    #[test]
    fn a_record_with_no_value_is_refused_unless_it_only_sets_bases() {
        check(
            r#"[{"bn":"P-7:"},{"n":"a","v":1},{"n":"b","v":null}]"#,
            concat!(
                r#"{"asset":"P-7","at":"2026-01-05T10:00:00Z","values":{"a":1}}"#,
                "\nSenML record 3 has no value; give it `v`, `vs`, `vb`, `vd` or `s`"
            ),
        );
        check(r#"[{"bn":"P-7:a"}]"#, "no record of the SenML pack has a value");
    }

    #[test]
    fn an_object_path_is_a_metric_of_the_asset_that_the_topic_names() {
        let expected = r#"{"asset":"probe-2","at":"2026-01-05T10:00:00Z","values":{"3303_0_5700":21}}"#;
        for pack in [r#"[{"bn":"/3303/0/","n":"5700","v":21}]"#, r#"[{"n":"/3303/0/5700","v":21}]"#] {
            check_with(Some("probe-2"), None, pack, expected);
        }
        check_with(
            Some("gateway"),
            None,
            r#"[{"bn":"4711/","n":"5700","v":21}]"#,
            r#"{"asset":"4711","at":"2026-01-05T10:00:00Z","values":{"5700":21}}"#,
        );
    }

    #[test]
    fn a_percent_sign_means_what_the_setting_says() {
        let pack = r#"[{"n":"tank:level","u":"%","v":0.5}]"#;
        let reading =
            r#"{"asset":"tank","at":"2026-01-05T10:00:00Z","values":{"level":{"value":0.5,"unit":"%"}}}"#;
        check_with(None, Some(Percent::Percent), pack, reading);
        check_with(None, Some(Percent::Ratio), pack, &reading.replace('%', "/"));
        check(pack, &format!("{reading}\nset `senml_percent` to \"percent\" or \"ratio\""));
    }

    #[test]
    fn a_field_that_must_be_understood_refuses_the_pack() {
        check(
            r#"[{"n":"a:b","v":1},{"n":"a:c","v":1,"x_":1}]"#,
            "SenML record 2: the field `x_` must be understood, and is not",
        );
    }
}
