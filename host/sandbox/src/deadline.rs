//! The `deadline` import.

use stepwell_contract::{Content, Failure};
use wasmtime::component::Resource;

use crate::OutputFile;
use crate::bindings::stepwell::plugin::deadline::{Host, Queue, StoredManifest};
use crate::imports::Answer;
use crate::state::State;

/// Runs `$call` on the granted queue, and gives what the guest is to see.
macro_rules! on_queue {
    ($state:ident, $queue:ident => $call:expr) => {{
        let outbound = $state.host.outbound()?.clone();
        let result: Result<_, Failure> = async {
            let $queue = outbound.deadline(&$queue.farm_id, &$queue.queue_id)?;
            $call.await
        }
        .await;
        result
    }};
}

impl Host for State {
    async fn get_queue(&mut self, queue: Queue) -> Answer<String> {
        Ok(on_queue!(self, queue => queue.get_queue()).map(|queue| queue.to_string()).map_err(Into::into))
    }

    async fn create_job(&mut self, queue: Queue, request: String) -> Answer<String> {
        Ok(on_queue!(self, queue => queue.create_job(&request)).map_err(Into::into))
    }

    async fn get_job(&mut self, queue: Queue, job_id: String) -> Answer<String> {
        Ok(on_queue!(self, queue => queue.get_job(&job_id)).map(|job| job.to_string()).map_err(Into::into))
    }

    async fn attach_content(&mut self, queue: Queue, asset_id: Option<String>, hashes: Vec<String>) -> Answer<()> {
        let input = self.host.input()?.clone();
        let contents = input.contents(asset_id.as_deref(), hashes);
        Ok(on_queue!(self, queue => queue.attach_content(contents.await?)).map_err(Into::into))
    }

    async fn put_manifest(&mut self, queue: Queue, manifest: Vec<u8>) -> Answer<StoredManifest> {
        let manifest = self.host.memory.hold(manifest)?;
        let stored = on_queue!(self, queue => queue.put_manifest(manifest));
        Ok(stored.map(|(path, hash)| StoredManifest { path, hash }).map_err(Into::into))
    }

    async fn list_output_manifests(&mut self, queue: Queue, job_id: String) -> Answer<Vec<String>> {
        Ok(on_queue!(self, queue => queue.list_output_manifests(&job_id)).map_err(Into::into))
    }

    async fn open_output_manifest(&mut self, queue: Queue, job_id: String, key: String) -> Answer<Resource<Content>> {
        let opened = on_queue!(self, queue => queue.open_output_manifest(&job_id, &key));
        self.handle(opened)
    }

    async fn add_output_file(&mut self, queue: Queue, path: String, hash: String, size: u64) -> Answer<()> {
        match on_queue!(self, queue => queue.output_content(&hash, size)) {
            Ok(content) => self.offer(OutputFile { path, content, hash: Some(hash) }).map(Ok),
            Err(failure) => Ok(Err(failure.into())),
        }
    }
}
