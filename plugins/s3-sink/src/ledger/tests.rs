//! Runs the ledger against a bucket in memory, with a crash at any point.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[derive(Default)]
struct World {
    bucket: BTreeMap<String, Vec<u64>>,
    /// The uploads that it had ready when it died.
    late: Vec<(String, Vec<u64>)>,
    position: u64,
    state: Option<String>,
    now: u64,
}

impl World {
    fn checkpoint(&mut self, ledger: &Ledger) {
        (self.position, self.state) = (ledger.offsets().0, serde_json::to_string(&ledger.to_store()).ok());
    }

    /// Dies when it has used up `life`, one for each lasting effect.
    fn live(&mut self, folders: &[u8], rolling: &Rolling, batch: u64, mut life: usize) -> Option<()> {
        let stored = self.state.as_ref().map(|state| serde_json::from_str(state).unwrap());
        let mut ledger = stored.map(Ledger::taken_over).unwrap_or_default();
        let (mut spool, end) = (BTreeMap::<u32, Vec<u64>>::new(), folders.len() as u64);
        let mut spend = || life.checked_sub(1).map(|left| life = left);
        ledger.read = self.position;
        while ledger.read < end {
            self.now += 10;
            for offset in ledger.read..end.min(ledger.read + batch) {
                let folder = format!("{}/", folders[offset as usize]);
                spool
                    .entry(ledger.assign(folder, &[(offset, 10)], (self.now, self.now), rolling)[0])
                    .or_default()
                    .push(offset);
                ledger.read += 1;
            }
            if ledger.is_rebuilding() {
                continue;
            }
            let moment = if ledger.read == end { Moment::Closing } else { Moment::Behind };
            let due = ledger.plan(moment, self.now, rolling, |number| number.to_string());
            spend()?;
            self.checkpoint(&ledger);
            for (path, index) in due {
                let file = &mut ledger.folders.get_mut(&path).unwrap().files[index];
                if spend().is_none() {
                    self.late.push((path + &file.name, spool[&file.number].clone()));
                    return None;
                }
                let earlier = self.bucket.insert(path + &file.name, spool[&file.number].clone());
                assert!(spool[&file.number].starts_with(&earlier.unwrap_or_default()), "an object lost records");
                file.mark_written();
                assert!(self.offsets().windows(2).all(|pair| pair[0] < pair[1]), "a reader could see a record twice");
            }
            ledger.retire(|_, number| drop(spool.remove(&number)));
            spend()?;
            self.checkpoint(&ledger);
        }
        Some(())
    }

    fn offsets(&self) -> Vec<u64> {
        let mut offsets: Vec<u64> = self.bucket.values().flatten().copied().collect();
        offsets.sort();
        offsets
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), cases: 1000, failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_record_is_in_one_object_of_its_folder(
        folders in prop::collection::vec(0u8..4, 1..60),
        lives in prop::collection::vec((1u64..12, 0usize..14), 0..10),
        (bytes, interval_ms, compacted_bytes) in (5u64..80, 1u64..60, prop::option::of(5u64..200)),
    ) {
        let (mut world, rolling) = (World::default(), Rolling { bytes, interval_ms, compacted_bytes });
        for (batch, life) in lives.into_iter().chain([(5, usize::MAX)]) {
            world.live(&folders, &rolling, batch, life);
        }
        prop_assert_eq!(world.offsets(), Vec::from_iter(0..folders.len() as u64));
        for (key, offsets) in &world.late {
            prop_assert_eq!(&world.bucket[key], offsets, "a late upload would change the object");
        }
        prop_assert_eq!(world.position, folders.len() as u64);
        for (key, offsets) in &world.bucket {
            prop_assert!(offsets.iter().all(|offset| key.starts_with(&folders[*offset as usize].to_string())));
            prop_assert!(offsets.len() as u64 * 10 <= rolling.limit().max(10));
        }
    }
}
