//! Splitting crashes off their bucket by hand, and undoing it.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use crash::{BucketId, CrashId};
use jiff::Timestamp;
use records::buckets::history::{self, Action, Entry};
use records::buckets::signatures::{self, Signature};
use records::buckets::{self, Bucket, Lineage, evidence};
use records::crashes::{self, CrashRow, Facts, Update};
use store::Tx;

use super::edits::Edits;
use super::signatures::Signatures;
use super::triage::root;
use super::variants::load_variants;
use super::{Buckets, Refused};
use crate::variant::{Respect, Split, Variant, difference};
use crate::{Features, Fingerprint, fingerprint};

const MOST_CHOSEN: usize = 1000;
/// How many of a signature's oldest crashes, and of its newest, the chosen ones are compared with.
const COMPARED: usize = 250;
const PAGE: usize = 256;

fn invalid<T>(why: impl Into<String>) -> Result<T> {
    Err(Refused::Invalid(why.into()).into())
}

impl Buckets {
    /// Moves these crashes, and all that are like them now or later, to a new bucket. That is then
    /// merged `into` another, if one is given. Gives the bucket that has them.
    pub async fn split(
        &self,
        id: &BucketId,
        chosen: &[CrashId],
        into: Option<&BucketId>,
        actor: &str,
    ) -> Result<BucketId> {
        let chosen = BTreeSet::from_iter(chosen);
        if !(1..=MOST_CHOSEN).contains(&chosen.len()) {
            return invalid(format!("choose from 1 to {MOST_CHOSEN} crashes"));
        }
        let (_, rules) = self.rules().await?;
        let mut tx = self.begin().await?;
        let from = root(&mut tx, id).await?;
        if let Some(into) = into
            && root(&mut tx, into).await?.id == from.id
        {
            return invalid("the crashes are in that bucket already");
        }
        let mut rows = crashes::load(&mut tx, chosen.iter().copied()).await?;
        rows.retain(|row| row.bucket_id == from.id);
        rows.sort_by(|a, b| a.id.cmp(&b.id));
        if let Some(stray) = chosen.iter().find(|id| rows.iter().all(|row| row.id != ***id)) {
            return invalid(format!("bucket {} has no crash {stray}", from.id));
        } else if rows.len() as i64 >= from.count {
            return invalid("that would leave the bucket empty; merge it to move all its crashes");
        }
        let mut splits = learn(&mut tx, &from.id, &rows).await?;
        let print = match records::analyses::load(&mut tx, [&rows[0].id]).await?.pop() {
            Some(it) => Some(fingerprint(&records::document::decode(&it.document)?, &rules)),
            None => None,
        };
        let (new, origin) = self.add_split(&mut tx, &from, &mut splits, print).await?;
        let entries = [
            Entry::now(&from.id, Some(actor), Action::Split, Some(new.as_str())),
            Entry::now(&new, Some(actor), Action::SplitFrom, Some(origin.as_str())),
        ];
        history::add(&mut tx, &entries).await?;
        self.follow_splits(&mut tx, &rows).await?;
        self.finish(tx, &[&from.id, &new]).await?;

        for key in BTreeSet::from_iter(splits.iter().map(|(split, _)| &split.of)) {
            self.move_the_like(&from.id, key).await?;
        }
        let mut tx = self.begin().await?;
        let mut edits = Edits::load(&mut tx, vec![from.id.clone()]).await?;
        edits.retract_regression(&mut tx, &from.id).await?;
        edits.save(&mut tx).await?;
        self.finish(tx, &[&from.id, &new]).await?;
        match into {
            Some(into) => self.merge(&new, into, actor).await.map(|()| into.clone()),
            None => Ok(new),
        }
    }

    /// Gives a bucket that a split made back to the one that it came from, and gives that one.
    pub async fn unsplit(&self, id: &BucketId, actor: &str) -> Result<BucketId> {
        let bucket = buckets::get(self.db(), id).await?;
        let bucket = bucket.ok_or_else(|| Refused::NoSuchBucket(id.clone()))?;
        let Some(origin) = history::split_from(&history::of_bucket(self.db(), id).await?) else {
            return invalid(format!("bucket {id} was not split off another"));
        };
        let lineage = Lineage::load(self.db(), vec![id.clone(), origin.clone()]).await?;
        let holder = |id| lineage.root(id).map(|it| &it.id);
        let home = holder(&origin).unwrap_or(&origin).clone();
        if holder(id) == Some(&home) {
            return invalid("these are one bucket already");
        } else if bucket.merged_into.is_some() {
            self.unmerge(id, actor).await?;
        }
        self.merge(id, &origin, actor).await.map(|()| home)
    }

    /// Stores a signature for each of the splits, and the bucket that they all lead to. Gives that,
    /// and the bucket that the first signature belongs to, which may be one merged into `from`.
    async fn add_split(
        &self,
        tx: &mut Tx,
        from: &Bucket,
        splits: &mut Vec<(Split, Variant)>,
        print: Option<Fingerprint>,
    ) -> Result<(BucketId, BucketId)> {
        let mut known = self.signatures.lock().await;
        known.catch_up((&mut *tx).into()).await?;
        let origin = known.home(&splits[0].0.of)?.clone();
        // Under an earlier release's signature, another kind of report of the failure has its own.
        if let Some(own) = print.as_ref().map(Fingerprint::key)
            && known.index.get(&own) == Some(&origin)
            && let Some((split, variant)) =
                splits.iter().find(|(it, _)| it.by == [Respect::Wording])
            && own != *known.splits.origin(&split.of)
        {
            splits.push((Split { of: own, ..split.clone() }, variant.clone()));
        }
        let parents = BTreeSet::from_iter(splits.iter().map(|(split, _)| &split.of));
        let parents = signatures::load(&mut *tx, parents).await?;
        let (mut new, mut rows) = (None::<Bucket>, Vec::new());
        for (split, variant) in &*splits {
            let (key, parent) = (split.key(variant), parents.iter().find(|it| it.key == split.of));
            let parent = parent.with_context(|| format!("signature {} is missing", split.of))?;
            if known.index.get(&key).is_some() {
                continue;
            }
            let mut text = crate::fingerprint::outline(&parent.signature);
            if !split.by.is_empty() || text == from.signature {
                text = format!("{text} | {}", variant.mark(&split.by));
            }
            let bucket = new.get_or_insert_with(|| {
                let (component, owner) = match print.clone() {
                    Some(print) => (print.component, print.owner),
                    None => (from.component.clone(), from.owner.clone()),
                };
                let bucket = Bucket::new(key.clone(), text.clone(), component, Timestamp::now());
                Bucket { owner, provisional: from.provisional, ..bucket }
            });
            let features =
                Features::of_split(split.clone(), &serde_json::from_str(&parent.features)?);
            let row = Signatures::row(key, bucket.id.clone(), text, &features)?;
            rows.push(known.add(Signature { frames: parent.frames.clone(), ..row }, &features));
        }
        let Some(new) = new else {
            return invalid(
                "an earlier split covers these crashes; `stackhasher rebucket` moves them",
            );
        };
        signatures::add(tx, rows).await?;
        buckets::add(tx, std::slice::from_ref(&new)).await.map(|()| (new.id, origin))
    }

    /// Takes a short transaction for each page, so that a large bucket holds up no upload.
    async fn move_the_like(&self, bucket: &BucketId, key: &BucketId) -> Result<()> {
        let mut after = None;
        loop {
            let mut tx = self.begin().await?;
            let page = crashes::with_signature(&mut tx, bucket, key, after.as_ref(), PAGE).await?;
            self.follow_splits(&mut tx, &page).await?;
            tx.commit().await?;
            after = page.into_iter().next_back();
            if after.is_none() {
                return Ok(());
            }
        }
    }

    async fn follow_splits(&self, tx: &mut Tx, rows: &[CrashRow]) -> Result<()> {
        let ids = Vec::from_iter(rows.iter().map(|row| row.id.clone()));
        let variants = load_variants((&mut *tx).into(), &ids).await?;
        let mut known = self.signatures.lock().await;
        known.catch_up((&mut *tx).into()).await?;
        let mut moved = Vec::new();
        for (row, variant) in rows.iter().zip(variants) {
            let signature_key = known.splits.follow(row.signature_key.clone(), || variant);
            if signature_key != row.signature_key {
                let bucket_id = known.home(&signature_key)?.clone();
                moved.push(Facts { signature_key, bucket_id, ..row.facts() });
            }
        }
        drop(known);
        let homes = moved.iter().map(|it| it.bucket_id.clone()).collect();
        let lineage = Lineage::load(&mut *tx, homes).await?;
        let ids = Vec::from_iter(moved.iter().map(|it| it.id.clone()));
        let mut update = Update::begin(&mut *tx, &ids).await?;
        for facts in moved {
            let holder = lineage.root(&facts.bucket_id).context("a split's bucket is missing")?;
            update.place(Facts { bucket_id: holder.id.clone(), ..facts });
        }
        let changes = update.finish(tx).await?;
        self.records.announce(tx, changes.uploads(), BTreeSet::new()).await
    }
}

/// For each chosen crash, the split that takes it and leaves the unlike crashes of its signature.
async fn learn(tx: &mut Tx, bucket: &BucketId, rows: &[CrashRow]) -> Result<Vec<(Split, Variant)>> {
    let mut by_signature = BTreeMap::<_, Vec<_>>::new();
    rows.iter()
        .for_each(|it| by_signature.entry(&it.signature_key).or_default().push(it.id.clone()));
    let mut learnt = Vec::new();
    for (key, ids) in &by_signature {
        let mut others = evidence::samples(&mut *tx, bucket, key, COMPARED).await?;
        others.retain(|id| !ids.contains(id));
        let chosen = load_variants((&mut *tx).into(), ids).await?;
        let others = load_variants((&mut *tx).into(), &others).await?;
        learnt.push((*key, difference(&chosen, &others), chosen));
    }
    // If all that are like them would be the whole bucket, only the chosen ones can be meant.
    let keys = Vec::from_iter(by_signature.keys().copied());
    let leaves_any = learnt.iter().any(|(_, by, _)| by.is_some())
        || evidence::has_other_signature(&mut *tx, bucket, &keys).await?;
    let (at, mut splits) = (store::now(), Vec::new());
    for (key, by, chosen) in learnt {
        let by = if leaves_any { by.unwrap_or_default() } else { vec![Respect::Id] };
        let split = Split { of: key.clone(), by, at };
        splits.extend(chosen.into_iter().map(|variant| (split.clone(), variant)));
    }
    Ok(splits)
}
