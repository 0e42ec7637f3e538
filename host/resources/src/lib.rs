//! The resources that `apply` manages, and the plugins: checking them, storing them, and keeping them in memory.
//!
//! Every other part reads its definitions from the [`Registry`], and writes through it. None is known here: a part that
//! has to act when a resource changes implements [`Hooks`].
//!
//! It owns the table `resources`, the versions of connectors, pipelines and plugins, and plugins' components.

mod apply;
mod attributes;
mod check;
mod definitions;
mod execution;
mod facts;
mod hooks;
mod metadata;
mod pipeline_history;
mod plugin_cache;
mod plugin_history;
mod plugin_install;
mod references;
mod registry;
mod resources;
mod save;
mod secrets;
mod tables;
mod view;

pub use apply::Saving;
pub use attributes::{check_limits, set_attributes, set_location};
pub use check::securities_in_use;
pub use definitions::all::{Definitions, Template, names_in};
pub use definitions::connection::{Binding, Connection};
pub use definitions::connector::{Definition, Plan};
pub use definitions::environment::{Environment, NO_ENGINE, NO_FLINK};
pub use definitions::pipeline::{FlinkJob, Pipeline, Runnable};
pub use definitions::stream::{Stream, Streams, Topic};
pub use definitions::topology::Topology;
pub use execution::Activation;
pub use facts::{Attribute, Facts, Writer};
pub use hooks::{Change, Hooks, Saved};
pub use metadata::{Metadata, Provenance, attribute_values};
pub use pipeline_history::PipelineVersion;
pub use plugin_history::{PluginOrigin, PluginView};
pub use registry::{Registry, Write};
pub use resources::{Resources, UPLOADS_AT_ONCE, refuse_if_active};
pub use save::{Applied, ApplyResult};
pub use secrets::StoredSecrets;
pub use tables::pipeline_versions::VersionRow;
pub use tables::plugins::expire_components;
pub use tables::resources::{ResourceRow, require};
pub use view::{Health, Resource, Undelivered};
