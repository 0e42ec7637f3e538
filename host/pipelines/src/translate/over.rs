//! `OVER`: ranking where a filter limits a `ROW_NUMBER`, and running aggregates otherwise.

use arrow::compute::SortOptions;
use datafusion_expr::expr::WindowFunction;
use datafusion_expr::{Expr, ExprSchemable, Window};

use super::shapes::{bare, call_of};
use super::{Flow, Program, Role};
use crate::Result;
use crate::codec::Codec;
use crate::functions::{literal_text, literal_whole};
use crate::operators::accumulator::{Function, label_of};
use crate::operators::over::{Frame, Over};
use crate::operators::rank::{Rank, Release};
use crate::problem::{problem, unsupported};
use crate::state::Keyed;

fn frame_of(call: &WindowFunction) -> Result<Frame> {
    let (unit, reach) = (literal_text(bare(&call.params.args[0])), bare(&call.params.args[1]));
    let counts_rows = unit == Some("ROWS") || call.fun.name() == "row_number";
    let fits =
        |reach_type: arrow::datatypes::DataType| reach_type.is_integer() == counts_rows && unit != Some("GROUPS");
    match reach.as_literal() {
        Some(unbounded) if unbounded.is_null() => Ok(Frame { counts_rows, reach: None }),
        Some(written) if let Some(reach @ 0..) = literal_whole(reach).filter(|_| fits(written.data_type())) => {
            Ok(Frame { counts_rows, reach: Some(reach) })
        }
        _ => Err(problem("this frame has no start", "write ROWS 10 PRECEDING, or RANGE INTERVAL '1' HOUR PRECEDING")),
    }
}

impl Program {
    pub(super) fn rank(&mut self, window: &Window, limit: usize) -> Result<Flow> {
        let (input, call) = (self.input(&window.input)?, &call_of(&window.window_expr[0])?.params);
        let (partition, order): (_, Vec<Expr>) =
            (&call.partition_by, call.order_by.iter().map(|sort| sort.expr.clone()).collect());
        input.require_steady(&window.window_expr, true)?;
        let retracts = input.flow.updated_by.is_some();
        // Deduplication: the one first or last row in time.
        let by_time = match &call.order_by[..] {
            [] => return Err(problem("ROW_NUMBER needs an order", "add ORDER BY")),
            [only] if limit == 1 && !retracts => Some((input.role_of(&only.expr), only.asc))
                .filter(|(role, _)| matches!(role, Role::EventTime | Role::Clock)),
            _ => None,
        };
        let (release, updated_by) = match (input.window_end(partition), by_time) {
            (Some(end), _) => (Release::AtWindowEnd(input.formula(&partition[end])?), None),
            (_, Some((Role::EventTime, true))) => (Release::WhenFirstIsSure(input.formula(&order[0])?), None),
            (_, Some((_, true))) => (Release::AsTheyChange, None),
            _ => (Release::AsTheyChange, Some("ROW_NUMBER")),
        };
        let is_window = matches!(release, Release::AtWindowEnd(_));
        let sorted = |sort: &datafusion_expr::SortExpr| {
            Ok((
                sort.expr.get_type(input.schema)?,
                SortOptions { descending: !sort.asc, nulls_first: sort.nulls_first },
            ))
        };
        let (keys, orders, rows) = (
            input.codec(partition)?,
            Codec::sorting(call.order_by.iter().map(sorted).collect::<Result<_>>()?)?,
            input.row_codec()?,
        );
        let directions: Vec<_> = call.order_by.iter().map(|sort| (sort.asc, sort.nulls_first)).collect();
        let state = Keyed::new(
            format!("rank{keys}{orders}{directions:?}{rows}{limit} {retracts} {}", updated_by.is_some()),
            !is_window,
        );
        let prefers_later = by_time.is_some_and(|(_, is_ascending)| !is_ascending)
            || (is_window && limit == 1 && !call.order_by[0].asc && input.role_of(&order[0]) == Role::RecordTime);
        self.push(
            1,
            Rank {
                partition: input.formulas(partition)?,
                order: input.formulas(&order)?,
                limit,
                prefers_later,
                retracts,
                release,
                keys,
                orders,
                rows,
                state,
            },
        );

        let mut roles =
            if is_window || by_time.is_some() { input.flow.roles.clone() } else { input.flow.without_times() };
        let key = partition
            .iter()
            .map(|column| input.index_of(column))
            .chain((limit > 1).then_some(Some(roles.len())))
            .collect();
        roles.push(Role::Plain);
        Ok(Flow { roles, updated_by, key })
    }

    pub(super) fn over(&mut self, window: &Window) -> Result<Flow> {
        let (input, first) = (self.input(&window.input)?, call_of(&window.window_expr[0])?);
        let (mut frame, partition) = (frame_of(first)?, &first.params.partition_by);
        for other in window.window_expr.iter().map(call_of) {
            let other = other?;
            if frame_of(other)? != frame || other.params.partition_by != *partition {
                return Err(unsupported("more than one kind of window in a SELECT", "give each its own subquery"));
            }
        }
        if input.flow.updated_by.is_some() {
            return Err(unsupported(
                "OVER on rows that are updated",
                "read an append stream, or limit a ROW_NUMBER with WHERE",
            ));
        }
        let timing = match &first.params.order_by[..] {
            [only] if only.asc => input.timing(&only.expr, "OVER, unless it is a ROW_NUMBER that WHERE limits,")?,
            _ => {
                return Err(unsupported(
                    "this order in OVER",
                    "order by one time attribute, ascending, or limit a ROW_NUMBER with WHERE",
                ));
            }
        };
        frame.counts_rows |= timing.is_clock && frame.reach.is_none();
        let aggregators = window
            .window_expr
            .iter()
            .map(|call| input.aggregator(call, frame.reach.is_some()))
            .collect::<Result<Vec<_>>>()?;
        if frame.reach.is_some() && aggregators.iter().any(|each| matches!(each.function, Function::Lag(_))) {
            return Err(unsupported("a frame on LAG", "remove it"));
        }
        let (keys, rows, mut flow) = (input.codec(partition)?, input.row_codec()?, input.flow.clone());
        let state = Keyed::new(format!("over{keys}{rows}{frame:?}{}", label_of(&aggregators)), true);
        flow.roles.resize(window.schema.fields().len(), Role::Plain);
        self.push(1, Over { partition: input.formulas(partition)?, timing, frame, aggregators, keys, rows, state });
        Ok(flow)
    }
}
