//! What the `postgres` and `mysql` sinks share. Each implements [`Database`], and [`TableSink`] does the rest.

mod apply;
mod database;
mod kind;
mod layout;
mod progress;
mod record;
mod script;
mod set_up;
mod sink;
mod target;

pub use database::{Column, Database, Fault, Refusal, Rows, Statement, Table, UniqueKey};
pub use kind::Kind;
pub use layout::{Layout, Mapped};
pub use record::Cell;
pub use script::ROLL_BACK_ATTEMPT;
pub use sink::TableSink;
pub use target::{Place, TableName};
