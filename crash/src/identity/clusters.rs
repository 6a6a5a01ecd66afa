//! Sets of crashes that have been found to be one. They merge only if nothing in them disagrees.

use std::collections::BTreeSet;

use super::Account;

/// Of the copies of one kind of report, this many different ones are compared with a newcomer.
const WITNESSES_PER_KIND: usize = 8;

pub(super) struct Clusters<'a> {
    parents: Vec<usize>,
    /// Only those of roots are filled.
    contents: Vec<Content<'a>>,
}

#[derive(Default)]
struct Content<'a> {
    witnesses: Vec<&'a Account<'a>>,
    customers: BTreeSet<&'a str>,
    installations: BTreeSet<&'a str>,
}

impl<'a> Clusters<'a> {
    pub fn new(crashes: &'a [Vec<Account<'a>>]) -> Self {
        let content = |accounts: &'a Vec<Account<'a>>| {
            let mut content = Content::default();
            for account in accounts {
                content.hear(account);
                content.customers.extend(account.customer);
                content.installations.extend(account.install_id);
            }
            content
        };
        Self {
            parents: (0..crashes.len()).collect(),
            contents: crashes.iter().map(content).collect(),
        }
    }

    pub fn root(&mut self, mut crash: usize) -> usize {
        while self.parents[crash] != crash {
            self.parents[crash] = self.parents[self.parents[crash]];
            crash = self.parents[crash];
        }
        crash
    }

    /// Whether the crash has a report of this rank.
    pub fn has(&mut self, crash: usize, rank: u8) -> bool {
        let root = self.root(crash);
        self.contents[root].witnesses.iter().any(|witness| witness.evidence.rank() == rank)
    }

    /// Merges them unless they disagree, and tells whether they are one now.
    pub fn try_merge(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.root(a), self.root(b));
        let is_possible = a == b || !self.contents[a].excludes(&self.contents[b]);
        if is_possible {
            self.merge(a, b);
        }
        is_possible
    }

    pub fn merge(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        if a == b {
            return;
        }
        let (kept, gone) = (a.min(b), a.max(b));
        self.parents[gone] = kept;
        let other = std::mem::take(&mut self.contents[gone]);
        let content = &mut self.contents[kept];
        other.witnesses.into_iter().for_each(|witness| content.hear(witness));
        unite(&mut content.customers, other.customers);
        unite(&mut content.installations, other.installations);
    }

    /// The sets of two or more, each ascending, by their first.
    pub fn into_sets(mut self) -> Vec<Vec<usize>> {
        let mut sets = vec![Vec::new(); self.parents.len()];
        for crash in 0..sets.len() {
            sets[self.root(crash)].push(crash);
        }
        sets.retain(|set| set.len() > 1);
        sets
    }
}

impl<'a> Content<'a> {
    fn hear(&mut self, account: &'a Account<'a>) {
        let is_in_piece = |it: &Account| it.evidence.mark.as_ref().is_some_and(|m| m.is_in_piece);
        let alike = || {
            self.witnesses.iter().filter(|known| {
                known.evidence.kind == account.evidence.kind
                    && is_in_piece(known) == is_in_piece(account)
            })
        };
        let is_other =
            |it: &&Account| it.upload != account.upload || it.evidence != account.evidence;
        if alike().count() < WITNESSES_PER_KIND && alike().all(is_other) {
            self.witnesses.push(account);
        }
    }

    fn excludes(&self, other: &Self) -> bool {
        let are_others = |a: &BTreeSet<&str>, b: &BTreeSet<&str>| {
            !a.is_empty() && !b.is_empty() && a.intersection(b).next().is_none()
        };
        are_others(&self.customers, &other.customers)
            || are_others(&self.installations, &other.installations)
            || self.witnesses.iter().any(|a| other.witnesses.iter().any(|b| a.excludes(b)))
    }
}

/// Takes as long as the smaller is large.
fn unite<T: Ord>(kept: &mut BTreeSet<T>, mut other: BTreeSet<T>) {
    if kept.len() < other.len() {
        std::mem::swap(kept, &mut other);
    }
    kept.extend(other);
}
