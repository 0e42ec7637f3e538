# plugin.wasm is tests/guests/examples/whole_world.rs as this release built it. Nothing in this folder may change.
- name: every import does what it did
  config:
    stepType: wholeWorld
    description: a tour
    url: https://hooks.example/tour
    key: ${secret.key}
    bucket: archive
    function: grade
    table: piers
    asset: asset-2
    farm: farm-00000000000000000000000000000001
    queue: queue-00000000000000000000000000000002
    securityConfig: { secretArn: "stepwell:tour" }
    fieldMappings: [{ source: asset.assetName, target: title }]
    output:
      derivedFiles: [{ filter: { fileExtensionFilter: .txt } }]
  file: deck.xyz
  files: { deck.xyz: for nothing? }
  assets: [{ assetId: asset-2, assetName: Pier 5, files: { notes.txt: calm } }]
  secrets: { tour: { key: "4a656665" } }
  answers:
    - { to: POST https*, status: 201, headers: { x-reply: "yes" }, body: { token: session-0451 } }
    - { to: "GET s3://archive/original", body: points }
    - { to: "PUT s3://archive/copy", headers: { etag: e1 } }
    - { to: "DELETE s3://archive/original" }
    - { to: INVOKE grade, headers: { x-amz-function-error: Unhandled } }
    - { to: "POST aws://dynamodb/", body: { Count: 2 }, repeat: true }
    - { to: GetQueue *, body: { jobAttachmentSettings: { s3BucketName: farm, rootPrefix: root } }, repeat: true }
    - { to: "PUT s3://farm/root/Manifests/*" }
    - { to: CreateJob *, body: { jobId: job-00000000000000000000000000000003 } }
    - { to: GetJob *, body: { taskRunStatus: SUCCEEDED } }
    - { to: LIST *, body: { root/Manifests/farm-00000000000000000000000000000001/queue-00000000000000000000000000000002/job-00000000000000000000000000000003/output: 32 } }
    - { to: "GET s3://farm/*/output", body: "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa" }
  wakes: [{ job: job-00000000000000000000000000000003 }]
  expect:
    requests:
      $contains: { text: for nothing?, headers: { x-tour: "1", x-signature: "v1,W9zBRr9gdU5qBCQmCJV1x1oAPwidJzmDnexYuWTsOEM=" } }
    suspensions: [{ afterMs: 5, callback: true, job: job-00000000000000000000000000000003 }]
    response:
      call:
        - '{"title":"Pier 4"}'
        - a tour
        - [invocation-00000000000000000000000000000001, lifecycle-00000000000000000000000000000001, "2c69675526589101dfe8edc3351858a9"]
        - 1767225600000
        - false
        - true
      record: [deck.xyz, Pier 5, Pier 5, 12, calm]
      http: [201, "yes", '{"token":"[hidden]"}', true]
      aws: ['{"etag":"e1"}', 200, Unhandled, { Count: 2 }, [{ Count: 2 }]]
      job: { taskRunStatus: SUCCEEDED }
    files: { note.txt: made }
    logs: [touring]
