//! Makes each part, gives it its neighbours, and starts and stops them all.

use std::sync::Arc;
use std::time::Instant;

use futures::FutureExt;
use stepwell_egress::EgressSettings;
use stepwell_engine::Plugins;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use stepwell_base::{DataFolder, Error, Result};
use stepwell_choices::Choices;
use stepwell_operations::{Doctor, Housekeeping, Metrics, Monitor, Readiness, RunRetention};
use stepwell_pipeline_tasks::PipelineTasks;
use stepwell_queue::{Queue, QueueSettings};
use stepwell_record::{Contents, Record};
use stepwell_resources::{Environment, Hooks, Registry, Resources, UPLOADS_AT_ONCE, Write};
use stepwell_store::with_reserve;
use stepwell_stream_log::{LogSettings, StreamLog, Task, TaskKind, run_connection, run_relay};
use stepwell_tokens::Tokens;

use crate::every_commit::EveryCommit;
use crate::membership::Membership;
use crate::settings::Settings;
use crate::shared_check::SharedCheck;
use crate::storage::{Storage, open_egress_and_content};

/// One host. A request goes to the part that it is about.
pub struct Service {
    pub tokens: Arc<Tokens>,
    pub resources: Arc<Resources>,
    pub contents: Arc<Contents>,
    pub record: Arc<Record>,
    pub queue: Arc<Queue>,
    pub streams: Arc<StreamLog>,
    pub pipelines: Arc<PipelineTasks>,
    pub choices: Choices,
    pub doctor: Doctor,
    pub readiness: Readiness,
    pub metrics: Metrics,
    pub monitor: Arc<Monitor>,
    pub housekeeping: Arc<Housekeeping>,
    pub data_folder: DataFolder,
    pub registry: Arc<Registry>,
    membership: Arc<Membership>,
    /// Whether this host has what the others have saved.
    is_current: SharedCheck<Result<bool>>,
    /// Ends the background tasks.
    closing: CancellationToken,
}

impl Service {
    /// Opens the data folder, and goes on with whatever the last process left undone.
    pub async fn start(settings: Settings, egress: EgressSettings, plugins: Arc<Plugins>) -> Result<Arc<Self>> {
        // Only a service that runs can free a full disk.
        with_reserve(async {
            let has_shared_content = settings.content.is_some();
            let service = Self::assemble(settings, egress, plugins).await?;
            service.take_up(has_shared_content).await?;
            service.start_background_tasks()?;
            Ok(service)
        })
        .await
    }

    async fn assemble(settings: Settings, egress: EgressSettings, plugins: Arc<Plugins>) -> Result<Arc<Self>> {
        let Storage { data_folder, store, keys, cluster, content_folder } = Storage::open(&settings).await?;
        let clock = settings.clock.clone();
        let environment = Environment {
            prefixes: settings.prefixes.clone(),
            sql_engine: settings.sql_engine.clone(),
            has_flink: settings.flink.is_some(),
            tripped_connectors: stepwell_queue::tripped,
            paused_connectors: stepwell_queue::paused,
            topic_of: stepwell_stream_log::topic_of,
            active_version_of: stepwell_pipeline_tasks::active_version,
        };
        let registry =
            Registry::open(store.clone(), clock.clone(), keys.clone(), cluster, plugins, environment).await?;
        let (egress, content) = open_egress_and_content(&settings, egress, &registry, content_folder);
        let upload_permits = Arc::new(Semaphore::new(UPLOADS_AT_ONCE));
        let closing = CancellationToken::new();

        let tokens = Tokens::load(
            store.clone(),
            clock.clone(),
            settings.admin_token.as_deref(),
            settings.data.join("admin.token"),
        );
        let tokens = Arc::new(tokens.await?);
        let contents = Contents::new(content.clone(), keys, clock.clone(), settings.public_url.clone());
        let log_settings = LogSettings {
            data: settings.data,
            retention: settings.stream_retention,
            failed_reader_hold: settings.failed_reader_hold,
            connection_tasks: settings.connection_tasks,
            kafka: settings.kafka,
        };
        let log = StreamLog::new(registry.clone(), egress.clone(), log_settings);
        let pipelines =
            PipelineTasks::new(registry.clone(), log.clone(), content.clone(), upload_permits.clone(), settings.flink);
        let queue_settings = QueueSettings {
            concurrency: settings.concurrency,
            connector_concurrency: settings.connector_concurrency,
            max_backlog: settings.max_backlog,
            default_retry: settings.default_retry,
            public_url: settings.public_url.clone(),
        };
        let queue = Queue::new(registry.clone(), contents.clone(), log.clone(), egress.clone(), queue_settings)?;
        let record = Record::new(registry.clone(), contents.clone(), queue.clone());
        let hooks: Vec<Arc<dyn Hooks>> = vec![record.clone(), log.clone(), pipelines.clone(), queue.clone()];
        let retention = RunRetention { traces: settings.trace_retention, invocations: settings.invocation_retention };

        Ok(Arc::new(Self {
            resources: Resources::new(registry.clone(), egress.clone(), upload_permits, hooks),
            choices: Choices::new(registry.clone(), record.clone(), queue.clone(), egress.clone(), settings.public_url),
            readiness: Readiness::new(store.clone(), clock.clone(), queue.scheduler.clone()),
            metrics: Metrics::new(store.clone(), queue.clone())?,
            monitor: Monitor::new(registry.clone(), queue.clone()),
            housekeeping: Housekeeping::new(store, clock, log.clone(), retention, closing.clone()),
            membership: Membership::new(registry.clone(), queue.clone(), log.clone(), closing.clone()),
            doctor: Doctor {
                registry: registry.clone(),
                content,
                egress,
                log: log.clone(),
                queue: queue.clone(),
                pipelines: pipelines.clone(),
            },
            is_current: SharedCheck::new(),
            streams: log,
            tokens,
            contents,
            record,
            queue,
            pipelines,
            data_folder,
            registry,
            closing,
        }))
    }

    /// Frees what an earlier process held, in the write that makes this one a member.
    async fn take_up(self: &Arc<Self>, has_shared_content: bool) -> Result<()> {
        let service = self.clone();
        let take_up = move |write: &mut Write| {
            service.streams.require_kafka(&write.definitions)?;
            service.resources.reconcile(write)?;
            let released = service.membership.join(write.sql)?;
            if let Some(cluster) = &service.registry.cluster
                && !has_shared_content
                && cluster.host_count(write.sql)? > 1
            {
                return Err(Error::invalid(
                    "another host uses this database, and could not read this one's files; give each the same --content",
                ));
            }
            Ok(released)
        };
        let interrupted = self.registry.write(take_up).await?;
        if interrupted > 0 {
            tracing::info!(invocations = interrupted, "going on with the runs that were under way at the last stop");
        }
        Ok(())
    }

    fn start_background_tasks(&self) -> Result<()> {
        let spawn = |task: futures::future::BoxFuture<'static, ()>| {
            tokio::spawn(self.closing.clone().run_until_cancelled_owned(task));
        };
        self.registry.store.database.set_hook(Arc::new(EveryCommit::new(&self.membership, &self.queue)));
        spawn(self.queue.clone().run_timer().boxed());
        spawn(self.queue.clone().run_batches_for_ever().boxed());
        self.membership.listen()?;
        spawn(self.membership.clone().renew_for_ever().boxed());

        // Writes commit in the order in which they are queued, so this comes before any task's or request's.
        let upgraded = self.pipelines.upgrade_state();
        spawn(Box::pin(async {
            if let Err(error) = upgraded.await {
                tracing::warn!("the queries that made older pipelines' state could not be recorded: {error}");
            }
        }));
        let pipelines = self.pipelines.clone();
        let queue = self.queue.clone();
        let runner = move |kind, task| run_task(pipelines.clone(), queue.clone(), kind, task).boxed();
        self.streams.start_tasks(Box::new(runner), self.closing.clone());

        spawn(self.streams.clone().trim_for_ever().boxed());
        spawn(self.housekeeping.clone().expire_for_ever().boxed());
        spawn(self.monitor.clone().sample_for_ever().boxed());
        spawn(self.housekeeping.clone().reclaim_for_ever().boxed());
        Ok(())
    }

    /// Makes what another host has just saved hold for the request that follows: resources and tokens.
    pub async fn catch_up(&self) -> Result<()> {
        if self.registry.cluster.is_none() {
            return Ok(());
        }
        let tokens = self.tokens.clone();
        let registry = self.registry.clone();
        let is_current = self.registry.store.read(move |sql| {
            tokens.catch_up(sql)?;
            registry.is_current(sql)
        });
        if !self.is_current.run(is_current).await? {
            // Every commit brings the definitions.
            self.registry.write(|_| Ok(())).await?;
        }
        Ok(())
    }

    /// Starts no more runs. Those under way go on.
    pub fn begin_drain(&self) {
        self.queue.scheduler.stop_claiming();
    }

    /// Lets the runs under way finish until `deadline`. Any that have not are taken up at the next start.
    pub async fn close(self: Arc<Self>, deadline: Instant) {
        self.begin_drain();
        let unfinished = self.queue.scheduler.drain(deadline).await;
        if unfinished > 0 {
            tracing::warn!(
                invocations = unfinished,
                "stopping with runs under way; their steps will be tried again at the next start"
            );
        }
        self.streams.drain(deadline).await;
        self.closing.cancel();
        let membership = self.membership.clone();
        if let Err(error) = self.registry.write(move |write| membership.leave(write.sql)).await {
            tracing::warn!("its work waits for its lease to expire: {error}");
        }
        let _ = tokio::task::spawn_blocking(move || self.registry.store.database.close()).await;
    }
}

/// Only connections and pipelines have the crash guard, since nobody could activate the others again.
async fn run_task(pipelines: Arc<PipelineTasks>, queue: Arc<Queue>, kind: TaskKind, task: Arc<Task>) {
    match &kind {
        TaskKind::Connection(bindings) => task.guard("connection", run_connection(&task, bindings)).await,
        TaskKind::Pipeline(runnable) => task.guard("pipeline", pipelines.run(&task, runnable)).await,
        TaskKind::Flink(job) => pipelines.run_on_flink(&task, job).await,
        TaskKind::Relay(stream) => run_relay(&task, stream).await,
        TaskKind::Triggers => queue.follow_stream(&task).await,
    }
}
