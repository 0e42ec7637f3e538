ALTER TABLE invocations ADD COLUMN parent_seq INTEGER;
ALTER TABLE invocations ADD COLUMN fan_out TEXT NOT NULL DEFAULT 'null';
CREATE INDEX invocations_by_parent ON invocations (parent_seq, seq) WHERE parent_seq IS NOT NULL;
CREATE INDEX invocations_unstarted ON invocations (parent_seq, seq) WHERE parent_seq IS NOT NULL AND phase = 'behind';

CREATE TABLE awaited_jobs (
  invocation_seq INTEGER NOT NULL, job_id TEXT NOT NULL, was_reported INTEGER NOT NULL,
  PRIMARY KEY (invocation_seq, job_id)
) STRICT;
CREATE INDEX awaited_jobs_by_id ON awaited_jobs (job_id);

CREATE TABLE callbacks (
  invocation_seq INTEGER NOT NULL, number INTEGER NOT NULL, body TEXT NOT NULL,
  PRIMARY KEY (invocation_seq, number)
) STRICT
