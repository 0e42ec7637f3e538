# SQL counts the traffic of source.yaml in windows, and a connector reports each window.
---
kind: stream
metadata: { name: traffic }
spec_version: v1
spec:
  schema_v2:
    fields:
      - { kind: physical, name: began, type: TIMESTAMP(3) }
      - { kind: physical, name: method, type: STRING }
      - { kind: physical, name: requests, type: BIGINT }
---
kind: pipeline
metadata:
  name: count-requests
  description: Counts the requests of each method, every two seconds
spec_version: v2
spec:
  sql: |
    INSERT INTO traffic
    WITH requests AS (
      SELECT seen, GROK(message, '"%{WORD:method} ')['method'] AS `method`
      FROM `access-log`
    )
    SELECT window_start, `method`, COUNT(*) AS requests
    FROM TABLE(TUMBLE(TABLE requests, DESCRIPTOR(seen), INTERVAL '2' SECOND))
    GROUP BY window_start, window_end, `method`
  execution: { active: true, task_size: S }
---
kind: connector
metadata:
  name: report-traffic
  description: Keeps each method's latest count in a bucket
spec_version: v1
spec:
  direction: publish
  connectorConfig:
    s3Config: { bucketName: published }
    triggers:
      - resources: [stream]
        events: [record]
        stream: traffic
        steps:
          - objectKey: "traffic/${record.method}.json"
            fieldMappings:
              - { source: record.began, target: began }
              - { source: record.requests, target: requests }
