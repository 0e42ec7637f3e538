# Sends every change to every asset to a Parquet lake, by day and event.
# For a real bucket, add `role-arn` to the sink's properties.
---
kind: stream
metadata: { name: asset-changes }
spec_version: v1
spec:
  schema_v2:
    fields:
      - { kind: physical, name: date, type: DATE NOT NULL }
      - { kind: physical, name: event, type: STRING NOT NULL }
      - { kind: physical, name: time, type: TIMESTAMP_LTZ(3) NOT NULL }
      - { kind: physical, name: project_name, type: STRING NOT NULL }
      - { kind: physical, name: asset_id, type: STRING NOT NULL }
      - { kind: physical, name: asset_name, type: STRING NOT NULL }
      - { kind: physical, name: attributes, type: "MAP<STRING, STRING>" }
      - { kind: physical, name: file_path, type: STRING }
      - { kind: physical, name: file_size, type: BIGINT }
---
kind: connection
metadata: { name: asset-events }
spec_version: v2
spec:
  connector: asset-events
  type: source
  stream_name: asset-changes
  execution: { active: true }
---
kind: connection
metadata: { name: asset-lake }
spec_version: v2
spec:
  connector: s3-v2
  type: sink
  stream_name: asset-changes
  properties:
    path: s3://lake/assets
    format: parquet
    parquet.compression: ZSTD
    partition-cols: date,event
    # A change shows within seconds, and yet each folder has few files.
    sink.rolling-policy.rollover-interval: 2 s
    auto-compaction: "true"
  execution: { active: true, initial_start_position: earliest }
