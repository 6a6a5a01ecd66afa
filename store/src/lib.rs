//! SQL, blobs, S3 and resumable jobs.
