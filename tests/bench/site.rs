//! What the service takes of the machine.

use std::path::Path;

use bytes::Bytes;

use crate::figures::{quantile, seconds};
use crate::harness::Service;

/// The most that the engine has had in memory.
pub fn peak_megabytes(service: &Service) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", service.process())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<f64>().unwrap() * 1024.0 / 1e6
}

pub fn disk_bytes(path: &Path) -> u64 {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| disk_bytes(&entry.unwrap().path())).sum(),
        Err(_) => path.metadata().unwrap().len(),
    }
}

/// How long one answer takes, and its bytes.
pub fn fetch_milliseconds(service: &Service, path: &str) -> (f64, Bytes) {
    let mut body = Bytes::new();
    let fetch =
        || body = service.call("GET", path).send().unwrap().error_for_status().unwrap().bytes().unwrap();
    (1e3 * seconds(fetch), body)
}

/// The median of five.
pub fn page_milliseconds(service: &Service, path: &str) -> f64 {
    quantile(&mut [(); 5].map(|()| fetch_milliseconds(service, path).0), 0.5)
}
