//! A host in this process. It has a runtime of its own, so that all its tasks can be ended, or frozen, at once.

use std::path::Path;
use std::sync::{Arc, LazyLock, mpsc};

use stepwell_engine::Plugins;
use stepwell_sandbox::{Limits, Sandbox, SandboxSettings};
use stepwell_service::{Service, Settings};
use tokio::runtime::Runtime;

/// Compiled once, and kept from one run of the tests to the next.
static PLUGINS: LazyLock<Arc<Plugins>> = LazyLock::new(|| {
    let cache_dir = Some(Path::new(env!("CARGO_TARGET_TMPDIR")).join("compiled"));
    let sandbox =
        Sandbox::new(SandboxSettings { limits: Limits::default(), cache_dir, instances: 512, compiler: None });
    Arc::new(new_runtime().block_on(Plugins::built_in(sandbox.unwrap())).unwrap())
});

fn new_runtime() -> Runtime {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(1).thread_stack_size(16 << 20).enable_all().build().unwrap()
}

pub struct Host {
    // Before the service, whose connections cannot be closed from within a runtime.
    runtime: Runtime,
    pub service: Arc<Service>,
    /// Dropping it lets the host go on.
    frozen: Option<mpsc::Sender<()>>,
}

impl Host {
    pub(super) fn start(settings: Settings) -> Self {
        let (runtime, plugins) = (new_runtime(), PLUGINS.clone());
        let service = runtime.block_on(Service::start(settings, Default::default(), plugins)).unwrap();
        Self { runtime, service, frozen: None }
    }

    pub fn block_on<T>(&self, request: impl Future<Output = T>) -> T {
        self.runtime.block_on(request)
    }

    /// For a request whose answer nobody waits for.
    pub fn spawn(&self, request: impl Future<Output: Send> + Send + 'static) {
        self.runtime.spawn(request);
    }

    /// Returns once every earlier write has been committed, and the runs that are due have been claimed. It renews the
    /// lease too, since a test may move the clock again before the host has got round to that.
    pub(super) fn commit(&self) {
        if let Some(cluster) = &self.service.registry.cluster {
            self.block_on(cluster.renew()).unwrap();
        }
        self.block_on(self.service.registry.write(|_| Ok(()))).unwrap();
    }

    pub fn workers(&self) -> usize {
        self.service.queue.scheduler.running()
    }

    /// Blocks the one thread that runs its tasks, as a long pause of the process would.
    pub fn freeze(&mut self) {
        let (thaw, thawed) = mpsc::channel();
        let (has_frozen, is_frozen) = mpsc::channel();
        self.spawn(async move {
            has_frozen.send(()).unwrap();
            let _ = thawed.recv();
        });
        is_frozen.recv().unwrap();
        self.frozen = Some(thaw);
    }

    pub fn thaw(&mut self) {
        self.frozen = None;
    }

    pub(super) fn is_frozen(&self) -> bool {
        self.frozen.is_some()
    }
}

/// Ends it as a kill would: it stores nothing more, finishes no step, and gives up no lease.
impl Drop for Host {
    fn drop(&mut self) {
        self.thaw();
        self.service.registry.store.database.close();
    }
}
