use super::{Flow, Input, Program, Role};
use crate::Result;
use crate::operators::session::Sessions;
use crate::operators::source::{Upsert, Watermarks};
use crate::operators::stateless::Unnest;
use crate::operators::windows::Windows;
use crate::problem::unsupported;
use crate::sql::nodes::{Kind, Streaming, Windowing};
use crate::state::Keyed;

impl Program {
    pub(super) fn streaming(&mut self, node: &Streaming) -> Result<Flow> {
        let (input, exprs) = (self.input(&node.input)?, &node.exprs);
        let mut flow = input.flow.clone();
        match node.kind {
            Kind::Watermark => {
                input.index_of(&exprs[0]).into_iter().for_each(|index| flow.roles[index] = Role::EventTime);
                self.push(
                    1,
                    Watermarks {
                        input: self.last_input,
                        formulas: input.formulas(exprs)?,
                        state: Keyed::new(String::new(), false),
                    },
                );
            }
            Kind::Upsert => {
                let key = &exprs[1..=exprs.len() / 2];
                let (keys, rows) = (input.codec(key)?, input.row_codec()?);
                self.push(
                    1,
                    Upsert {
                        formulas: input.formulas(exprs)?,
                        state: Keyed::new(format!("upsert{keys}{rows}"), true),
                        keys,
                        rows,
                    },
                );
                (flow.updated_by, flow.key) =
                    (Some("a change stream"), key.iter().map(|column| input.index_of(column)).collect());
            }
            Kind::Unnest { keeps_empty, spreads_rows, is_numbered } => {
                input.require_steady(exprs, false)?;
                self.push(1, Unnest { array: input.formula(&exprs[0])?, keeps_empty, spreads_rows, is_numbered });
                flow.roles
                    .resize(datafusion_expr::UserDefinedLogicalNodeCore::schema(node).fields().len(), Role::Plain);
                flow.key = None;
            }
            Kind::Windows(windowing) => {
                self.windows(&input, windowing, exprs)?;
                let kept = flow.roles.iter().map(|role| match role {
                    Role::EventTime => Role::RecordTime,
                    Role::Unsteady => Role::Unsteady,
                    _ => Role::Plain,
                });
                (flow.roles, flow.key) =
                    (kept.chain([Role::WindowStart, Role::WindowEnd, Role::EventTime]).collect(), None);
            }
        }
        Ok(flow)
    }

    fn windows(&mut self, input: &Input, windowing: Windowing, exprs: &[datafusion_expr::Expr]) -> Result<()> {
        let timing = input.timing(&exprs[0], "a window")?;
        self.uses_clock |= timing.is_clock;
        match windowing {
            Windowing::Session { .. } if input.flow.updated_by.is_some() => {
                return Err(unsupported("SESSION over rows that are updated", "read an append stream").near("SESSION"));
            }
            Windowing::Session { gap } => {
                let (keys, rows) = (input.codec(&exprs[1..])?, input.row_codec()?);
                self.push(
                    1,
                    Sessions {
                        partition: input.formulas(&exprs[1..])?,
                        state: Keyed::new(format!("session{keys}{rows}"), false),
                        timing,
                        gap,
                        keys,
                        rows,
                    },
                );
            }
            _ => self.push(1, Windows { timing, windowing }),
        }
        Ok(())
    }
}
