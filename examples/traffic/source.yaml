# Made-up web traffic, as lines of an access log.
---
kind: stream
metadata: { name: access-log }
spec_version: v1
spec:
  schema_v2:
    fields:
      - { kind: physical, name: message, type: STRING }
      - { kind: computed, name: seen, expression: PROCTIME() }
  properties: { retention.ms: "3600000" }
---
kind: connection
metadata: { name: made-up-traffic }
spec_version: v2
spec:
  connector: datagen
  type: source
  stream_name: access-log
  properties: { delay: "150" }
  execution: { active: true }
