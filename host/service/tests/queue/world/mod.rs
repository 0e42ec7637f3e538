//! Hosts on one database, with the clock and the network in the test's hands.

mod api;
mod configs;
mod host;
mod operator;
mod postgres;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use api::{Api, OK, REFUSED, Reply, Request, UNAVAILABLE};
pub use configs::*;
pub use host::Host;
pub use operator::{asset_path, from_json};
use stepwell_contract::ManualClock;
use stepwell_service::{Postgres, Settings};
use tempfile::TempDir;

pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);
pub const DAY: Duration = Duration::from_secs(24 * 3600);

/// Waits in real time for other threads. The limit is there only so that a test that is wrong comes to an end.
pub fn until(what: &str, mut is_so: impl FnMut() -> bool) {
    let deadline = Instant::now() + 5 * MINUTE;
    while !is_so() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Whatever a test does through it returns only when nothing more can happen without the test: each run has ended, or
/// waits for the clock, for another run, or for an answer that is being held. So a test can also assert that something
/// has *not* happened.
pub struct World {
    pub api: Api,
    /// Those that are up, by number. Requests go to the first that is not frozen.
    pub hosts: BTreeMap<usize, Host>,
    /// How many more requests than workers are to be held, since the items of a loop share one worker.
    pub held_beside: Cell<usize>,
    clock: ManualClock,
    configure: Box<dyn Fn(&mut Settings)>,
    database: Option<Postgres>,
    folder: TempDir,
}

impl World {
    pub fn on_sqlite() -> Self {
        Self::new(None)
    }

    pub fn on_postgres() -> Self {
        Self::new(Some(postgres::new_database()))
    }

    fn new(database: Option<Postgres>) -> Self {
        let mut world = Self {
            api: Api::default(),
            hosts: BTreeMap::new(),
            held_beside: Cell::new(0),
            clock: ManualClock::starting_at(1_800_000_000_000),
            configure: Box::new(|_| {}),
            folder: tempfile::tempdir().unwrap(),
            database,
        };
        world.start(0);
        world
    }

    pub fn can_have_many_hosts(&self) -> bool {
        self.database.is_some()
    }

    /// Restarts the first host with other settings, which hold for later ones too.
    pub fn configure(&mut self, change: impl Fn(&mut Settings) + 'static) {
        self.configure = Box::new(change);
        self.restart();
    }

    /// As several hosts must. It is for a test that stores no file, so that the bucket is never called.
    pub fn share_content(&mut self) {
        self.configure(|settings| settings.content = Some("s3://shared".parse().unwrap()));
    }

    /// A host that has the number of an earlier one has its data folder too.
    pub fn start(&mut self, number: usize) {
        let mut settings = Settings {
            data: self.folder.path().join(number.to_string()),
            database: self.database.clone(),
            // Longer than any test moves the clock at once, unless it is about leases.
            lease: 60 * DAY,
            content: None,
            public_url: "https://stepwell.example".to_owned(),
            admin_token: Some("admin".to_owned()),
            master_key: Some("5".repeat(64)),
            prefixes: Default::default(),
            concurrency: 128,
            connector_concurrency: 16,
            max_backlog: 100_000,
            default_retry: None,
            trace_retention: 7 * DAY,
            invocation_retention: 90 * DAY,
            stream_retention: 7 * DAY,
            failed_reader_hold: 7 * DAY,
            connection_tasks: 4,
            sql_engine: None,
            kafka: None,
            flink: None,
            clock: self.clock.clock(),
            network: Some(Arc::new(api::Network { api: self.api.clone(), host: number })),
        };
        (self.configure)(&mut settings);
        self.hosts.insert(number, Host::start(settings));
        self.settle();
    }

    pub fn kill(&mut self, number: usize) {
        drop(self.hosts.remove(&number).unwrap());
        self.api.note_kill();
    }

    /// Kills the first host, and starts it again.
    pub fn restart(&mut self) {
        self.kill(0);
        self.start(0);
    }

    fn awake(&self) -> impl Iterator<Item = (&usize, &Host)> {
        self.hosts.iter().filter(|(_, host)| !host.is_frozen())
    }

    pub fn host(&self) -> &Host {
        self.awake().next().expect("a host to be up").1
    }

    pub fn settle(&self) {
        let is_idle = || {
            self.awake().all(|(number, host)| host.workers() + self.held_beside.get() == self.api.held_from(*number))
        };
        until("the hosts to have nothing to do", || {
            if !is_idle() {
                return false;
            }
            let requests = self.api.paths().len();
            for (_, host) in self.awake() {
                host.commit();
            }
            is_idle() && self.api.paths().len() == requests
        });
    }

    pub fn advance(&self, time: Duration) {
        self.clock.advance(time);
        self.settle();
    }

    /// For what a background task does in its own time, such as renewing a lease.
    pub fn advance_until(&self, step: Duration, what: &str, mut is_so: impl FnMut(&Self) -> bool) {
        until(what, || {
            self.advance(step);
            is_so(self)
        });
    }

    /// Ends an [`Api::hold`].
    pub fn release(&self, start: &str) {
        self.api.release(start);
        self.settle();
    }
}
