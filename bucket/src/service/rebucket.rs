//! Placing stored crashes again under other rules, a page at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::Result;
use crash::{BucketId, CrashId};
use records::buckets::{self, Lineage};
use records::{analyses, crashes};
use serde::{Deserialize, Serialize};
use store::Tx;

use super::Buckets;
use super::place::{Candidate, Occasion};
use super::signatures::Signatures;
use crate::Rules;

const PAGE: usize = 500;

/// Crashes with the signatures that some rules give them.
pub struct RebucketPage {
    candidates: Vec<Candidate>,
    rules: Arc<Rules>,
    /// Where the next page starts.
    pub last: CrashId,
}

/// Crashes that go from one bucket to another, or with their bucket to another component.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Move {
    pub from: BucketId,
    pub from_signature: String,
    pub from_component: String,
    pub to: BucketId,
    pub to_signature: String,
    pub to_component: String,
    pub crashes: u64,
}

impl RebucketPage {
    pub fn crashes(&self) -> usize {
        self.candidates.len()
    }
}

impl Buckets {
    /// The crashes after `after`, which is empty at first. Gives `None` at the end.
    pub async fn rebucket_page(
        &self,
        rules: Arc<Rules>,
        after: &CrashId,
    ) -> Result<Option<RebucketPage>> {
        let analyses = analyses::after(self.db(), after, PAGE).await?;
        let Some(last) = analyses.last().map(|it| it.crash_id.clone()) else { return Ok(None) };
        let shared = rules.clone();
        let fingerprint_all =
            move || analyses.iter().map(|it| Candidate::new(it, &shared)).collect::<Result<_>>();
        let candidates = tokio::task::spawn_blocking(fingerprint_all).await??;
        Ok(Some(RebucketPage { candidates, rules, last }))
    }

    /// What applying the page would move. It changes nothing, so it shows apart any new
    /// signatures that would be linked to each other, or held together by a manual merge.
    pub async fn preview_rebucket(&self, page: &RebucketPage) -> Result<Vec<Move>> {
        let ids = Vec::from_iter(page.candidates.iter().map(|it| &it.facts.id));
        let now = crashes::load(self.db(), ids).await?;
        let now: BTreeMap<_, _> = now.iter().map(|row| (&row.id, row)).collect();
        let place_all = |known: &Signatures| {
            let home = |it: &Candidate| {
                let before =
                    now.get(&it.facts.id).map_or(&it.facts.signature_key, |row| &row.signature_key);
                known.foresee(it, before, &page.rules)
            };
            Vec::from_iter(page.candidates.iter().map(home))
        };
        let homes = self.read_index(place_all).await?;
        let involved =
            homes.iter().chain(now.values().map(|row| &row.bucket_id)).cloned().collect();
        let lineage = Lineage::load(self.db(), involved).await?;

        let placed = page.candidates.iter().zip(&homes);
        let kept = BTreeSet::from_iter(placed.map(|(it, home)| (home, &it.print.component)));
        let mut moves = BTreeMap::new();
        for (Candidate { facts, print, .. }, home) in page.candidates.iter().zip(&homes) {
            let Some(from) = now.get(&facts.id).and_then(|row| lineage.root(&row.bucket_id)) else {
                continue;
            };
            let (to, to_signature, to_component) = match lineage.root(home) {
                Some(to) if to.id == from.id && now[&facts.id].signature_key == to.id => {
                    (&to.id, &to.signature, &print.component)
                }
                Some(to) if to.signature != print.signature => {
                    (&to.id, &to.signature, &to.component)
                }
                _ => (home, &print.signature, &print.component),
            };
            let stays = to_component == &from.component || kept.contains(&(to, &from.component));
            if *to != from.id || !stays {
                let entry = moves.entry((&from.id, to)).or_insert_with(|| Move {
                    from: from.id.clone(),
                    from_signature: from.signature.clone(),
                    from_component: from.component.clone(),
                    to: to.clone(),
                    to_signature: to_signature.clone(),
                    to_component: to_component.clone(),
                    crashes: 0,
                });
                entry.crashes += 1;
            }
        }
        Ok(moves.into_values().collect())
    }

    /// Moves the page's crashes, and gives how many changed bucket. Doing it twice is harmless.
    pub async fn apply_rebucket(&self, tx: &mut Tx, page: RebucketPage) -> Result<usize> {
        buckets::lock(tx).await?;
        let placed = self.place(tx, page.candidates, Occasion::Rules).await?;
        self.records.announce(tx, placed.crashes.uploads(), placed.buckets).await?;
        let replaced = placed.crashes.replaced.iter();
        Ok(replaced.filter(|(old, new)| old.bucket_id != new.bucket_id).count())
    }
}
