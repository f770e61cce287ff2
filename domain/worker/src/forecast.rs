//! `until_above` and `until_below`: when a window's line passes a limit.

use techlog_model::records::evaluation::Forecast;
use techlog_model::units::Unit;
use techlog_model::{Span, Time};
use techlog_rules::Direction;

use crate::expression::differ_by_a_hair;
use crate::window::Line;

/// The forecast for a line that is not heading for its limit. It is finite, and far below the largest float,
/// so that it can be converted and calculated with like any other number.
pub const ENDLESS: f64 = 1e200;

impl Line {
    pub fn days_until(self, direction: Direction, limit: f64) -> f64 {
        let gap = if differ_by_a_hair(self.level, limit) { 0.0 } else { limit - self.level };
        let (gap, pace) = match direction {
            Direction::Above => (gap, self.change_per_day),
            Direction::Below => (-gap, -self.change_per_day),
        };
        if gap < 0.0 {
            0.0
        } else if pace > 0.0 {
            (gap.abs() / pace).min(ENDLESS)
        } else {
            ENDLESS
        }
    }

    pub fn forecast(self, direction: Direction, (limit, unit): (f64, Option<&Unit>), now: Time) -> Forecast {
        let micros = self.days_until(direction, limit) * Span::days(1).micros() as f64;
        let passes_at = Some(now + Span::from_micros(micros.round() as i64)).filter(|at| *at < Time::MAX);
        let unit = unit.map(Unit::to_string);
        Forecast { limit, unit, at: now, level: self.level, slope: self.change_per_day, passes_at }
    }
}
