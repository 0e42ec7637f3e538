//! Random writes, outages, kills and restarts, after which the promises of `docs/events.md` must hold.
//!
//! The seed fixes what the users, the destination and the clock do, and which host is killed when. How the hosts' threads
//! interleave is up to the machine. `SEEDS=100 make rules ONLY=simulation` tries more.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::leases::with_short_lease;
use crate::world::*;

const ACTIONS: u32 = 80;
/// Stands for an asset's delete, which comes after all its versions.
const DELETED: u32 = u32::MAX;

fn for_each_seed(new_world: fn() -> World, simulate: fn(&mut Simulation)) {
    for seed in 0..std::env::var("SEEDS").map_or(3, |count| count.parse().unwrap()) {
        println!("seed {seed}");
        let mut world = new_world();
        world.configure(with_short_lease);
        let hosts = if world.can_have_many_hosts() { 3 } else { 1 };
        let mut simulation =
            Simulation { world, hosts, chance: Rng::with_seed(seed), release: 1, writes: BTreeMap::new() };
        simulation.start_all();
        simulate(&mut simulation);
    }
}

#[test]
fn every_event_is_delivered_in_order_on_sqlite() {
    for_each_seed(World::on_sqlite, every_event_is_delivered_in_order);
}

#[test]
fn every_event_is_delivered_in_order_on_postgres() {
    for_each_seed(World::on_postgres, every_event_is_delivered_in_order);
}

#[test]
fn no_retry_or_replay_takes_the_destination_back_on_sqlite() {
    for_each_seed(World::on_sqlite, no_retry_or_replay_takes_the_destination_back);
}

#[test]
fn no_retry_or_replay_takes_the_destination_back_on_postgres() {
    for_each_seed(World::on_postgres, no_retry_or_replay_takes_the_destination_back);
}

struct Simulation {
    world: World,
    hosts: usize,
    chance: Rng,
    /// Of the connector `mirror`.
    release: u32,
    /// For each asset, the versions that were stored, each with the connector's release at that moment.
    writes: BTreeMap<String, Vec<(u32, u32)>>,
}

/// Sends each version of an asset to `store` and then to `index`, whose answer it writes back.
fn mirror(release: u32) -> Value {
    let steps = |version: &str| {
        let step = |to: &str| post(&format!("/{to}/${{asset.assetName}}/{version}/{release}"));
        [step("store"), step("index").with(writes("indexed:number"))]
            .map(|step| step.with(json!({ "retryCount": 1000, "sleepTime": 2 })))
    };
    let changes = on("asset.create", steps("${asset.version}")).with(json!({ "events": ["create", "update"] }));
    connector([changes, on("asset.delete", steps(&DELETED.to_string()))])
}

/// A request of `mirror`: where it went, the asset, the version and the release.
fn parts(request: &Request) -> Option<(&str, &str, u32, u32)> {
    let ["", to, asset, version, release] = request.path.split('/').collect::<Vec<_>>()[..] else { return None };
    Some((to, asset, version.parse().ok()?, release.parse().ok()?))
}

fn acknowledge(request: &Request) -> Reply {
    (200, json!({ "indexed": parts(request).map(|(_, _, version, _)| version) }))
}

impl Simulation {
    fn start_all(&mut self) {
        for number in 0..self.hosts {
            if !self.world.hosts.contains_key(&number) {
                self.world.start(number);
            }
        }
    }

    fn some_host(&mut self) -> usize {
        self.chance.choice(self.world.hosts.keys().copied()).unwrap()
    }

    /// Leaves at least one host up.
    fn kill(&mut self, number: usize) {
        self.world.kill(number);
        if self.world.hosts.is_empty() {
            self.world.start(self.chance.usize(..self.hosts));
        }
    }

    /// Creates, changes or deletes an asset. The runs that this starts are not waited for. With `is_cut_short`, nor is the
    /// write: its host is killed, and only a read tells whether it was stored.
    fn write(&mut self, version: u32, is_cut_short: bool) {
        let living = self.writes.iter().filter(|(_, versions)| versions.last().unwrap().0 != DELETED);
        let existing = self
            .chance
            .choice(Vec::from_iter(living.map(|(name, _)| name.clone())))
            .filter(|_| self.chance.u32(..5) > 0);
        let is_new = existing.is_none();
        let version = if !is_new && self.chance.u32(..8) == 0 { DELETED } else { version };
        let name = existing.unwrap_or(format!("a{version}"));

        let number = self.some_host();
        let host = &self.world.hosts[&number];
        let (record, path) = (host.service.record.clone(), asset_path(&name));
        let write = async move {
            let body = json!({ "assetName": path.asset, "metadataAttributes": { "version": version } });
            match version {
                DELETED => record.delete_asset(path).await,
                _ if is_new => record.create_asset(path.project, from_json(body), None).await.map(drop),
                _ => record.update_asset(path, from_json(body)).await.map(drop),
            }
        };
        if is_cut_short {
            host.spawn(write);
            std::thread::sleep(std::time::Duration::from_micros(self.chance.u64(..2000)));
            self.kill(number);
        } else {
            host.block_on(write).unwrap();
        }
        let stored = self
            .world
            .asset(&name)
            .map_or(json!(DELETED), |asset| asset.summary.metadata.metadata_attributes["version"].clone());
        if stored == version {
            self.writes.entry(name).or_default().push((version, self.release));
        } else {
            assert!(is_cut_short, "a write that was acknowledged is not there");
        }
    }

    /// Does one thing to the record, the hosts or the clock.
    fn act(&mut self, action: u32) {
        match self.chance.u32(..20) {
            0..10 => self.write(action, false),
            10..12 => self.write(action, true),
            12..14 => {
                let number = self.some_host();
                self.kill(number);
            }
            14 => self.start_all(),
            // Less than a lease, so only hosts that are down lose theirs.
            _ => self.world.advance(self.chance.u32(1..8) * SECOND),
        }
    }

    fn run_to_the_end(&self) {
        let is_unended = |status: &&str| !self.world.search(json!({ "status": status })).is_empty();
        self.world.advance_until(2 * SECOND, "every run to end", |_| {
            !["QUEUED", "WAITING", "IN_PROGRESS"].iter().any(is_unended)
        });
    }
}

fn every_event_is_delivered_in_order(simulation: &mut Simulation) {
    let install = |simulation: &Simulation| {
        let follower =
            on("asset.create", [post("/follow/${asset.assetName}")]).with(json!({ "dependsOn": ["mirror"] }));
        simulation.world.install([
            ("mirror", mirror(simulation.release)),
            ("follower", connector([follower])),
            ("watcher", connector([on("asset.update", [post("/watch")])])),
        ]);
    };
    install(simulation);
    let api = simulation.world.api.clone();
    for start in ["/store", "/index"] {
        let mut chance = simulation.chance.fork();
        api.answer_with(start, move |request| if chance.u32(..5) == 0 { UNAVAILABLE } else { acknowledge(request) });
    }
    for action in 0..ACTIONS {
        let start = simulation.chance.choice(["/store", "/index"]).unwrap();
        match simulation.chance.u32(..12) {
            0 => api.hold(start),
            1 | 2 => simulation.world.release(start),
            3 if simulation.chance.bool() => {
                simulation.release += 1;
                install(simulation);
            }
            _ => simulation.act(action),
        }
    }
    simulation.world.release("/store");
    simulation.world.release("/index");
    simulation.run_to_the_end();

    let requests = api.requests();
    assert!(requests.last().unwrap().kills_before > 1 && simulation.world.failed_runs().is_empty());
    assert_repeats_are_safe(&requests);
    for (name, writes) in &simulation.writes {
        // Every stored write has had its steps, in order, on the connector as it was at that write.
        let mut sent = Vec::from_iter(requests.iter().filter_map(parts).filter(|(_, asset, ..)| asset == name));
        sent.dedup();
        let expected =
            writes.iter().flat_map(|(version, release)| ["store", "index"].map(|to| (to, &**name, *version, *release)));
        assert_eq!(sent, Vec::from_iter(expected));

        // A dependent has waited for the last try of its upstream's last step.
        let indexed = requests.iter().rposition(|each| parts(each) == Some(("index", name, writes[0].0, writes[0].1)));
        assert!(requests.iter().position(|each| each.path == format!("/follow/{name}")) > indexed, "{name}");

        // Each output was stored once, together with its event. A deleted asset raises none.
        let (last, _) = writes[writes.len() - 1];
        if last != DELETED {
            let watched =
                simulation.world.search(json!({ "connector": "watcher", "asset": name, "status": "SUCCEEDED" }));
            let (updates, outputs) = (writes.len() - 1, writes.len());
            assert_eq!(
                (watched.len(), &simulation.world.attributes(name)["indexed"]),
                (updates + outputs, &json!(last))
            );
        }
    }
    assert!(requests.iter().filter_map(parts).all(|(_, asset, ..)| simulation.writes.contains_key(asset)));
}

/// A step is sent again only after a failure or a kill, and then with the same key, which no other step has.
fn assert_repeats_are_safe(requests: &[Request]) {
    let mut last_tries = BTreeMap::new();
    for request in requests.iter().filter(|request| request.path != "/watch") {
        if let Some(earlier) = last_tries.insert(&request.path, request) {
            assert_eq!(earlier.idempotency_key, request.idempotency_key, "{}", request.path);
            assert!(
                earlier.status == Some(503) || earlier.kills_before < request.kills_before,
                "{earlier:?} came again"
            );
        }
    }
    let keys = BTreeSet::from_iter(last_tries.values().map(|request| &request.idempotency_key));
    assert_eq!(keys.len(), last_tries.len());
}

fn no_retry_or_replay_takes_the_destination_back(simulation: &mut Simulation) {
    simulation.world.install([("mirror", mirror(1).with(failure_policy(4)))]);
    let down = Arc::new(Mutex::new(BTreeSet::from(["/index"])));
    for start in ["/store", "/index"] {
        let (down, mut chance) = (down.clone(), simulation.chance.fork());
        let mut is_refused = move || down.lock().contains(start) && chance.u32(..10) > 0;
        simulation
            .world
            .api
            .answer_with(start, move |request| if is_refused() { REFUSED } else { acknowledge(request) });
    }
    for action in 0..ACTIONS {
        match simulation.chance.u32(..12) {
            0 => {
                let start = simulation.chance.choice(["/store", "/index"]).unwrap();
                let mut down = down.lock();
                if !down.remove(start) {
                    down.insert(start);
                }
            }
            1 | 2 => {
                let (failed, pick) = (simulation.world.failed_runs(), simulation.chance.usize(..));
                if let Some(run) = failed.get(pick % failed.len().max(1))
                    && let Err(error) = simulation.world.retry(run, json!({}))
                {
                    assert_eq!(error.code, stepwell_service::ErrorCode::Conflict, "{error}");
                }
            }
            3 => simulation.world.enable("mirror"),
            4 if simulation.chance.bool() => drop(simulation.world.enable_and_replay("mirror")),
            _ => simulation.act(action),
        }
    }
    down.lock().clear();
    simulation.run_to_the_end();
    simulation.world.enable_and_replay("mirror");
    simulation.run_to_the_end();

    let requests = simulation.world.api.requests();
    assert!(requests.iter().any(|request| request.status == Some(400)));
    for (name, writes) in &simulation.writes {
        for place in ["store", "index"] {
            let (mut recorded, mut held) = (0, None);
            for (index, request) in requests.iter().enumerate().filter(|(_, request)| request.status == Some(200)) {
                let Some((_, _, version, _)) = parts(request).filter(|each| (each.0, each.1) == (place, name)) else {
                    continue;
                };
                assert!(version >= recorded, "{place} has gone back on {name}, from {recorded} to {version}");
                held = Some(version);
                if !was_lost_in_a_kill(request, &requests[index + 1..]) {
                    recorded = version;
                }
            }
            assert_eq!(held, writes.last().map(|(version, _)| *version), "{place} is behind on {name}");
        }
    }
    assert_eq!(simulation.world.state("mirror"), ("READY".into(), 0, 0));
}

/// No host knows of such an answer, so its step overtakes nothing.
fn was_lost_in_a_kill(request: &Request, later: &[Request]) -> bool {
    later.iter().find(|next| next.path == request.path).is_some_and(|next| next.kills_before > request.kills_before)
}
