//! The queue's rules, as `docs/events.md`, `docs/recovery.md` and their neighbours state them.
//!
//! Each test runs whole hosts in this process, with the real plugins, once on SQLite and once on PostgreSQL. Only the
//! clock and the network are the test's. See [`world::World`].

#![expect(clippy::unwrap_used, clippy::expect_used, reason = "clippy allows them in tests, but not in their helpers")]

/// Makes two tests of each function that takes a `World`.
macro_rules! on_both_databases {
    ($($test:ident),+ $(,)?) => {
        mod sqlite {
            $(#[test] fn $test() { super::$test(&mut crate::world::World::on_sqlite()) })+
        }
        mod postgres {
            $(#[test] fn $test() { super::$test(&mut crate::world::World::on_postgres()) })+
        }
    };
}

mod batches;
mod chains;
mod crashes;
mod dependencies;
mod failure_policy;
mod holding;
mod latest;
mod leases;
mod loops;
mod on_failure;
mod order;
mod outages;
mod overtaking;
mod rate_limits;
mod replay;
mod retries;
mod schedules;
mod simulation;
mod unmatched;
mod waits;
mod webhooks;
mod world;
