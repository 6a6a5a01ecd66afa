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
