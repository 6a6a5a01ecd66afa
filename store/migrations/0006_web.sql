-- A revoked token keeps its row, so that revoking the last one does not open the server.
CREATE TABLE tokens (
    id TEXT PRIMARY KEY,
    -- BLAKE3 of the secret, which is random and so needs no slow hash.
    hash TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    revoked_at BIGINT
);

-- Signed-in browsers. A sign-in lasts no longer than its token.
CREATE TABLE sign_ins (
    hash TEXT PRIMARY KEY,
    token_id TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);

-- The rows of bucket_events that the webhook has been told of, or is yet to be.
CREATE TABLE notifications (
    event_id TEXT PRIMARY KEY,
    attempts BIGINT NOT NULL DEFAULT 0,
    -- When to try next. NULL once delivered or given up.
    due_at BIGINT
);
CREATE INDEX notifications_due ON notifications (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX bucket_events_by_age ON bucket_events (at);
