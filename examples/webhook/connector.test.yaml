- name: creates the record, and publishes it under the id that it was given
  connector: connector.json
  files: { scans/deck.xyz: "1 2 3\n" }
  secrets: &secrets { catalogue-key: made-up-key }
  answers:
    - { status: 201, body: { id: rec-7 } }
    - status: 204
  expect:
    requests:
      - method: POST
        headers: { Authorization: Bearer made-up-key }
        body: { title: Pier 4, files: { scans/deck.xyz: { bytes: 6 } } }
      - { method: PATCH, url: "https://catalogue.example/v1/records/rec-7" }

- name: publishes nothing if the catalogue refuses the record
  connector: connector.json
  secrets: *secrets
  answers:
    - { status: 422, body: the title is taken }
  expect:
    error: { code: Http422, message: { $contains: the title is taken } }
