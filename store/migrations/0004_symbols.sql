-- What a crash was told about itself, so that working it again keeps that.
ALTER TABLE analyses ADD COLUMN product TEXT;
ALTER TABLE analyses ADD COLUMN version TEXT;
ALTER TABLE analyses ADD COLUMN customer TEXT;
CREATE INDEX analyses_by_gap ON analyses (gap_id, upload_id) WHERE gap_id IS NOT NULL;

-- The catalog: one row for each object in a symbol file or binary.
CREATE TABLE symbol_files (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    product TEXT,
    version TEXT,
    size BIGINT NOT NULL,
    added_at BIGINT NOT NULL,
    -- Its kind, ids and contents, as JSON.
    info TEXT NOT NULL,
    -- NULL for a file that is read where it lies, in a --symbols folder.
    blob TEXT,
    -- The row of symbol_paths that it came from, if any.
    stamp TEXT,
    -- Why it cannot be converted.
    error TEXT
);
CREATE INDEX symbol_files_by_age ON symbol_files (added_at, id);
CREATE INDEX symbol_files_by_blob ON symbol_files (blob);
CREATE INDEX symbol_files_by_stamp ON symbol_files (stamp);

-- The ids and names under which each file is found.
CREATE TABLE symbol_keys (
    file_id TEXT NOT NULL,
    key TEXT NOT NULL,
    PRIMARY KEY (file_id, key)
);
CREATE INDEX symbol_keys_by_key ON symbol_keys (key);

-- Every file seen in a --symbols folder, symbols or not.
CREATE TABLE symbol_paths (
    -- A hash of its path, size and time of change.
    stamp TEXT PRIMARY KEY,
    path TEXT NOT NULL
);

-- When symbols last arrived for each key, by the counter symbol_generation.
CREATE TABLE symbol_arrivals (
    key TEXT PRIMARY KEY,
    generation BIGINT NOT NULL
);
CREATE INDEX symbol_arrivals_by_generation ON symbol_arrivals (generation);

-- Uploads in several steps (sym_upload v2), between the first step and the last.
CREATE TABLE symbol_tickets (
    id TEXT PRIMARY KEY,
    expires_at BIGINT NOT NULL,
    blob TEXT
);

-- Each set of modules that some crashes lack symbols for.
CREATE TABLE gaps (
    id TEXT PRIMARY KEY,
    crashes BIGINT NOT NULL,
    -- As JSON.
    modules TEXT NOT NULL
);

CREATE TABLE gap_keys (
    gap_id TEXT NOT NULL,
    key TEXT NOT NULL,
    PRIMARY KEY (gap_id, key)
);
CREATE INDEX gap_keys_by_key ON gap_keys (key);

-- The gaps, added up by module.
CREATE TABLE missing_symbols (
    id TEXT PRIMARY KEY,
    name_key TEXT NOT NULL,
    -- Its names and ids, as JSON.
    module TEXT NOT NULL,
    -- Crashes that lack it in the crashing thread, and in any thread.
    crashes BIGINT NOT NULL,
    affected BIGINT NOT NULL,
    -- Stands for the files that symbol servers were last seen to have for it.
    fetched TEXT
);
CREATE INDEX missing_symbols_by_rank ON missing_symbols (crashes, affected);
CREATE INDEX missing_symbols_by_name ON missing_symbols (name_key);

-- Gaps whose uploads are still to be queued again.
CREATE TABLE repairs (
    gap_id TEXT PRIMARY KEY,
    after_upload TEXT NOT NULL
);
