//! Making one crash of several that turn out to be the same.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use crash::identity::{self, Account};
use crash::{CrashId, UploadId};
use jiff::Timestamp;
use store::{Tx, Value};

use super::{Keys, Member, Members};
use crate::analyses::{self, Choice, Head};
use crate::{Records, buckets, crashes};

impl Records {
    /// Files crashes under their keys, and joins each with those that are the same, if `is_due`
    /// holds for the time of the latest upload among them. The oldest keeps its id, and the
    /// others' ids lead to it. Gives the uploads that hold a document which has yet to be placed.
    ///
    /// Hold the reports' lock alone. The crashes that stay get their labels when they are placed.
    pub(crate) async fn join_crashes(
        &self,
        tx: &mut Tx,
        keys: Keys,
        is_due: impl Fn(Timestamp) -> bool,
    ) -> Result<BTreeSet<UploadId>> {
        keys.save(tx).await?;
        let neighbours = keys.neighbours(tx).await?;
        if neighbours.is_empty() {
            return Ok(BTreeSet::new());
        }
        let members = Members::load(&mut *tx, &neighbours).await?;
        let counted = crashes::load(&mut *tx, &neighbours).await?;
        let counted: HashSet<_> = counted.into_iter().map(|row| row.id).collect();
        let ours = keys.crashes();
        let mut sets = members.sets(&counted);
        sets.retain(|set| {
            let all = set.iter().flat_map(|id| &members.crashes[*id]);
            let latest = all.map(|it| members.origins[&it.upload_id].received_at).max();
            set.iter().any(|id| ours.contains(id)) && latest.is_some_and(&is_due)
        });
        if sets.is_empty() {
            return Ok(BTreeSet::new());
        }
        buckets::lock(tx).await?;
        let heads = analyses::lock_heads(tx, Value::all(sets.iter().flatten().copied())).await?;
        let mut joins = Vec::new();
        for mut set in sets {
            let kept = set.remove(members.place_of_kept(&set, &heads, &counted));
            joins.extend(set.into_iter().map(|id| (id, kept)));
        }
        let moves =
            joins.iter().flat_map(|(id, kept)| members.crashes[*id].iter().map(|it| (it, *kept)));
        let uploads = members.move_to(tx, &Vec::from_iter(moves)).await?;
        let changed = join_documents(tx, &joins, &heads).await?;
        self.update_crashes(tx, &Vec::from_iter(joins.iter().map(|(id, _)| (*id).clone()))).await?;
        self.announce(tx, uploads, BTreeSet::new()).await?;
        Ok(changed.into_iter().map(|head| head.upload_id).collect())
    }
}

impl Members {
    /// The crashes that are one, the oldest of each set first.
    fn sets(&self, counted: &HashSet<CrashId>) -> Vec<Vec<&CrashId>> {
        let mut all = Vec::from_iter(&self.crashes);
        all.sort_by_key(|(id, members)| {
            let first = &members[0];
            (!counted.contains(*id), self.origins[&first.upload_id].received_at, first.position)
        });
        let (parted, mut rest): (Vec<_>, Vec<_>) = all
            .into_iter()
            .partition(|(_, members)| members.iter().any(|it| it.report.details.is_parted));
        let mut sets = Vec::new();
        // What a person has parted takes in only its own text, when that comes again.
        for (id, members) in parted {
            let ours = self.accounts(members);
            let repeats =
                |new: &Account| ours.iter().any(|it| it.is_same_text(new) && it.may_be_with(new));
            let is_repeat = |(id, members): &mut (&CrashId, &Vec<Member>)| {
                !counted.contains(*id) && self.accounts(members).iter().any(repeats)
            };
            let set = Vec::from_iter(
                [id].into_iter().chain(rest.extract_if(.., is_repeat).map(|it| it.0)),
            );
            sets.extend((set.len() > 1).then_some(set));
        }
        let groups = identity::group(&Vec::from_iter(
            rest.iter().map(|(_, members)| self.accounts(members)),
        ));
        sets.extend(groups.into_iter().map(|set| set.into_iter().map(|at| rest[at].0).collect()));
        sets
    }

    fn accounts<'a>(&'a self, members: &'a [Member]) -> Vec<Account<'a>> {
        members.iter().map(|member| self.account(member)).collect()
    }

    /// The oldest, unless the best report is in a cold crash, which alone knows its bucket.
    fn place_of_kept(
        &self,
        set: &[&CrashId],
        heads: &HashMap<CrashId, Head>,
        counted: &HashSet<CrashId>,
    ) -> usize {
        let rank = |id: &CrashId| self.crashes[id].iter().map(|it| it.report.details.rank()).max();
        let best = set.iter().map(|id| rank(id)).max().flatten();
        let is_best_and_cold =
            |id: &&CrashId| rank(id) == best && !heads.contains_key(*id) && counted.contains(*id);
        if rank(set[0]) == best { 0 } else { set.iter().position(is_best_and_cold).unwrap_or(0) }
    }
}

/// Offers the document of each crash that goes to the one that stays.
async fn join_documents(
    tx: &mut Tx,
    joins: &[(&CrashId, &CrashId)],
    heads: &HashMap<CrashId, Head>,
) -> Result<Vec<Head>> {
    let mut choice = Choice::begin(tx, &joins.iter().map(|(_, kept)| *kept).collect()).await?;
    let mut offers =
        Vec::from_iter(joins.iter().filter_map(|(id, kept)| Some((heads.get(*id)?, *kept))));
    offers.sort_by_key(|(head, _)| std::cmp::Reverse(head.rank));
    for (head, kept) in offers {
        let offer = Head { crash_id: kept.clone(), revision: 1, ..head.clone() };
        if choice.wants(&offer)
            && let Some(analysis) = analyses::load(&mut *tx, [&head.crash_id]).await?.pop()
        {
            choice.offer(tx, offer, analysis.document).await?;
        }
    }
    choice.finish(tx).await
}
