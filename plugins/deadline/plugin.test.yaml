- name: submits one job, and ends when it does
  config:
    farmId: farm-00000000000000000000000000000001
    queueId: queue-00000000000000000000000000000002
    templateAsset: { assetId: jobs }
    template: template.yaml
  assets:
    - assetId: jobs
      files:
        template.yaml: |
          specificationVersion: jobtemplate-2023-09
          name: convert
          parameterDefinitions:
            - { name: InputFile, type: STRING }
            - { name: WorkspacePath, type: STRING }
            - { name: BundlePath, type: STRING }
            - { name: SdmaConnectorInvocationId, type: STRING }
            - { name: SdmaEventCorrelationId, type: STRING }
            - { name: OriginalFilePath, type: STRING }
            - { name: InputObjectKey, type: STRING }
          steps: [{ name: convert }]
  answers:
    - { to: GetQueue *, body: { jobAttachmentSettings: { s3BucketName: farm, rootPrefix: root } }, repeat: true }
    - { to: HEAD *, status: 404 }
    - { to: "PUT s3://farm/root/Data/*" }
    - { to: "PUT s3://farm/root/Manifests/*" }
    - { to: CreateJob *, body: { jobId: job-00000000000000000000000000000003 } }
    - to: GetJob *
      body: { name: convert, lifecycleStatus: CREATE_COMPLETE, lifecycleStatusMessage: "", taskRunStatus: SUCCEEDED }
    - { to: LIST *, body: {} }
  wakes: [{ job: job-00000000000000000000000000000003 }]
  expect:
    response: { jobId: job-00000000000000000000000000000003 }
