//! Opening and closing the service.

use std::fs::File;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use stepwell_config::RolePrefixes;
use stepwell_egress::{Egress, EgressSettings};
use stepwell_engine::Plugins;
use stepwell_store::tables::{self, hosts, invocations};
use stepwell_store::{ContentStore, FolderContent, Location, Pool, Postgres, Store, StoreError, with_reserve};
use stepwell_streams::query::SqlEngine;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::choices::Answers;
use crate::cluster::Cluster;
use crate::keys::Keys;
use crate::overview::Activity;
use crate::readiness::Probe;
use crate::resources::{Definitions, Plans, StoredSecrets};
use crate::runs::Scheduler;
use crate::s3_content::S3Content;
use crate::streams::Streams;
use crate::tokens::Tokens;
use crate::work::Work;
use crate::{Error, Flink, KafkaBacking, Metrics, Result};

pub(crate) const DATABASE_FILE: &str = "stepwell.db";
pub(crate) const CONTENT_FOLDER: &str = "content";
pub(crate) const KEY_FILE: &str = "master.key";
/// Signed with the master key, to tell a wrong key from the right one.
const KEY_CHECK: &str = "key check";

#[derive(Clone, Debug)]
pub struct ContentLocation {
    pub bucket: String,
    /// Empty, or ends in `/`.
    pub root: String,
}

impl std::str::FromStr for ContentLocation {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let rest = text
            .strip_prefix("s3://")
            .filter(|rest| !rest.is_empty() && !rest.starts_with('/'))
            .ok_or("write s3://BUCKET/ROOT")?;
        let (bucket, root) = rest.trim_end_matches('/').split_once('/').unwrap_or((rest.trim_end_matches('/'), ""));
        Ok(Self { bucket: bucket.to_owned(), root: if root.is_empty() { String::new() } else { format!("{root}/") } })
    }
}

pub struct Settings {
    pub data: PathBuf,
    /// Shared with other hosts, in place of SQLite in the data folder.
    pub database: Option<Postgres>,
    /// How long a host that is silent keeps its work.
    pub lease: Duration,
    /// Where content goes, if not in the data folder.
    pub content: Option<ContentLocation>,
    /// How others reach this service, with no `/` at the end.
    pub public_url: String,
    pub admin_token: Option<String>,
    pub master_key: Option<String>,
    pub prefixes: RolePrefixes,
    pub concurrency: usize,
    pub connector_concurrency: usize,
    /// For one connector.
    pub max_backlog: i64,
    pub trace_retention: Duration,
    pub invocation_retention: Duration,
    /// For a stream that sets none.
    pub stream_retention: Duration,
    /// How many instances sources and sinks may keep.
    pub connection_tasks: usize,
    pub sql_engine: Option<Arc<dyn SqlEngine>>,
    /// Where new streams are kept, if not in the database.
    pub kafka: Option<KafkaBacking>,
    /// Where custom pipelines run, and those whose streams are all in Kafka.
    pub flink: Option<Flink>,
}

pub struct Service {
    pub metrics: Metrics,
    pub(crate) activity: Activity,
    pub(crate) settings: Settings,
    pub(crate) cluster: Option<Cluster>,
    pub(crate) store: Store,
    pub(crate) content: Box<dyn ContentStore>,
    pub(crate) egress: Arc<Egress>,
    pub(crate) keys: Arc<Keys>,
    pub(crate) plans: Arc<Plans>,
    /// As of the last commit, for use outside a write.
    pub(crate) committed: watch::Sender<Arc<Definitions>>,
    pub(crate) streams: Streams,
    pub(crate) scheduler: Scheduler,
    pub(crate) tokens: Tokens,
    pub(crate) answers: Answers,
    pub(crate) query_places: tokio::sync::Semaphore,
    pub(crate) component_places: tokio::sync::Semaphore,
    pub(crate) probe: Probe,
    /// Retention or expiry has left room to give back.
    pub(crate) rows_removed: tokio::sync::Notify,
    /// Ends the background tasks.
    pub(crate) closing: CancellationToken,
    _lock: File,
}

impl Service {
    /// Opens the data folder, and goes on with whatever the last process left undone.
    pub async fn start(settings: Settings, egress: EgressSettings, plugins: Arc<Plugins>) -> Result<Arc<Self>> {
        // Only a service that runs can free a full disk.
        with_reserve(Self::open(settings, egress, plugins)).await
    }

    async fn open(settings: Settings, egress: EgressSettings, plugins: Arc<Plugins>) -> Result<Arc<Self>> {
        let in_folder = |error: Error| Error { message: format!("{}: {error}", settings.data.display()), ..error };
        let lock = lock_folder(&settings.data).map_err(in_folder)?;
        let cluster = Cluster::of(&settings)?;
        let location = cluster.as_ref().map_or_else(
            || Location::File(settings.data.join(DATABASE_FILE)),
            |cluster| Location::Server(cluster.server.clone()),
        );
        let pool = tokio::task::spawn_blocking(move || Pool::open(&location)).await.map_err(Error::internal)?;
        let store = Store {
            database: Arc::new(
                pool.map_err(|error| if cluster.is_some() { error.into() } else { in_folder(error.into()) })?,
            ),
        };
        let keys = Arc::new(open_keys(&settings, &store).await?);

        let content_folder = settings.data.join(CONTENT_FOLDER);
        let folder = FolderContent::open(&content_folder).map_err(|error| in_folder(StoreError::from(error).into()))?;
        let content_in_s3 = settings.content.clone().map(|location| (location.bucket, location.root));
        let egress = EgressSettings {
            content_folder: content_in_s3.is_none().then_some(content_folder),
            content_in_s3,
            ..egress
        };
        let egress = Egress::new(egress, Arc::new(StoredSecrets { store: store.clone(), keys: keys.clone() }));
        let content: Box<dyn ContentStore> = match settings.content.clone() {
            Some(location) => Box::new(S3Content { s3: egress.own_s3(), location, scratch: folder }),
            None => Box::new(folder),
        };

        let plans = Arc::new(Plans::new(plugins, &settings));
        let loading = plans.clone();
        // The first load stores the plugins, so it must not be left to a write that may be undone.
        let definitions = store.write(move |transaction| loading.definitions(transaction.sql)).await?;

        let service = Arc::new(Self {
            metrics: Metrics::new().map_err(Error::internal)?,
            activity: Activity::default(),
            tokens: Tokens::load(&store, &settings).await?,
            component_places: tokio::sync::Semaphore::new(crate::plugins::ARRIVING_AT_ONCE),
            scheduler: Scheduler::new(settings.concurrency, settings.connector_concurrency),
            committed: watch::Sender::new(definitions),
            streams: Streams::new(&settings),
            answers: Answers::default(),
            query_places: tokio::sync::Semaphore::new(crate::QUERY_INSTANCES as usize),
            probe: Probe::default(),
            rows_removed: tokio::sync::Notify::new(),
            closing: CancellationToken::new(),
            _lock: lock,
            cluster,
            plans,
            settings,
            store,
            content,
            egress,
            keys,
        });
        let interrupted = service.write(|work| work.take_up()).await?;
        if interrupted > 0 {
            tracing::info!(invocations = interrupted, "going on with the runs that were under way at the last stop");
        }
        service.start_scheduler();
        service.start_cluster()?;
        service.start_streams();
        tokio::spawn(service.closing.clone().run_until_cancelled_owned(service.clone().expire_for_ever()));
        tokio::spawn(service.closing.clone().run_until_cancelled_owned(service.clone().sample_for_ever()));
        tokio::spawn(service.closing.clone().run_until_cancelled_owned(service.clone().reclaim_for_ever()));
        Ok(service)
    }

    pub(crate) fn definitions(&self) -> Arc<Definitions> {
        self.committed.borrow().clone()
    }

    /// Starts no more runs. Those under way go on.
    pub fn begin_drain(&self) {
        self.scheduler.stop_claiming();
    }

    pub fn is_draining(&self) -> bool {
        self.scheduler.is_draining()
    }

    /// Lets the runs under way finish until `deadline`. Any that have not are taken up at the next start.
    pub async fn close(self: Arc<Self>, deadline: tokio::time::Instant) {
        self.begin_drain();
        let unfinished = self.scheduler.drain(deadline).await;
        if unfinished > 0 {
            tracing::warn!(
                invocations = unfinished,
                "stopping with runs under way; their steps will be tried again at the next start"
            );
        }
        self.streams.drain(deadline).await;
        self.closing.cancel();
        let leave =
            self.write(|work| Ok(work.service.cluster.as_ref().map(|cluster| cluster.leave(work.sql)).transpose()?));
        let _ = leave.await.inspect_err(|error| tracing::warn!("its work waits for its lease to expire: {error}"));
        let _ = tokio::task::spawn_blocking(move || self.store.database.close()).await;
    }
}

impl Work<'_> {
    /// Gives how many runs an earlier process has left under way.
    fn take_up(&mut self) -> Result<u64> {
        self.require_kafka()?;
        self.arrange_lanes()?;
        let Some(cluster) = &self.service.cluster else { return Ok(invocations::release_running(self.sql)?) };
        let released = cluster.join(self.sql)?;
        if self.service.settings.content.is_none() && hosts::count(self.sql)? > 1 {
            return Err(Error::invalid(
                "another host uses this database, and could not read this one's files; give each the same --content",
            ));
        }
        Ok(released)
    }
}

pub(crate) fn lock_folder(data: &Path) -> Result<File> {
    std::fs::DirBuilder::new().recursive(true).mode(0o700).create(data).map_err(StoreError::from)?;
    let lock = File::create(data.join("lock")).map_err(StoreError::from)?;
    lock.try_lock().map_err(|_| {
        Error::conflict("another `stepwell serve` is using this data folder; stop it, or choose another folder")
    })?;
    Ok(lock)
}

async fn open_keys(settings: &Settings, store: &Store) -> Result<Keys> {
    let stored = store.read(|sql| tables::setting(sql, KEY_CHECK)).await?;
    let keys = Keys::open(settings.master_key.as_deref(), &settings.data.join(KEY_FILE), stored.is_none())?;
    let own = keys.sign(KEY_CHECK);
    // Another host may be starting for the first time too.
    let first = store.write(move |transaction| match tables::setting(transaction.sql, KEY_CHECK)? {
        Some(check) => Ok(check),
        None => tables::set_setting(transaction.sql, KEY_CHECK, &own).map(|()| own),
    });
    if !keys.has_signed(KEY_CHECK, &first.await?) {
        return Err(Error::invalid(
            "the master key is not the one that this data was made with; restore master.key, or correct STEPWELL_MASTER_KEY",
        ));
    }
    Ok(keys)
}
