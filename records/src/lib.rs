//! The one owner of what the server knows: every query on the domain's tables, as typed operations.
//!
//! People send [`uploads`]. Each holds [`reports`] of [`crashes`], which are counted in [`buckets`].
//! Labels belong to uploads, and all that a crash shows of them is derived: whatever adds, reworks
//! or removes a report ends in [`crashes::Update`]. A stored file lives while a row refers to it,
//! as [`originals`] sees to, and [`audit`] verifies all of this.
//!
//! Functions that take a [`Tx`] are steps of the caller's transaction. Methods of [`Records`] also
//! publish events or touch files.

pub mod access;
pub mod analyses;
pub mod archives;
pub mod audit;
pub mod buckets;
pub mod cases;
mod chores;
pub mod corrections;
mod counters;
pub mod crashes;
pub mod deletions;
pub mod document;
pub mod erasure;
pub mod identity;
pub mod imports;
mod labels;
pub mod listing;
mod locks;
pub mod notifications;
pub mod originals;
pub mod others;
pub mod parts;
pub mod reports;
pub mod restore;
mod sparse;
pub mod symbols;
pub mod tally;
pub mod totals;
mod upgrade;
pub mod uploads;

use std::collections::BTreeSet;

use anyhow::Result;
use crash::{BucketId, Lane, PROCESSED, Processed, UploadId};
pub use labels::{Labels, label_key};
pub use sparse::Sparse;
use store::{Blobs, Db, Tx};
use stream::{Streams, Topic};

/// An installation's database, streams and stored files. Clones share them.
#[derive(Clone)]
pub struct Records {
    streams: Streams,
    blobs: Blobs,
}

impl Records {
    /// Finishes an upgrade from an earlier release first, if one is due.
    pub async fn open(streams: Streams, blobs: Blobs) -> Result<Self> {
        let records = Self { streams, blobs };
        records.upgrade().await?;
        records.note_start_of_old_reports().await.map(|()| records)
    }

    /// The streams that an installation has.
    pub fn topics() -> Vec<Topic> {
        let work = Lane::ALL.into_iter().flat_map(|lane| [lane.uploads(), lane.stacks()]);
        // An export starts with a copy of everything in SQL, so it needs no event from before it.
        let processed = Topic { name: PROCESSED, keep_unread: false };
        work.map(|name| Topic { name, keep_unread: true }).chain([processed]).collect()
    }

    pub fn db(&self) -> &Db {
        self.streams.db()
    }

    pub fn streams(&self) -> &Streams {
        &self.streams
    }

    pub fn blobs(&self) -> &Blobs {
        &self.blobs
    }

    /// Tells the archives that these have changed. Do it last in a transaction.
    pub async fn announce(
        &self,
        tx: &mut Tx,
        uploads: BTreeSet<UploadId>,
        buckets: BTreeSet<BucketId>,
    ) -> Result<()> {
        let uploads = uploads.into_iter().map(|upload| Processed::Upload { upload });
        let buckets = buckets.into_iter().map(|bucket| Processed::Bucket { bucket });
        self.streams.publish(tx, PROCESSED, &Vec::from_iter(uploads.chain(buckets))).await
    }
}

/// How many rows a long job changes in one transaction, so that it never keeps uploads waiting.
const STEP: usize = 256;

/// The span in which a stage works on an upload. Each stage opens it anew, perhaps in another
/// process, so that the upload's id finds all of its log lines.
#[macro_export]
macro_rules! upload_span {
    ($stage:literal, $id:expr) => {{
        let upload = tracing::info_span!("upload", upload = %$id);
        tracing::info_span!(parent: &upload, $stage, upload = %$id)
    }};
}
