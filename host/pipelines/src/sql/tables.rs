//! A stream as a table: its changes made rows, its computed fields, and its watermark.

use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef, TimeUnit};
use datafusion_common::tree_node::TreeNode;
use datafusion_common::{Column, TableReference};
use datafusion_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, TableSource, lit};
use stepwell_config::streams::StreamSpec;

use super::catalog::Catalog;
use super::nodes::{Kind, Streaming};
use crate::functions::bind;
use crate::problem::problem;
use crate::types::{MOMENT, engine_type, names_of, schema_of};
use crate::{Problem, Result};

/// A stream's records as they are stored.
pub struct Stored {
    pub name: String,
    schema: SchemaRef,
}

impl TableSource for Stored {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum View {
    Usual,
    /// `to_append`
    Envelopes,
    /// `to_change`
    LatestByKey,
}

fn column(name: &str) -> Expr {
    Expr::Column(Column::new_unqualified(name))
}

fn project(input: LogicalPlan, exprs: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    Ok(LogicalPlanBuilder::from(input).project(exprs)?.build()?)
}

pub fn table(catalog: &Catalog, name: &str, stream: &StreamSpec, view: View) -> Result<LogicalPlan> {
    let stored = stream.envelope(&stream.schema.columns);
    let source = Stored {
        name: name.to_owned(),
        schema: schema_of(stored.iter().map(|each| (&each.name, engine_type(&each.data_type.kind)))),
    };
    let scan = LogicalPlanBuilder::scan(TableReference::bare(name), Arc::new(source), None)?.build()?;
    let rows = match (view, stream.is_change) {
        (View::Usual, false) => with_own_expressions(catalog, name, stream, scan)?,
        (View::Usual, true) => with_own_expressions(catalog, name, stream, changed_rows(stream, scan)?)?,
        (View::Envelopes, true) => scan,
        (View::LatestByKey, false) if !stream.key.is_empty() => {
            let keys = stream.key.iter().chain(&stream.key).map(|name| column(name));
            Streaming::plan(
                Kind::Upsert,
                with_own_expressions(catalog, name, stream, scan)?,
                [lit(false)].into_iter().chain(keys).collect(),
                Vec::new(),
            )?
        }
        (View::LatestByKey, false) => {
            return Err(problem(format!("`{name}` has no key to tell its rows apart"), "give it a `partition_key`"));
        }
        (_, is_change) => {
            return Err(problem(
                format!("`{name}` is {} stream already", if is_change { "a change" } else { "an append" }),
                "read it as it is",
            ));
        }
    };
    Ok(LogicalPlanBuilder::from(rows).alias(TableReference::bare(name))?.build()?)
}

/// The old row comes from state, since an envelope often has only its key.
fn changed_rows(stream: &StreamSpec, scan: LogicalPlan) -> Result<LogicalPlan> {
    let schema = scan.schema().clone();
    let field = |row: &str, name: &str| bind("$FIELD", vec![column(row), lit(name)], &schema);
    let either = |first, second, name: &str| bind("COALESCE", vec![field(first, name)?, field(second, name)?], &schema);
    let value = |name: &String| {
        Ok(if stream.key.contains(name) { either("after", "before", name) } else { field("after", name) }?.alias(name))
    };
    let mut columns = stream.schema.columns.iter().map(|each| value(&each.name)).collect::<Result<Vec<_>>>()?;
    let old_name = |name: &String| format!("$before {name}");
    columns.push(column("op").eq(lit("d")).alias("$deleted"));
    columns.extend(
        stream
            .key
            .iter()
            .map(|name| Ok(either("before", "after", name)?.alias(old_name(name))))
            .collect::<Result<Vec<_>>>()?,
    );
    let told = ["$deleted".to_owned()].into_iter().chain(stream.key.clone()).chain(stream.key.iter().map(old_name));
    Streaming::plan(Kind::Upsert, project(scan, columns)?, told.map(|name| column(&name)).collect(), Vec::new())
}

fn with_own_expressions(catalog: &Catalog, name: &str, stream: &StreamSpec, rows: LogicalPlan) -> Result<LogicalPlan> {
    let read = |what: String, text: &str, over: &LogicalPlan| {
        let in_stream = |problem: Problem| problem.within(&format!("{what} of `{name}`"));
        let expr = catalog.expression(text, over.schema()).map_err(in_stream)?;
        match expr.exists(|part| {
            Ok(matches!(part, Expr::AggregateFunction(_) | Expr::WindowFunction(_) | Expr::ScalarSubquery(_)))
        })? {
            true => Err(in_stream(problem("there is more than one record's values", "use a pipeline for that"))),
            false => Ok(expr),
        }
    };
    let field = |field: &String| match stream.schema.computed.iter().find(|(computed, _)| computed == field) {
        Some((_, text)) => read(format!("the field `{field}`"), text, &rows).map(|expr| expr.alias(field)),
        None => Ok(column(field)),
    };
    let fields = stream.schema.names.iter().map(field).collect::<Result<Vec<_>>>()?;
    let rows = project(rows, fields)?;
    let Some((field, text)) = &stream.schema.watermark else { return Ok(rows) };
    let watermark = read("the watermark".into(), text, &rows)?;
    for expr in [&column(field), &watermark] {
        let data_type = expr.get_type(rows.schema())?;
        if !matches!(data_type, DataType::Timestamp(TimeUnit::Second | TimeUnit::Millisecond, _)) {
            return Err(problem(
                format!("the watermark of `{name}` is on {}", names_of([&data_type])),
                format!("make it {}", names_of([&MOMENT])),
            ));
        }
    }
    Streaming::plan(Kind::Watermark, rows, vec![column(field), watermark], Vec::new())
}
