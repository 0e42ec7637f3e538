# These get as far as the first statement. tests/e2e/cdc has the rest, on real servers.
- name: tries again after a shutdown
  properties: &orders { hostname: db.example, database-name: erp, username: stepwell, table-name: orders }
  primaryKey: [id]
  answers:
    - to: SEND *
      repeat: true
      body: "\
        E\0\0\0\x1bC57P01\0Mshutting down\0\0\
        Z\0\0\0\x05I"
  expect:
    error: { kind: retryable, code: Postgres57P01 }

- name: stops if the user lacks a right
  properties: *orders
  primaryKey: [id]
  answers:
    - to: SEND *
      repeat: true
      body: "\
        E\0\0\0\x1fC42501\0Mpermission denied\0\0\
        Z\0\0\0\x05I"
  expect:
    error: { kind: permanent, message: { $contains: permission denied } }
