//! Containers, encodings, log wrappers and text crash formats.
