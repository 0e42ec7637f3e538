- name: raises an alert when the catalogue refuses the change
  connector: connector.json
  answers:
    - { to: "PATCH *", status: 422, body: the title is too long }
    - { to: "POST aws://events/*", body: { FailedEntryCount: 0, Entries: [{ EventId: event-1 }] } }
  expect:
    error: { code: Http422 }
    steps: [FAILED, SUCCEEDED]

- name: raises none for an outage that ends
  connector: connector.json
  answers:
    - status: 503
    - status: 503
    - status: 200
  expect:
    requests: [{ method: PATCH }, { method: PATCH }, { method: PATCH }]
