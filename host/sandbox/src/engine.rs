//! Wasmtime's settings. Code that a child process compiles must be made with the same ones.

use wasmtime::{Config, InstanceAllocationStrategy, PoolingAllocationConfig};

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
        config.allocation_strategy(InstanceAllocationStrategy::Pooling(pool));
    }
    config
}
