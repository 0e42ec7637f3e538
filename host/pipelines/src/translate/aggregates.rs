use arrow::datatypes::DataType;
use datafusion_expr::{Expr, ExprSchemable, lit};

use super::shapes::bare;
use super::{Flow, Input, Program, Role};
use crate::functions::aggregates::FRAME_ARGUMENTS;
use crate::functions::cast::implicit;
use crate::functions::{literal_text, literal_whole};
use crate::kept::Kept;
use crate::operators::Chunk;
use crate::operators::accumulator::{Aggregator, Function, label_of};
use crate::operators::aggregate::Aggregate;
use crate::problem::problem;
use crate::scalar::reader;
use crate::state::Keyed;
use crate::{Problem, Result};

impl Input<'_> {
    fn constant(&self, expr: &Expr, data_type: &DataType) -> Result<Option<Kept>> {
        if bare(expr).as_literal().is_none() {
            return Ok(None);
        }
        let formula = self.formula(&implicit(bare(expr).clone(), &expr.get_type(self.schema)?, data_type)?)?;
        Ok(Some(Kept::of(&reader(&Chunk::new(Vec::new(), 1, 0).evaluate([&formula])?[0])(0))))
    }

    /// Of a call with or without `OVER`.
    pub(super) fn aggregator(&self, call: &Expr, retracts: bool) -> Result<Aggregator> {
        let (name, args, filter, is_distinct) = match bare(call) {
            Expr::AggregateFunction(call) => {
                (call.func.name(), &call.params.args[..], &call.params.filter, call.params.distinct)
            }
            Expr::WindowFunction(call) => {
                (call.fun.name(), &call.params.args[FRAME_ARGUMENTS..], &call.params.filter, call.params.distinct)
            }
            _ => return Err(Problem::fault("an aggregate is no call")),
        };
        self.require_steady([call], false)?;
        let (mut argument, returns, second) =
            (args.first().cloned().unwrap_or(lit(true)), call.get_type(self.schema)?, args.get(1).map(bare));
        let not_constant = || {
            problem(
                format!("{} takes only a fitting constant after its first argument", name.to_ascii_uppercase()),
                "write one out",
            )
            .near(name)
        };
        let function = match name {
            "sum" => Function::Sum,
            "avg" => Function::Average,
            "min" => Function::Least,
            "max" => Function::Greatest,
            "first_value" => Function::First,
            "last_value" => Function::Last,
            "array_agg" => Function::Array,
            "collect" => Function::Multiset,
            "count" | "row_number" => Function::Count,
            "listagg" => Function::Joined(second.map_or(Some(","), literal_text).ok_or_else(not_constant)?.to_owned()),
            "lag" => Function::Lag(
                second.map_or(Some(1), literal_whole).and_then(|back| back.try_into().ok()).ok_or_else(not_constant)?,
            ),
            "approx_percentile" => {
                argument = implicit(argument.clone(), &argument.get_type(self.schema)?, &returns)?;
                let share = self.constant(&args[1], &returns)?.map(|share| share.scalar().real());
                Function::Percentile(share.filter(|share| (0.0..=1.0).contains(share)).ok_or_else(not_constant)?)
            }
            spread => Function::Spread { is_sample: !spread.ends_with("_pop"), is_root: spread.starts_with("stddev") },
        };
        Ok(Aggregator {
            takes: argument.get_type(self.schema)?,
            argument: self.formula(&argument)?,
            filter: filter.as_deref().map(|filter| self.condition(filter)).transpose()?,
            default: args
                .get(2)
                .map(|default| self.constant(default, &returns)?.ok_or_else(not_constant))
                .transpose()?
                .unwrap_or_default(),
            function,
            returns,
            is_distinct,
            retracts,
        })
    }
}

impl Program {
    pub(super) fn aggregate(&mut self, plan: &datafusion_expr::Aggregate) -> Result<Flow> {
        let (input, grouping) = (self.input(&plan.input)?, &plan.group_expr);
        input.require_steady(grouping, false)?;
        let aggregators = plan
            .aggr_expr
            .iter()
            .map(|call| input.aggregator(call, input.flow.updated_by.is_some()))
            .collect::<Result<Vec<_>>>()?;
        let (window_end, keys) = (input.window_end(grouping), input.codec(grouping)?);
        let state =
            Keyed::new(format!("aggregate{keys}{}{window_end:?}", label_of(&aggregators)), window_end.is_none());
        let mut roles: Vec<Role> =
            grouping.iter().map(|key| window_end.map_or(Role::Plain, |_| input.role_of(key))).collect();
        roles.resize(grouping.len() + aggregators.len(), Role::Plain);
        self.push(1, Aggregate { grouping: input.formulas(grouping)?, window_end, aggregators, keys, state });
        Ok(Flow {
            roles,
            updated_by: window_end.is_none().then_some("an aggregate with no window"),
            key: Some((0..grouping.len()).collect()),
        })
    }
}
