-- Who changed its labels, as JSON. NULL for an upload that has those that it was sent with.
ALTER TABLE uploads ADD COLUMN history TEXT;
CREATE INDEX uploads_by_case ON uploads (case_key, customer_key) WHERE case_key IS NOT NULL;

-- All that is left of an upload that a person deleted. An erasure finds it by the customer's key.
CREATE TABLE deleted_uploads (
    id TEXT PRIMARY KEY,
    at BIGINT NOT NULL,
    actor TEXT NOT NULL,
    customer_key TEXT
);

-- NULL for symbols, and for objects from before this migration, whose uploads are found by name.
ALTER TABLE imported_objects ADD COLUMN upload_id TEXT;
CREATE INDEX uploads_imported ON uploads (name) WHERE channel = 'import';
