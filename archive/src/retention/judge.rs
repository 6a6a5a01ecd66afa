//! Putting the facts about uploads and their crashes to a policy.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use crash::{BucketId, CrashId, Upload, UploadState};
use jiff::Timestamp;
use records::buckets;
use records::crashes::{self, CrashRow};
use records::uploads::UploadRecord;
use store::Db;

use super::policy::{Facts, Policy, Tier};

pub struct Verdict {
    pub upload: Upload,
    /// That of its hottest crash.
    pub tier: Tier,
    pub crashes: Vec<(CrashId, Tier)>,
}

/// The oldest crash that is among a bucket's newest so many. `None` if the bucket has fewer.
type Cutoff = Option<(Timestamp, CrashId)>;

pub struct Judge {
    policy: Policy,
    now: i64,
    cutoffs: HashMap<(BucketId, u64), Cutoff>,
}

impl Judge {
    pub fn new(policy: Policy) -> Self {
        Self { policy, now: store::now(), cutoffs: HashMap::new() }
    }

    pub async fn judge(&mut self, db: &Db, uploads: Vec<UploadRecord>) -> Result<Vec<Verdict>> {
        let ids = Vec::from_iter(uploads.iter().map(|record| &record.upload.id));
        let mut crashes = crashes::of_uploads(db, ids).await?;
        let buckets: BTreeSet<_> = crashes.values().flatten().map(|row| &row.bucket_id).collect();
        let buckets = buckets::load(db, buckets).await?;
        let statuses: HashMap<_, _> = buckets.into_iter().map(|it| (it.id, it.status)).collect();

        let mut verdicts = Vec::new();
        for UploadRecord { upload, state, .. } in uploads {
            let facts = Facts {
                age_millis: self.now - upload.received_at.as_millisecond(),
                size: upload.size,
                product: upload.fields.product.as_deref(),
                customer: upload.fields.customer.as_deref(),
                case: upload.fields.case.as_deref(),
                ..Facts::default()
            };
            let mut tiers = Vec::new();
            for crash in crashes.remove(&upload.id).unwrap_or_default() {
                let facts = Facts {
                    product: facts.product.or(known(&crash.product)),
                    customer: facts.customer.or(known(&crash.customer)),
                    status: statuses.get(&crash.bucket_id).copied(),
                    among_newest: self.among_newest(db, &crash).await?,
                    ..facts
                };
                tiers.push((crash.id.clone(), self.tier(state, &facts)));
            }
            let tier =
                tiers.iter().map(|(_, tier)| *tier).min().unwrap_or(self.tier(state, &facts));
            verdicts.push(Verdict { upload, tier, crashes: tiers });
        }
        Ok(verdicts)
    }

    fn tier(&self, state: UploadState, facts: &Facts<'_>) -> Tier {
        if state == UploadState::Queued { Tier::Hot } else { self.policy.tier(facts) }
    }

    async fn among_newest(&mut self, db: &Db, crash: &CrashRow) -> Result<Option<u64>> {
        for rank in self.policy.ranks() {
            let key = (crash.bucket_id.clone(), rank);
            if !self.cutoffs.contains_key(&key) {
                let cutoff = crashes::nth_newest(db, &crash.bucket_id, rank).await?;
                self.cutoffs.insert(key.clone(), cutoff);
            }
            if self.cutoffs[&key] <= Some((crash.occurred_at, crash.id.clone())) {
                return Ok(Some(rank));
            }
        }
        Ok(None)
    }
}

fn known(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}
