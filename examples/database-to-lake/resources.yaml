# Keeps a shop's paid orders, each with its customer, in a second database and in an Iceberg table.
# Change the addresses to your own. docs/database-to-lake.md runs it.
---
kind: secret
metadata: { name: database }
spec_version: v1
spec: { value_env_var: PGPASSWORD }
---
kind: stream
metadata: { name: customers }
spec_version: v1
spec:
  schema_v2:
    fields:
      - { kind: physical, name: id, type: INT NOT NULL }
      - { kind: physical, name: name, type: STRING }
      - { kind: physical, name: country, type: STRING }
    constraints: { primary_key: [id] }
---
kind: stream
metadata: { name: orders }
spec_version: v1
spec:
  schema_v2:
    fields:
      - { kind: physical, name: id, type: BIGINT NOT NULL }
      - { kind: physical, name: customer_id, type: INT }
      - { kind: physical, name: total, type: "DECIMAL(10, 2)" }
      - { kind: physical, name: status, type: STRING }
    constraints: { primary_key: [id] }
---
kind: stream
metadata: { name: sales }
spec_version: v1
spec:
  schema_v2:
    fields:
      - { kind: physical, name: order_id, type: BIGINT NOT NULL }
      - { kind: physical, name: customer, type: STRING }
      - { kind: physical, name: country, type: STRING }
      - { kind: physical, name: total, type: "DECIMAL(10, 2)" }
    constraints: { primary_key: [order_id] }
---
kind: connection
metadata: { name: shop }
spec_version: v2
spec:
  connector: postgres-cdc
  type: source
  properties: { hostname: db.example, port: 5432, database-name: shop, username: postgres, password: database }
  stream_mappings:
    - { stream_name: customers, external_resource_specifier: { table-name: customers } }
    - { stream_name: orders, external_resource_specifier: { table-name: orders } }
  execution: { active: true }
---
kind: pipeline
metadata: { name: paid-orders }
spec_version: v2
spec:
  sql: |
    INSERT INTO sales
    SELECT orders.id, customers.name, customers.country, orders.total
    FROM orders JOIN customers ON customers.id = orders.customer_id
    WHERE orders.status = 'paid'
  execution:
    active: true
    initial_start_positions: { customers: earliest, orders: earliest }
---
kind: connection
metadata: { name: reports }
spec_version: v2
spec:
  connector: postgres
  type: sink
  stream_name: sales
  properties: { hostname: db.example, port: 5432, database-name: reports, username: postgres, password: database }
  execution: { active: true, initial_start_position: earliest }
---
kind: connection
metadata: { name: lake }
spec_version: v2
spec:
  connector: iceberg
  type: sink
  stream_name: sales
  properties:
    catalog-type: rest
    uri: http://catalog.example:8181
    warehouse: s3://lake/tables
    catalog-database: shop
    partition-by: country
    commit-interval: 1 s
  execution: { active: true, initial_start_position: earliest }
