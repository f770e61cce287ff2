//! Whether a term is a number, text or a truth value, and which terms can stand against one another.

use techlog_model::Datum;

use crate::Expr;
use crate::dimension::{CheckedTerm, Dimension};
use crate::error::{Checked, Mistake};

#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    Number,
    Text,
    Truth,
    /// A metric or a property, which may be sent as any of them.
    Open,
}

pub fn sort(expr: &Expr) -> Sort {
    match expr {
        Expr::Metric(_) | Expr::Property(_) => Sort::Open,
        Expr::Text(_) | Expr::Field(_) => Sort::Text,
        Expr::Number(_) | Expr::Window(..) | Expr::Convert(..) => Sort::Number,
        Expr::Forecast(..) | Expr::Baseline(..) => Sort::Number,
        Expr::Negate(_) | Expr::Abs(_) | Expr::Arithmetic(..) => Sort::Number,
        Expr::Flag(_) | Expr::Known(_) | Expr::InState(_) | Expr::Compare(..) | Expr::In(..) => Sort::Truth,
        Expr::Contains(..) | Expr::Not(_) | Expr::All(_) | Expr::Any(_) => Sort::Truth,
    }
}

/// Refuses what can never be a number, and reads `"100"` as 100.
pub fn numeric(mut term: CheckedTerm) -> Checked<CheckedTerm> {
    if let Expr::Text(text) = &term.expr {
        let number = Datum::Text(text.clone()).number();
        term.expr =
            Expr::Number(number.ok_or_else(|| Mistake::at(&term.place, "expected a number, found text"))?);
    } else if sort(&term.expr) == Sort::Truth {
        return Err(Mistake::at(&term.place, "expected a number, but this is true or false"));
    }
    Ok(term)
}

/// Refuses two sides that can never be equal.
pub fn equatable(one: &CheckedTerm, other: &CheckedTerm) -> Checked<()> {
    for (term, beside) in [(other, one), (one, other)] {
        match (sort(&term.expr), sort(&beside.expr)) {
            (Sort::Text | Sort::Truth, Sort::Number) => drop(numeric(term.clone())?),
            (Sort::Truth, Sort::Text) => {
                return Err(Mistake::at(&term.place, "expected text, but this is true or false"));
            }
            _ => {}
        }
    }
    Ok(())
}

/// Refuses a bare number beside a forecast, since 30 could be meant as days, hours or cycles.
pub fn timed(term: &CheckedTerm, beside: &CheckedTerm) -> Checked<()> {
    match (&term.expr, &term.dimension, &beside.expr) {
        (Expr::Number(number), Dimension::Plain, Expr::Forecast(..)) if *number != 0.0 => Err(Mistake::at(
            &term.place,
            format!("a forecast is a time; write it like {number}d or {number}h"),
        )),
        _ => Ok(()),
    }
}

/// Refuses `forecast < 0`, which could never fire because a forecast stops at zero.
pub fn reachable(less: &CheckedTerm, more: &CheckedTerm) -> Checked<()> {
    match (&less.expr, &more.expr) {
        (Expr::Forecast(..), Expr::Number(0.0)) => Err(Mistake::at(
            &more.place,
            "a forecast is never less than zero; write `== 0` for a limit that is passed",
        )),
        _ => Ok(()),
    }
}
