CREATE TABLE refresh_tokens (
  id TEXT PRIMARY KEY,
  sealed BLOB,
  fencing_token INTEGER NOT NULL,
  stored_by INTEGER NOT NULL,
  leased_until INTEGER NOT NULL
) STRICT
