-- The parts of large files that are still being sent.
CREATE TABLE upload_parts (
    -- Holds the part's bytes after a random prefix, so that nothing else shares it.
    blob TEXT PRIMARY KEY,
    -- The hash that the whole file will have.
    file TEXT NOT NULL,
    start BIGINT NOT NULL,
    size BIGINT NOT NULL,
    received_at BIGINT NOT NULL
);
CREATE UNIQUE INDEX upload_parts_by_file ON upload_parts (file, start);
