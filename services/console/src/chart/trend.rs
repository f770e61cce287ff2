//! A forecast on a chart: its line, carried on to the limit, and the date on which it gets there.

use maud::{Markup, html};
use techlog_domain::Time;
use techlog_domain::records::evaluation::{EvaluationParameter, Forecast};

use super::axes::{TimeAxis, ValueAxis};
use super::{HEIGHT, height_of};

pub struct Trend<'a> {
    /// The time of the first value that the line was fitted to.
    from: Time,
    pub forecast: &'a Forecast,
}

impl<'a> Trend<'a> {
    /// The forecasts that an evaluation made of a metric.
    pub fn all(parameters: &'a [EvaluationParameter], metric: &str) -> Vec<Trend<'a>> {
        let trend = |parameter: &'a EvaluationParameter| {
            parameter.related.as_ref().filter(|related| related.parameter.as_str() == metric)?;
            Some(Trend { from: parameter.window_from?, forecast: parameter.forecast.as_deref()? })
        };
        parameters.iter().filter_map(trend).collect()
    }

    /// The ends of the part that is on the axis.
    pub(super) fn ends(&self, times: &TimeAxis) -> [(Time, f64); 2] {
        let end = self.forecast.passes_at.unwrap_or(self.forecast.at);
        [self.from, end].map(|at| at.clamp(times.from, times.to)).map(|at| (at, self.forecast.level_at(at)))
    }

    pub(super) fn draw(&self, times: &TimeAxis, values: &ValueAxis) -> Markup {
        let place = |(at, level)| (format!("{:.2}%", 100.0 * times.share(at)), height_of(values, level));
        let [(x1, y1), (x2, y2)] = self.ends(times).map(place);
        let passes_at = self.forecast.passes_at.filter(|at| self.forecast.at < *at && *at <= times.to);
        html! {
            line.trend x1=(x1) y1=(y1) x2=(x2) y2=(y2) { title { "The line of the forecast" } }
            @if let Some(at) = passes_at {
                line.trend.date x1=(x2) y1=(y2) x2=(x2) y2=(HEIGHT) {}
                circle.trend cx=(x2) cy=(y2) r="4" {}
                text.trend x=(x2) y=(HEIGHT) dx="-6" dy="-6" {
                    (at.utc().with_timezone(&times.zone).format(self.forecast.date_format()))
                }
            }
        }
    }
}
