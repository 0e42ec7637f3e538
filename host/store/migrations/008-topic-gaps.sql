CREATE TABLE topic_gaps (
  seq INTEGER PRIMARY KEY, stream_id TEXT NOT NULL, part INTEGER NOT NULL, first_offset INTEGER NOT NULL,
  earlier INTEGER NOT NULL, gaps TEXT NOT NULL
) STRICT;
CREATE UNIQUE INDEX topic_gaps_in_order ON topic_gaps (stream_id, part, first_offset)
