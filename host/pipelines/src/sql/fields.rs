//! Takes the fields that a query needs out of their rows before a filter or a `CASE`, which would copy the rows whole.

use datafusion_common::Column;
use datafusion_common::tree_node::{Transformed, TreeNode};
use datafusion_expr::{Expr, Filter, LogicalPlan, Projection};
use indexmap::IndexSet;

use crate::functions::kernel::called;

type Planned<T> = datafusion_common::Result<T>;

fn is_field(expr: &Expr) -> bool {
    let is_row = |row: &Expr| row.try_as_col().is_some() || is_field(row);
    matches!(expr, Expr::ScalarFunction(_))
        && matches!(called(expr), Some((name, [row])) if name.starts_with('.') && is_row(row))
}

pub fn take_early(node: LogicalPlan) -> Planned<Transformed<LogicalPlan>> {
    let LogicalPlan::Projection(projection) = &node else { return Ok(Transformed::no(node)) };
    let has_case = |expr: &Expr| expr.exists(|part| Ok(matches!(part, Expr::Case(_)))).unwrap_or(false);
    let (input, predicate) = match projection.input.as_ref() {
        LogicalPlan::Filter(filter) => (&filter.input, Some(&filter.predicate)),
        _ if projection.expr.iter().any(has_case) => (&projection.input, None),
        _ => return Ok(Transformed::no(node)),
    };
    let (mut taken, name) = (IndexSet::new(), |index: usize| format!("$taken {index}"));
    let mut take = |expr: &Expr| {
        let mut each = |part: Expr| match is_field(&part) || part.try_as_col().is_some() {
            true => Transformed::yes(Column::new_unqualified(name(taken.insert_full(part).0)).into()),
            false => Transformed::no(part),
        };
        expr.clone().transform_down(|part| Ok(each(part))).map(|rewritten| rewritten.data)
    };
    let (exprs, predicate) =
        (projection.expr.iter().map(&mut take).collect::<Planned<Vec<_>>>()?, predicate.map(take).transpose()?);
    // The filter on a ROW_NUMBER must stay right above it.
    if !taken.iter().any(is_field) || input.exists(|below| Ok(matches!(below, LogicalPlan::Window(_))))? {
        return Ok(Transformed::no(node));
    }
    let named = taken.into_iter().enumerate().map(|(index, expr)| expr.alias(name(index))).collect();
    let mut below = LogicalPlan::Projection(Projection::try_new(named, input.clone())?);
    if let Some(predicate) = predicate {
        below = LogicalPlan::Filter(Filter::try_new(predicate, below.into())?);
    }
    Ok(Transformed::yes(LogicalPlan::Projection(Projection::try_new_with_schema(
        exprs,
        below.into(),
        projection.schema.clone(),
    )?)))
}
