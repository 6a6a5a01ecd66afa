//! What arriving and moving crashes do to their buckets' labels and triage state.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use crash::BucketId;
use records::buckets::history::{self, Action, Entry};
use records::buckets::{self, Bucket, Lineage, signatures};
use records::crashes::Facts;
use store::Tx;

use crate::{Fingerprint, variant};

/// Changes made in memory while a batch is placed, and saved together.
pub struct Edits {
    lineage: Lineage,
    /// Buckets made by this batch that have no crash yet.
    fresh: BTreeSet<BucketId>,
    changed: BTreeSet<BucketId>,
    pub(super) history: Vec<Entry>,
}

impl Edits {
    pub fn new(lineage: Lineage, fresh: BTreeSet<BucketId>) -> Self {
        Self { lineage, fresh, changed: BTreeSet::new(), history: Vec::new() }
    }

    /// For stored buckets, and those that they are merged into.
    pub async fn load(tx: &mut Tx, ids: Vec<BucketId>) -> Result<Self> {
        Ok(Self::new(Lineage::load(tx, ids).await?, BTreeSet::new()))
    }

    /// Gives the bucket that a crash is counted in, given that of its signature.
    pub fn receive(&mut self, home: &BucketId) -> Result<BucketId> {
        self.fresh.remove(home);
        Ok(self.root(home)?.id.clone())
    }

    /// A signature that an erasure took comes back with the next crash that has it.
    pub async fn restore_signature(
        &mut self,
        tx: &mut Tx,
        home: &BucketId,
        print: &Fingerprint,
    ) -> Result<()> {
        if self.get(home)?.signature == signatures::ERASED && *home == print.key() {
            signatures::set_text(tx, home, &print.signature).await?;
            self.edit(home)?.signature.clone_from(&print.signature);
        }
        Ok(())
    }

    /// Call it for a crash whose signature was linked to the bucket.
    pub async fn improve_title(
        &mut self,
        tx: &mut Tx,
        home: &BucketId,
        print: &Fingerprint,
    ) -> Result<()> {
        let bucket = self.get(home)?;
        let named = (bucket.provisional && !print.provisional).then(|| print.signature.clone());
        let Some(title) = print.better_title(&bucket.signature).or(named) else { return Ok(()) };
        signatures::set_text(tx, home, &title).await?;
        let bucket = self.edit(home)?;
        (bucket.signature, bucket.provisional) = (title, print.provisional);
        self.take_component(home, print)
    }

    /// A bucket that was split off keeps its crashes, so symbols and rules change the bucket itself.
    pub async fn follow_split(
        &mut self,
        tx: &mut Tx,
        home: &BucketId,
        print: &Fingerprint,
        has_new_rules: bool,
    ) -> Result<()> {
        let bucket = self.get(home)?;
        let has_names = bucket.provisional && !print.provisional;
        if has_names {
            let title = format!("{} | {}", print.signature, variant::SPLIT_OFF);
            signatures::set_text(tx, home, &title).await?;
            let bucket = self.edit(home)?;
            (bucket.signature, bucket.provisional) = (title, false);
        }
        if has_names || has_new_rules { self.take_component(home, print) } else { Ok(()) }
    }

    pub fn has_component(&self, home: &BucketId, print: &Fingerprint) -> bool {
        self.get(home)
            .is_ok_and(|it| (&it.component, &it.owner) == (&print.component, &print.owner))
    }

    fn take_component(&mut self, home: &BucketId, print: &Fingerprint) -> Result<()> {
        if !self.has_component(home, print) {
            let bucket = self.edit(home)?;
            bucket.component.clone_from(&print.component);
            bucket.owner.clone_from(&print.owner);
        }
        Ok(())
    }

    /// A bucket follows the rules' present view of its own signature.
    pub fn relabel(&mut self, facts: &Facts, print: &Fingerprint) -> Result<()> {
        let home = &facts.bucket_id;
        let is_own = facts.signature_key == *home || self.get(home)?.signature == print.signature;
        if is_own { self.take_component(home, print) } else { Ok(()) }
    }

    /// When symbols or rules move a crash, what people decided about its bucket goes with it:
    /// a merge holds, and a bucket that nobody has triaged inherits status, fixes, note and ticket.
    pub async fn carry_over(
        &mut self,
        tx: &mut Tx,
        from: &BucketId,
        home: &BucketId,
    ) -> Result<()> {
        let (from, to) = (self.get(from)?.clone(), self.root(home)?.clone());
        if from.id == to.id {
            return Ok(());
        }
        if self.fresh.contains(home) && has_merged_buckets(tx, &from.id).await? {
            self.edit(home)?.merged_into = Some(from.id.clone());
            self.history.push(Entry::now(home, None, Action::Merged, Some(from.id.as_str())));
        } else if from.triaged_at.is_some() && to.triaged_at.is_none() {
            self.history.push(Entry::now(&to.id, None, Action::Inherited, Some(from.id.as_str())));
            let Bucket { status, fixes, fixed_in, note, ticket, triaged_at, regressed_at, .. } =
                from;
            let bucket = self.edit(&to.id)?;
            *bucket =
                Bucket { status, fixes, fixed_in, note, ticket, triaged_at, regressed_at, ..to };
        }
        Ok(())
    }

    /// Gives the buckets that changed.
    pub async fn save(self, tx: &mut Tx) -> Result<BTreeSet<BucketId>> {
        for id in &self.changed {
            self.get(id)?.save(tx).await?;
        }
        history::add(tx, &self.history).await?;
        Ok(self.changed)
    }

    pub(super) fn get(&self, id: &BucketId) -> Result<&Bucket> {
        self.lineage.0.get(id).with_context(|| format!("bucket {id} is missing"))
    }

    fn root(&self, id: &BucketId) -> Result<&Bucket> {
        self.lineage.root(id).with_context(|| format!("bucket {id} is missing"))
    }

    pub(super) fn edit(&mut self, id: &BucketId) -> Result<&mut Bucket> {
        self.changed.insert(id.clone());
        self.lineage.0.get_mut(id).with_context(|| format!("bucket {id} is missing"))
    }
}

pub(super) async fn has_merged_buckets(tx: &mut Tx, id: &BucketId) -> Result<bool> {
    Ok(!buckets::merged_into(tx, std::slice::from_ref(id)).await?.is_empty())
}
