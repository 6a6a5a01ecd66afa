-- crash, hang or handled. NULL where the report cannot tell, or an earlier release read it.
ALTER TABLE crashes ADD COLUMN kind TEXT;
-- The threads of a live process that shows no trouble, as a crash's document is stored.
ALTER TABLE uploads ADD COLUMN snapshot BYTEA;

-- A Go program without a GNU build id is now found by Go's own.
INSERT INTO chores (kind, subject, due_at)
    SELECT 'inspect_symbols', id, 0 FROM symbol_files WHERE info LIKE '%"kind":"elf"%' AND info NOT LIKE '%"code_id":"%';
