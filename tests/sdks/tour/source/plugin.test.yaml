# Each language's tour of sources must pass these.
- name: serves two streams, and acknowledges what is stored
  type: lines
  properties: &feed { hostname: feed.example, port: "7000", topic: a, parse-error-policy: IGNORE }
  fields: { id: BIGINT, name: STRING }
  mappings:
    - {}
    - { properties: { topic: b, format: csv } }
  polls: 4
  answers:
    - { to: "RECEIVE *", body: "1 0 {\"id\": 9007199254740993, \"name\": \"Süd\"}\n2 1 5,north\n", until: "SEND *ACK*" }
    - { to: "RECEIVE *", body: "3 0 sealed\n4 1 blank\n", until: "SEND *ACK 4*" }
  expect:
    requests:
      - { method: CONNECT, url: "tcp://feed.example:7000" }
      - { text: 'SUB a,b\n' }
      - {}
      - { text: 'ACK 2\n' }
      - {}
      - { text: 'ACK 4\n' }
    logs: ["kept 2,||2.", "kept 2,4,||4.", "kept 2,4,4,||4.", "kept 2,4,4,4,||4."]
    mappings:
      - records: [{ id: 9007199254740993, name: Süd }]
        setAside: [{ record: sealed, cause: it is sealed; send it open }]
        lag: { records: 7, milliseconds: null, bytes: 5000000000 }
      - records: [{ id: 5, name: north }, { id: 0, name: null }]

- name: fails on a message that it may not set aside
  type: lines
  properties: &strict { hostname: feed.example, port: "7000", topic: a }
  answers: [{ to: "RECEIVE *", body: "1 0 sealed\n" }]
  expect:
    error: { code: RecordDoesNotFit }

- name: passes on the decoder's problem
  type: lines
  properties: { hostname: feed.example, port: "7000", topic: a, format: xml }
  expect:
    error: { kind: invalid-config, message: { $contains: "in `format`" } }

- name: checks
  type: lines
  properties: *strict
  call: check
  expect:
    problems: [{ property: topic, cause: there is no topic a, fix: make it }]

- name: discovers, page by page
  type: lines
  properties: *strict
  call: discover
  expect:
    resources:
      - { specifier: { topic: first }, fields: [{ name: id, type: BIGINT NOT NULL }], primaryKey: [id], isChangeStream: true }
      - { specifier: { topic: second } }

- name: forgets
  type: lines
  properties: *strict
  call: forget
  expect:
    requests: [{}, { text: 'DROP 00000000-0000-4000-8000-000000000001\n' }]

- name: reads each split after the one that it waits for
  type: files
  properties: { bucket: archive, format: csv }
  fields: { id: BIGINT }
  answers:
    - { to: "LIST *", body: { a.csv: 9, b.csv: 5 }, repeat: true }
    - { to: "GET */a.csv", body: "id\n1\n2\n3\n" }
    - { to: "GET */b.csv", body: "id\n4\n" }
  expect:
    records: [{ id: 1 }, { id: 2 }, { id: 3 }, { id: 4 }]
    logs: [b.csv had 1 records, a.csv had 3 records]
