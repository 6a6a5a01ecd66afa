-- Every migration runs unchanged on SQLite and PostgreSQL. Times are Unix milliseconds.

-- The embedded stream. Appending locks the shard's row, so positions commit in order.
CREATE TABLE stream_shards (
    topic TEXT NOT NULL,
    shard BIGINT NOT NULL,
    head BIGINT NOT NULL,
    tail BIGINT NOT NULL,
    PRIMARY KEY (topic, shard)
);

CREATE TABLE stream_events (
    topic TEXT NOT NULL,
    shard BIGINT NOT NULL,
    position BIGINT NOT NULL,
    body BYTEA NOT NULL,
    PRIMARY KEY (topic, shard, position)
);

-- Events that were committed but have not yet reached an external stream.
CREATE TABLE stream_outbox (
    id TEXT PRIMARY KEY,
    topic TEXT NOT NULL,
    routing_key TEXT NOT NULL,
    body BYTEA NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX stream_outbox_by_age ON stream_outbox (topic, created_at);

CREATE TABLE stream_consumers (
    name TEXT PRIMARY KEY,
    topic TEXT NOT NULL,
    -- Which incarnation of the stream the cursors point into.
    stream_id TEXT NOT NULL,
    -- Not 0 while the consumer has to make up for events that it never saw.
    gap BIGINT NOT NULL
);

CREATE TABLE stream_cursors (
    consumer TEXT NOT NULL,
    shard BIGINT NOT NULL,
    position BIGINT NOT NULL,
    done BIGINT NOT NULL,
    PRIMARY KEY (consumer, shard)
);

CREATE TABLE stream_workers (
    id TEXT PRIMARY KEY,
    team TEXT NOT NULL,
    alive_until BIGINT NOT NULL
);
