# A new instance asks for the configuration, and never commits the files that an earlier one has put.
- name: appends its records as one snapshot, with their offset
  properties: &rest
    catalog-type: rest
    uri: https://catalog.example
    warehouse: s3://lake/tables
    catalog-database: survey.eu
    catalog-table: readings
    role-arn: arn:aws:iam::111122223333:role/lake
  fields: &fields { id: BIGINT NOT NULL, message: STRING }
  records: [{ id: 1, message: calm }, { id: 2, message: swell }, { id: 3, message: storm }]
  answers:
    - to: GET */v1/main/namespaces/survey%1Feu/tables/readings*
      repeat: true
      until: POST */tables/readings
      body:
        metadata:
          format-version: 2
          table-uuid: 5e1f0c52-7a0b-4c1d-9d43-2b6f8a90c311
          location: s3://lake/tables/readings
          last-sequence-number: 0
          last-updated-ms: 0
          last-column-id: 2
          current-schema-id: 0
          schemas: &schemas
            - schema-id: 0
              fields: [{ id: 1, name: id, type: long, required: true }, { id: 2, name: message, type: string }]
          default-spec-id: 0
          partition-specs: &specs [{ spec-id: 0, fields: [] }]
          properties: { write.parquet.compression-codec: uncompressed }
    # The configuration, and also the table after a crash that follows the commit: no answer may go unused.
    - to: GET https://catalog.example/v1/*
      repeat: true
      body:
        overrides: { prefix: main }
        metadata:
          format-version: 2
          table-uuid: 5e1f0c52-7a0b-4c1d-9d43-2b6f8a90c311
          location: s3://lake/tables/readings
          last-sequence-number: 1
          last-updated-ms: 0
          last-column-id: 2
          current-schema-id: 0
          schemas: *schemas
          default-spec-id: 0
          partition-specs: *specs
          properties: { stepwell.offset.00000000-0000-4000-8000-000000000001: "103" }
    - { to: PUT s3://lake/tables/readings/*, repeat: true }
    - { to: POST */tables/readings, repeat: true, body: {} }
  farSide: { commit: POST */tables/readings, abort: "GET */v1/config*" }
  expect:
    requests:
      - { method: GET }
      - { method: GET }
      - { method: PUT, url: { $contains: .parquet } }
      - { method: GET }
      - { method: PUT, url: { $contains: -m0.avro } }
      - { method: PUT, url: { $contains: /snap- } }
      - body:
          requirements: [{ type: assert-table-uuid }, { type: assert-ref-snapshot-id, ref: main, snapshot-id: null }]
          updates:
            - { snapshot: { sequence-number: 1, summary: { operation: append, total-records: "3" } } }
            - { action: set-snapshot-ref, ref-name: main }
            - { updates: { stepwell.offset.00000000-0000-4000-8000-000000000001: "103" } }

- name: names the privilege that the catalog wants
  properties: *rest
  fields: *fields
  call: check
  answers:
    - { to: LIST s3://lake/tables/, body: {} }
    - { to: "GET */v1/config*", body: {} }
    - { to: GET */tables/readings*, status: 403, body: { error: { message: not for this principal } } }
  expect:
    problems: [{ cause: { $contains: not for this principal }, fix: { $contains: the privilege to load the table } }]
