//! The protobuf messages of Sparkplug B, as far as they are read.
//!
//! What can repeat or nest stays in bytes until it is needed, so a small payload cannot become a large structure.

use bytes::Bytes;
use flate2::read::{MultiGzDecoder, ZlibDecoder};
use prost::Message;
use techlog_model::{Code, Refusal, limits};

use crate::gzip;

const COMPRESSED: &str = "SPBV1.0_COMPRESSED";
pub const BOOLEAN: u32 = 11;

#[derive(Message)]
pub struct Payload {
    #[prost(uint64, optional, tag = "1")]
    pub timestamp: Option<u64>,
    #[prost(bytes = "bytes", repeated, tag = "2")]
    pub metrics: Vec<Bytes>,
    #[prost(uint64, optional, tag = "3")]
    pub seq: Option<u64>,
    #[prost(string, optional, tag = "4")]
    uuid: Option<String>,
    #[prost(bytes = "bytes", optional, tag = "5")]
    body: Option<Bytes>,
}

#[derive(Message)]
pub struct PayloadMetric {
    #[prost(string, optional, tag = "1")]
    pub name: Option<String>,
    #[prost(uint64, optional, tag = "2")]
    pub alias: Option<u64>,
    #[prost(uint64, optional, tag = "3")]
    pub timestamp: Option<u64>,
    #[prost(uint32, optional, tag = "4")]
    pub datatype: Option<u32>,
    #[prost(bool, tag = "5")]
    pub is_historical: bool,
    #[prost(bool, tag = "7")]
    pub is_null: bool,
    #[prost(message, optional, tag = "9")]
    properties: Option<PropertySet>,
    #[prost(oneof = "MetricValue", tags = "10, 11, 12, 13, 14, 15, 16, 17, 18")]
    pub content: Option<MetricValue>,
}

#[derive(prost::Oneof)]
pub enum MetricValue {
    #[prost(uint32, tag = "10")]
    Int(u32),
    #[prost(uint64, tag = "11")]
    Long(u64),
    #[prost(float, tag = "12")]
    Float(f32),
    #[prost(double, tag = "13")]
    Double(f64),
    #[prost(bool, tag = "14")]
    Flag(bool),
    #[prost(string, tag = "15")]
    Text(String),
    #[prost(bytes = "bytes", tag = "16")]
    Bytes(Bytes),
    #[prost(bytes = "bytes", tag = "17")]
    DataSet(Bytes),
    #[prost(message, tag = "18")]
    Template(PayloadTemplate),
}

#[derive(Message)]
pub struct PayloadTemplate {
    #[prost(bytes = "bytes", repeated, tag = "2")]
    pub metrics: Vec<Bytes>,
    #[prost(bool, tag = "5")]
    pub is_definition: bool,
}

#[derive(Message)]
struct PropertySet {
    #[prost(string, repeated, tag = "1")]
    keys: Vec<String>,
    #[prost(bytes = "bytes", repeated, tag = "2")]
    values: Vec<Bytes>,
}

#[derive(Message)]
pub struct Property {
    #[prost(uint32, optional, tag = "3")]
    pub int: Option<u32>,
    #[prost(uint64, optional, tag = "4")]
    pub long: Option<u64>,
    #[prost(string, optional, tag = "8")]
    pub text: Option<String>,
}

fn decoded<M: Message + Default>(bytes: Bytes) -> Result<M, Refusal> {
    M::decode(bytes)
        .map_err(|error| Code::InvalidValue.because(format!("this is no Sparkplug B payload: {error}")))
}

impl Payload {
    pub fn read(bytes: &[u8]) -> Result<Payload, Refusal> {
        let most = limits::SPARKPLUG_BYTES;
        if bytes.len() > most {
            return Err(
                Code::TooLarge.because(format!("a Sparkplug payload is over the limit of {most} bytes"))
            );
        }
        let outer: Payload = decoded(Bytes::copy_from_slice(bytes))?;
        let Some(body) = outer.body.as_deref().filter(|_| outer.uuid.as_deref() == Some(COMPRESSED)) else {
            return Ok(outer);
        };
        let unpacked = match gzip::is_gzip(body) {
            true => gzip::unpack(MultiGzDecoder::new(body), most),
            false => gzip::unpack(ZlibDecoder::new(body), most),
        };
        decoded(unpacked?.into())
    }
}

impl PayloadMetric {
    pub fn read(bytes: &Bytes) -> Result<PayloadMetric, Refusal> {
        decoded(bytes.clone())
    }

    /// Finds a property by any of `names` in any letter case, since makers spell them differently.
    pub fn property(&self, names: &[&str]) -> Result<Option<Property>, Refusal> {
        let mut all = self.properties.iter().flat_map(|set| set.keys.iter().zip(&set.values));
        let found = all.find(|(key, _)| names.iter().any(|name| name.eq_ignore_ascii_case(key)));
        found.map(|(_, value)| decoded(value.clone())).transpose()
    }
}

/// The command that has an edge node send its births again.
pub fn rebirth_request(epoch_millis: u64) -> Vec<u8> {
    let metric = PayloadMetric {
        name: Some("Node Control/Rebirth".into()),
        timestamp: Some(epoch_millis),
        datatype: Some(BOOLEAN),
        content: Some(MetricValue::Flag(true)),
        ..PayloadMetric::default()
    };
    let metrics = vec![metric.encode_to_vec().into()];
    Payload { timestamp: Some(epoch_millis), metrics, ..Payload::default() }.encode_to_vec()
}
