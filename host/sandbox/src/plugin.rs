//! The engine, and the components loaded into it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use stepwell_contract::{Failure, MAX_COMPONENT_BYTES, Result, Role};
use tokio::sync::{OnceCell, Semaphore};
use wasmtime::Engine;
use wasmtime::component::{Component, HasSelf, Linker};

use crate::bindings::StepPlugin;
use crate::cache::Cache;
use crate::component::{Outline, WIT_VERSION};
use crate::engine::engine_config;
use crate::exports::Linked;
use crate::state::State;
use crate::ticker::Ticker;
use crate::{Compiler, Limits, sink_bindings, source_bindings};

pub struct SandboxSettings {
    pub limits: Limits,
    /// Where compiled components are kept between runs.
    pub cache_dir: Option<PathBuf>,
    /// How many calls may hold an instance at once. More wait their turn.
    pub instances: u32,
    /// Without it, every plugin is compiled in this process, with no limit.
    pub compiler: Option<Compiler>,
}

pub struct Sandbox {
    pub(crate) engine: Engine,
    pub limits: Limits,
    pub(crate) ticker: Ticker,
    pub(crate) slots: Arc<Semaphore>,
    linker: OnceCell<Linker<State>>,
    cache: Option<Cache>,
    compiler: Option<Compiler>,
    /// One child process at a time, since each uses every core.
    compiling: Semaphore,
    scratch_folder: OnceLock<Arc<Path>>,
}

pub struct Plugin {
    /// The SHA-256 of the component, in hex.
    pub digest: String,
    /// What its `describe` returned.
    pub description: String,
    pub component: Bytes,
    /// The version of `wit/` that it was built against.
    pub wit_version: String,
    pub role: Role,
    /// The interfaces that it imports, with their versions.
    pub imports: Vec<String>,
    /// Those of `wit/` that it exports, such as `far-side`.
    pub exports: Vec<String>,
    code_digest: String,
    is_bundled: bool,
    /// Made on first use: checking a config needs only the description.
    linked: OnceCell<Linked>,
}

impl Plugin {
    /// Compiles nothing, so its description is empty unless it carries one.
    pub fn read(component: Bytes) -> Result<Self> {
        if component.len() > MAX_COMPONENT_BYTES {
            return Err(cannot_load("it is larger than the limit of 128 MiB for a plugin"));
        }
        let outline = Outline::of(&component).map_err(cannot_load)?;
        if let Some(cause) = outline.misfit() {
            return Err(cannot_load(cause));
        }
        Ok(Self {
            digest: outline.digest,
            description: outline.description.unwrap_or_default(),
            wit_version: outline.wit_version.unwrap_or_default(),
            role: outline.role,
            imports: outline.imports,
            exports: outline.exports,
            code_digest: outline.code_digest,
            is_bundled: false,
            linked: OnceCell::new(),
            component,
        })
    }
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
            slots: Semaphore::new(settings.instances as usize).into(),
            limits: settings.limits,
            compiler: settings.compiler,
            compiling: Semaphore::new(1),
            linker: OnceCell::new(),
            scratch_folder: OnceLock::new(),
            engine,
        }))
    }

    /// Before the first plugin runs. Without it, plugins' files go to the system's temporary folder, which may be memory.
    pub fn keep_scratch_files_in(&self, folder: &Path) {
        let _ = self.scratch_folder.set(folder.into());
    }

    pub(crate) fn scratch_folder(&self) -> Arc<Path> {
        self.scratch_folder.get().cloned().unwrap_or_else(|| std::env::temp_dir().into())
    }

    /// Compiles it only if it does not carry its description.
    pub async fn load(self: &Arc<Self>, component: Bytes) -> Result<Plugin> {
        let plugin = tokio::task::spawn_blocking(move || Plugin::read(component)).await.map_err(cannot_load)?;
        self.described(plugin?).await
    }

    /// For one that is part of this program, and so needs no child process to compile it.
    pub async fn load_bundled(self: &Arc<Self>, component: &'static [u8]) -> Result<Plugin> {
        self.described(Plugin { is_bundled: true, ..Plugin::read(Bytes::from_static(component))? }).await
    }

    async fn described(self: &Arc<Self>, mut plugin: Plugin) -> Result<Plugin> {
        let cached = || self.cache.as_ref()?.description(&plugin.code_digest);
        if plugin.description.is_empty() {
            plugin.description = match cached() {
                Some(description) => description,
                None => {
                    let description = self.describe(&plugin).await?;
                    self.cache.iter().for_each(|cache| cache.keep_description(&plugin.code_digest, &description));
                    description
                }
            };
        }
        Ok(plugin)
    }

    /// Compiles and links a plugin now, to find a fault that would otherwise show at its first step.
    pub async fn prepare(self: &Arc<Self>, plugin: &Plugin) -> Result<()> {
        self.linked(plugin).await.map(drop)
    }

    pub(crate) async fn linked<'a>(self: &Arc<Self>, plugin: &'a Plugin) -> Result<&'a Linked> {
        let link = async || {
            let linking = self.linker.get_or_try_init(async || linker(&self.engine).map_err(cannot_load));
            let (component, linker) = tokio::try_join!(self.compiled(plugin), linking)?;
            let typed = |untyped| Linked::new(untyped, plugin.role, &plugin.exports);
            linker.instantiate_pre(&component).and_then(typed).map_err(|error| {
                let role = plugin.role.name();
                cannot_load(format!(
                    "it does not fit the world stepwell:plugin/{role}-plugin@{WIT_VERSION} ({error:#}); build it against wit/"
                ))
            })
        };
        plugin.linked.get_or_try_init(link).await
    }

    async fn compiled(self: &Arc<Self>, plugin: &Plugin) -> Result<Component> {
        let digest = plugin.code_digest.clone();
        let cached =
            self.blocking(move |this| Ok(this.cache.as_ref().and_then(|cache| cache.component(&digest, &this.engine))));
        if let Some(component) = cached.await? {
            return Ok(component);
        }
        let from_child = match self.compiler.as_ref().filter(|_| !plugin.is_bundled) {
            Some(compiler) => {
                let _turn = self.compiling.acquire().await;
                Some(compiler.compile(&plugin.component).await.map_err(cannot_load)?)
            }
            None => None,
        };
        let (digest, bytes) = (plugin.code_digest.clone(), plugin.component.clone());
        let finish = move |this: &Self| {
            let compiled = from_child.map_or_else(|| this.engine.precompile_component(&bytes), Ok)?;
            // SAFETY: this engine has just made these bytes, or this same program has in a child process.
            #[expect(unsafe_code)]
            let component = unsafe { Component::deserialize(&this.engine, &compiled) }?;
            this.cache.iter().for_each(|cache| cache.keep_component(&digest, &compiled));
            Ok(component)
        };
        self.blocking(finish).await
    }

    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> wasmtime::Result<T> + Send + 'static,
    ) -> Result<T> {
        let sandbox = self.clone();
        tokio::task::spawn_blocking(move || work(&sandbox)).await.map_err(cannot_load)?.map_err(cannot_load)
    }
}

fn linker(engine: &Engine) -> wasmtime::Result<Linker<State>> {
    let mut linker = Linker::new(engine);
    wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
    wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?;
    StepPlugin::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
    source_bindings::stepwell::plugin::connection::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
    source_bindings::stepwell::plugin::records::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
    source_bindings::stepwell::plugin::entries::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
    sink_bindings::stepwell::plugin::batches::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state)?;
    Ok(linker)
}
