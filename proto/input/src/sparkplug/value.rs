//! A metric's value. Protobuf carries every whole number unsigned, so only the data type gives its sign.

use techlog_model::{Datum, Time};

use super::payload::{BOOLEAN, MetricValue};

const INT8: u32 = 1;
const INT16: u32 = 2;
const INT32: u32 = 3;
const INT64: u32 = 4;
const DATE_TIME: u32 = 13;

pub enum UnreadableValue {
    /// Bytes, a file, an array or a data set.
    NotOneValue,
    /// No birth has given the type of this whole number, so its sign is unknown.
    NoDataType,
}

pub fn datum(content: &MetricValue, datatype: Option<u32>) -> Result<Datum, UnreadableValue> {
    let finite = |number: f64| if number.is_finite() { Datum::Number(number) } else { Datum::Null };
    Ok(match content {
        MetricValue::Int(bits) if datatype == Some(INT64) => Datum::whole((*bits as i32).into()),
        MetricValue::Int(bits) => whole((*bits).into(), datatype)?,
        MetricValue::Long(bits) => whole(*bits, datatype)?,
        // The shortest decimal that gives the same 32 bits is the one that the device meant: 71.3, not 71.300003.
        MetricValue::Float(number) => finite(number.to_string().parse().unwrap_or(f64::NAN)),
        MetricValue::Double(number) => finite(*number),
        MetricValue::Flag(flag) => Datum::Flag(*flag),
        MetricValue::Text(text) => Datum::Text(text.into()),
        MetricValue::Bytes(_) | MetricValue::DataSet(_) | MetricValue::Template(_) => {
            return Err(UnreadableValue::NotOneValue);
        }
    })
}

/// Clients differ in whether they extend a negative number's sign to the whole field, so only its own bits count.
fn whole(bits: u64, datatype: Option<u32>) -> Result<Datum, UnreadableValue> {
    Ok(match datatype {
        Some(INT8) => Datum::whole((bits as i8).into()),
        Some(INT16) => Datum::whole((bits as i16).into()),
        Some(INT32) => Datum::whole((bits as i32).into()),
        Some(INT64) => Datum::whole(bits as i64),
        Some(BOOLEAN) => Datum::Flag(bits != 0),
        Some(DATE_TIME) => time(bits).map_or(Datum::Null, |time| Datum::Text(time.rfc3339().into())),
        None if bits > i8::MAX as u64 => return Err(UnreadableValue::NoDataType),
        _ => Datum::unsigned(bits),
    })
}

pub fn time(epoch_millis: u64) -> Option<Time> {
    Time::from_count(epoch_millis.try_into().ok()?, 1_000_000)
}
