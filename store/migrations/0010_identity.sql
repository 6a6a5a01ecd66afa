-- Several reports can be of one crash. A reading's id is the one that a report has on its own, and it leads to the crash
-- for as long as the report exists. NULL where it is the crash's own id.
ALTER TABLE reports ADD COLUMN reading_id TEXT;
CREATE INDEX reports_by_reading ON reports (reading_id) WHERE reading_id IS NOT NULL;
-- The next three are empty for a report that an earlier release stored, until it has been read again.
ALTER TABLE reports ADD COLUMN format TEXT NOT NULL DEFAULT '';
-- A crash shows the report with the highest.
ALTER TABLE reports ADD COLUMN rank BIGINT NOT NULL DEFAULT 0;
-- What tells whether another report is of the same crash, as JSON.
ALTER TABLE reports ADD COLUMN evidence TEXT;
-- 1 once a person has parted it from a crash that it was joined to.
ALTER TABLE reports ADD COLUMN is_parted BIGINT NOT NULL DEFAULT 0;

-- Those of the report that the document was read from.
ALTER TABLE analyses ADD COLUMN format TEXT NOT NULL DEFAULT '';
ALTER TABLE analyses ADD COLUMN rank BIGINT NOT NULL DEFAULT 0;
-- The formats of the lesser reports that the document may have borrowed from, with commas between.
ALTER TABLE analyses ADD COLUMN lenders TEXT;

-- Two crashes can be one only if they have a key in common.
CREATE TABLE crash_keys (
    key TEXT NOT NULL,
    -- 0 unless a dump gave the key. A new dump need not look at those of its own rank.
    dump_rank BIGINT NOT NULL,
    crash_id TEXT NOT NULL,
    added_at BIGINT NOT NULL,
    PRIMARY KEY (key, dump_rank, crash_id)
);
CREATE INDEX crash_keys_by_crash ON crash_keys (crash_id);

INSERT INTO chores (kind, subject, due_at) SELECT 'read_evidence', '', 0 WHERE EXISTS (SELECT 1 FROM uploads);
