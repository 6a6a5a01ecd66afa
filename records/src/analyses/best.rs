//! Choosing each crash's document among the readings of its reports.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::{Context, Result};
use crash::CrashId;
use crash::identity::{Circumstances, Evidence};
use store::{Tx, Value, select, selected};

use super::{Analysis, Head, load, lock_heads, write};
use crate::document;
use crate::symbols::gaps::GapCounts;

/// The documents of some crashes, as better readings are offered for them.
pub(crate) struct Choice {
    heads: HashMap<CrashId, Head>,
    stored: HashSet<CrashId>,
    cold: HashMap<CrashId, Cold>,
    changed: BTreeMap<CrashId, Vec<u8>>,
    pub gaps: GapCounts,
}

/// A crash that is counted, and has no document.
struct Cold {
    id: CrashId,
    revision: i64,
    /// The highest among its reports.
    rank: u64,
}

selected!(Cold, "crashes":
    id, revision, rank = "COALESCE((SELECT MAX(rank) FROM reports WHERE crash_id = crashes.id), 0)",
);

impl Choice {
    pub async fn begin(tx: &mut Tx, ids: &BTreeSet<&CrashId>) -> Result<Self> {
        let mut heads = lock_heads(tx, Value::all(ids.iter().copied())).await?;
        let old =
            Vec::from_iter(heads.values().filter(|it| it.format.is_empty()).map(|it| &it.crash_id));
        for Analysis { crash_id, document, .. } in load(&mut *tx, old).await? {
            let crash = document::decode_for_grouping(&document)?;
            let rank = Evidence::new(&crash, &Circumstances::default()).rank().into();
            heads
                .entry(crash_id)
                .and_modify(|head| (head.format, head.rank) = (crash.format, rank));
        }
        let bare = Value::all(ids.iter().copied().filter(|id| !heads.contains_key(*id)));
        let cold: Vec<Cold> = select::<Cold>("crashes WHERE id IN {keys}").all_in(bare, tx).await?;
        Ok(Self {
            stored: heads.keys().cloned().collect(),
            heads,
            cold: cold.into_iter().map(|it| (it.id.clone(), it)).collect(),
            changed: BTreeMap::new(),
            gaps: GapCounts::default(),
        })
    }

    /// Whether offering this reading could change anything. Of two readings of the same text the
    /// newer wins if it is from the same upload, or names more frames.
    pub fn wants(&self, new: &Head) -> bool {
        let Some(old) = self.heads.get(&new.crash_id) else {
            // A lesser report must not take the place of a better one that is in an archive.
            return self.cold.get(&new.crash_id).is_none_or(|cold| new.rank >= cold.rank);
        };
        // Whoever asks for rework expects the newer reading, unless it is worse.
        let is_better = new.named_frames + u64::from(new.revision > 1) > old.named_frames;
        !new.has_format_of(old)
            || new.lenders.is_some()
            || new.upload_id == old.upload_id
            || is_better
    }

    /// `new.revision` is the least that the document is to have.
    pub async fn offer(&mut self, tx: &mut Tx, mut new: Head, mut bytes: Vec<u8>) -> Result<()> {
        if !self.wants(&new) {
            return Ok(());
        }
        let id = new.crash_id.clone();
        if let Some(old) = self.heads.get(&id).cloned() {
            if !new.has_format_of(&old) || old.lenders.is_some() {
                let old_bytes = self.document(tx, &id).await?;
                let Some(joined) = join((&old, &old_bytes), (new, &bytes))? else { return Ok(()) };
                (new, bytes) = joined;
            }
            new.revision = old.revision + 1;
            self.gaps.remove(old.gap_id);
        } else if let Some(cold) = self.cold.get(&id) {
            new.revision = new.revision.max(cold.revision + 1);
        }
        self.gaps.add(new.gap_id.clone());
        self.changed.insert(id.clone(), bytes);
        self.heads.insert(id, new);
        Ok(())
    }

    async fn document(&self, tx: &mut Tx, id: &CrashId) -> Result<Vec<u8>> {
        match self.changed.get(id) {
            Some(bytes) => Ok(bytes.clone()),
            None => Ok(load(tx, [id]).await?.pop().context("a document is missing")?.document),
        }
    }

    /// Gives the heads of the documents that changed.
    pub async fn finish(mut self, tx: &mut Tx) -> Result<Vec<Head>> {
        let with_head = |(id, bytes)| Some((self.heads.remove(&id)?, bytes));
        let written = Vec::from_iter(self.changed.into_iter().filter_map(with_head));
        let heads = written.iter().map(|(head, _)| head.clone()).collect();
        let is_stored = |(head, _): &(Head, _)| self.stored.contains(&head.crash_id);
        let (replacing, new) = written.into_iter().partition(is_stored);
        write(tx, new, replacing).await?;
        self.gaps.save(tx).await.map(|()| heads)
    }
}

/// The better of two, with what it lacks from the other. `None` if that is the old one as it was.
fn join(old: (&Head, &[u8]), new: (Head, &[u8])) -> Result<Option<(Head, Vec<u8>)>> {
    let new_wins = new.0.has_format_of(old.0) || new.0.rank > old.0.rank;
    let (best, lesser) = if new_wins { ((&new.0, new.1), old) } else { (old, (&new.0, new.1)) };
    let mut head = best.0.clone();
    head.set_lenders(best.0.lenders().chain(lesser.0.lenders()).chain([lesser.0.format.as_str()]));
    let mut crash = document::decode(best.1)?;
    let borrowed = crash.borrowed.clone();
    let threads = crash.threads.last().cloned();
    crash.borrow_from(&document::decode(lesser.1)?);
    let is_same = crash.borrowed == borrowed && crash.threads.last() == threads.as_ref();
    if !new_wins && is_same && head.lenders == old.0.lenders {
        return Ok(None);
    }
    Ok(Some((head, document::encode(crash)?)))
}
