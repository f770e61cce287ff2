//! Turns what was written into an `Expression`: resolves names, and refuses what can have no meaning.

use std::collections::BTreeSet;

use foldhash::HashMap;
use techlog_model::{Id, Time};

use super::dimension::{self, CheckedTerm, Dimension, Sense};
use super::error::{Checked, Mistake};
use super::metrics::MetricTable;
use super::sort::{Sort, equatable, numeric, reachable, sort, timed};
use super::syntax::{self, Form, SyntaxNode};
use super::{
    Aggregate, Arithmetic, BaselineFigure, Comparison, Direction, Expr, Expression, Metric, MetricSlot,
    PropertyRole, PropertySlot, PropertyUse, ReportField, StateQuestion, Wait, WindowSpec,
};

/// Where an expression stands, which decides what it may use.
pub enum Placement<'a> {
    Threshold(&'a mut Windows),
    Report,
    Unless { of_report: bool },
    Where,
}

/// The distinct windows of one rule.
#[derive(Default)]
pub struct Windows {
    pub specs: Vec<WindowSpec>,
    must_be_full: bool,
    indexes: HashMap<(MetricSlot, i64, usize, bool), usize>,
}

impl Windows {
    pub fn new(must_be_full: bool) -> Windows {
        Windows { must_be_full, ..Windows::default() }
    }

    fn index(
        &mut self,
        (metric, declared): (MetricSlot, &Metric),
        length: Wait,
        keeps_moments: bool,
    ) -> usize {
        let is_of_time = matches!(length, Wait::Time(_));
        let holds_for =
            (declared.on_change && is_of_time).then(|| declared.max_age.unwrap_or(Time::MAX - Time::MIN));
        let key = match length {
            Wait::Time(span) => (metric, span.micros(), 0, keeps_moments),
            Wait::Samples(count) => (metric, 0, count, keeps_moments),
        };
        *self.indexes.entry(key).or_insert_with(|| {
            self.specs.push(WindowSpec {
                metric,
                length,
                must_be_full: self.must_be_full && is_of_time,
                holds_for,
                keeps_moments,
            });
            self.specs.len() - 1
        })
    }
}

pub fn condition(text: &str, placement: Placement, metrics: &mut MetricTable) -> Checked<Expression> {
    let mut checker = Checker {
        text,
        placement,
        metrics,
        named: BTreeSet::new(),
        states: BTreeSet::new(),
        properties: BTreeSet::new(),
        clauses: Vec::new(),
    };
    let root = checker.logic(&syntax::parse(text)?, true)?;
    Ok(Expression {
        text: text.into(),
        root,
        clauses: checker.clauses,
        metrics: checker.named.into_iter().collect(),
        states: checker.states.into_iter().collect(),
        properties: checker.properties.into_iter().collect(),
    })
}

/// Reads `250 h` as an amount of `metric`, in its unit.
pub fn amount(text: &str, metric: &Metric) -> Checked<f64> {
    let SyntaxNode { form: Form::Number(number, unit), place, .. } = syntax::parse(text)? else {
        return Err(Mistake::at(&(0..text.len()), "expected a number with a unit, like `250 h`"));
    };
    let dimension = unit.map_or(Dimension::Plain, Dimension::Literal);
    let amount = CheckedTerm { expr: Expr::Number(number), dimension, place };
    let conversion = amount.conversion_to(&Dimension::of(metric, Sense::Difference))?;
    Ok(conversion.map_or(number, |conversion| conversion.without_offset().apply(number)))
}

struct Checker<'a, 'w> {
    text: &'a str,
    placement: Placement<'w>,
    metrics: &'a mut MetricTable,
    named: BTreeSet<MetricSlot>,
    states: BTreeSet<StateQuestion>,
    properties: BTreeSet<PropertySlot>,
    clauses: Vec<(String, Expr)>,
}

impl Checker<'_, '_> {
    /// `outermost` is true while only `and`, `or` and `not` lie above the node. Such operands become the
    /// clauses.
    fn logic(&mut self, node: &SyntaxNode, outermost: bool) -> Checked<Expr> {
        let mut each =
            |parts: &[SyntaxNode]| -> Checked<_> { parts.iter().map(|p| self.logic(p, outermost)).collect() };
        match &node.form {
            Form::All(parts) => return each(parts).map(Expr::All),
            Form::Any(parts) => return each(parts).map(Expr::Any),
            Form::Not(inner) => return Ok(Expr::Not(self.logic(inner, outermost)?.into())),
            _ => {}
        }
        let expr = self.term(node)?.expr;
        let message = match sort(&expr) {
            Sort::Number if matches!(expr, Expr::Forecast(..)) => {
                "expected true or false, but this is a time; compare it, as in `… < 14d`"
            }
            Sort::Number => "expected true or false, but this is a number; compare it, as in `x > 5`",
            Sort::Text => "expected true or false, but this is text; use `==` or `contains`",
            Sort::Truth | Sort::Open => {
                if outermost {
                    self.clauses.push((self.text[node.place.clone()].into(), expr.clone()));
                }
                return Ok(expr);
            }
        };
        Err(Mistake::at(&node.place, message))
    }

    fn term(&mut self, node: &SyntaxNode) -> Checked<CheckedTerm> {
        let plain = |expr| (expr, Dimension::Plain);
        let (expr, dimension) = match &node.form {
            Form::Negate(inner) => self.unary(inner, Expr::Negate, false),
            Form::Abs(inner) => self.unary(inner, Expr::Abs, true),
            Form::Arithmetic(operator, left, right) => self.arithmetic(*operator, left, right, false),
            Form::Compare(comparison, left, right) => self.compare(*comparison, left, right).map(plain),
            Form::In(subject, items) => self.among(subject, items).map(plain),
            Form::Contains(subject, text) => self.contains(subject, text).map(plain),
            Form::Not(_) | Form::All(_) | Form::Any(_) => self.logic(node, false).map(plain),
            Form::Forecast(direction, metric, limit, length) => {
                self.forecast(node, *direction, (metric, *length), limit)
            }
            Form::Number(number, unit) => {
                Ok((Expr::Number(*number), unit.clone().map_or(Dimension::Plain, Dimension::Literal)))
            }
            Form::Text(text) => Ok(plain(Expr::Text(text.into()))),
            Form::Flag(flag) => Ok(plain(Expr::Flag(*flag))),
            Form::Duration(span) => Ok((Expr::Number(span.as_days()), Dimension::days())),
            Form::Property(name) => Ok((self.property(name), Dimension::Property)),
            _ if matches!(self.placement, Placement::Where) => {
                let message = "`where` sees only properties, as in `property(\"criticality\") == \"A\"`";
                Err(Mistake::at(&node.place, message))
            }
            Form::Name { name, quoted } => self.name(node, name, *quoted),
            Form::Window(aggregate, metric, length) => self.window(node, *aggregate, metric, *length),
            Form::Baseline(figure, metric) => self.baseline(node, *figure, metric),
            Form::Known(metric) => Ok(plain(Expr::Known(self.slot(metric)))),
            Form::InState(state) => {
                self.states.insert(state.clone());
                Ok(plain(Expr::InState(state.clone())))
            }
        }?;
        Ok(CheckedTerm { expr, dimension, place: node.place.clone() })
    }

    fn property(&mut self, name: &Id) -> Expr {
        let slot = self.metrics.property_slot(name);
        self.properties.insert(slot);
        Expr::Property(PropertyUse { slot, unit: None, role: PropertyRole::Level }.into())
    }

    fn slot(&mut self, name: &Id) -> MetricSlot {
        let slot = self.metrics.slot(name);
        self.named.insert(slot);
        slot
    }

    fn dimension(&self, slot: MetricSlot, sense: Sense) -> Dimension {
        Dimension::of(&self.metrics.list[slot], sense)
    }

    fn name(&mut self, node: &SyntaxNode, name: &Id, quoted: bool) -> Checked<(Expr, Dimension)> {
        let field = match name.as_str() {
            "name" if !quoted => Some(ReportField::Name),
            "description" if !quoted => Some(ReportField::Description),
            "class" if !quoted => Some(ReportField::Class),
            _ => None,
        };
        match (field, &self.placement) {
            (Some(field), Placement::Report) => Ok((Expr::Field(field), Dimension::Plain)),
            (Some(_), Placement::Unless { of_report: true }) => Err(Mistake::at(
                &node.place,
                format!("`unless` cannot see a report's `{name}`; test it in `report`"),
            )),
            _ => {
                let slot = self.slot(name);
                Ok((Expr::Metric(slot), self.dimension(slot, Sense::Level)))
            }
        }
    }

    fn window(
        &mut self,
        node: &SyntaxNode,
        aggregate: Aggregate,
        name: &Id,
        length: Wait,
    ) -> Checked<(Expr, Dimension)> {
        let keeps_moments = matches!(aggregate, Aggregate::Stddev | Aggregate::Slope);
        let (slot, index) = self.window_index(node, (name, length), keeps_moments)?;
        let dimension = match aggregate {
            Aggregate::Count => Dimension::Plain,
            Aggregate::Delta | Aggregate::Stddev => self.dimension(slot, Sense::Difference),
            Aggregate::Slope => self.dimension(slot, Sense::Rate),
            Aggregate::Avg | Aggregate::Min | Aggregate::Max => self.dimension(slot, Sense::Level),
        };
        Ok((Expr::Window(aggregate, index), dimension))
    }

    fn window_index(
        &mut self,
        node: &SyntaxNode,
        (name, length): (&Id, Wait),
        keeps_moments: bool,
    ) -> Checked<(MetricSlot, usize)> {
        let slot = self.slot(name);
        let Placement::Threshold(windows) = &mut self.placement else {
            return Err(Mistake::at(&node.place, "a window can be used only in `when` and `clear`"));
        };
        if keeps_moments && length == Wait::Samples(1) {
            return Err(Mistake::at(&node.place, "one sample has no spread and no slope; take at least two"));
        }
        Ok((slot, windows.index((slot, &self.metrics.list[slot]), length, keeps_moments)))
    }

    fn forecast(
        &mut self,
        node: &SyntaxNode,
        direction: Direction,
        window: (&Id, Wait),
        limit: &SyntaxNode,
    ) -> Checked<(Expr, Dimension)> {
        let (slot, index) = self.window_index(node, window, true)?;
        let dimension = self.dimension(slot, Sense::Level);
        let mut level = CheckedTerm { expr: Expr::Metric(slot), dimension, place: node.place.clone() };
        let mut limit = numeric(self.term(limit)?)?;
        dimension::compare(&mut level, &mut limit)?;
        Ok((Expr::Forecast(direction, index, limit.expr.into()), Dimension::days()))
    }

    fn baseline(
        &mut self,
        node: &SyntaxNode,
        figure: BaselineFigure,
        name: &Id,
    ) -> Checked<(Expr, Dimension)> {
        let (slot, function) = (self.slot(name), figure.function());
        let message = match (self.metrics.list[slot].baseline, figure) {
            _ if !matches!(self.placement, Placement::Threshold(_)) => {
                format!("`{function}` can be used only in `when` and `clear`")
            }
            (None, _) => format!(
                "`{function}` must know how much to learn from; \
                 add `baseline = \"400 samples\"` or `baseline = \"14d\"` under [metrics.{name}]"
            ),
            (Some(Wait::Samples(1)), BaselineFigure::Spread) => {
                format!("one sample has no spread; give `{name}` a `baseline` of at least two")
            }
            (Some(_), _) => {
                let sense = if figure == BaselineFigure::Mean { Sense::Level } else { Sense::Difference };
                return Ok((Expr::Baseline(figure, slot), self.dimension(slot, sense)));
            }
        };
        Err(Mistake::at(&node.place, message))
    }

    fn unary(
        &mut self,
        inner: &SyntaxNode,
        wrap: fn(Box<Expr>) -> Expr,
        distance: bool,
    ) -> Checked<(Expr, Dimension)> {
        let (expr, dimension) = match &inner.form {
            Form::Arithmetic(operator, left, right) => self.arithmetic(*operator, left, right, distance)?,
            _ => numeric(self.term(inner)?).map(|term| (term.expr, term.dimension))?,
        };
        Ok((wrap(expr.into()), dimension))
    }

    fn arithmetic(
        &mut self,
        operator: Arithmetic,
        left: &SyntaxNode,
        right: &SyntaxNode,
        distance: bool,
    ) -> Checked<(Expr, Dimension)> {
        let mut left = numeric(self.term(left)?)?;
        let mut right = numeric(self.term(right)?)?;
        let dimension = dimension::combine(operator, &mut left, &mut right, distance)?;
        Ok((Expr::Arithmetic(operator, left.expr.into(), right.expr.into()), dimension))
    }

    fn compare(&mut self, comparison: Comparison, left: &SyntaxNode, right: &SyntaxNode) -> Checked<Expr> {
        let (mut left, mut right) = (self.term(left)?, self.term(right)?);
        if matches!(comparison, Comparison::Equal | Comparison::NotEqual) {
            equatable(&left, &right)?;
        } else {
            (left, right) = (numeric(left)?, numeric(right)?);
        }
        timed(&left, &right).and_then(|()| timed(&right, &left))?;
        match comparison {
            Comparison::Less => reachable(&left, &right)?,
            Comparison::Greater => reachable(&right, &left)?,
            _ => {}
        }
        dimension::compare(&mut left, &mut right)?;
        Ok(Expr::Compare(comparison, left.expr.into(), right.expr.into()))
    }

    fn among(&mut self, subject: &SyntaxNode, items: &[SyntaxNode]) -> Checked<Expr> {
        let mut subject = self.term(subject)?;
        let mut list = Vec::new();
        for item in items {
            let mut item = self.term(item)?;
            equatable(&subject, &item)?;
            dimension::compare(&mut subject, &mut item)?;
            list.push(item.expr);
        }
        Ok(Expr::In(subject.expr.into(), list))
    }

    fn contains(&mut self, subject: &SyntaxNode, text: &str) -> Checked<Expr> {
        let subject = self.term(subject)?;
        match sort(&subject.expr) {
            Sort::Text | Sort::Open => Ok(Expr::Contains(subject.expr.into(), text.to_lowercase())),
            Sort::Number | Sort::Truth => {
                Err(Mistake::at(&subject.place, "`contains` needs text on its left"))
            }
        }
    }
}
