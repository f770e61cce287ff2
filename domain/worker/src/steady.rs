//! A fast path for the usual evaluation of a `when` rule: it was false, and a reading of plain numbers leaves
//! it so.
//!
//! Any other evaluation is left to [`AssetRun::take_when`], which would give the same result for these too,
//! in four times as long. A debug build checks each fast result against that evaluator.

use techlog_model::Time;
use techlog_model::readings::{CellKind, Shape};
use techlog_model::records::evaluation::Truth;
use techlog_rules::{Expr, Rule, Threshold, Trigger};

use crate::asset_run::{AssetRun, TaskReason};
use crate::asset_state::{AssetState, KindState, RuleState};
use crate::baselines::Baselines;
use crate::expression::{Environment, compare_numbers, differ_by_a_hair};
use crate::kinds::when_state::WhenState;
use crate::periods::StatesAt;
use crate::program::Program;
use crate::window::Window;

/// Whether readings of this shape bring a number for all that the rule names.
pub fn is_fed_by(program: &Program, rule: &Rule, shape: &Shape) -> bool {
    let is_number = |slot: &usize| {
        let field = shape.field(&program.set.metrics[*slot].name);
        field.is_some_and(|field| shape.fields[field].kind == CellKind::Number)
    };
    matches!(&rule.trigger, Trigger::When(threshold) if threshold.when.states.is_empty() && threshold.when.properties.is_empty())
        && rule.metrics.iter().all(is_number)
}

/// What an expression sees of one reading. NaN stands for all that is not plainly a number.
struct PlainNumbers<'a> {
    /// By slot.
    metrics: &'a [f64],
    threshold: &'a Threshold,
    program: &'a Program,
    baselines: &'a Baselines,
    windows: &'a [Window],
    now: Time,
}

impl PlainNumbers<'_> {
    #[inline(always)]
    fn holds(&self, expr: &Expr) -> Option<bool> {
        let Expr::Compare(comparison, left, right) = expr else { return self.combined(expr) };
        let (a, b) = (self.number(left), self.number(right));
        (!a.is_nan() && !b.is_nan() && !differ_by_a_hair(a, b)).then(|| compare_numbers(*comparison, a, b))
    }

    fn combined(&self, expr: &Expr) -> Option<bool> {
        let (parts, decisive) = match expr {
            Expr::Not(inner) => return self.holds(inner).map(|holds| !holds),
            Expr::All(parts) => (parts, false),
            Expr::Any(parts) => (parts, true),
            _ => return None,
        };
        let mut results = parts.iter().map(|part| self.holds(part));
        results.find(|result| *result != Some(!decisive)).unwrap_or(Some(!decisive))
    }

    #[inline(always)]
    fn number(&self, expr: &Expr) -> f64 {
        match expr {
            Expr::Number(number) => *number,
            Expr::Metric(slot) => self.metrics[*slot],
            _ => self.calculated(expr),
        }
    }

    fn calculated(&self, expr: &Expr) -> f64 {
        let result = match expr {
            Expr::Window(aggregate, index) => self.windows[*index]
                .aggregate(&self.threshold.windows[*index], *aggregate, self.now)
                .unwrap_or(f64::NAN),
            Expr::Forecast(direction, index, limit) => {
                let line = self.windows[*index].line(&self.threshold.windows[*index], self.now).ok();
                let limit = Some(self.number(limit)).filter(|limit| !limit.is_nan());
                line.zip(limit).map_or(f64::NAN, |(line, limit)| line.days_until(*direction, limit))
            }
            Expr::Baseline(figure, slot) => self
                .baselines
                .figure(self.program, (*figure, *slot), (self.now, u64::MAX))
                .unwrap_or(f64::NAN),
            Expr::Arithmetic(operation, a, b) => operation.apply(self.number(a), self.number(b)),
            Expr::Convert(conversion, inner) => conversion.apply(self.number(inner)),
            Expr::Negate(inner) => -self.number(inner),
            Expr::Abs(inner) => self.number(inner).abs(),
            _ => f64::NAN,
        };
        if result.is_finite() { result } else { f64::NAN }
    }
}

impl RuleState {
    /// The rule's `when` state, if a false result at this time would change nothing but its times.
    #[inline(always)]
    fn steady_at(&mut self, at: Time) -> Option<&mut WhenState> {
        let is_free = self.active.is_none()
            && !self.suspended
            && !self.is_before_repair(at)
            && self.verify_at.is_none_or(|due| at < due);
        let KindState::When(state) = &mut self.kind else { return None };
        let is_steady = state.last == Some(Truth::False) && state.waiting.is_none() && state.is_next(at);
        (is_free && is_steady).then_some(state)
    }
}

impl AssetRun<'_, '_> {
    /// Runs the tasks on the agenda until one needs the full evaluator. The reading must have no late value.
    pub fn run_steady_tasks(&mut self) {
        let (program, fleet, at) = (self.program, &mut *self.fleet, self.at);
        while let Some(task) =
            fleet.agenda.last_mut().filter(|task| matches!(task.reason, TaskReason::Numbers))
        {
            let (rule, asset) = (task.rule, &mut *self.asset);
            let (Trigger::When(threshold), Ok(index)) = (&program.rule(rule).trigger, asset.index_of(rule))
            else {
                return;
            };
            let applies = asset.is_under(program, rule, asset.model.as_ref());
            let AssetState { rules, values, periods, properties, baselines, .. } = asset;
            let Some(state) = rules[index].steady_at(at).filter(|_| applies) else { return };
            for (spec, window) in threshold.windows.iter().zip(&mut state.windows) {
                window.take(spec, at, Some(fleet.numbers[spec.metric]).filter(|value| !value.is_nan()));
            }
            let numbers = PlainNumbers {
                metrics: &fleet.numbers,
                threshold,
                program,
                baselines,
                windows: &state.windows,
                now: at,
            };
            if numbers.holds(&threshold.when.root) != Some(false) {
                task.reason = TaskReason::NumbersTaken;
                return;
            }
            debug_assert_eq!(
                state.evaluate(
                    threshold,
                    Environment {
                        baselines,
                        ..Environment::new(program, values, (periods, properties), at, StatesAt::Present)
                    },
                    false
                ),
                (Truth::False, Truth::False)
            );
            (state.last_at, state.well_at) = (at, Some(at));
            fleet.agenda.pop();
            fleet.count_evaluation(rule, false, at);
        }
    }
}
