CREATE TABLE buckets (
    id TEXT PRIMARY KEY,
    signature TEXT NOT NULL,
    component TEXT NOT NULL,
    owner TEXT,
    provisional BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    -- 0 for a bucket that is merged into another, or whose crashes have all moved.
    count BIGINT NOT NULL DEFAULT 0,
    first_seen BIGINT,
    last_seen BIGINT,
    -- open, resolved or ignored.
    status TEXT NOT NULL DEFAULT 'open',
    fixed_in TEXT,
    note TEXT,
    ticket TEXT,
    merged_into TEXT,
    triaged_at BIGINT,
    regressed_at BIGINT,
    -- The ledger's clock when its labels or triage last changed.
    changed BIGINT
);
CREATE INDEX buckets_changed ON buckets (changed) WHERE changed IS NOT NULL;
CREATE INDEX buckets_merged ON buckets (merged_into) WHERE merged_into IS NOT NULL;

-- Each signature ever seen, and the bucket it was given. The similarity index is rebuilt from here.
CREATE TABLE signatures (
    key TEXT PRIMARY KEY,
    sequence BIGINT NOT NULL UNIQUE,
    -- Random for each transaction, so that an index can tell whether its last entry was committed.
    stamp TEXT NOT NULL,
    signature TEXT NOT NULL,
    version BIGINT NOT NULL,
    bucket_id TEXT NOT NULL,
    -- The similarity that linked it to the bucket. NULL for the bucket's own signature.
    score DOUBLE PRECISION,
    features TEXT NOT NULL,
    -- The top of its first crash's stack, a frame a line, for searching.
    frames TEXT NOT NULL DEFAULT ''
);
CREATE INDEX signatures_by_bucket ON signatures (bucket_id);

CREATE TABLE crashes (
    id TEXT PRIMARY KEY,
    upload_id TEXT NOT NULL,
    -- The revision in analyses that was placed.
    revision BIGINT NOT NULL,
    signature_key TEXT NOT NULL,
    -- The signature's bucket, or the one that it is merged into.
    bucket_id TEXT NOT NULL,
    -- The time of the crash if known, else of receipt.
    occurred_at BIGINT NOT NULL,
    received_at BIGINT NOT NULL,
    -- These four are '' when unknown.
    product TEXT NOT NULL,
    version TEXT NOT NULL,
    os TEXT NOT NULL,
    customer TEXT NOT NULL,
    case_id TEXT,
    reason TEXT,
    message TEXT,
    -- The ledger's clock when the row was written. Rows commit in this order.
    number BIGINT NOT NULL UNIQUE
);
CREATE INDEX crashes_by_bucket ON crashes (bucket_id, occurred_at);

-- Rows of crashes that were moved or deleted, for the processes that keep a tally of them.
CREATE TABLE crash_changes (
    changed BIGINT NOT NULL,
    number BIGINT NOT NULL,
    PRIMARY KEY (changed, number)
);

-- Who did what to a bucket. Events without an actor are the pipeline's own.
CREATE TABLE bucket_events (
    id TEXT PRIMARY KEY,
    bucket_id TEXT NOT NULL,
    at BIGINT NOT NULL,
    actor TEXT,
    action TEXT NOT NULL,
    detail TEXT
);
CREATE INDEX bucket_events_by_bucket ON bucket_events (bucket_id, at);

CREATE TABLE rules (
    version BIGINT PRIMARY KEY,
    text TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    actor TEXT
);
