//! Links a debug build at a fixed address on Linux.
//!
//! Unoptimised, the program has 700,000 pointers for the loader to relocate. That is most of what a short command
//! costs, and the tests start thousands of them. Release builds keep their random address.

use std::env;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let is_linux = env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux");
    let is_gnu = env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|libc| libc == "gnu");
    if is_linux && is_gnu && env::var_os("CARGO_CFG_DEBUG_ASSERTIONS").is_some() {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
}
