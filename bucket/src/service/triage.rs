//! What people decide about a bucket.

use anyhow::Result;
use crash::{BucketId, BucketStatus as Status};
use jiff::Timestamp;
use records::buckets::history::{self, Action, Entry};
use records::buckets::{Bucket, Lineage};
use serde::Deserialize;
use store::Tx;

use super::{Buckets, Refused};

const VERSION_BYTES: usize = 255;
const TICKET_BYTES: usize = 2000;
const NOTE_BYTES: usize = 20_000;

/// A change to a bucket. An absent field stays as it is, and an empty one is cleared.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Triage {
    pub status: Option<Status>,
    /// A crash from this version or a later one reopens a resolved bucket.
    pub fixed_in: Option<String>,
    pub note: Option<String>,
    pub ticket: Option<String>,
}

impl Buckets {
    /// Changes the bucket, or the one it is merged into, and gives the result.
    pub async fn triage(&self, id: &BucketId, change: Triage, actor: &str) -> Result<Bucket> {
        let mut tx = self.begin().await?;
        let mut bucket = root(&mut tx, id).await?;
        let id = bucket.id.clone();
        let mut entries = Vec::new();
        let mut record = |action, detail: Option<&str>| {
            entries.push(Entry::now(&id, Some(actor), action, detail));
        };
        if let Some(status) = change.status.filter(|status| *status != bucket.status) {
            bucket.status = status;
            bucket.regressed_at = None;
            record(Action::Status, Some(status.as_str()));
        }
        for (action, new, field, limit) in [
            (Action::FixedIn, change.fixed_in, &mut bucket.fixed_in, VERSION_BYTES),
            (Action::Note, change.note, &mut bucket.note, NOTE_BYTES),
            (Action::Ticket, change.ticket, &mut bucket.ticket, TICKET_BYTES),
        ] {
            let Some(new) = new else { continue };
            if new.len() > limit {
                let name = <&str>::from(action);
                return Err(
                    Refused::Invalid(format!("`{name}` is longer than {limit} bytes")).into()
                );
            }
            let new = Some(new.trim()).filter(|text| !text.is_empty());
            if field.as_deref() != new {
                *field = new.map(Into::into);
                record(action, new);
            }
        }
        if let Some(entry) = entries.first() {
            bucket.triaged_at = Some(Timestamp::from_millisecond(entry.at.as_millisecond())?);
            bucket.save(&mut tx).await?;
            history::add(&mut tx, &entries).await?;
            self.finish(tx, &[&id]).await?;
        }
        Ok(bucket)
    }
}

/// The bucket that holds the crashes of `id`.
pub(super) async fn root(tx: &mut Tx, id: &BucketId) -> Result<Bucket> {
    let lineage = Lineage::load(tx, vec![id.clone()]).await?;
    Ok(lineage.root(id).cloned().ok_or_else(|| Refused::NoSuchBucket(id.clone()))?)
}
