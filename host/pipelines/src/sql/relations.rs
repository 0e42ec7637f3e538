//! What may stand after `FROM`.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion_common::{DFSchema, TableReference};
use datafusion_expr::planner::{PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning};
use datafusion_expr::{Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, lit};
use datafusion_sql::sqlparser::ast::{
    self, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, Spanned, TableAlias, TableFactor,
};
use datafusion_sql::sqlparser::tokenizer::Location;

use super::catalog::Catalog;
use super::nodes::{Kind, Streaming, Windowing};
use super::rewrite::parts_of_name;
use super::tables::{View, table};
use crate::Result;
use crate::functions::{Call, bind, cast, kernel};
use crate::plan_size::check_plan;
use crate::problem::{problem, unsupported};
use crate::types::{common, names_of, parts_of};

/// Stands for an item's column until the join with it has been made one node. It takes the array, whether rows are
/// spread over columns, whether items are numbered, and the column's index.
pub const UNNEST: &str = "UNNEST";

type Context<'a> = &'a mut dyn RelationPlannerContext;

pub struct Relations(pub Catalog);

impl std::fmt::Debug for Relations {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("Relations")
    }
}

/// A call's name, place and arguments.
fn opened(expr: &ast::Expr) -> Option<(String, Location, Vec<ast::Expr>)> {
    let ast::Expr::Function(ast::Function { name, args: FunctionArguments::List(list), .. }) = expr else {
        return None;
    };
    let (name, _, place) = parts_of_name(&name.0.last()?.as_ident()?.value)?;
    let args = list.args.iter().filter_map(|arg| {
        if let FunctionArg::Unnamed(FunctionArgExpr::Expr(arg)) = arg { Some(arg.clone()) } else { None }
    });
    Some((name.to_owned(), place, args.collect()))
}

impl RelationPlanner for Relations {
    fn plan_relation(&self, relation: TableFactor, context: Context) -> datafusion_common::Result<RelationPlanning> {
        let (plan, alias) = match relation {
            TableFactor::Table { ref name, ref alias, args: None, sample: None, .. }
                if let [part] = &name.0[..]
                    && let Some(name) = part.as_ident() =>
            {
                (self.named(name, context)?, alias.clone())
            }
            TableFactor::TableFunction { expr, alias } if let Some((name, place, args)) = opened(&expr) => {
                (self.function(&name, args, context).map_err(|problem| problem.at(place))?, alias)
            }
            TableFactor::UNNEST { alias, array_exprs, with_offset: false, with_ordinality, .. }
                if array_exprs.len() == 1 =>
            {
                (
                    unnest(&array_exprs[0], alias.as_ref(), with_ordinality, context)
                        .map_err(|problem| problem.near(UNNEST))?,
                    alias,
                )
            }
            TableFactor::Derived { lateral: false, sample: None, .. } | TableFactor::NestedJoin { .. } => {
                return Ok(RelationPlanning::Original(relation.into()));
            }
            other => {
                let fix = "name a stream, a subquery, UNNEST(...) or TABLE(TUMBLE(...))";
                return Err(unsupported("this kind of table", fix).at(other.span().start).into());
            }
        };
        check_plan(&plan)?;
        Ok(RelationPlanning::Planned(PlannedRelation::new(plan, alias).into()))
    }
}

impl Relations {
    fn named(&self, name: &Ident, context: Context) -> Result<LogicalPlan> {
        match context.get_cte(&TableReference::bare(name.value.as_str())) {
            Some(defined) => Ok(defined.clone()),
            None => table(&self.0, &name.value, self.0.stream(name)?, View::Usual)
                .map_err(|problem| problem.at(name.span.start)),
        }
    }

    fn input(&self, table: &ast::Expr, context: Context) -> Result<LogicalPlan> {
        match table {
            ast::Expr::Identifier(name) => self.named(name, context),
            ast::Expr::Subquery(subquery) => Ok(context.plan(TableFactor::Derived {
                lateral: false,
                subquery: subquery.clone(),
                alias: None,
                sample: None,
            })?),
            _ => Err(problem("this is no table", "write TABLE name")),
        }
    }

    fn function(&self, name: &str, args: Vec<ast::Expr>, context: Context) -> Result<LogicalPlan> {
        match (name, &args[..]) {
            ("TO_APPEND", [ast::Expr::Identifier(stream)]) => {
                table(&self.0, &stream.value, self.0.stream(stream)?, View::Envelopes)
            }
            ("TO_CHANGE", [ast::Expr::Identifier(stream)]) => {
                table(&self.0, &stream.value, self.0.stream(stream)?, View::LatestByKey)
            }
            ("TUMBLE" | "HOP" | "CUMULATE" | "SESSION", _) => self.windows(name, &args, context),
            _ if let Some(operation) = name.strip_prefix('$') => {
                let inputs = args.iter().map(|input| self.input(input, context)).collect::<Result<Vec<_>>>()?;
                combine(operation, inputs)
                    .map_err(|problem| problem.near(operation.split(' ').next().unwrap_or_default()))
            }
            _ => Err(unsupported(
                &format!("the table function {name:.40}"),
                "use TUMBLE, HOP, CUMULATE, SESSION, or to_change or to_append of a stream's name",
            )),
        }
    }

    fn windows(&self, name: &str, args: &[ast::Expr], context: Context) -> Result<LogicalPlan> {
        let inside = |index: usize, wanted: &str| {
            opened(args.get(index)?)
                .filter(|(name, _, args)| name == wanted && !args.is_empty())
                .map(|(_, _, args)| args)
        };
        let usage = || {
            problem(
                format!("{name} needs a table and its time"),
                format!("write {name}(TABLE name, DESCRIPTOR(column), INTERVAL ...)"),
            )
        };
        let (table, time) =
            inside(0, "$TABLE").zip(inside(1, "DESCRIPTOR").filter(|columns| columns.len() == 1)).ok_or_else(usage)?;
        let input = self.input(&table[0], context)?;
        let mut plan = |exprs: &[ast::Expr]| -> Result<Vec<(Expr, DataType)>> {
            let typed = |expr: &ast::Expr| {
                context
                    .sql_to_expr(expr.clone(), input.schema())
                    .and_then(|expr| Ok((expr.clone(), expr.get_type(input.schema())?)))
            };
            Ok(exprs.iter().map(typed).collect::<Result<_, _>>()?)
        };
        let (windowing, (exprs, types)): (_, (Vec<_>, Vec<_>)) = (
            Windowing::read(&Call::new(name, plan(&args[2..])?))?,
            plan(&[&time, &table[1..]].concat())?.into_iter().unzip(),
        );
        let added =
            Streaming::window_columns(["window_start", "window_end", "window_time"].map(Into::into), types[0].clone());
        Streaming::plan(Kind::Windows(windowing), input, exprs, added)
    }
}

fn combine(operation: &str, inputs: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    let types_of =
        |plan: &LogicalPlan| plan.schema().fields().iter().map(|field| field.data_type().clone()).collect::<Vec<_>>();
    let shared = inputs.iter().map(types_of).try_fold(types_of(&inputs[0]), |shared, own| {
        let each = shared
            .iter()
            .zip(&own)
            .map(|(a, b)| common(a, b))
            .collect::<Option<Vec<_>>>()
            .filter(|_| shared.len() == own.len());
        each.ok_or_else(|| {
            problem(
                format!("({}) and ({}) cannot be combined", names_of(&shared), names_of(&own)),
                "give each side the same columns",
            )
        })
    })?;
    let names: Vec<String> = inputs[0].schema().fields().iter().map(|field| field.name().clone()).collect();
    let mut aligned = inputs.into_iter().enumerate().map(|(number, input)| -> Result<_> {
        let columns = input.schema().columns().into_iter().zip(types_of(&input)).zip(shared.iter().zip(&names));
        let exprs = columns
            .map(|((column, from), (to, name))| Ok(cast::implicit(column.into(), &from, to)?.alias(name)))
            .collect::<Result<Vec<_>>>()?;
        Ok(LogicalPlanBuilder::from(input)
            .project(exprs)?
            .alias(TableReference::bare(format!("${number}")))?
            .build()?)
    });
    let operation = operation.trim_end_matches(" DISTINCT");
    if operation.starts_with("UNION") {
        let all = LogicalPlan::Union(datafusion_expr::Union::try_new(
            aligned.map(|input| input.map(Arc::new)).collect::<Result<_>>()?,
        )?);
        return Ok(if operation == "UNION ALL" { all } else { LogicalPlanBuilder::from(all).distinct()?.build()? });
    }
    let first = aligned.next().transpose()?.unwrap_or_default();
    aligned.try_fold(first, |left, right| match operation {
        "INTERSECT" => Ok(LogicalPlanBuilder::intersect(left, right?, false)?),
        "EXCEPT" => Ok(LogicalPlanBuilder::except(left, right?, false)?),
        _ => Err(unsupported(operation, "use UNION, UNION ALL, INTERSECT or EXCEPT")),
    })
}

fn unnest(written: &ast::Expr, alias: Option<&TableAlias>, is_numbered: bool, context: Context) -> Result<LogicalPlan> {
    let (array, none) = (outer_value(written, context)?, DFSchema::empty());
    let (data_type, named) = (array.get_type(&none)?, alias.map_or(0, |alias| alias.columns.len()));
    let (mut columns, mut spreads_rows): (Vec<(String, DataType)>, _) = (Vec::new(), true);
    match (&data_type, &parts_of(&data_type)[..]) {
        (DataType::Map(..), [key, value]) => {
            columns.extend([("KEY".into(), (*key).clone()), ("VALUE".into(), (*value).clone())])
        }
        (DataType::List(_), [DataType::Struct(fields)]) => {
            columns.extend(fields.iter().map(|field| (field.name().clone(), field.data_type().clone())))
        }
        (DataType::List(_), [item]) => {
            spreads_rows = false;
            columns.push((
                alias.filter(|_| named == 0).map_or("EXPR$0".into(), |alias| alias.name.value.clone()),
                (*item).clone(),
            ));
        }
        _ => {
            return Err(problem(format!("UNNEST cannot take {}", names_of([&data_type])), "give it an array or a map"));
        }
    }
    columns.extend(is_numbered.then(|| ("ORDINALITY".into(), DataType::Int32)));
    let item = |(index, (name, data_type)): (usize, (String, DataType))| {
        kernel::marker(UNNEST, data_type)
            .call(vec![array.clone(), lit(spreads_rows), lit(is_numbered), lit(index as i64)])
            .alias(name)
    };
    Ok(LogicalPlanBuilder::empty(true).project(columns.into_iter().enumerate().map(item))?.build()?)
}

/// DataFusion finds a column of the table before, but not a field inside one.
fn outer_value(written: &ast::Expr, context: Context) -> Result<Expr> {
    let none = DFSchema::empty();
    let (row, name) = match (written, opened(written)) {
        (ast::Expr::CompoundIdentifier(names), _) if context.sql_to_expr(written.clone(), &none).is_err() => {
            (ast::Expr::Identifier(names[0].clone()), lit(&names[1].value))
        }
        (_, Some((name, _, args))) if name == "$FIELD" => {
            (args[0].clone(), context.sql_to_expr(args[1].clone(), &none)?)
        }
        _ => return Ok(context.sql_to_expr(written.clone(), &none)?),
    };
    bind("$FIELD", vec![outer_value(&row, context)?, name], &none)
}
