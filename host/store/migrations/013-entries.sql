CREATE TABLE source_entries (seq INTEGER PRIMARY KEY, lane_id TEXT NOT NULL, name TEXT NOT NULL, bytes BLOB NOT NULL) STRICT;
CREATE INDEX source_entries_by_name ON source_entries (lane_id, name, seq);

ALTER TABLE lanes ADD COLUMN lag_bytes INTEGER
