# These get as far as the first statement. tests/e2e/cdc has the rest, on real servers.
# An error is a length of three bytes, a sequence number, ff, the error's number, and its text.
- name: tries again after a shutdown
  properties: &orders { hostname: db.example, database-name: erp, username: stepwell, table-name: orders }
  primaryKey: [id]
  answers: [{ to: SEND *, repeat: true, bodyHex: 07000001ff1d04646f776e }]
  expect:
    error: { kind: retryable, code: Mysql1053, message: { $contains: down } }

- name: stops if the user lacks a right
  properties: *orders
  primaryKey: [id]
  answers: [{ to: SEND *, repeat: true, bodyHex: 09000001ffcb0464656e696564 }]
  expect:
    error: { kind: permanent, message: { $contains: denied } }
