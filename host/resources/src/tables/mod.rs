pub mod connector_versions;
pub mod pipeline_versions;
pub mod plugins;
pub mod resources;
