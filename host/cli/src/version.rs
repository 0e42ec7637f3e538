//! What `--version` prints.

use std::sync::LazyLock;

const FEATURES: [(bool, &str); 4] = [
    (cfg!(feature = "authoring"), "authoring (`stepwell test`, and `stepwell plugin new`, `build` and `test`)"),
    (cfg!(feature = "aws"), "aws (calls to AWS; S3 can only be a `--buckets` folder)"),
    (cfg!(feature = "kafka"), "kafka (streams in Kafka, and the `kafka` connector)"),
    (cfg!(feature = "pipelines"), "pipelines (the SQL engine)"),
];

/// The number, and a line for each Cargo feature that this build lacks.
pub static VERSION: LazyLock<String> = LazyLock::new(|| {
    let mut text = env!("CARGO_PKG_VERSION").to_owned();
    for (is_built, feature) in FEATURES {
        if !is_built {
            text += &format!("\nwithout {feature}");
        }
    }
    text
});
