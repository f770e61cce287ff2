//! The NATS subjects that the service answers on.

pub fn commands(site: &str) -> String {
    format!("techlog.{site}.cmd")
}

pub fn queries(site: &str) -> String {
    format!("techlog.{site}.query.")
}

pub fn inbox(site: &str) -> String {
    format!("techlog.{site}.in.")
}

/// Where the other processes of a site pass work to its writer. It is not part of the interface.
pub fn writer(site: &str, holder: &str) -> String {
    format!("_R_.techlog.{site}.writer.{holder}")
}

/// The asset that the rest of an inbox subject names. The broker writes an MQTT topic's dot as `//`,
/// and `%20` stands for a space.
pub fn asset(rest: &str) -> String {
    percent_encoding::percent_decode_str(&rest.replace("//", ".")).decode_utf8_lossy().into_owned()
}
