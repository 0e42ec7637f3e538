ALTER TABLE invocations ADD COLUMN gate TEXT;
ALTER TABLE invocations ADD COLUMN gate_rank INTEGER NOT NULL DEFAULT 0;
CREATE INDEX invocations_at_gates ON invocations (gate, gate_rank, seq) WHERE gate IS NOT NULL;

ALTER TABLE connector_states ADD COLUMN is_paused INTEGER NOT NULL DEFAULT 0;
CREATE TABLE connector_values (connector_id TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT;

CREATE TABLE run_parts (
  invocation_seq INTEGER NOT NULL, list INTEGER NOT NULL, number INTEGER NOT NULL, bytes BLOB NOT NULL,
  PRIMARY KEY (invocation_seq, list, number)
) STRICT;

CREATE TABLE gates (name TEXT PRIMARY KEY, state TEXT NOT NULL, wake_at INTEGER, expires_at INTEGER NOT NULL) STRICT;
CREATE INDEX gates_to_wake ON gates (wake_at) WHERE wake_at IS NOT NULL;
CREATE TABLE gate_turns (
  gate TEXT NOT NULL, turn INTEGER NOT NULL, arrived_by INTEGER NOT NULL, PRIMARY KEY (gate, turn)
) STRICT, WITHOUT ROWID;

CREATE TABLE schedules (
  seq INTEGER PRIMARY KEY, connector_id TEXT NOT NULL, number INTEGER NOT NULL, timing TEXT NOT NULL,
  next_at INTEGER, last_run_seq INTEGER
) STRICT;

CREATE TABLE webhook_deliveries (
  connector_id TEXT NOT NULL, digest TEXT NOT NULL, invocation_ids TEXT NOT NULL, created_at INTEGER NOT NULL,
  PRIMARY KEY (connector_id, digest)
) STRICT;
CREATE INDEX webhook_deliveries_by_age ON webhook_deliveries (created_at);

CREATE TABLE batch_operations (
  seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, connector_id TEXT NOT NULL, task TEXT NOT NULL,
  status TEXT NOT NULL, done_seq INTEGER NOT NULL, last_seq INTEGER NOT NULL, counts TEXT NOT NULL, error TEXT,
  created_at INTEGER NOT NULL, ended_at INTEGER
) STRICT;
CREATE INDEX batch_operations_running ON batch_operations (seq) WHERE ended_at IS NULL
