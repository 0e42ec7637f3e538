# Two custom pipelines that keep a total for each gauge. docs/flink.md says how to build their files.
kind: stream
metadata: { name: readings }
spec_version: v1
spec:
  partition_key: [gauge]
  schema_v2:
    fields:
      - { kind: physical, name: gauge, type: STRING NOT NULL }
      - { kind: physical, name: depth, type: BIGINT }
---
kind: stream
metadata: { name: totals }
spec_version: v1
spec:
  schema_v2:
    fields:
      - { kind: physical, name: label, type: STRING NOT NULL }
      - { kind: physical, name: total, type: BIGINT }
    constraints: { primary_key: [label] }
---
kind: secret
metadata: { name: factor }
spec_version: v1
spec: { value_literal: "1000" }
---
kind: pipeline
metadata: { name: in-java }
spec_version: v2
spec:
  type: JAVA
  job_file_path: totals.jar
  entry_class: Totals
  job_arguments: /opt "java at"
  config_file_paths: [unit.txt]
  properties: { secrets: [factor], flink_version: 2.2-java17, additional_metrics: [numRecordsIn] }
  execution: { task_count: 2, initial_start_positions: { readings: earliest } }
---
kind: pipeline
metadata: { name: in-python }
spec_version: v2
spec:
  type: PYTHON
  job_file_path: totals.zip
  job_arguments: /opt "python at"
  config_file_paths: [unit.txt]
  properties: { secrets: [factor], flink_version: 2.2-python311, additional_metrics: [numRecordsIn] }
  execution: { initial_start_positions: { readings: earliest } }
