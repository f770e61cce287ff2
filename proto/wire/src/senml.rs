//! SenML JSON packs (RFC 8428). The base name is the asset, and the name the metric.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value as Json;
use techlog_model::records::observation::RecordObservation;
use techlog_model::text::excerpt;
use techlog_model::{
    Code, Command, Datum, Id, Parsed, Refusal, Span, Time, Value, Values, limits, metric_name,
};

use crate::body::Delivery;
use crate::command;

const VERSION: u32 = 10;
/// Times below 2^28 seconds are relative to now.
const ABSOLUTE_FROM: f64 = 268_435_456.0;

#[derive(Deserialize)]
struct Record {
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
    s: Option<f64>,
    #[serde(flatten)]
    others: BTreeMap<String, Json>,
}

/// What earlier records of the pack have set.
#[derive(Default)]
struct Base {
    name: String,
    time: f64,
    unit: Option<String>,
    value: f64,
    sum: f64,
}

/// MQTT has no content type, so a pack must be known by its first label.
pub fn is_pack(body: &[u8]) -> bool {
    let start: Vec<u8> =
        command::unmarked(body).iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(12).collect();
    let label = start.strip_prefix(b"[{\"").and_then(|rest| rest.split(|byte| *byte == b'"').next());
    label.is_some_and(|label| {
        "bn bt bu bv bs bver n u t v vs vb vd s ut".split(' ').any(|known| known.as_bytes() == label)
    })
}

/// One observation for each asset and instant, oldest first. Each record leans on those before it,
/// so a faulty one refuses the pack.
pub(crate) fn readings(pack: Json, delivery: &Delivery) -> Vec<Parsed> {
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
    grouped(pack, delivery)
        .map_or_else(|refusal| vec![Err(refusal)], |groups| groups.into_iter().map(observation).collect())
}

type Groups = BTreeMap<(Time, Id, usize), BTreeMap<Id, Value>>;

fn grouped(pack: Json, delivery: &Delivery) -> Result<Groups, Refusal> {
    let records: Vec<Record> = command::typed(pack)?;
    if records.len() > limits::COMMANDS_PER_BODY {
        return Err(Code::TooLarge
            .because(format!("the pack has more than the limit of {} records", limits::COMMANDS_PER_BODY)));
    }
    let (mut base, mut groups, mut repeats) = (Base::default(), Groups::new(), BTreeMap::new());
    for (number, record) in (1..).zip(records) {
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
    Ok(groups)
}

fn resolve(
    base: &mut Base,
    record: Record,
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
    let text = record.vs.or(record.vd).map(|text| Datum::Text(text.into()));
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
    let value = datum.map(|datum| (metric.clone(), Value { datum, unit: unit.map(Into::into) }));
    let sum =
        sum.map(|sum| metric_name(&format!("{metric} sum")).map(|name| (name, sum.into()))).transpose()?;
    Ok(value.into_iter().chain(sum).map(|(metric, value)| (at, asset.clone(), metric, value)).collect())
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
    let (asset, metric) = match (base.trim_end_matches([':', '/', '.', '-', '_']), &delivery.asset) {
        ("", Some(asset)) if !name.contains([':', '/']) => (asset.as_str(), name),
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
    use crate::body::{Delivery, read};

    fn check(pack: &str, expected: &str) {
        let delivery =
            Delivery { received_at: "2026-01-05T10:00:00Z".parse().unwrap(), ..Delivery::default() };
        let mut lines = Vec::new();
        for parsed in read(pack.as_bytes(), &delivery).into_parsed() {
            match parsed {
                Ok(submission) => crate::command::write(&submission, &mut lines).unwrap(),
                Err(refusal) => lines.extend(refusal.message.bytes()),
            }
        }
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
    fn a_field_that_must_be_understood_refuses_the_pack() {
        check(
            r#"[{"n":"a:b","v":1},{"n":"a:c","v":1,"x_":1}]"#,
            "SenML record 2: the field `x_` must be understood, and is not",
        );
    }
}
