ALTER TABLE invocations ADD COLUMN recovery TEXT;
ALTER TABLE invocations ADD COLUMN steps_done INTEGER NOT NULL DEFAULT 0;
ALTER TABLE invocations ADD COLUMN overtaken_by TEXT;
ALTER TABLE connector_states ADD COLUMN probe_seq INTEGER;
ALTER TABLE plugin_versions ADD COLUMN is_rollback INTEGER;

-- Nothing can replay a deleted connector's missed events, so they may expire.
UPDATE invocations SET phase = 'ended'
WHERE phase = 'missed' AND connector_id IN (SELECT id FROM resources WHERE deleted_at IS NOT NULL);

-- `step` is the first key of `progress`, and below 1000.
UPDATE invocations SET steps_done = CAST(SUBSTR(progress, 9,
  CASE WHEN progress LIKE '{"step":_,%' THEN 1 WHEN progress LIKE '{"step":__,%' THEN 2 ELSE 3 END) AS INTEGER)
WHERE progress LIKE '{"step":%';

UPDATE invocations SET recovery = CASE WHEN error LIKE '{"kind":"other","code":"Cancelled"%' THEN 'dropped' ELSE 'owed' END
WHERE parent_seq IS NULL AND (status IN ('FAILED', 'DEPENDENCY_BLOCKED') OR phase = 'missed')
  AND connector_id IN (SELECT id FROM resources WHERE deleted_at IS NULL);

-- Marks those that were overtaken, by the rules of the service's `overtaking` module. `*` stands for all of an asset.
CREATE TABLE deliveries AS
SELECT seq, id, subject_id, connector_id, lifecycle_id, event, event_seq,
  CASE WHEN event = 'asset.delete' THEN '*' ELSE COALESCE(file_id, '') END AS target,
  CASE WHEN status = 'SUCCEEDED' THEN 1000 ELSE steps_done END AS steps_done
FROM invocations
WHERE (status = 'SUCCEEDED' OR steps_done > 0) AND subject_id IN (SELECT subject_id FROM invocations WHERE recovery IS NOT NULL);
CREATE INDEX deliveries_in_order ON deliveries (subject_id, connector_id, target, seq);
UPDATE invocations SET overtaken_by = (
  SELECT later.id FROM deliveries AS later
  WHERE later.subject_id = invocations.subject_id AND later.connector_id = invocations.connector_id
    AND later.target IN (COALESCE(invocations.file_id, ''), '*') AND later.seq > invocations.seq
    AND later.steps_done > invocations.steps_done AND NOT (later.target = '*' AND invocations.event LIKE '%.delete')
    AND (later.lifecycle_id <> invocations.lifecycle_id OR later.event = invocations.event AND later.event_seq <> invocations.event_seq)
  LIMIT 1
) WHERE recovery IS NOT NULL;
DROP TABLE deliveries;

CREATE INDEX invocations_undelivered ON invocations (connector_id, overtaken_by, subject_id, file_id, seq) WHERE recovery IS NOT NULL;
CREATE INDEX invocations_held ON invocations (connector_id, seq) WHERE phase = 'held'
