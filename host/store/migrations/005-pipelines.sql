CREATE TABLE pipelines (
  seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, active_version INTEGER NOT NULL, shape TEXT NOT NULL,
  records_out INTEGER NOT NULL, late_records INTEGER NOT NULL, state_bytes INTEGER NOT NULL, watermark INTEGER
) STRICT;

CREATE TABLE pipeline_versions (
  seq INTEGER PRIMARY KEY, pipeline_id TEXT NOT NULL, version INTEGER NOT NULL, spec TEXT NOT NULL, created_at INTEGER NOT NULL,
  UNIQUE (pipeline_id, version)
) STRICT;

CREATE TABLE snapshots (
  seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, pipeline_id TEXT NOT NULL, version INTEGER NOT NULL, description TEXT,
  shape TEXT NOT NULL, positions TEXT NOT NULL, created_at INTEGER NOT NULL
) STRICT;
CREATE INDEX snapshots_by_pipeline ON snapshots (pipeline_id, seq);

CREATE TABLE state_parts (seq INTEGER PRIMARY KEY AUTOINCREMENT, owner_id TEXT NOT NULL, sealed BLOB NOT NULL) STRICT;
CREATE INDEX state_parts_in_order ON state_parts (owner_id, seq);

CREATE INDEX invocations_by_connector_and_status ON invocations (connector_id, status, seq)
