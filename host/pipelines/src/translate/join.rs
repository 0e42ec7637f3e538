//! Tells window and interval joins, which the watermark clears, from those that keep every row.

use datafusion_common::{JoinType, NullEquality};
use datafusion_expr::utils::split_conjunction;
use datafusion_expr::{Expr, ExprSchemable, Operator};

use super::shapes::bare;
use super::{Flow, Input, Program, Role};
use crate::Result;
use crate::functions::cast::implicit;
use crate::functions::kernel::called;
use crate::functions::literal_whole;
use crate::operators::join::{Alone, Join, Side};
use crate::problem::{problem, unsupported};
use crate::state::Keyed;
use crate::types::{common, names_of};

/// Each side's time, and how long after it the side's row may still be matched.
type Times = [(Expr, i64); 2];

/// An event time plus a constant: its column, and the constant.
fn shifted<'a>(expr: &'a Expr, both: &Input) -> Option<(&'a Expr, i64)> {
    match called(expr) {
        Some((sign @ ("+" | "-"), [time, shift])) => shifted(time, both)
            .zip(literal_whole(shift))
            .map(|((time, sum), shift)| (time, if sign == "+" { sum + shift } else { sum - shift })),
        Some((name, [time])) if name.starts_with("Fail AS TIMESTAMP") && name.ends_with("(3)") => shifted(time, both),
        _ => (both.role_of(expr) == Role::EventTime).then_some((bare(expr), 0)),
    }
}

fn interval(tests: &[Expr], both: &Input, left_width: usize) -> Option<Times> {
    // How far each side's time may lie before the other's.
    let (mut columns, mut before) = ([None, None], [None::<i64>, None]);
    for test in tests {
        let Expr::BinaryExpr(test) = test else { continue };
        let Some((a, b)) = shifted(&test.left, both).zip(shifted(&test.right, both)) else { continue };
        let orders: &[_] = match test.op {
            Operator::Gt | Operator::GtEq => &[(a, b)],
            Operator::Lt | Operator::LtEq => &[(b, a)],
            Operator::Eq => &[(a, b), (b, a)],
            _ => &[],
        };
        for ((later, added), (earlier, other_added)) in orders {
            let [side, other] = [later, earlier].map(|time| usize::from(both.index_of(time) >= Some(left_width)));
            if side != other
                && [(side, *later), (other, *earlier)]
                    .into_iter()
                    .all(|(side, time)| *columns[side].get_or_insert(time) == time)
            {
                before[side] = Some(before[side].unwrap_or(i64::MAX).min(added - other_added));
            }
        }
    }
    Some([(columns[0]?.clone(), before[0]?), (columns[1]?.clone(), before[1]?)])
}

fn window(on: &[(Expr, Expr)], [left, right]: &[Input; 2]) -> Option<Times> {
    let pair = |role| on.iter().find(|(a, b)| left.role_of(a) == role && right.role_of(b) == role);
    // A window is over when the watermark is at its last moment.
    pair(Role::WindowStart).and(pair(Role::WindowEnd)).map(|(a, b)| [(a.clone(), -2), (b.clone(), -2)])
}

impl Program {
    pub(super) fn join(&mut self, plan: &datafusion_expr::Join) -> Result<Flow> {
        use Alone::{IfMatched, IfUnmatched, Never};
        let (alone, gives_pairs) = match plan.join_type {
            JoinType::Inner => ([Never, Never], true),
            JoinType::Left => ([IfUnmatched, Never], true),
            JoinType::Right => ([Never, IfUnmatched], true),
            JoinType::Full => ([IfUnmatched, IfUnmatched], true),
            JoinType::LeftSemi => ([IfMatched, Never], false),
            JoinType::LeftAnti if !plan.null_aware => ([IfUnmatched, Never], false),
            _ => {
                return Err(unsupported("a subquery under OR or NOT", "join it, or use EXISTS or NOT EXISTS with AND")
                    .near("WHERE"));
            }
        };
        let inputs = [self.input(&plan.left)?, self.input(&plan.right)?];
        let [left, right] = &inputs;
        let (schema, updated_by) = (left.schema.join(right.schema)?, left.flow.updated_by.or(right.flow.updated_by));
        let both = Input {
            schema: &schema,
            flow: Flow { roles: [&left.flow.roles[..], &right.flow.roles].concat(), updated_by, key: None },
        };
        let mut tests: Vec<Expr> = plan.filter.iter().flat_map(split_conjunction).cloned().collect();
        tests.extend(plan.on.iter().map(|(a, b)| a.clone().eq(b.clone())));
        both.require_steady(&tests, true)?;
        let in_windows = window(&plan.on, &inputs).filter(|_| updated_by.is_none());
        let times = in_windows
            .clone()
            .or_else(|| interval(&tests, &both, left.flow.roles.len()).filter(|_| updated_by.is_none()));

        let mut keys = [Vec::new(), Vec::new()];
        for (a, b) in &plan.on {
            let types = [a.get_type(left.schema)?, b.get_type(right.schema)?];
            let shared = common(&types[0], &types[1])
                .ok_or_else(|| problem(format!("({}) cannot be compared", names_of(&types)), "CAST one of them"))?;
            keys[0].push(implicit(a.clone(), &types[0], &shared)?);
            keys[1].push(implicit(b.clone(), &types[1], &shared)?);
        }
        let key_codec = left.codec(&keys[0])?;
        let side = |index: usize| -> Result<Side> {
            let (input, rows) = (&inputs[index], inputs[index].row_codec()?);
            let time = times
                .as_ref()
                .map(|times| input.formula(&times[index].0).map(|time| (time, times[index].1)))
                .transpose()?;
            let state =
                Keyed::new(format!("join{key_codec}{rows}{:?} {}", alone[index], time.is_some()), time.is_none());
            Ok(Side {
                key: input.formulas(&keys[index])?,
                alone: alone[index],
                nulls: rows.nulls()?,
                time,
                rows,
                state,
            })
        };
        let (sides, condition) =
            ([side(0)?, side(1)?], plan.filter.as_ref().map(|filter| both.condition(filter)).transpose()?);
        self.push(
            2,
            Join {
                sides,
                keys: key_codec,
                nulls_match: plan.null_equality == NullEquality::NullEqualsNull,
                condition,
                gives_pairs,
            },
        );

        // An outer join's nulls are no time.
        let mut roles = Vec::new();
        for (index, input) in inputs.iter().enumerate().take(if gives_pairs { 2 } else { 1 }) {
            roles.extend(if times.is_some() && alone[1 - index] == Never {
                input.flow.roles.clone()
            } else {
                input.flow.without_times()
            });
        }
        let takes_back = times.is_none() && alone.contains(&IfUnmatched);
        Ok(Flow { roles, updated_by: updated_by.or(takes_back.then_some("an outer join")), key: None })
    }
}
