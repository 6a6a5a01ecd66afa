-- crash, hang or handled. NULL where the report cannot tell, or an earlier release read it.
ALTER TABLE crashes ADD COLUMN kind TEXT;
-- The threads of a live process that shows no trouble, as a crash's document is stored.
ALTER TABLE uploads ADD COLUMN snapshot BYTEA;
