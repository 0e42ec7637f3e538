//! Comparisons, logic and conditions. They become DataFusion's own, so that it can find keys and push filters down.

use std::cmp::Ordering;

use arrow::datatypes::DataType;
use datafusion_expr::expr::Case;
use datafusion_expr::{Expr, Operator, binary_expr, not};

use super::call::{Call, Table};
use crate::kept::Kept;
use crate::plan_size::{BYTES_IN_A_NODE, nodes_of};
use crate::types::common;
use crate::{Result, budget};

pub const ALL: Table = &[
    ("= <> < <= > >= $DISTINCT", compare),
    ("$AND", |call| call.takes("bb").map(|call| call.arg(0).0.and(call.arg(1).0))),
    ("$OR", |call| call.takes("bb").map(|call| call.arg(0).0.or(call.arg(1).0))),
    ("$NOT", |call| call.takes("b").map(|call| not(call.arg(0).0))),
    ("$TRUE", |call| call.takes("b").map(|call| call.arg(0).0.is_true())),
    ("$FALSE", |call| call.takes("b").map(|call| call.arg(0).0.is_false())),
    ("$BETWEEN", |call| Ok(between(&call, ">=", 1)?.and(between(&call, "<=", 2)?))),
    ("$IN", is_in),
    ("$CASE", case),
    ("$SWITCH", |mut call| {
        for index in (1..call.args.len() - 1).step_by(2) {
            (call.args[index], call.types[index]) = (between(&call, "=", index)?, DataType::Boolean);
        }
        case(Call::new("CASE", (1..call.args.len()).map(|index| call.arg(index))))
    }),
    ("IF", |call| case(call.takes("baa")?)),
    ("COALESCE", |call| first_value(call.takes("a*")?)),
    ("IFNULL", |call| first_value(call.takes("aa")?)),
    ("NULLIF", |call| {
        let call = call.takes("aa")?;
        let null = (datafusion_expr::lit(datafusion_common::ScalarValue::Null), DataType::Null);
        case(Call::new("NULLIF", [(between(&call, "=", 1)?, DataType::Boolean), null, call.arg(0)]))
    }),
    ("GREATEST LEAST", |call| {
        let (is_least, mut call) = (call.name == "LEAST", call.takes("a*")?);
        let shared = call.unify(0..call.args.len())?;
        call.gives(shared, move |args| {
            let all = args.iter().cloned();
            if is_least { all.min_by_key(Kept::of) } else { all.max_by_key(Kept::of) }.into()
        })
    }),
];

/// Compares the first argument with another.
fn between(call: &Call, operator: &str, index: usize) -> Result<Expr> {
    // A long list makes a copy of the first for each of its items.
    budget::spend(nodes_of(&call.args[0]) * BYTES_IN_A_NODE)?;
    compare(Call::new(operator, [call.arg(0), call.arg(index)]))
}

fn compare(mut call: Call) -> Result<Expr> {
    if let Some(text) = (0..2).find(|index| call.types[*index] == DataType::Utf8 && call.types[1 - index].is_temporal())
    {
        call.convert(text, &call.types[1 - text].clone())?;
    }
    let shared = call.unify(0..2)?;
    let (operator, holds): (_, fn(Option<Ordering>) -> bool) = match call.name.as_str() {
        "=" => (Operator::Eq, |order| order == Some(Ordering::Equal)),
        "<>" => (Operator::NotEq, |order| order != Some(Ordering::Equal)),
        "<" => (Operator::Lt, |order| order.is_some_and(Ordering::is_lt)),
        "<=" => (Operator::LtEq, |order| order.is_some_and(Ordering::is_le)),
        ">" => (Operator::Gt, |order| order.is_some_and(Ordering::is_gt)),
        ">=" => (Operator::GtEq, |order| order.is_some_and(Ordering::is_ge)),
        _ => return Ok(binary_expr(call.arg(0).0, Operator::IsDistinctFrom, call.arg(1).0)),
    };
    if shared.is_floating() {
        // Arrow takes NaN for the greatest number.
        return call.gives(DataType::Boolean, move |args| holds(args[0].real().partial_cmp(&args[1].real())).into());
    }
    Ok(binary_expr(call.arg(0).0, operator, call.arg(1).0))
}

fn is_in(mut call: Call) -> Result<Expr> {
    let shared = call.types.iter().try_fold(DataType::Null, |shared, each| common(&shared, each));
    if shared.is_some_and(|shared| !shared.is_floating() && !shared.is_nested()) {
        call.unify(0..call.args.len())?;
        return Ok(call.args.remove(0).in_list(call.args, false));
    }
    let mut tests = (1..call.args.len()).map(|index| between(&call, "=", index)).collect::<Result<Vec<_>>>()?;
    // In pairs, so that a long list does not nest deeply.
    while tests.len() > 1 {
        tests = tests.chunks(2).filter_map(|pair| pair.iter().cloned().reduce(Expr::or)).collect();
    }
    Ok(tests.pop().unwrap_or_default())
}

/// Conditions and results by turns, and last the result for when none holds.
fn case(mut call: Call) -> Result<Expr> {
    let last = call.args.len() - 1;
    for index in (0..last).step_by(2) {
        call.args[index] = Call::new("WHEN", [call.arg(index)]).takes("b")?.arg(0).0;
    }
    call.unify((1..last).step_by(2).chain([last]))?;
    let branches = call.args.chunks_exact(2).map(|pair| (pair[0].clone().into(), pair[1].clone().into())).collect();
    Ok(Expr::Case(Case::new(None, branches, call.args.pop().map(Box::new))))
}

fn first_value(mut call: Call) -> Result<Expr> {
    call.unify(0..call.args.len())?;
    let last = call.args.pop().unwrap_or_default();
    let branches: Vec<_> = call.args.into_iter().map(|arg| (arg.clone().is_not_null().into(), arg.into())).collect();
    Ok(if branches.is_empty() { last } else { Expr::Case(Case::new(None, branches, Some(last.into()))) })
}
