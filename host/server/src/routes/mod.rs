mod assets;
mod batches;
mod choices;
mod collection;
mod connector_state;
mod documents;
mod files;
mod hooks;
mod operations;
mod pipelines;
mod plugins;
mod resources;
mod runs;
mod shared;
mod streams;
mod wakes;

pub use operations::Spec;
use shared::Routes;

pub fn all() -> Routes {
    let groups = [
        operations::routes(),
        documents::routes(),
        resources::routes(),
        plugins::routes(),
        assets::routes(),
        files::routes(),
        runs::routes(),
        batches::routes(),
        connector_state::routes(),
        hooks::routes(),
        choices::routes(),
        wakes::routes(),
        streams::routes(),
        pipelines::routes(),
    ];
    groups.into_iter().fold(Routes::new(), Routes::merge)
}
