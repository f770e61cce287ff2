//! Techlog and its peers, side by side on the same generated work. `docs/performance.md` has the method.

mod figures;
mod growth;
#[path = "../service/harness/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the tests use more of it")]
mod harness;
mod history;
mod inputs;
mod intake;
mod late;
mod load;
mod past;
mod peers;
mod queue;
mod release;
mod site;
mod suggestion;
mod work;

use clap::Parser;
use figures::Figures;

type Part = fn(&Scale, &mut Figures);

const PARTS: [(&str, Part); 21] = [
    ("batches", intake::batches),
    ("postgresql", intake::beside_postgresql),
    ("singles", intake::singles),
    ("inputs", inputs::forms),
    ("latency", intake::latency),
    ("cluster", intake::cluster),
    ("backtest", history::backtest),
    ("suggest", suggestion::wide_table),
    ("as-of", past::queries),
    ("import", history::import),
    ("parquet", history::parquet),
    ("register", history::register),
    ("resends", growth::unusual_readings),
    ("late", late::untidy_orders),
    ("warming", late::warming),
    ("rules", growth::many_rules),
    ("assets", growth::many_assets),
    ("pages", growth::pages),
    ("queue", queue::queue_and_search),
    ("requests", growth::many_requests),
    ("growth", growth::long_history),
];

#[derive(Parser)]
pub struct Scale {
    /// The usual work. Every other size follows from it
    #[arg(long, default_value_t = 5_000_000)]
    pub readings: u64,
    #[arg(long, default_value_t = 3)]
    runs: usize,
    /// The default is all of them
    #[arg(value_parser = PARTS.map(|(name, _)| name))]
    parts: Vec<String>,
    /// `cargo bench` passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

impl Scale {
    /// A size that is stated for the usual work of five million readings.
    pub fn of(&self, usual: u64) -> u64 {
        (usual * self.readings).div_ceil(5_000_000)
    }
}

fn main() {
    let (scale, mut figures) = (Scale::parse(), Figures::default());
    let without_release = release::binary().is_none();
    if without_release {
        eprintln!("{}", release::ABSENT);
    }
    for run in 1..=scale.runs {
        for (name, part) in PARTS {
            if scale.parts.is_empty() || scale.parts.iter().any(|chosen| chosen == name) {
                eprintln!("run {run}: {name}");
                part(&scale, &mut figures);
            }
        }
    }
    figures.print();
    if without_release {
        println!("\n{}", release::ABSENT);
    }
}
