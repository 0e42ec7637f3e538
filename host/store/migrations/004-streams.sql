CREATE TABLE stream_extents (
  stream_id TEXT PRIMARY KEY, first_offset INTEGER NOT NULL, next_offset INTEGER NOT NULL, bytes INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE stream_batches (
  seq INTEGER PRIMARY KEY, stream_id TEXT NOT NULL, first_offset INTEGER NOT NULL, end_offset INTEGER NOT NULL,
  appended_at INTEGER NOT NULL, hops INTEGER NOT NULL, size INTEGER NOT NULL, sealed BLOB NOT NULL
) STRICT;
CREATE UNIQUE INDEX stream_batches_in_order ON stream_batches (stream_id, end_offset);

CREATE TABLE misfits (
  seq INTEGER PRIMARY KEY AUTOINCREMENT, stream_id TEXT NOT NULL, source TEXT, place TEXT NOT NULL, field TEXT,
  cause TEXT NOT NULL, created_at INTEGER NOT NULL, record TEXT NOT NULL
) STRICT;
CREATE INDEX misfits_by_stream ON misfits (stream_id, seq);

CREATE TABLE lanes (
  seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, owner_id TEXT NOT NULL, stream_id TEXT NOT NULL,
  specifier TEXT NOT NULL, is_reader INTEGER NOT NULL, phase TEXT NOT NULL, position INTEGER NOT NULL,
  delivered INTEGER NOT NULL, records INTEGER NOT NULL, set_aside INTEGER NOT NULL,
  error TEXT NOT NULL, error_at INTEGER, activated_at INTEGER NOT NULL
) STRICT;
CREATE INDEX lanes_by_owner ON lanes (owner_id);
CREATE INDEX lanes_by_stream ON lanes (stream_id);

CREATE TABLE lane_states (lane_id TEXT PRIMARY KEY, state BLOB NOT NULL) STRICT
