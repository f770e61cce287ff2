//! What was measured, run by run.

use std::time::Instant;

#[derive(Default)]
pub struct Figures(Vec<(String, Vec<f64>)>);

impl Figures {
    /// Gives the value back, for a ratio within the same run.
    pub fn note(&mut self, name: &str, value: f64) -> f64 {
        eprintln!("  {name}: {}", rounded(value));
        match self.0.iter_mut().find(|(known, _)| known == name) {
            Some((_, values)) => values.push(value),
            None => self.0.push((name.into(), vec![value])),
        }
        value
    }

    pub fn print(self) {
        println!("| figure | median | range |\n|---|--:|--:|");
        for (name, mut values) in self.0 {
            let [median, least, most] = [0.5, 0.0, 1.0].map(|share| rounded(quantile(&mut values, share)));
            println!("| {name} | {median} | {least} to {most} |");
        }
    }
}

fn rounded(value: f64) -> String {
    let step = 10_f64.powi(value.max(0.001).log10().floor() as i32 - 2);
    let decimals = (-step.log10()).round().max(0.0) as usize;
    format!("{:.decimals$}", (value / step).round() * step)
}

pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

pub fn seconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

pub fn rate(count: u64, work: impl FnOnce()) -> f64 {
    count as f64 / seconds(work)
}
