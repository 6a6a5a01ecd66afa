//! Accepting uploads, importing from S3, and calling home.
