CREATE TABLE connector_sets (seq INTEGER PRIMARY KEY AUTOINCREMENT, digest TEXT NOT NULL UNIQUE, members TEXT NOT NULL) STRICT;
CREATE TABLE connector_set_members (
  connector_id TEXT NOT NULL, set_seq INTEGER NOT NULL, PRIMARY KEY (connector_id, set_seq)
) STRICT, WITHOUT ROWID;

CREATE TABLE unmatched_events (
  seq INTEGER PRIMARY KEY, set_seq INTEGER NOT NULL, event TEXT NOT NULL, lifecycle_id TEXT NOT NULL,
  project_id TEXT NOT NULL, subject_id TEXT NOT NULL, created_at INTEGER NOT NULL
) STRICT;
CREATE INDEX unmatched_events_by_set ON unmatched_events (set_seq, seq);
CREATE INDEX unmatched_events_by_subject ON unmatched_events (subject_id, seq);
CREATE INDEX unmatched_events_by_lifecycle ON unmatched_events (lifecycle_id)
