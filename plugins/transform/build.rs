fn main() {
    // With this much, endless recursion meets the sandbox's limit on call depth, which names the cause, before it
    // runs off the end of the stack in memory, which does not.
    if std::env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "wasm32") {
        println!("cargo::rustc-link-arg=-zstack-size={}", 4 << 20);
    }
    println!("cargo::rerun-if-changed=build.rs");
}
