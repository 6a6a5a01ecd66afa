//! What people decide about a bucket.

use anyhow::{Result, ensure};
use api::Filter;
use crash::{BucketId, BucketStatus as Status, Fix, FixState, Release, Version};
use jiff::Timestamp;
use records::buckets::history::{self, Action, Entry};
use records::buckets::{Bucket, Lineage, evidence};
use records::tally::Tally;
use store::Tx;

use super::regressions::has_failed_fix;
use super::{Buckets, Refused};
use crate::fixes::{self, BadFix};

const TICKET_BYTES: usize = 2000;
const NOTE_BYTES: usize = 20_000;

/// A change to a bucket. An absent field stays as it is, and an empty one is cleared.
#[derive(Clone, Debug, Default)]
pub struct Triage {
    /// Saying `open` of a bucket that a crash has reopened acknowledges that.
    pub status: Option<Status>,
    /// Stands for one fix in each product that the bucket has now.
    pub fixed_in: Option<String>,
    pub fixes: Option<Vec<Fix>>,
    pub note: Option<String>,
    pub ticket: Option<String>,
}

impl Buckets {
    /// Changes the bucket, or the one it is merged into, and gives the result.
    pub async fn triage(
        &self,
        id: &BucketId,
        change: Triage,
        tally: &Tally,
        actor: &str,
    ) -> Result<Bucket> {
        let wants_next = |fix: &Fix| fix.version.trim().eq_ignore_ascii_case(Fix::NEXT);
        let known = match change.fixes.iter().flatten().any(wants_next) {
            true => self.known_releases(tally).await?,
            false => Vec::new(),
        };
        let mut tx = self.begin().await?;
        let mut bucket = root(&mut tx, id).await?;
        let before = bucket.clone();
        let mut entries = Vec::new();
        let mut record = |action, detail: Option<&str>| {
            entries.push(Entry::now(&before.id, Some(actor), action, detail));
        };
        let sets_fixes = change.fixes.is_some() || change.fixed_in.is_some();
        let vouches = sets_fixes || change.status == Some(Status::Resolved);
        let crashed =
            if vouches { evidence::releases(&mut tx, &bucket.id).await? } else { Vec::new() };
        if sets_fixes {
            let all = fixes::adopt(&before.fixes.0, &wanted(&change, &crashed)?, &crashed, &known);
            bucket.fixes.0 = all.map_err(refused)?;
            bucket.fixed_in = fixes::summed_up(&bucket.fixes.0);
        }
        let has_new_fixes = (&bucket.fixes, &bucket.fixed_in) != (&before.fixes, &before.fixed_in);
        match change.status {
            Some(status) if status != bucket.status => {
                set_status(&mut bucket, status, has_new_fixes);
                record(Action::Status, Some(status.as_str()));
            }
            Some(_) if bucket.regressed_at.take().is_some() => record(Action::Acknowledged, None),
            _ => {}
        }
        if vouches {
            fixes::note_earlier_crashes(&mut bucket.fixes.0, &crashed);
        }
        if has_new_fixes {
            if !has_failed_fix(&bucket) {
                bucket.regressed_at = None;
            }
            let listed = Vec::from_iter(bucket.fixes.0.iter().map(Fix::to_string)).join(", ");
            let detail = change.fixed_in.as_deref().map_or(listed.as_str(), str::trim);
            record(Action::FixedIn, Some(detail).filter(|it| !it.is_empty()));
        }
        for (action, new, field, limit) in [
            (Action::Note, change.note, &mut bucket.note, NOTE_BYTES),
            (Action::Ticket, change.ticket, &mut bucket.ticket, TICKET_BYTES),
        ] {
            let Some(new) = new else { continue };
            let name = <&str>::from(action);
            let too_long = || Refused::Invalid(format!("`{name}` is longer than {limit} bytes"));
            ensure!(new.len() <= limit, too_long());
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
            self.finish(tx, &[&bucket.id]).await?;
        }
        Ok(bucket)
    }

    /// Every release that has crashed, or that symbols were sent for.
    pub(super) async fn known_releases(&self, tally: &Tally) -> Result<Vec<Release>> {
        let mut known = records::symbols::files::releases(self.db()).await?;
        let crashed = tally.select(&Filter::default(), |it| it.releases()).await?;
        known.extend(crashed.into_iter().map(|it| it.release));
        Ok(known)
    }
}

fn refused(error: BadFix) -> Refused {
    Refused::Invalid(error.to_string())
}

fn wanted(change: &Triage, crashed: &[Release]) -> Result<Vec<Fix>, Refused> {
    match (&change.fixes, change.fixed_in.as_deref().map(str::trim)) {
        (Some(_), Some(_)) => Err(Refused::Invalid("give `fixes` or `fixed_in`, not both".into())),
        (_, None | Some("")) => Ok(change.fixes.clone().unwrap_or_default()),
        (None, Some(version)) => match Version::parse(version) {
            Ok(_) => Ok(fixes::read_old(version, crashed)),
            Err(why) => Err(refused(BadFix::NoVersion(version.to_owned(), why))),
        },
    }
}

/// To resolve a bucket vouches for its fixes, and to reopen it without giving any withdraws them.
fn set_status(bucket: &mut Bucket, status: Status, has_new_fixes: bool) {
    let is_reopened = (bucket.status, status) == (Status::Resolved, Status::Open);
    for fix in bucket.fixes.0.iter_mut().filter(|fix| fix.state != FixState::Replaced) {
        if status == Status::Resolved {
            fix.state = FixState::Holds;
        } else if is_reopened && !has_new_fixes {
            fix.state = FixState::Withdrawn;
        }
    }
    (bucket.status, bucket.regressed_at) = (status, None);
}

/// The bucket that holds the crashes of `id`.
pub(super) async fn root(tx: &mut Tx, id: &BucketId) -> Result<Bucket> {
    let lineage = Lineage::load(tx, vec![id.clone()]).await?;
    Ok(lineage.root(id).cloned().ok_or_else(|| Refused::NoSuchBucket(id.clone()))?)
}
