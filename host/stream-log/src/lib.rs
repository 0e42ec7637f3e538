//! Streams' records, and the sources and sinks that write and read them.
//!
//! Whatever reads or writes a stream has an *assignment* for each partition: a row with its position and its state.
//! The rows say what should run, and a supervisor keeps a [`Task`] going for them. Every position commits in the same
//! write as its effect. The tasks of pipelines and of connectors' triggers run under that supervisor too, but their
//! work is passed in.
//!
//! It owns the tables of batches, assignments (`lanes`), splits, sources' entries, tasks' leases (`duties`),
//! dead letters (`misfits`) and topics.

mod append;
mod checking;
mod clearing;
mod connections;
mod crash_guard;
mod delivery;
mod extent;
mod failed_readers;
mod far_side;
mod gaps;
mod hooks;
mod instance;
mod kafka;
mod kafka_connector;
mod log;
mod marker;
mod open;
mod reading;
mod receiver;
mod reconcile;
mod records;
mod relay;
mod retention;
mod scan;
mod sharing;
mod sink;
mod source;
mod splits;
mod stamp;
mod status;
mod supervisor;
mod survey;
mod tables;
mod task;
mod task_kind;

pub use append::{Appended, Reports, Staged};
pub use connections::{run_connection, run_relay};
pub use extent::StreamExtent;
pub use far_side::ConnectionCheck;
pub use log::{KafkaBacking, LogSettings, StreamLog};
pub use marker::{Working, blocking};
pub use reading::{Cursor, Reading};
pub use receiver::Receiver;
pub use reconcile::assign_at;
pub use records::{Numbering, RecordPage, RecordRange, SetAside};
pub use scan::{ScanRequest, Scanned};
pub use status::stream_gauges;
pub use tables::assignments::{AssignmentRow, TaskState};
pub use tables::task_leases::release_abandoned_tasks;
pub use tables::topic_gaps::TopicGaps;
pub use tables::topics::topic_of;
pub use task::Task;
pub use task_kind::TaskKind;
