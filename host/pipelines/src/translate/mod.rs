//! Makes operators of a logical plan, and works out which results are updated and which columns are times.

mod aggregates;
mod join;
mod meaning;
mod output;
mod over;
mod shapes;
mod streaming;
mod term;

use arrow::datatypes::DataType;
use datafusion_common::DFSchema;
use datafusion_common::tree_node::TreeNode;
use datafusion_expr::execution_props::ExecutionProps;
use datafusion_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion_expr::{Expr, ExprSchemable, LogicalPlan, TableScan};
use indexmap::IndexSet;

pub use output::{Output, output};
use shapes::{bare, limited, narrowing};

use crate::Result;
use crate::codec::Codec;
use crate::functions::kernel::{called, watched};
use crate::operators::source::Scan;
use crate::operators::stateless::{Filter, Project, Union};
use crate::operators::windows::Timing;
use crate::operators::{Formula, Operator};
use crate::plan_size::check_expression;
use crate::problem::{problem, unsupported};
use crate::sql::Stored;
use crate::sql::nodes::Streaming;
use crate::types::names_of;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Plain,
    EventTime,
    /// `PROCTIME()`.
    Clock,
    /// What was the event time before a window was put on it.
    RecordTime,
    WindowStart,
    WindowEnd,
    /// It would have another value when its row is taken back.
    Unsteady,
}

/// What is known of an operator's output.
#[derive(Clone)]
pub struct Flow {
    roles: Vec<Role>,
    /// What makes it take rows back, if anything does.
    pub updated_by: Option<&'static str>,
    /// Columns that no two of its rows share.
    key: Option<Vec<usize>>,
}

/// Operators in the order that they run, each with how many of the outputs before it are its inputs.
#[derive(Default)]
pub struct Program {
    pub stages: Vec<(usize, Box<dyn Operator>)>,
    pub inputs: IndexSet<String>,
    pub uses_clock: bool,
    /// The index of the one that was last scanned.
    last_input: usize,
}

/// A plan with what is known of its output, as the input of another.
struct Input<'a> {
    schema: &'a DFSchema,
    flow: Flow,
}

impl Input<'_> {
    fn index_of(&self, expr: &Expr) -> Option<usize> {
        self.schema.maybe_index_of_column(bare(expr).try_as_col()?)
    }

    fn is_unsteady(&self, expr: &Expr) -> bool {
        let has_such_column = expr
            .column_refs()
            .into_iter()
            .filter_map(|column| self.schema.maybe_index_of_column(column))
            .any(|index| self.flow.roles[index] == Role::Unsteady);
        self.flow.updated_by.is_some() && (has_such_column || expr.is_volatile())
    }

    fn role_of(&self, expr: &Expr) -> Role {
        match self.index_of(expr) {
            Some(index) => self.flow.roles[index],
            None if self.is_unsteady(expr) => Role::Unsteady,
            None if matches!(called(expr), Some(("PROCTIME", _))) => Role::Clock,
            None => Role::Plain,
        }
    }

    /// For what must find a row again when it is taken back.
    fn require_steady<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>, keeps_rows: bool) -> Result<()> {
        if exprs.into_iter().any(|expr| self.is_unsteady(expr))
            || (keeps_rows && self.flow.roles.contains(&Role::Unsteady))
        {
            return Err(unsupported(
                "working further on NOW(), RAND() or their like of rows that are updated",
                "compute it in the last SELECT",
            ));
        }
        Ok(())
    }

    fn formula(&self, expr: &Expr) -> Result<Formula> {
        if expr.exists(|part| Ok(matches!(part, Expr::InSubquery(_) | Expr::Exists(_) | Expr::ScalarSubquery(_))))? {
            return Err(unsupported("a subquery in this place", "put it in WHERE, or join it"));
        }
        check_expression(expr)?;
        let (props, context) = (ExecutionProps::new(), PhysicalPlanningContext::default());
        let formula = datafusion_physical_expr::create_physical_expr(bare(expr), self.schema, &props, &context)?;
        watched(formula, self.schema.as_arrow())
    }

    fn formulas<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Vec<Formula>> {
        exprs.into_iter().map(|expr| self.formula(expr)).collect()
    }

    fn condition(&self, expr: &Expr) -> Result<Formula> {
        self.require_steady([expr], false)?;
        match expr.get_type(self.schema)? {
            DataType::Boolean | DataType::Null => self.formula(expr),
            other => Err(problem(format!("a condition is {}", names_of([&other])), "compare it with something")),
        }
    }

    fn codec(&self, exprs: &[Expr]) -> Result<Codec> {
        Codec::new(exprs.iter().map(|expr| expr.get_type(self.schema)).collect::<Result<Vec<_>, _>>()?)
    }

    fn row_codec(&self) -> Result<Codec> {
        Codec::new(self.schema.fields().iter().map(|field| field.data_type().clone()))
    }

    fn timing(&self, time: &Expr, what: &str) -> Result<Timing> {
        let role = self.role_of(time);
        if !matches!(role, Role::EventTime | Role::Clock) {
            let fix = "use the field that its stream's watermark is on, `window_time` or PROCTIME(), as it is and before any join or GROUP BY";
            let refusal = problem(format!("{what} needs a time attribute, and this is none"), fix);
            return Err(time.column_refs().into_iter().fold(refusal, |refusal, column| refusal.at_column(column)));
        }
        Ok(Timing { time: self.formula(time)?, is_clock: role == Role::Clock })
    }

    /// The index of the one that is a window's end, if its start is among them too.
    fn window_end(&self, exprs: &[Expr]) -> Option<usize> {
        let position = |role| exprs.iter().position(|expr| self.role_of(expr) == role);
        position(Role::WindowStart).and(position(Role::WindowEnd))
    }
}

impl Flow {
    /// For after an operator that holds rows back for any length of time.
    fn without_times(&self) -> Vec<Role> {
        vec![Role::Plain; self.roles.len()]
    }
}

impl Program {
    fn push(&mut self, inputs: usize, operator: impl Operator + 'static) {
        self.stages.push((inputs, Box::new(operator)));
    }

    fn input<'a>(&mut self, plan: &'a LogicalPlan) -> Result<Input<'a>> {
        Ok(Input { flow: self.add(plan)?, schema: plan.schema() })
    }

    pub fn add(&mut self, plan: &LogicalPlan) -> Result<Flow> {
        match plan {
            LogicalPlan::TableScan(scan) => self.scan(scan),
            LogicalPlan::SubqueryAlias(alias) => self.add(&alias.input),
            LogicalPlan::Projection(projection) => {
                let input = self.input(&projection.input)?;
                self.project(input, &projection.expr)
            }
            LogicalPlan::Filter(filter) => {
                let input = match limited(filter) {
                    Some((window, limit)) => {
                        let ranked = Input {
                            flow: self.rank(window, limit).map_err(|problem| problem.near("ROW_NUMBER"))?,
                            schema: &window.schema,
                        };
                        match narrowing(filter) {
                            Some(narrowing) => {
                                Input { flow: self.project(ranked, &narrowing.expr)?, schema: &narrowing.schema }
                            }
                            None => ranked,
                        }
                    }
                    None => self.input(&filter.input)?,
                };
                self.push(1, Filter(input.condition(&filter.predicate)?));
                Ok(input.flow)
            }
            LogicalPlan::Union(union) => {
                let flows = union.inputs.iter().map(|input| self.add(input)).collect::<Result<Vec<_>>>()?;
                self.push(flows.len(), Union);
                let role = |index: usize| {
                    let roles = || flows.iter().map(|flow| flow.roles[index]);
                    roles()
                        .find(|role| *role == Role::Unsteady || roles().all(|other| other == *role))
                        .unwrap_or(Role::Plain)
                };
                Ok(Flow {
                    roles: (0..union.schema.fields().len()).map(role).collect(),
                    updated_by: flows.iter().find_map(|flow| flow.updated_by),
                    key: None,
                })
            }
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate).map_err(|problem| problem.near("GROUP")),
            LogicalPlan::Join(join) => self.join(join).map_err(|problem| problem.near("JOIN")),
            LogicalPlan::Window(window) => self.over(window).map_err(|problem| problem.near("OVER")),
            LogicalPlan::Extension(extension)
                if let Some(node) = extension.node.as_any().downcast_ref::<Streaming>() =>
            {
                self.streaming(node)
            }
            LogicalPlan::EmptyRelation(_) | LogicalPlan::Values(_) => {
                Err(unsupported("a query that reads no stream", "select FROM a stream")
                    .near(if matches!(plan, LogicalPlan::Values(_)) { "VALUES" } else { "SELECT" }))
            }
            other => Err(unsupported(
                &format!("this query's `{:.80}`", other.display().to_string()),
                "write it in another way",
            )),
        }
    }

    fn scan(&mut self, scan: &TableScan) -> Result<Flow> {
        let stored = (scan.source.as_ref() as &dyn std::any::Any)
            .downcast_ref::<Stored>()
            .ok_or_else(|| crate::Problem::fault("a table is no stream"))?;
        let (input, schema) = (self.inputs.insert_full(stored.name.clone()).0, scan.source.schema());
        let wanted = scan.projection.clone().unwrap_or_else(|| (0..schema.fields().len()).collect());
        self.last_input = input;
        self.push(
            0,
            Scan {
                input,
                columns: wanted.iter().map(|index| (*index, schema.field(*index).data_type().clone())).collect(),
            },
        );
        Ok(Flow { roles: vec![Role::Plain; wanted.len()], updated_by: None, key: None })
    }

    fn project(&mut self, input: Input, exprs: &[Expr]) -> Result<Flow> {
        self.push(1, Project(input.formulas(exprs)?));
        let moved = |index: &usize| exprs.iter().position(|expr| input.index_of(expr) == Some(*index));
        let key = input.flow.key.as_ref().and_then(|key| key.iter().map(moved).collect());
        Ok(Flow { roles: exprs.iter().map(|expr| input.role_of(expr)).collect(), key, ..input.flow })
    }
}
