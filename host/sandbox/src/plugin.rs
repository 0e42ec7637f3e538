//! The engine, and the components loaded into it.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use sha2::{Digest, Sha256};
use stepwell_contract::{Failure, Result};
use tokio::sync::{OnceCell, Semaphore};
use wasmparser::{Parser, Payload};
use wasmtime::component::{Component, HasSelf, Linker};
use wasmtime::{Config, Engine, InstanceAllocationStrategy, PoolingAllocationConfig};

use crate::Limits;
use crate::bindings::{StepPlugin, StepPluginPre};
use crate::cache::Cache;
use crate::call::MAX_DESCRIPTION_BYTES;
use crate::state::State;
use crate::ticker::Ticker;

pub struct SandboxSettings {
    pub limits: Limits,
    /// Where compiled components are kept between runs.
    pub cache_dir: Option<PathBuf>,
    /// How many calls may hold an instance at once. More wait their turn.
    pub instances: u32,
}

pub struct Sandbox {
    pub(crate) engine: Engine,
    pub(crate) limits: Limits,
    pub(crate) ticker: Ticker,
    pub(crate) slots: Semaphore,
    linker: OnceCell<Linker<State>>,
    cache: Option<Cache>,
}

pub struct Plugin {
    /// The SHA-256 of the component, in hex.
    pub digest: String,
    /// What its `describe` returned.
    pub description: String,
    pub component: Bytes,
    /// Made on first use: checking a config needs only the description.
    linked: OnceCell<StepPluginPre<State>>,
}

fn engine_config(pool: Option<u32>) -> Config {
    let mut config = Config::new();
    config.epoch_interruption(true).memory_init_cow(true);
    config.wasm_memory64(false).wasm_relaxed_simd(false).wasm_tail_call(false);
    if let Some(instances) = pool {
        let mut pool = PoolingAllocationConfig::new();
        // A Python component is some dozens of core modules around one memory.
        pool.total_component_instances(instances).total_stacks(instances).total_core_instances(instances * 128);
        pool.max_memories_per_component(2).total_memories(instances * 2);
        pool.max_tables_per_component(8).total_tables(instances * 8).table_elements(100_000);
        config.allocation_strategy(InstanceAllocationStrategy::Pooling(pool));
    }
    config
}

fn cannot_load(cause: impl std::fmt::Display) -> Failure {
    Failure::other("PluginUnusable", format!("{cause:#}"))
}

impl Sandbox {
    pub fn new(settings: SandboxSettings) -> Result<Arc<Self>> {
        // The pool reserves terabytes of address space, which a limited process is refused.
        let engine = Engine::new(&engine_config(Some(settings.instances))).or_else(|error| {
            tracing::debug!("instances are not pooled: {error:#}");
            Engine::new(&engine_config(None)).map_err(cannot_load)
        })?;
        let open = |folder: PathBuf| {
            let opened = Cache::open(&folder, &engine);
            opened.inspect_err(|error| tracing::warn!("plugins are not cached in {}: {error}", folder.display())).ok()
        };
        Ok(Arc::new(Self {
            cache: settings.cache_dir.and_then(open),
            ticker: Ticker::start(engine.clone()).map_err(cannot_load)?,
            slots: Semaphore::new(settings.instances as usize),
            limits: settings.limits,
            linker: OnceCell::new(),
            engine,
        }))
    }

    pub async fn load(self: &Arc<Self>, component: Bytes) -> Result<Plugin> {
        // The fifth byte on is 1 in a core module and not in a component.
        match component.as_ref() {
            [0, b'a', b's', b'm', 1, 0, 0, 0, ..] => {
                return Err(cannot_load(
                    "this is a core Wasm module; make a component of it with `wasm-tools component new`",
                ));
            }
            [0, b'a', b's', b'm', ..] => {}
            _ => return Err(cannot_load("this is not WebAssembly; give the plugin's built .wasm component")),
        }
        let digest = hex::encode(Sha256::digest(&component));
        let mut plugin = Plugin { digest, description: String::new(), component, linked: OnceCell::new() };
        let cached = || self.cache.as_ref().and_then(|cache| cache.description(&plugin.digest));
        plugin.description = match embedded_description(&plugin.component).or_else(cached) {
            Some(description) => description,
            None => {
                let description = self.describe(&plugin).await?;
                self.cache.iter().for_each(|cache| cache.keep_description(&plugin.digest, &description));
                description
            }
        };
        Ok(plugin)
    }

    /// Compiles and links a plugin now, to find a fault that would otherwise show at its first step.
    pub async fn prepare(self: &Arc<Self>, plugin: &Plugin) -> Result<()> {
        self.linked(plugin).await.map(drop)
    }

    pub(crate) async fn linked<'a>(self: &Arc<Self>, plugin: &'a Plugin) -> Result<&'a StepPluginPre<State>> {
        let link = async || {
            let (sandbox, digest, bytes) = (self.clone(), plugin.digest.clone(), plugin.component.clone());
            let compiling = tokio::task::spawn_blocking(move || sandbox.compile(&digest, &bytes));
            let linker = self.linker.get_or_try_init(async || linker(&self.engine)).await.map_err(cannot_load)?;
            let component = compiling.await.map_err(cannot_load)?.map_err(cannot_load)?;
            linker.instantiate_pre(&component).and_then(StepPluginPre::new).map_err(|error| {
                cannot_load(format!(
                    "it does not fit the world stepwell:plugin/step-plugin@1 ({error:#}); build it against wit/"
                ))
            })
        };
        plugin.linked.get_or_try_init(link).await
    }

    fn compile(&self, digest: &str, bytes: &[u8]) -> wasmtime::Result<Component> {
        if let Some(component) = self.cache.as_ref().and_then(|cache| cache.component(digest, &self.engine)) {
            return Ok(component);
        }
        let component = Component::from_binary(&self.engine, bytes)?;
        self.cache.iter().for_each(|cache| cache.keep_component(digest, &component));
        Ok(component)
    }
}

/// A component may carry what `describe` returns in a custom section, so that it need not be compiled to be listed.
fn embedded_description(component: &[u8]) -> Option<String> {
    let mut depth = 0;
    Parser::new(0).parse_all(component).map_while(Result::ok).find_map(|payload| {
        match payload {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::CustomSection(section) if depth == 1 && section.name() == "stepwell:description" => {
                return String::from_utf8(section.data().to_vec())
                    .ok()
                    .filter(|text| text.len() <= MAX_DESCRIPTION_BYTES);
            }
            _ => {}
        }
        None
    })
}

fn linker(engine: &Engine) -> wasmtime::Result<Linker<State>> {
    let mut linker = Linker::new(engine);
    wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
    wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?;
    StepPlugin::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
    Ok(linker)
}
