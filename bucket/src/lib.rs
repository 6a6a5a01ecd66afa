//! Signatures, similarity, components and triage.
