CREATE TABLE backlog_changes (
  connector_id TEXT NOT NULL, writer_id TEXT NOT NULL, change INTEGER NOT NULL, PRIMARY KEY (connector_id, writer_id)
) STRICT, WITHOUT ROWID
