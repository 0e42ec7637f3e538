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

- name: reads one page in each call
  config:
    apiBase: https://catalogue.example
    method: POST
    path: /search
    pagination: { type: cursor, items: data, next: next }
  answers:
    - body: { data: [1, 2], next: b }
    - body: { data: [3], next: null }
  expect:
    requests: [{ url: "https://catalogue.example/search" }, { url: "https://catalogue.example/search?cursor=b" }]
    response: { data: [1, 2, 3] }
