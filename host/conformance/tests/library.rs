//! The harness as a library, as a plugin's own Rust test would use it.

use std::path::Path;
use std::sync::Arc;

use stepwell_config::RolePrefixes;
use stepwell_conformance::{CaseFile, Harness, Verdict};
use stepwell_engine::Plugins;
use stepwell_sandbox::{Limits, Sandbox, SandboxSettings};

const CASES: &str = "
- name: writes the payload
  config: { stepType: s3PutObject, bucketName: archive, objectKey: a.json, body: { depth: 12 } }
  answers: [{}]
  expect: { requests: [{ method: PUT, url: 's3://archive/a.json', body: { depth: 12 } }] }
- name: expects the wrong key
  config: { stepType: s3DeleteObject, bucketName: archive, objectKey: a.json }
  answers: [{}]
  expect: { response: { key: b.json } }
";

#[tokio::test]
async fn a_component_and_its_cases_give_a_report() {
    let settings = SandboxSettings { limits: Limits::default(), cache_dir: None, instances: 1, compiler: None };
    let plugins = Arc::new(Plugins::empty(Sandbox::new(settings).unwrap()));
    let prefixes = RolePrefixes { publish: RolePrefixes::PUBLISH.into(), derive: RolePrefixes::DERIVE.into() };
    let component = include_bytes!("../../../plugins/bundled/components/s3.wasm").as_slice().into();
    let cases = vec![CaseFile::of(Path::new("s3.test.yaml"), CASES.as_bytes())];

    let report = Harness { plugins, prefixes }.test_plugin(component, cases).await.ok().unwrap();

    let failed: Vec<_> = report.checks.iter().filter(|check| check.verdict == Verdict::Failed).collect();
    assert_eq!(failed.iter().map(|check| check.id.as_str()).collect::<Vec<_>>(), ["s3.test.yaml:6"]);
    assert!(failed[0].details[0].contains("-    \"key\": \"b.json\"\n+    \"key\": \"a.json\""));
    assert!(report.count(Verdict::Passed) > 10);
}
