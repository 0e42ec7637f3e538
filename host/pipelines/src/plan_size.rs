//! Limits on a plan's size. A short text can stand for a vast plan: an operator may repeat its operand, a `WITH` may be
//! used many times, and the optimiser writes a column's expression out wherever a filter names it.
//!
//! Sizes are in nodes of an expression. A long text counts as several.

use arrow::datatypes::DataType;
use datafusion_common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion_common::{Column, DFSchema};
use datafusion_expr::{Expr, ExprSchemable, LogicalPlan};
use datafusion_optimizer::{OptimizerConfig, OptimizerRule};

use crate::problem::problem;
use crate::{Problem, Result, budget};

pub const BYTES_IN_A_NODE: usize = 256;
const MOST_NODES_IN_A_CALL: usize = 20_000;
pub const MOST_NODES: usize = 500_000;
/// With each use of a `WITH` written out.
const MOST_STEPS: usize = 1000;
const MOST_WORK: usize = 200_000;
/// An expression is evaluated by recursion, on an ordinary stack.
const MOST_DEPTH: usize = 700;
const MOST_TYPE_NODES: usize = 10_000;
const MOST_TYPE_DEPTH: usize = 64;

#[derive(Clone, Copy)]
struct Measure {
    nodes: usize,
    depth: usize,
    /// The nodes that DataFusion visits to find its type. It goes twice through a call inside a `CASE`.
    work: usize,
    is_case: bool,
}

impl Measure {
    const COLUMN: Self = Self { nodes: 1, depth: 1, work: 1, is_case: false };

    /// `written_for` gives the measure of a column whose expression will be written in its place.
    fn of(expr: &Expr, written_for: &dyn Fn(&Column) -> Option<Self>) -> Self {
        let text_bytes = match expr {
            Expr::Alias(alias) => return Self::of(&alias.expr, written_for),
            Expr::Column(column) if let Some(measure) = written_for(column) => return measure,
            Expr::Column(column) => column.name.len(),
            Expr::Literal(value, _) => value.size(),
            Expr::ScalarFunction(call) => call.name().len(),
            _ => 0,
        };
        let is_case = matches!(expr, Expr::Case(_));
        let mut whole = Self { nodes: 1 + text_bytes / BYTES_IN_A_NODE, is_case, ..Self::COLUMN };
        // The visitor never fails.
        let _ = expr.apply_children(|child| {
            let part = Self::of(child, written_for);
            let visits = if is_case && !part.is_case && !matches!(child, Expr::IsNotNull(_)) { 2 } else { 1 };
            whole = Self {
                nodes: whole.nodes.saturating_add(part.nodes),
                depth: whole.depth.max(part.depth + 1),
                work: whole.work.saturating_add(part.work.saturating_mul(visits)),
                is_case,
            };
            Ok(TreeNodeRecursion::Continue)
        });
        whole
    }

    fn max(self, other: Self) -> Self {
        Self {
            nodes: self.nodes.max(other.nodes),
            depth: self.depth.max(other.depth),
            work: self.work.max(other.work),
            is_case: false,
        }
    }

    fn check(self) -> Result<Self> {
        let fix = "compute its parts in a WITH, or in another pipeline";
        if self.depth > MOST_DEPTH {
            Err(problem("with those of its subqueries, an expression nests more than 700 deep", fix))
        } else if self.nodes > MOST_NODES {
            Err(Problem::too_large_to_plan())
        } else if self.work > MOST_WORK {
            Err(problem("too many CASE, IF or COALESCE stand inside one another", fix))
        } else {
            Ok(self)
        }
    }
}

pub fn nodes_of(expr: &Expr) -> usize {
    Measure::of(expr, &|_| None).nodes
}

/// Of one that is about to be run.
pub fn check_expression(expr: &Expr) -> Result<()> {
    Measure::of(expr, &|_| None).check().map(drop)
}

/// The optimiser makes a `CASE` of plain booleans into `AND` and `OR`, with all the earlier conditions in each branch.
fn copies_of(expr: &Expr, data_type: &DataType) -> usize {
    let is_plain = |expr: &Expr| matches!(expr, Expr::Column(_) | Expr::Literal(..));
    match (expr, data_type) {
        (Expr::Case(case), DataType::Boolean)
            if case.when_then_expr.iter().all(|(when, then)| is_plain(when) && is_plain(then)) =>
        {
            case.when_then_expr.len()
        }
        _ => 1,
    }
}

/// It stops counting once it is past the limit, which a type that nests too deeply is too.
fn type_nodes(data_type: &DataType, depth: usize) -> usize {
    let fields = match data_type {
        _ if depth > MOST_TYPE_DEPTH => return MOST_TYPE_NODES + 1,
        DataType::List(inner) | DataType::Map(inner, _) => std::slice::from_ref(inner),
        DataType::Struct(fields) => &fields[..],
        _ => &[],
    };
    let mut nodes = 1;
    for field in fields {
        nodes += field.name().len() / BYTES_IN_A_NODE + type_nodes(field.data_type(), depth + 1);
        if nodes > MOST_TYPE_NODES {
            break;
        }
    }
    nodes
}

/// Of a call that has just been bound, and whose arguments had `given` nodes.
pub fn check_call(call: &Expr, given: usize, schema: &DFSchema) -> Result<()> {
    let (measure, data_type) = (Measure::of(call, &|_| None), call.get_type(schema)?);
    let nodes = measure.nodes * copies_of(call, &data_type);
    if nodes > MOST_NODES_IN_A_CALL {
        return Err(problem("this expression is too large", "give its parts names in a subquery"));
    }
    measure.check()?;
    if type_nodes(&data_type, 0) > MOST_TYPE_NODES {
        return Err(problem("this value's type has more than 10,000 parts, or nests more than 64 deep", "flatten it"));
    }
    budget::spend(nodes.saturating_sub(given) * BYTES_IN_A_NODE)
}

pub fn check_plan(plan: &LogicalPlan) -> Result<()> {
    budget::check()?;
    let (mut steps, mut nodes) = (0, 0);
    plan.apply_with_subqueries(|step| {
        steps += 1;
        nodes += step.schema().fields().iter().map(|field| type_nodes(field.data_type(), 0)).sum::<usize>();
        step.apply_expressions(|expr| {
            nodes += nodes_of(expr);
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(if steps > MOST_STEPS || nodes > MOST_NODES { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    })?;
    if steps > MOST_STEPS {
        return Err(problem("the query has more than 1,000 steps", "split it into several pipelines"));
    }
    if nodes > MOST_NODES { Err(Problem::too_large_to_plan()) } else { Ok(()) }
}

/// A plan's columns, as the optimiser may write them out above it.
struct WrittenOut {
    /// In a filter that is pushed down to the scans.
    pushed: Vec<Measure>,
    /// In a projection that is merged with those right beneath it. Empty if there is none.
    merged: Vec<Measure>,
    /// How many scans a filter may be copied to.
    scans: usize,
}

/// Adds the nodes of the plan's conditions to `total`.
fn written_out(plan: &LogicalPlan, total: &mut usize) -> Result<WrittenOut> {
    let mut inputs = Vec::new();
    for input in plan.inputs() {
        inputs.push((input.schema(), written_out(input, total)?));
    }
    let scans = inputs.iter().map(|(_, input)| input.scans).sum::<usize>().max(1);
    let find = |column: &Column| {
        inputs.iter().find_map(|(schema, input)| Some((input, schema.maybe_index_of_column(column)?)))
    };
    let push = |expr: &Expr| Measure::of(expr, &|column| find(column).map(|(input, index)| input.pushed[index]));
    let merge = |expr: &Expr| {
        // A column that is used twice is computed once, where it is.
        let uses = expr.column_refs_counts();
        let written_for = |column: &Column| {
            let (input, index) = find(column).filter(|_| uses.get(column) == Some(&1))?;
            input.merged.get(index).copied()
        };
        Measure::of(expr, &written_for).check()
    };
    let condition = match plan {
        LogicalPlan::Filter(filter) => Some(&filter.predicate),
        LogicalPlan::Join(join) => join.filter.as_ref(),
        _ => None,
    };
    if let Some(condition) = condition {
        *total += push(condition).check()?.nodes * scans;
    }
    let width = plan.schema().fields().len();
    let largest =
        |index: usize| inputs.iter().map(|(_, input)| input.pushed[index]).fold(Measure::COLUMN, Measure::max);
    let mut pushed: Vec<Measure> = match plan {
        LogicalPlan::Projection(projection) => projection.expr.iter().map(push).collect(),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.iter().map(push).collect(),
        LogicalPlan::Union(_) => (0..width).map(largest).collect(),
        _ => inputs.iter().flat_map(|(_, input)| input.pushed.clone()).collect(),
    };
    pushed.resize(width, Measure::COLUMN);
    let merged = match plan {
        LogicalPlan::Projection(projection) => projection.expr.iter().map(merge).collect::<Result<_>>()?,
        LogicalPlan::Filter(_) => inputs[0].1.merged.clone(),
        _ => Vec::new(),
    };
    Ok(WrittenOut { pushed, merged, scans })
}

/// Stands before the rules that push filters down and merge projections, and changes nothing.
#[derive(Debug)]
pub struct CheckGrowth;

impl OptimizerRule for CheckGrowth {
    fn name(&self) -> &str {
        "check_growth"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> datafusion_common::Result<Transformed<LogicalPlan>> {
        let mut total = 0;
        written_out(&plan, &mut total)?;
        if total > MOST_NODES { Err(Problem::too_large_to_plan().into()) } else { Ok(Transformed::no(plan)) }
    }
}
