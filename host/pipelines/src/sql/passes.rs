//! What is done to a plan before it is translated: streaming nodes take their places, and DataFusion optimises.

use std::sync::Arc;
use std::time::Duration;

use datafusion_common::config::ConfigOptions;
use datafusion_common::tree_node::{Transformed, TreeNode};
use datafusion_common::{Column, JoinType};
use datafusion_expr::{Aggregate, Expr, ExprSchemable, Join, LogicalPlan, LogicalPlanBuilder, lit};
use datafusion_optimizer::{self as rules, Optimizer, OptimizerContext};

use super::nodes::{Kind, Streaming, Windowing};
use super::relations::UNNEST;
use crate::Result;
use crate::budget::Budget;
use crate::functions::Call;
use crate::functions::group_windows::GROUP_WINDOWS;
use crate::functions::kernel::called;
use crate::plan_size::{CheckGrowth, check_plan};
use crate::problem::unsupported;

/// For working out calls of constants. Those that do not fit are left for the run, which has limits of its own.
const FOLDING_BYTES: usize = 8 << 20;
const FOLDING_TIME: Duration = Duration::from_secs(2);

pub fn prepare(plan: LogicalPlan) -> Result<LogicalPlan> {
    check_plan(&plan)?;
    let plan = plan.transform_up_with_subqueries(|node| {
        let node =
            node.map_expressions(|expr| expr.transform_up(|part| Ok(Transformed::yes(check_subquery(part)?))))?.data;
        Ok(Transformed::yes(match node {
            LogicalPlan::Join(join) => unnest(join)?,
            LogicalPlan::Aggregate(aggregate) => group_window(aggregate)?,
            other => other,
        }))
    })?;
    let mut options = ConfigOptions::default();
    options.optimizer.enable_physical_uncorrelated_scalar_subquery = false;
    // Only rules that hold for a result that never ends.
    let optimizer = Optimizer::with_rules(vec![
        Arc::new(rules::simplify_expressions::SimplifyExpressions::new()),
        Arc::new(rules::replace_distinct_aggregate::ReplaceDistinctWithAggregate::new()),
        Arc::new(rules::decorrelate_predicate_subquery::DecorrelatePredicateSubquery::new()),
        Arc::new(rules::scalar_subquery_to_join::ScalarSubqueryToJoin::new()),
        Arc::new(rules::extract_equijoin_predicate::ExtractEquijoinPredicate::new()),
        Arc::new(rules::eliminate_cross_join::EliminateCrossJoin::new()),
        Arc::new(CheckGrowth),
        Arc::new(rules::push_down_filter::PushDownFilter::new()),
        Arc::new(rules::common_subexpr_eliminate::CommonSubexprEliminate::new()),
        Arc::new(rules::optimize_projections::OptimizeProjections::new()),
    ]);
    let context = OptimizerContext::new_with_config_options(options.into());
    let plan =
        Budget::for_planning(FOLDING_BYTES, FOLDING_TIME).run(|| optimizer.optimize(plan.data, &context, |_, _| {}))?;
    Ok(plan.transform_up(super::fields::take_early)?.data)
}

fn check_subquery(expr: Expr) -> Result<Expr> {
    match &expr {
        Expr::ScalarSubquery(inner) if inner.subquery.max_rows().is_none_or(|rows| rows > 1) => Err(unsupported(
            "a subquery as a value that may have several rows",
            "make it an aggregate with no GROUP BY, or join it",
        )),
        Expr::InSubquery(inner) if inner.negated => {
            Err(unsupported("NOT IN with a subquery", "write NOT EXISTS").near("IN"))
        }
        _ => Ok(expr),
    }
}

/// A join with `UNNEST` is one node.
fn unnest(join: Join) -> Result<LogicalPlan> {
    let mut right = join.right.as_ref();
    let args = loop {
        right = match right {
            LogicalPlan::Projection(items) if let Some((UNNEST, args)) = items.expr.first().and_then(called) => {
                break args;
            }
            LogicalPlan::Projection(inner) => &inner.input,
            LogicalPlan::SubqueryAlias(inner) => &inner.input,
            LogicalPlan::Subquery(inner) => &inner.subquery,
            _ => return Ok(LogicalPlan::Join(join)),
        };
    };
    let own = |part| {
        Ok(if let Expr::OuterReferenceColumn(_, column) = part {
            Transformed::yes(Expr::Column(column))
        } else {
            Transformed::no(part)
        })
    };
    let condition = join.filter.clone().filter(|condition| *condition != lit(true));
    let keeps_empty = join.join_type == JoinType::Left;
    if keeps_empty && condition.is_some() {
        return Err(unsupported("a condition on LEFT JOIN UNNEST", "write ON TRUE").near(UNNEST));
    }
    let kind = Kind::Unnest { keeps_empty, spreads_rows: args[1] == lit(true), is_numbered: args[2] == lit(true) };
    let added = join.right.schema().iter().map(|(table, field)| (table.cloned(), field.clone())).collect();
    let items = LogicalPlanBuilder::from(Streaming::plan(
        kind,
        (*join.left).clone(),
        vec![args[0].clone().transform_up(own)?.data],
        added,
    )?);
    Ok(if let Some(condition) = condition { items.filter(condition)? } else { items }.build()?)
}

/// The older `GROUP BY TUMBLE(...)`, as a table function under the aggregate.
fn group_window(aggregate: Aggregate) -> Result<LogicalPlan> {
    let is_bound =
        |key: &Expr| called(key).is_some_and(|(name, _)| GROUP_WINDOWS[0].0.split(' ').any(|each| each == name));
    let (bounds, keys): (Vec<Expr>, Vec<Expr>) = aggregate.group_expr.iter().cloned().partition(is_bound);
    let Some((name, args)) = bounds.first().and_then(called) else { return Ok(LogicalPlan::Aggregate(aggregate)) };
    let (name, schema) = (name.trim_end_matches("_START"), aggregate.input.schema());
    let names: Vec<String> = bounds.iter().map(|bound| bound.schema_name().to_string()).collect();
    let names =
        names.try_into().map_err(|_| unsupported("grouping by more than one window", "group by one").near(name))?;
    let typed = args.iter().map(|arg| Ok((arg.clone(), arg.get_type(schema)?))).collect::<Result<Vec<_>>>()?;
    let windowing = Windowing::read(&Call::new(name, typed[1..].to_vec())).map_err(|problem| problem.near(name))?;
    let keys = keys.into_iter().filter(|_| matches!(windowing, Windowing::Session { .. }));
    let (exprs, added) =
        ([args[0].clone()].into_iter().chain(keys).collect(), Streaming::window_columns(names, typed[0].1.clone()));
    let input = Streaming::plan(Kind::Windows(windowing), (*aggregate.input).clone(), exprs, added)?;
    let by_column = |key: Expr| {
        if is_bound(&key) { Expr::Column(Column::new_unqualified(key.schema_name().to_string())) } else { key }
    };
    Ok(LogicalPlan::Aggregate(Aggregate::try_new(
        input.into(),
        aggregate.group_expr.into_iter().map(by_column).collect(),
        aggregate.aggr_expr,
    )?))
}
