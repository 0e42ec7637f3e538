- name: makes the handshake, and keeps its token from the step
  config:
    apiBase: https://catalogue.example/v1
    method: PATCH
    path: /items/${asset.assetName}
    initialize: { path: /login, sessionHeader: X-Session }
    body: { state: published }
  answers:
    - { to: POST */login, headers: { X-Session: session-0451 } }
    - body: { echo: session-0451 }
  expect:
    requests:
      - method: POST
      - { url: "https://catalogue.example/v1/items/Pier%204", headers: { X-Session: session-0451 } }
    response: { echo: "[hidden]" }

- name: streams the event's file
  config: { apiBase: "https://catalogue.example", method: PUT, path: /deck, bodyFromFile: {} }
  file: deck.xyz
  files: { deck.xyz: "1 2 3\n" }
  answers: [{ status: 204 }]
  expect:
    requests: [{ text: "1 2 3\n" }]
