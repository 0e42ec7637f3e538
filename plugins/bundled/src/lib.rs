//! The built-in plugins. `make plugins` rebuilds them from the crates beside this one.

pub static COMPONENTS: &[&[u8]] = include!(concat!(env!("OUT_DIR"), "/components.rs"));
