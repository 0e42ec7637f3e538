//! Recognises the shapes in which DataFusion writes aliases, window calls and top-N queries.

use datafusion_common::Column;
use datafusion_expr::expr::WindowFunction;
use datafusion_expr::utils::split_conjunction;
use datafusion_expr::{Expr, Filter, LogicalPlan, Operator, Projection, Window};

use crate::functions::literal_whole;
use crate::{Problem, Result};

pub(super) fn bare(expr: &Expr) -> &Expr {
    if let Expr::Alias(alias) = expr { bare(&alias.expr) } else { expr }
}

pub fn call_of(expr: &Expr) -> Result<&WindowFunction> {
    if let Expr::WindowFunction(call) = bare(expr) { Ok(call) } else { Err(Problem::fault("a window has no call")) }
}

/// What the optimiser has put under a filter, to drop the columns that only the order needs.
pub fn narrowing(filter: &Filter) -> Option<&Projection> {
    let LogicalPlan::Projection(projection) = filter.input.as_ref() else { return None };
    projection.expr.iter().all(|expr| expr.try_as_col().is_some()).then_some(projection)
}

/// The `ROW_NUMBER` under a filter, and the greatest number that the filter lets through.
pub fn limited(filter: &Filter) -> Option<(&Window, usize)> {
    let LogicalPlan::Window(window) = narrowing(filter).map_or(&filter.input, |narrowing| &narrowing.input).as_ref()
    else {
        return None;
    };
    let [only] = &window.window_expr[..] else { return None };
    let number: Column =
        window.schema.columns().pop().filter(|_| call_of(only).is_ok_and(|call| call.fun.name() == "row_number"))?;
    let limit = |test: &Expr| {
        let Expr::BinaryExpr(test) = test else { return None };
        let (operator, bound) = match (test.left.try_as_col(), test.right.try_as_col()) {
            (Some(column), _) if *column == number => (test.op, &test.right),
            (_, Some(column)) if *column == number => (test.op.swap()?, &test.left),
            _ => return None,
        };
        literal_whole(bound)
            .filter(|_| matches!(operator, Operator::Eq | Operator::LtEq | Operator::Lt))
            .map(|bound| bound - i64::from(operator == Operator::Lt))
    };
    Some((window, split_conjunction(&filter.predicate).into_iter().filter_map(limit).min()?.max(1) as usize))
}
