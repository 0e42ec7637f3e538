-- Apart from `components`, since changing a row would write its whole component again.
CREATE TABLE component_notes (digest TEXT PRIMARY KEY, description TEXT NOT NULL, unused_since INTEGER) STRICT;

CREATE TABLE plugin_versions (
  plugin_id TEXT NOT NULL, version INTEGER NOT NULL, spec TEXT NOT NULL, saved_at INTEGER NOT NULL,
  PRIMARY KEY (plugin_id, version)
) STRICT
