//! Takes the fields that a query needs out of their rows before a filter, which would otherwise copy the rows whole.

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
    let LogicalPlan::Filter(filter) = projection.input.as_ref() else { return Ok(Transformed::no(node)) };
    let (mut taken, name) = (IndexSet::new(), |index: usize| format!("$taken {index}"));
    let mut take = |expr: &Expr| {
        let mut each = |part: Expr| match is_field(&part) || part.try_as_col().is_some() {
            true => Transformed::yes(Column::new_unqualified(name(taken.insert_full(part).0)).into()),
            false => Transformed::no(part),
        };
        expr.clone().transform_down(|part| Ok(each(part))).map(|rewritten| rewritten.data)
    };
    let (exprs, predicate) =
        (projection.expr.iter().map(&mut take).collect::<Planned<Vec<_>>>()?, take(&filter.predicate)?);
    // The filter on a ROW_NUMBER must stay right above it.
    if !taken.iter().any(is_field) || filter.input.exists(|below| Ok(matches!(below, LogicalPlan::Window(_))))? {
        return Ok(Transformed::no(node));
    }
    let below = Projection::try_new(
        taken.into_iter().enumerate().map(|(index, expr)| expr.alias(name(index))).collect(),
        filter.input.clone(),
    )?;
    let filtered = LogicalPlan::Filter(Filter::try_new(predicate, LogicalPlan::Projection(below).into())?);
    Ok(Transformed::yes(LogicalPlan::Projection(Projection::try_new_with_schema(
        exprs,
        filtered.into(),
        projection.schema.clone(),
    )?)))
}
