//! Whether a crash is a known problem, and what its bucket says of a fix.

use crash::BucketStatus;
use records::buckets::Bucket;
use records::crashes::CrashRow;

use crate::compare_versions;

pub enum Standing<'a> {
    /// No earlier crash matches, and nobody has triaged the bucket.
    New,
    Open,
    /// It has crashed since it was resolved, in this version if one was given.
    Regressed {
        fixed_in: Option<&'a str>,
    },
    Fixed {
        fixed_in: Option<&'a str>,
        /// Whether the crash is from a version before that.
        needs_upgrade: bool,
    },
    Ignored,
}

impl<'a> Standing<'a> {
    /// `own` is how many of the bucket's crashes came with this one.
    pub fn of(bucket: &'a Bucket, crash: &CrashRow, own: usize) -> Self {
        let fixed_in = bucket.fixed_in.as_deref();
        match bucket.status {
            _ if bucket.count <= own as i64 && bucket.triaged_at.is_none() => Self::New,
            BucketStatus::Open if bucket.regressed_at.is_some() => Self::Regressed { fixed_in },
            BucketStatus::Open => Self::Open,
            BucketStatus::Ignored => Self::Ignored,
            BucketStatus::Resolved => {
                let is_before = |fixed| compare_versions(&crash.version, fixed).is_lt();
                let needs_upgrade = !crash.version.is_empty() && fixed_in.is_some_and(is_before);
                Self::Fixed { fixed_in, needs_upgrade }
            }
        }
    }
}
