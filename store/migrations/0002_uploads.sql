CREATE TABLE uploads (
    id TEXT PRIMARY KEY,
    blob TEXT NOT NULL,
    size BIGINT NOT NULL,
    received_at BIGINT NOT NULL,
    channel TEXT NOT NULL,
    -- What the sender said, as JSON. The next three columns repeat parts of it for searching.
    fields TEXT NOT NULL,
    name TEXT NOT NULL,
    customer TEXT,
    case_id TEXT,
    -- Grows each time the upload is to be worked again.
    revision BIGINT NOT NULL DEFAULT 1,
    -- The last revision that the symbolicate stage finished.
    analyzed BIGINT NOT NULL DEFAULT 0,
    -- queued, done or failed. A done upload has an error when part of it was unreadable.
    state TEXT NOT NULL DEFAULT 'queued',
    error TEXT
);
CREATE INDEX uploads_by_age ON uploads (received_at);
CREATE INDEX uploads_queued ON uploads (received_at) WHERE state = 'queued';
CREATE INDEX uploads_failed ON uploads (received_at) WHERE state = 'failed';

-- The latest revision of each crash, as the symbolicate stage left it.
CREATE TABLE analyses (
    crash_id TEXT PRIMARY KEY,
    -- One dump can arrive in several uploads. This one gave the best answer.
    upload_id TEXT NOT NULL,
    revision BIGINT NOT NULL,
    named_frames BIGINT NOT NULL,
    -- Names the set of symbols that the crash lacks.
    gap_id TEXT,
    document BYTEA NOT NULL
);

CREATE TABLE upload_crashes (
    upload_id TEXT NOT NULL,
    position BIGINT NOT NULL,
    crash_id TEXT NOT NULL,
    PRIMARY KEY (upload_id, position)
);

-- Totals that would take a scan to count.
CREATE TABLE counters (
    name TEXT PRIMARY KEY,
    value BIGINT NOT NULL
);

-- Where an archive holds a blob, so that it can be fetched back once the local copy is gone.
CREATE TABLE archived_blobs (
    blob TEXT NOT NULL,
    url TEXT NOT NULL,
    PRIMARY KEY (blob, url)
);
