//! Export, restore and retention.
