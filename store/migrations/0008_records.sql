-- Labels belong to uploads. These repeat parts of `fields`; a key is a label in the form in which it is compared.
ALTER TABLE uploads ADD COLUMN product TEXT;
ALTER TABLE uploads ADD COLUMN version TEXT;
ALTER TABLE uploads ADD COLUMN customer_key TEXT;
ALTER TABLE uploads ADD COLUMN case_key TEXT;
CREATE INDEX uploads_by_customer ON uploads (customer_key, id) WHERE customer_key IS NOT NULL;

-- One account of a crash inside an upload. A crash exists while it has a report.
-- From here on analyses.product, version and customer are left NULL. Dropping them would rewrite every document.
ALTER TABLE upload_crashes RENAME TO reports;
-- Its path inside a bundle.
ALTER TABLE reports ADD COLUMN member TEXT NOT NULL DEFAULT '';
-- What the file itself says, where the sender said nothing.
ALTER TABLE reports ADD COLUMN product TEXT;
ALTER TABLE reports ADD COLUMN version TEXT;
CREATE INDEX reports_by_crash ON reports (crash_id);

-- The labels of each of its uploads, as JSON, if they differ.
ALTER TABLE crashes ADD COLUMN sent_as TEXT;

CREATE TABLE attachments (
    upload_id TEXT NOT NULL,
    blob TEXT NOT NULL,
    PRIMARY KEY (upload_id, blob)
);
CREATE INDEX attachments_by_blob ON attachments (blob);
CREATE INDEX uploads_by_blob ON uploads (blob);

-- Everything that keeps a blob alive. As a view it cannot disagree with the rows that it is about.
CREATE VIEW blob_references AS
    SELECT blob, id AS upload_id FROM uploads
    UNION ALL SELECT blob, upload_id FROM attachments
    UNION ALL SELECT blob, CAST(NULL AS TEXT) FROM symbol_files
    UNION ALL SELECT blob, CAST(NULL AS TEXT) FROM symbol_tickets
    UNION ALL SELECT blob, CAST(NULL AS TEXT) FROM upload_parts;

-- Recent deletions of blobs, so that whoever stored the same bytes meanwhile stores them again.
CREATE TABLE blob_deletions (
    blob TEXT PRIMARY KEY,
    started_at BIGINT NOT NULL,
    finished BIGINT NOT NULL
);
CREATE INDEX blob_deletions_by_age ON blob_deletions (started_at);

-- Work that a transaction leaves for later.
CREATE TABLE chores (
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    -- How far it has got, in a form that only its kind understands.
    progress TEXT NOT NULL DEFAULT '',
    attempts BIGINT NOT NULL DEFAULT 0,
    -- NULL for one that is over, and is remembered so that it is not done again.
    due_at BIGINT,
    PRIMARY KEY (kind, subject)
);
CREATE INDEX chores_due ON chores (kind, due_at) WHERE due_at IS NOT NULL;

INSERT INTO chores (kind, subject, progress, due_at) SELECT 'repair', gap_id, after_upload, 0 FROM repairs;
INSERT INTO chores (kind, subject, attempts, due_at) SELECT 'notify', event_id, attempts, due_at FROM notifications;
-- An erasure that is under way has deleted these uploads' rows, and has yet to look at their files.
INSERT INTO chores (kind, subject, due_at)
    SELECT DISTINCT 'delete_blob', id, 0 FROM doomed WHERE kind = 'blob' AND owner LIKE 'erase/%';
-- The new columns are filled in by the program, since they need JSON and Unicode.
INSERT INTO chores (kind, subject, due_at) SELECT 'label_uploads', '', 0 WHERE EXISTS (SELECT 1 FROM uploads);
INSERT INTO chores (kind, subject, due_at) SELECT 'label_crashes', '', 0 WHERE EXISTS (SELECT 1 FROM uploads);
DROP TABLE repairs;
DROP TABLE notifications;
DROP TABLE doomed;
