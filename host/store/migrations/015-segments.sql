CREATE TABLE segments (name TEXT PRIMARY KEY, uses INTEGER NOT NULL) STRICT, WITHOUT ROWID;
CREATE INDEX segments_unused ON segments (name) WHERE uses = 0;

ALTER TABLE stream_batches ADD COLUMN segment TEXT;
ALTER TABLE stream_batches ADD COLUMN segment_start INTEGER NOT NULL DEFAULT 0;
ALTER TABLE state_parts ADD COLUMN segment TEXT;
ALTER TABLE state_parts ADD COLUMN segment_start INTEGER NOT NULL DEFAULT 0;
ALTER TABLE state_parts ADD COLUMN size INTEGER NOT NULL DEFAULT 0;

ALTER TABLE lanes ADD COLUMN failing_since INTEGER;

CREATE TABLE segment_bytes (
  name TEXT NOT NULL, start INTEGER NOT NULL, bytes BLOB NOT NULL, staged_at INTEGER, PRIMARY KEY (name, start)
) STRICT;
CREATE INDEX segment_bytes_staged ON segment_bytes (staged_at) WHERE staged_at IS NOT NULL
