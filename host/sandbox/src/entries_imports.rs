//! The `entries` import.

use stepwell_contract::{EntryChange, Failure, MAX_ENTRY_BYTES};

use crate::batches::misuse;
use crate::imports::Answer;
use crate::source_bindings::stepwell::plugin::entries::Host;
use crate::state::State;

const MAX_NAME_BYTES: usize = 256;
/// What a change costs beside its bytes, so that empty ones are bounded too.
const CHANGE_BYTES: usize = 512;

fn too_large(what: &str) -> Failure {
    Failure::permanent("TooLarge", format!("{what} more than 64 MiB; divide it among more entries or polls"))
}

impl State {
    fn check_entry(&mut self, name: &str) -> Result<(), Failure> {
        self.host.count_call()?;
        if name.len() > MAX_NAME_BYTES || name.contains('\0') {
            return Err(misuse("InvalidEntryName", "an entry's name has more than 256 bytes, or a NUL"));
        }
        Ok(())
    }

    fn change_entry(&mut self, name: String, change: EntryChange) -> Answer<()> {
        self.check_entry(&name)?;
        if !self.host.may_change_entries {
            return Err(misuse("NotPolling", "it has changed an entry outside a source's `poll`").into());
        }
        let pending = &mut self.host.pending;
        let is_new = !pending.entries.contains_key(&name);
        let bytes = pending.entry_bytes + change.bytes.len() + if is_new { CHANGE_BYTES } else { 0 };
        if bytes > MAX_ENTRY_BYTES {
            return Ok(Err(too_large("one poll writes").into()));
        }
        pending.entry_bytes = bytes;
        let held = pending.entries.entry(name).or_default();
        if change.replaces {
            *held = change;
        } else {
            held.bytes.extend(change.bytes);
        }
        Ok(Ok(()))
    }

    async fn read_entry(&mut self, name: String) -> Result<Vec<u8>, Failure> {
        let is_replaced = self.host.pending.entries.get(&name).is_some_and(|change| change.replaces);
        let stored = match self.host.given.lane.clone() {
            Some(lane) if !is_replaced => lane.entry(name.clone()).await?,
            _ => Some(Vec::new()),
        };
        let added = self.host.pending.entries.get(&name).map_or(&[][..], |change| &change.bytes);
        let fits = |stored: &Vec<u8>| stored.len() + added.len() <= MAX_ENTRY_BYTES;
        let mut bytes = stored.filter(fits).ok_or_else(|| too_large(&format!("the entry `{name}` has")))?;
        bytes.extend_from_slice(added);
        Ok(bytes)
    }
}

impl Host for State {
    async fn get(&mut self, name: String) -> Answer<Vec<u8>> {
        self.check_entry(&name)?;
        Ok(self.read_entry(name).await.map_err(Into::into))
    }

    async fn set(&mut self, name: String, bytes: Vec<u8>) -> Answer<()> {
        self.change_entry(name, EntryChange { replaces: true, bytes })
    }

    async fn append(&mut self, name: String, bytes: Vec<u8>) -> Answer<()> {
        self.change_entry(name, EntryChange { replaces: false, bytes })
    }
}
