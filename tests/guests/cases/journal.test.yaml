- name: keeps entries from poll to poll, and through a crash at any point
  properties: { url: "https://orders.example" }
  polls: 4
  answers:
    - { to: "GET */0", body: [{ append: [log, ebb] }, { get: log }] }
    - { to: "GET */1", body: [{ append: [log, " flood"] }, { get: log }] }
    - { to: "GET */2", body: [{ get: log }, { set: [log, ""] }, { get: log }] }
    - { to: "GET *", status: 204, repeat: true }
  expect:
    records: [{ message: ebb }, { message: ebb flood }, { message: ebb flood }, { message: "" }]
