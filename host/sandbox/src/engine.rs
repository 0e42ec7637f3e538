//! Wasmtime's settings. Code that a child process compiles must be made with the same ones.

use wasmtime::{Config, Enabled, InstanceAllocationStrategy, PoolingAllocationConfig};

/// For each memory and each table of the pool that has been used.
const RESIDENT_BYTES: usize = 128 * 1024;
const RESIDENT_TABLE_BYTES: usize = 4096;

pub(crate) fn engine_config(pool: Option<u32>) -> Config {
    let mut config = Config::new();
    config.epoch_interruption(true).memory_init_cow(true);
    config.wasm_memory64(false).wasm_relaxed_simd(false).wasm_tail_call(false);
    if let Some(instances) = pool {
        let mut pool = PoolingAllocationConfig::new();
        // A Python component is some dozens of core modules around one memory.
        pool.total_component_instances(instances).total_stacks(instances).total_core_instances(instances * 128);
        pool.max_memories_per_component(2).total_memories(instances * 2);
        pool.max_tables_per_component(8).total_tables(instances * 8).table_elements(100_000);
        // The pages that a call has changed are reset in place, so that the next call need not fault them in again.
        if PoolingAllocationConfig::is_pagemap_scan_available() {
            pool.pagemap_scan(Enabled::Auto).linear_memory_keep_resident(RESIDENT_BYTES);
        }
        pool.table_keep_resident(RESIDENT_TABLE_BYTES);
        config.allocation_strategy(InstanceAllocationStrategy::Pooling(pool));
    }
    config
}
