-- The structs in tables/ say what each column means.

CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE resources (
  seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, kind TEXT NOT NULL, name TEXT NOT NULL, version INTEGER NOT NULL,
  metadata TEXT NOT NULL, spec TEXT NOT NULL, facts TEXT NOT NULL, sealed BLOB,
  created_at INTEGER NOT NULL, updated_at INTEGER NOT NULL, deleted_at INTEGER
) STRICT;
CREATE UNIQUE INDEX resources_by_name ON resources (kind, name) WHERE deleted_at IS NULL;

CREATE TABLE connector_versions (
  connector_id TEXT NOT NULL, version INTEGER NOT NULL, spec TEXT NOT NULL, PRIMARY KEY (connector_id, version)
) STRICT;

CREATE TABLE connector_states (
  connector_id TEXT PRIMARY KEY, backlog INTEGER NOT NULL DEFAULT 0, is_tripped INTEGER NOT NULL DEFAULT 0
) STRICT, WITHOUT ROWID;

CREATE TABLE connector_failures (connector_id TEXT NOT NULL, failed_at INTEGER NOT NULL) STRICT;
CREATE INDEX connector_failures_by_time ON connector_failures (connector_id, failed_at);

CREATE TABLE components (digest TEXT PRIMARY KEY, component BLOB NOT NULL) STRICT;
CREATE TABLE plugin_sets (seq INTEGER PRIMARY KEY, digests TEXT NOT NULL UNIQUE) STRICT;

CREATE TABLE assets (
  seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, project_id TEXT NOT NULL, template_id TEXT, name TEXT NOT NULL,
  facts TEXT NOT NULL, created_at INTEGER NOT NULL, updated_at INTEGER NOT NULL, deleted_at INTEGER
) STRICT;
CREATE INDEX assets_by_project ON assets (project_id, seq) WHERE deleted_at IS NULL;
CREATE INDEX assets_by_name ON assets (project_id, name) WHERE deleted_at IS NULL;
CREATE INDEX assets_deleted ON assets (deleted_at) WHERE deleted_at IS NOT NULL;

CREATE TABLE files (
  seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, asset_id TEXT NOT NULL, path TEXT NOT NULL,
  hash TEXT NOT NULL, size INTEGER NOT NULL, mtime INTEGER NOT NULL, media_type TEXT NOT NULL, facts TEXT NOT NULL,
  is_derived INTEGER NOT NULL, parent_id TEXT, parent_path TEXT, is_preview INTEGER NOT NULL,
  invocation_id TEXT, changed_in TEXT NOT NULL, was_added INTEGER NOT NULL
) STRICT;
CREATE INDEX files_by_asset ON files (asset_id, seq);
CREATE INDEX files_by_parent ON files (parent_id) WHERE parent_id IS NOT NULL;

CREATE TABLE events (
  seq INTEGER PRIMARY KEY AUTOINCREMENT, snapshot TEXT NOT NULL
) STRICT;

CREATE TABLE invocations (
  seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE,
  connector_id TEXT NOT NULL, connector_version INTEGER NOT NULL, trigger_index INTEGER NOT NULL,
  event TEXT NOT NULL, event_seq INTEGER NOT NULL, lifecycle_id TEXT NOT NULL, hops INTEGER NOT NULL,
  project_id TEXT NOT NULL, subject_id TEXT NOT NULL, file_id TEXT, file_path TEXT, parameters TEXT NOT NULL,
  depends_on TEXT NOT NULL, is_derive_run INTEGER NOT NULL, follows_derivation INTEGER NOT NULL,
  status TEXT NOT NULL, phase TEXT NOT NULL, ready_at INTEGER, claim INTEGER NOT NULL, lets_others_pass INTEGER NOT NULL,
  plugin_set INTEGER, progress TEXT NOT NULL, error TEXT NOT NULL, warnings TEXT NOT NULL,
  created_at INTEGER NOT NULL, started_at INTEGER, ended_at INTEGER
) STRICT;
CREATE INDEX invocations_ready ON invocations (connector_id, ready_at, seq) WHERE ready_at IS NOT NULL;
CREATE INDEX invocations_in_line ON invocations (subject_id, connector_id, seq) WHERE ended_at IS NULL AND lets_others_pass = 0;
CREATE INDEX invocations_aside ON invocations (subject_id, connector_id, file_id, seq) WHERE ended_at IS NULL AND lets_others_pass = 1;
CREATE INDEX invocations_deriving ON invocations (subject_id) WHERE ended_at IS NULL AND is_derive_run = 1;
CREATE INDEX invocations_depending ON invocations (lifecycle_id) WHERE phase = 'depending';
CREATE INDEX invocations_missed ON invocations (connector_id, seq) WHERE phase = 'missed';
CREATE INDEX invocations_ended ON invocations (ended_at) WHERE phase = 'ended';
CREATE INDEX invocations_by_lifecycle ON invocations (lifecycle_id, connector_id, status);
CREATE INDEX invocations_by_status ON invocations (status, seq);
CREATE INDEX invocations_by_connector ON invocations (connector_id, seq);
CREATE INDEX invocations_by_subject ON invocations (subject_id, seq);
CREATE INDEX invocations_by_event ON invocations (event_seq);

CREATE TABLE traces (
  invocation_seq INTEGER NOT NULL, step INTEGER NOT NULL, written_at INTEGER NOT NULL, report TEXT NOT NULL,
  PRIMARY KEY (invocation_seq, step)
) STRICT;
CREATE INDEX traces_by_age ON traces (written_at);

CREATE TABLE tokens (
  seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, name TEXT NOT NULL UNIQUE, scope TEXT NOT NULL,
  digest TEXT NOT NULL UNIQUE, created_at INTEGER NOT NULL
) STRICT;

CREATE TABLE replies (
  key TEXT PRIMARY KEY, fingerprint TEXT NOT NULL, reply TEXT NOT NULL, created_at INTEGER NOT NULL
) STRICT;
CREATE INDEX replies_by_age ON replies (created_at)
