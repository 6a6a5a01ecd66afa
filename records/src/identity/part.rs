//! Making several crashes of one: when a person says so, or when its uploads' labels no longer
//! allow them to be one.

use std::collections::BTreeSet;

use anyhow::Result;
use crash::{CrashId, UploadId};
use store::{Tx, Value, row};

use super::{Keys, Member, Members, forget_keys};
use crate::analyses::{self, Head};
use crate::crashes::{self, Facts, Update};
use crate::{Records, reports};

/// Why a report was not parted from its crash.
#[derive(Debug, thiserror::Error)]
pub enum NotParted {
    #[error("the crash has no such report")]
    NoSuchReport,
    #[error("the crash has no other report to part this one from")]
    Alone,
}

impl Records {
    /// Makes a report, and each repeat of its text, a crash of its own that is never joined again.
    /// `reading` is the id that the report has alone. Gives the ids of what is left and of that
    /// crash. One of them may be counted only once its uploads have been read again.
    pub async fn part_report(&self, crash: &CrashId, reading: &CrashId) -> Result<[CrashId; 2]> {
        let mut tx = self.db().begin().await?;
        crashes::lock_for_removal(&mut tx).await?;
        let members = Members::load(&mut tx, &[crash.clone()].into()).await?;
        let all = members.crashes.get(crash).ok_or(NotParted::NoSuchReport)?;
        let chosen =
            all.iter().find(|it| it.report.reading() == reading).ok_or(NotParted::NoSuchReport)?;
        let has_text = |it: &&Member| members.account(it).is_same_text(&members.account(chosen));
        let (mut parted, mut rest): (Vec<_>, Vec<_>) = all.iter().partition(has_text);
        if rest.is_empty() {
            (parted, rest) = all.iter().partition(|it| it.report.reading() == reading);
        }
        anyhow::ensure!(!rest.is_empty(), NotParted::Alone);
        let mark = "UPDATE reports SET is_parted = 1 FROM (VALUES {rows}) AS parted
            WHERE upload_id = parted.column1 AND position = parted.column2";
        tx.execute_rows(mark, parted.iter().map(|it| row![&it.upload_id, it.position]).collect())
            .await?;
        let ids = self.divide(&mut tx, &members, crash, &[rest, parted]).await?;
        tx.commit().await.map(|()| [ids[0].clone(), ids[1].clone()])
    }

    /// Parts and joins the crashes of uploads whose customer has changed. Take
    /// [`crashes::lock_for_removal`] first.
    pub(crate) async fn regroup(&self, tx: &mut Tx, uploads: &[UploadId]) -> Result<()> {
        let reported = reports::of_uploads(&mut *tx, uploads).await?;
        if reported.is_empty() {
            return Ok(());
        }
        let ids = reported.values().flatten().map(|report| report.crash_id.clone()).collect();
        let (members, mut ids) = (Members::load(&mut *tx, &ids).await?, ids);
        for (id, all) in &members.crashes {
            let sides = members.sides(all);
            if sides.len() > 1 {
                ids.extend(self.divide(tx, &members, id, &sides).await?);
            }
        }
        forget_keys(tx, Value::all(&ids)).await?;
        let (members, mut keys) = (Members::load(&mut *tx, &ids).await?, Keys::default());
        for Member { upload_id, report, .. } in members.crashes.values().flatten() {
            let is_alone = reported.get(upload_id).is_some_and(|all| all.len() == 1);
            keys.add(&members.origins[upload_id], report, is_alone);
        }
        let unplaced = self.join_crashes(tx, keys, |_| true).await?;
        let now = reports::of_uploads(&mut *tx, uploads).await?.into_values().flatten();
        self.update_crashes(tx, &Vec::from_iter(now.map(|report| report.crash_id))).await?;
        self.rework(tx, &Vec::from_iter(unplaced)).await
    }

    /// Gives each side a crash, and gives their ids.
    async fn divide(
        &self,
        tx: &mut Tx,
        members: &Members,
        id: &CrashId,
        sides: &[Vec<&Member>],
    ) -> Result<Vec<CrashId>> {
        // The report that gave the crash its id keeps it. Each other side has one that is free.
        let has_id = |side: &Vec<&Member>| side.iter().any(|it| it.report.reading() == id);
        let keeper = sides.iter().position(has_id).unwrap_or(0);
        let id_of = |at: usize| if at == keeper { id } else { sides[at][0].report.reading() };
        let ids = Vec::from_iter((0..sides.len()).map(id_of).cloned());
        let moves =
            sides.iter().zip(&ids).flat_map(|(side, id)| side.iter().map(move |it| (*it, id)));
        let moves = Vec::from_iter(moves);
        forget_keys(tx, row![id]).await?;
        let uploads = members.move_to(tx, &moves).await?;

        // A side that has the report which the crash showed stays in its bucket. The others must
        // not, or they would take its triage with them.
        let row = crashes::load(&mut *tx, [id]).await?.pop();
        let head = analyses::lock_heads(tx, row![id]).await?.remove(id);
        let best = sides.iter().flatten().map(|it| it.report.details.rank()).max();
        let has_best =
            |side: &Vec<&Member>| side.iter().any(|it| Some(it.report.details.rank()) == best);
        let (mut unread, mut facts) = (BTreeSet::new(), Vec::new());
        // The keeper comes last, since the others copy its document.
        let mut in_turn = Vec::from_iter(sides.iter().zip(&ids));
        in_turn.sort_by_key(|(_, new)| *new == id);
        for (side, new) in in_turn {
            match (has_best(side) && row.is_some(), new == id) {
                (true, true) => {}
                (true, false) => {
                    copy_document(tx, head.as_ref(), new).await?;
                    facts.extend(row.iter().map(|row| Facts { id: new.clone(), ..row.facts() }));
                }
                (false, is_keeper) => {
                    if is_keeper {
                        analyses::delete(tx, row![id]).await?;
                        crashes::replace(tx, row.as_slice(), &[]).await?;
                    }
                    unread.extend(side.iter().map(|it| it.upload_id.clone()));
                }
            }
        }
        let copies = Vec::from_iter(facts.iter().map(|it| it.id.clone()));
        let mut update = Update::begin(&mut *tx, &copies).await?;
        facts.into_iter().for_each(|facts| _ = update.place(facts));
        update.finish(tx).await?;
        self.update_crashes(tx, &ids).await?;
        self.rework(tx, &Vec::from_iter(unread)).await?;
        self.announce(tx, uploads, BTreeSet::new()).await.map(|()| ids)
    }
}

async fn copy_document(tx: &mut Tx, head: Option<&Head>, to: &CrashId) -> Result<()> {
    let Some(head) = head else { return Ok(()) };
    let mut choice = analyses::Choice::begin(tx, &[to].into()).await?;
    for analysis in analyses::load(&mut *tx, [&head.crash_id]).await? {
        choice.offer(tx, Head { crash_id: to.clone(), ..head.clone() }, analysis.document).await?;
    }
    choice.finish(tx).await.map(drop)
}

impl Members {
    /// A crash's reports, divided where neither their bytes nor their senders hold them together.
    fn sides<'a>(&'a self, all: &'a [Member]) -> Vec<Vec<&'a Member>> {
        let mut sides: Vec<Vec<&Member>> = Vec::new();
        for member in all {
            let new = self.account(member);
            let holds = |it: &&Member| {
                let old = self.account(it);
                old.reading == new.reading || old.upload == new.upload || old.may_be_with(&new)
            };
            let mut side =
                sides.extract_if(.., |side| side.iter().any(holds)).flatten().collect::<Vec<_>>();
            side.push(member);
            sides.push(side);
        }
        let first = |side: &Vec<&Member>| {
            side.iter().map(|it| self.origins[&it.upload_id].received_at).min()
        };
        sides.sort_by_key(first);
        sides
    }
}
