-- Where the bug is fixed, for each product and branch, as JSON. fixed_in sums it up for older clients.
-- The program fills it in for the buckets that have only fixed_in.
ALTER TABLE buckets ADD COLUMN fixes TEXT;
CREATE INDEX buckets_with_old_fix ON buckets (id) WHERE fixed_in IS NOT NULL AND fixes IS NULL;

-- The release that the symbols of its build were sent as, as JSON. It overrules every upload's label.
ALTER TABLE crashes ADD COLUMN built_as TEXT;
CREATE INDEX symbol_files_by_release ON symbol_files (product, version) WHERE version IS NOT NULL;
