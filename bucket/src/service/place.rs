//! Putting analysed crashes into buckets, for the stage and for a change of rules.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use crash::{BucketId, Crash};
use records::analyses::Analysis;
use records::buckets::history::{self, Action, Entry};
use records::buckets::{self, Lineage, signatures};
use records::crashes::{Changes, Facts, Update};
use records::document;
use store::Tx;

use super::Buckets;
use super::edits::Edits;
use super::homes::Homes;
use crate::{Fingerprint, Rules, fingerprint};

/// A crash that is ready to be placed. Its bucket is not yet known.
pub struct Candidate {
    pub facts: Facts,
    pub print: Fingerprint,
    pub(super) frames: String,
    pub(super) crash: Crash,
    /// Whether a person's split has decided its bucket.
    is_split: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    /// An upload has been analysed.
    Analysis,
    /// The same revision, under other rules.
    Rules,
}

/// What placing a batch changed.
pub struct Placed {
    pub crashes: Changes,
    /// Buckets whose triage state or component changed.
    pub buckets: BTreeSet<BucketId>,
}

impl Candidate {
    pub fn new(analysis: &Analysis, rules: &Rules) -> Result<Self> {
        let crash = document::decode_for_grouping(&analysis.document)
            .with_context(|| format!("cannot read crash {}", analysis.crash_id))?;
        let print = fingerprint(&crash, rules);
        let facts = Facts::new(&crash, analysis.revision, print.key());
        let facts = Facts { id: analysis.crash_id.clone(), ..facts };
        let mut frames = signatures::searchable_frames(&crash);
        // A line in a log has no frames, and the dump with its signature has to be found by them.
        if frames.is_empty() && !print.provisional {
            frames.clone_from(&print.signature);
        }
        Ok(Self { facts, print, frames, crash, is_split: false })
    }

    fn is_due(&self, update: &Update, occasion: Occasion) -> bool {
        let Facts { id, revision, .. } = &self.facts;
        let placed = update.before(id).map(|old| old.revision);
        update.is_reported(id)
            && match occasion {
                Occasion::Analysis => placed.is_none_or(|placed| placed < *revision),
                Occasion::Rules => placed == Some(*revision),
            }
    }
}

impl Buckets {
    /// The buckets' lock must be held. A candidate that has been placed already, or is out of
    /// date, only gets the labels of its uploads.
    pub(super) async fn place(
        &self,
        tx: &mut Tx,
        mut candidates: Vec<Candidate>,
        occasion: Occasion,
    ) -> Result<Placed> {
        let mut seen = BTreeSet::new();
        candidates.retain(|it| seen.insert(it.facts.id.clone()));
        let ids = Vec::from_iter(seen);
        let mut update = Update::begin(&mut *tx, &ids).await?;
        let mut due = candidates;
        due.retain(|it| it.is_due(&update, occasion));

        let created = self.find_homes(tx, &mut due, &update, occasion).await?;
        let homes = due.iter().map(|it| &it.facts.bucket_id);
        let involved = homes.chain(ids.iter().filter_map(|id| Some(&update.before(id)?.bucket_id)));
        let lineage = Lineage::load(&mut *tx, involved.cloned().collect()).await?;
        let mut edits = Edits::new(lineage, created);
        // The crashes of one bucket may have several components. It keeps one that any still has.
        let is_kept = |it: &&Candidate| edits.has_component(&it.facts.bucket_id, &it.print);
        let kept =
            BTreeSet::from_iter(due.iter().filter(is_kept).map(|it| it.facts.bucket_id.clone()));
        for Candidate { mut facts, print, is_split, .. } in due {
            let (old, home) = (update.before(&facts.id).cloned(), facts.bucket_id.clone());
            edits.restore_signature(tx, &home, &print).await?;
            if facts.signature_key == print.key() && home != facts.signature_key {
                edits.improve_title(tx, &home, &print).await?;
            }
            if is_split && old.is_some() {
                edits.follow_split(tx, &home, &print, occasion == Occasion::Rules).await?;
            }
            if occasion == Occasion::Rules && !kept.contains(&home) {
                edits.relabel(&facts, &print)?;
            }
            if let Some(old) = &old {
                edits.carry_over(tx, &old.bucket_id, &home).await?;
            }
            facts.bucket_id = edits.receive(&home)?;
            update.place(facts);
        }
        let crashes = update.finish(tx).await?;
        if occasion == Occasion::Analysis {
            edits.follow(tx, &crashes, &*self.last_rules().await).await?;
        }
        Ok(Placed { crashes, buckets: edits.save(tx).await? })
    }

    /// Sets each one's signature and that one's bucket, and gives the buckets that had to be made.
    async fn find_homes(
        &self,
        tx: &mut Tx,
        candidates: &mut [Candidate],
        update: &Update,
        occasion: Occasion,
    ) -> Result<BTreeSet<BucketId>> {
        if candidates.is_empty() {
            return Ok(BTreeSet::new());
        }
        let (rules, mut known) = (self.last_rules().await, self.signatures.lock().await);
        known.catch_up((&mut *tx).into()).await?;
        let mut homes = Homes {
            known: &mut known,
            rules: &rules,
            signatures: Vec::new(),
            buckets: BTreeMap::new(),
        };
        for candidate in candidates {
            let before = update.before(&candidate.facts.id).map(|row| &row.signature_key);
            let key = homes.find(tx, candidate, before).await?;
            candidate.facts.bucket_id = homes.known.home(&key)?.clone();
            candidate.is_split = homes.known.splits.get(&key).is_some();
            candidate.facts.signature_key = key;
        }
        let Homes { signatures: new_signatures, buckets: created, .. } = homes;
        drop(known);
        signatures::add(tx, new_signatures).await?;
        let (ids, created): (BTreeSet<_>, Vec<_>) = created.into_iter().unzip();
        buckets::add(tx, &created).await?;
        let action = if occasion == Occasion::Rules { Action::Regrouped } else { Action::Created };
        let entries = ids.iter().map(|id| Entry::now(id, None, action, None));
        history::add(tx, &Vec::from_iter(entries)).await.map(|()| ids)
    }
}
