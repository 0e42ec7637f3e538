//! Flink's functions and operators. Each is bound to its arguments' types as it is planned, so that DataFusion sees
//! only expressions that need no coercion. Names that start with `$` are those that the parser gives to syntax.

pub mod aggregates;
pub mod arithmetic;
mod calendar;
mod call;
pub mod cast;
pub mod collections;
mod comparison;
pub mod decimal;
pub mod grok_pattern;
pub mod group_windows;
mod json;
pub mod kernel;
pub mod limits;
mod literals;
mod math;
mod patterns;
mod regex;
mod text;
mod time;
mod xml;
mod xml_shape;

use datafusion_common::DFSchema;
use datafusion_expr::{Expr, ExprSchemable};
use stepwell_config::source::nearest;
use stepwell_config::streams::FieldType;

use crate::Result;
use crate::plan_size::{check_call, nodes_of};
use crate::problem::problem;

pub use call::{Call, Table, literal_text, literal_whole};
use cast::Mode;

const CASTS: Table = &[("CAST TRY_CAST", |call| {
    let to: FieldType = call.text_at(1)?.parse().map_err(|told: String| {
        let (cause, fix) = told.split_once("; ").unwrap_or((&told, ""));
        problem(cause, fix)
    })?;
    let (expr, from) = call.arg(0);
    cast::cast(expr, &from, to.kind, if call.name == "CAST" { Mode::Fail } else { Mode::Null })
})];

const TABLES: [Table; 12] = [
    arithmetic::ALL,
    CASTS,
    collections::ALL,
    comparison::ALL,
    json::ALL,
    literals::ALL,
    math::ALL,
    patterns::ALL,
    text::ALL,
    time::ALL,
    xml::ALL,
    group_windows::GROUP_WINDOWS,
];

pub fn names() -> impl Iterator<Item = &'static str> + Clone {
    TABLES.into_iter().flatten().flat_map(|(names, _)| names.split(' ')).chain(aggregates::NAMES.split(' '))
}

pub fn bind(name: &str, args: Vec<Expr>, schema: &DFSchema) -> Result<Expr> {
    let Some((_, binder)) = TABLES.into_iter().flatten().find(|(names, _)| names.split(' ').any(|each| each == name))
    else {
        let slip = nearest(name, names().filter(|each| each.starts_with(char::is_alphabetic)));
        let fix = slip.map_or("use one that the page on SQL lists".to_owned(), |near| format!("did you mean {near}?"));
        return Err(problem(format!("there is no function {name:.60}"), fix));
    };
    let types = args.iter().map(|arg| arg.get_type(schema)).collect::<Result<_, _>>()?;
    let given = args.iter().map(nodes_of).sum();
    let bound = binder(Call { name: name.to_owned(), args, types })?;
    check_call(&bound, given, schema)?;
    Ok(bound)
}
