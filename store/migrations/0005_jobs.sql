CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    -- Both are JSON that only the job's kind understands.
    parameters TEXT NOT NULL,
    checkpoint TEXT,
    -- running, paused, done, failed or cancelled.
    state TEXT NOT NULL,
    -- 1 until the job has ended and what it left half done is removed.
    active BIGINT NOT NULL DEFAULT 1,
    -- Random for each start. Only this owner's writes are accepted.
    owner TEXT,
    owned_until BIGINT NOT NULL DEFAULT 0,
    objects BIGINT NOT NULL DEFAULT 0,
    bytes BIGINT NOT NULL DEFAULT 0,
    -- Of the large objects that are under way.
    partial_bytes BIGINT NOT NULL DEFAULT 0,
    skipped BIGINT NOT NULL DEFAULT 0,
    skipped_bytes BIGINT NOT NULL DEFAULT 0,
    total_objects BIGINT,
    total_bytes BIGINT,
    worked_millis BIGINT NOT NULL DEFAULT 0,
    summary TEXT,
    waiting TEXT,
    error TEXT,
    created_at BIGINT NOT NULL,
    progressed_at BIGINT NOT NULL,
    finished_at BIGINT
);
CREATE INDEX jobs_active ON jobs (created_at) WHERE active = 1;

-- What a job has to say about single objects: failures, and the findings of a dry run.
CREATE TABLE job_notes (
    job_id TEXT NOT NULL,
    failed BIGINT NOT NULL,
    object TEXT NOT NULL,
    text TEXT NOT NULL,
    PRIMARY KEY (job_id, failed, object)
);

-- The hash of each imported object's URL, ETag and size.
CREATE TABLE imported_objects (
    fingerprint TEXT PRIMARY KEY,
    job_id TEXT NOT NULL
);

CREATE TABLE archives (
    id TEXT PRIMARY KEY,
    url TEXT NOT NULL,
    -- The newest manifest that archived_records reflects, as JSON.
    head TEXT,
    -- The job that may write to the archive, for as long as that job runs.
    writer TEXT,
    -- A JSON list of objects to delete, unless the next manifest turns out to name them.
    loose TEXT NOT NULL DEFAULT '[]'
);

-- The newest line that each archive has for an upload, crash, bucket, symbol file or set of rules.
CREATE TABLE archived_records (
    record TEXT NOT NULL,
    archive_id TEXT NOT NULL,
    segment BIGINT NOT NULL,
    digest TEXT NOT NULL,
    file TEXT NOT NULL,
    PRIMARY KEY (record, archive_id)
);

-- Uploads, blobs and crash documents that retention or an erasure is about to delete.
CREATE TABLE doomed (
    owner TEXT NOT NULL,
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    size BIGINT NOT NULL,
    name TEXT NOT NULL,
    PRIMARY KEY (owner, kind, id)
);
