//! What DataFusion's planner is told: the streams, and how to bind each call.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion_common::config::ConfigOptions;
use datafusion_common::{Column, DFSchema, TableReference};
use datafusion_expr::expr::{AggregateFunction, WindowFunction};
use datafusion_expr::planner::{
    ContextProvider, ExprPlanner, PlannerResult, RawAggregateExpr, RawScalarExpr, RawWindowExpr, RelationPlanner,
};
use datafusion_expr::{AggregateUDF, Expr, HigherOrderUDF, LogicalPlan, ScalarUDF, TableSource, WindowUDF};
use datafusion_sql::planner::{NullOrdering, ParserOptions, PlannerContext, SqlToRel};
use datafusion_sql::sqlparser::ast::{Ident, Query, Statement};
use parking_lot::Mutex;
use stepwell_config::source::one_of;
use stepwell_config::streams::StreamSpec;
use stepwell_streams::query::StreamSpecs;

use super::parser::{expect_end, parser};
use super::rewrite::{parts_of_name, rewrite};
use crate::functions::aggregates::{self, Aggregate};
use crate::functions::{bind, collections, kernel};
use crate::problem::{NO_SUCH_STREAM, problem};
use crate::{Problem, Result};

type Planned<T> = datafusion_common::Result<PlannerResult<T>>;

#[derive(Clone)]
pub struct Catalog {
    streams: Arc<StreamSpecs>,
    options: Arc<ConfigOptions>,
    binder: Arc<Binder>,
    binders: [Arc<dyn ExprPlanner>; 1],
    relations: Vec<Arc<dyn RelationPlanner>>,
}

impl Catalog {
    pub fn new(streams: &StreamSpecs) -> Self {
        let binder = Arc::new(Binder::default());
        Self {
            streams: Arc::new(streams.clone()),
            options: Arc::default(),
            binders: [binder.clone()],
            relations: Vec::new(),
            binder,
        }
    }

    pub fn stream(&self, name: &Ident) -> Result<&StreamSpec> {
        self.streams.get(&name.value).ok_or_else(|| {
            let fix = if self.streams.is_empty() {
                "apply it first, or with this".into()
            } else {
                one_of(&name.value, self.streams.keys().map(String::as_str).take(50))
            };
            problem(format!("there is no stream `{:.140}`", name.value), fix).coded(NO_SUCH_STREAM).at(name.span.start)
        })
    }

    fn planner(&self) -> SqlToRel<'_, Self> {
        let options = ParserOptions {
            enable_ident_normalization: false,
            collect_spans: true,
            map_string_types_to_utf8view: false,
            default_null_ordering: NullOrdering::NullsMin,
            ..ParserOptions::new()
        };
        SqlToRel::new_with_options(self, options)
    }

    fn explain(&self, error: datafusion_common::DataFusionError) -> Problem {
        self.binder.unheard.lock().take().unwrap_or_else(|| error.into())
    }

    pub fn plan(&self, query: Box<Query>, relations: Arc<dyn RelationPlanner>) -> Result<LogicalPlan> {
        let whole = Self { relations: vec![relations], ..self.clone() };
        whole.planner().sql_statement_to_plan(Statement::Query(query)).map_err(|error| self.explain(error))
    }

    /// Of a stream's own: a computed field's, or a watermark's.
    pub fn expression(&self, text: &str, schema: &DFSchema) -> Result<Expr> {
        let mut parser = parser(text)?;
        let mut expr = parser.parse_expr()?;
        expect_end(&mut parser)?;
        rewrite(&mut expr)?;
        self.planner().sql_to_expr(expr, schema, &mut PlannerContext::new()).map_err(|error| self.explain(error))
    }
}

impl ContextProvider for Catalog {
    /// The relation planner finds the streams.
    fn get_table_source(&self, name: TableReference) -> datafusion_common::Result<Arc<dyn TableSource>> {
        Err(problem(format!("there is no stream `{name}`"), "name a stream alone, in `backticks` if it has a hyphen")
            .into())
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        &self.binders
    }

    fn get_relation_planners(&self) -> &[Arc<dyn RelationPlanner>] {
        &self.relations
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.get_aggregate_meta(name).is_none().then(|| kernel::marker(name, DataType::Null))
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        let (name, is_over, place) = parts_of_name(name)?;
        aggregates::NAMES
            .split(' ')
            .any(|each| each == name)
            .then(|| Arc::new(Aggregate::new(name, is_over, place).into()))
    }

    fn get_higher_order_meta(&self, _: &str) -> Option<Arc<HigherOrderUDF>> {
        None
    }

    fn get_window_meta(&self, _: &str) -> Option<Arc<WindowUDF>> {
        None
    }

    fn get_variable_type(&self, _: &[String]) -> Option<DataType> {
        None
    }

    fn options(&self) -> &ConfigOptions {
        &self.options
    }

    fn udf_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn udaf_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn udwf_names(&self) -> Vec<String> {
        Vec::new()
    }
}

#[derive(Debug, Default)]
struct Binder {
    /// DataFusion drops the error of a dotted name, and gives its own.
    unheard: Mutex<Option<Problem>>,
}

impl ExprPlanner for Binder {
    fn plan_scalar(&self, call: RawScalarExpr, schema: &DFSchema) -> Planned<RawScalarExpr> {
        let (name, _, place) = parts_of_name(call.func.name()).ok_or_else(|| Problem::fault("a call has no place"))?;
        Ok(PlannerResult::Planned(bind(name, call.args, schema).map_err(|problem| problem.at(place))?))
    }

    /// As it is, but with no alias made of its placed name.
    fn plan_aggregate(&self, call: RawAggregateExpr) -> Planned<RawAggregateExpr> {
        let RawAggregateExpr { func, args, distinct, filter, .. } = call;
        Ok(PlannerResult::Planned(Expr::AggregateFunction(AggregateFunction::new_udf(
            func,
            args,
            distinct,
            filter,
            Vec::new(),
            None,
        ))))
    }

    fn plan_window(&self, call: RawWindowExpr) -> Planned<RawWindowExpr> {
        let RawWindowExpr { func_def, args, partition_by, order_by, filter, distinct, .. } = call;
        let mut planned = WindowFunction::new(func_def, args);
        (planned.params.partition_by, planned.params.order_by) = (partition_by, order_by);
        (planned.params.filter, planned.params.distinct) = (filter, distinct);
        Ok(PlannerResult::Planned(planned.into()))
    }

    fn plan_compound_identifier(
        &self,
        field: &Field,
        table: Option<&TableReference>,
        names: &[String],
    ) -> Planned<Vec<Expr>> {
        let row = Expr::Column(Column::new(table.cloned(), field.name()));
        let found = collections::field(row, field.data_type(), &names.join("."));
        Ok(PlannerResult::Planned(found.inspect_err(|problem| *self.unheard.lock() = Some(problem.clone()))?))
    }
}
