//! Sets one service's wall clock wrong, by a library that is loaded before the system's.

use std::path::PathBuf;
use std::process::Command;

use super::{Run, Service, repository};

/// Only `serve` is shifted. The broker reads the clock without any library, and the test keeps the true time.
pub struct ShiftedClock {
    link: PathBuf,
}

impl ShiftedClock {
    /// It takes effect at the service's next start.
    pub fn of(service: &mut Service) -> ShiftedClock {
        let (library, link) = (service.path("shift_clock.so"), service.path("clock-shift"));
        let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
        rustc.args(["--edition", "2024", "--crate-type", "cdylib", "-D", "warnings", "-o"]).arg(&library);
        Run::of(rustc.arg(repository("tests/service/harness/shift_clock.rs"))).text();
        service.env.push(("LD_PRELOAD", library.display().to_string()));
        ShiftedClock { link }
    }

    pub fn shift_days(&self, days: i64) {
        self.shift_seconds(days * 86_400);
    }

    /// From the true time.
    pub fn shift_seconds(&self, seconds: i64) {
        let next = self.link.with_extension("next");
        std::os::unix::fs::symlink(seconds.to_string(), &next).unwrap();
        std::fs::rename(next, &self.link).unwrap();
    }
}
