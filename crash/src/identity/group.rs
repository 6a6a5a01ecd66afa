//! Finds the reports that are of one crash.
//!
//! The surest joins are made first, and among equally sure ones those of the closest senders. So a
//! weak clue pairs only what is left over, whatever the order of the reports.

use std::collections::{BTreeMap, BTreeSet};

use super::Account;
use super::clusters::Clusters;
use super::death::{self, Clue};
use super::mark::Mark;

/// How many of its nearest candidates a report is tried with, on either side.
const REACH: usize = 32;

/// An account, and the index of its crash.
#[derive(Clone, Copy)]
struct Entry<'a> {
    crash: usize,
    account: &'a Account<'a>,
}

/// Among whom a match is looked for, the closest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Circle<'a> {
    Folder(&'a str, Option<u32>),
    Upload(&'a str),
    File(&'a str, Option<u32>),
    Sender(Option<&'a str>, Option<&'a str>),
    Installation(&'a str),
    Customer(&'a str),
}

/// Gives the sets of `crashes` that are one crash, each as two or more ascending indexes.
///
/// `crashes` are those known so far, each with its reports, oldest first. None is ever divided.
pub fn group(crashes: &[Vec<Account>]) -> Vec<Vec<usize>> {
    if crashes.len() < 2 {
        return Vec::new();
    }
    let mut clusters = Clusters::new(crashes);
    let entries = crashes
        .iter()
        .enumerate()
        .flat_map(|(crash, accounts)| accounts.iter().map(move |account| Entry { crash, account }));
    let entries: Vec<_> = entries.collect();
    for same in sorted(&entries, |entry| [entry.account.reading]) {
        same.iter().for_each(|entry| clusters.merge(same[0].crash, entry.crash));
    }
    join_copies(&entries, &mut clusters);
    join_deaths(&entries, &mut clusters);
    clusters.into_sets()
}

/// Joins the copies of each logged crash.
fn join_copies(entries: &[Entry], clusters: &mut Clusters) {
    let fits = |a: &Account, b: &Account| a.is_same_text(b) && a.may_be_with(b);
    let texts = sorted(entries, |entry| entry.mark().map(|mark| &mark.text));
    for text in texts {
        let whole = |entry: &Entry<'_>| entry.mark().is_some_and(|mark| !mark.is_in_piece);
        let circles = sorted(&text, |entry| entry.copy_circles());
        for is_exact in [true, false] {
            for circle in &circles {
                let places = sorted(circle, |entry| {
                    let mark = entry.mark().filter(|mark| !mark.is_in_piece)?;
                    Some((mark.number, is_exact.then_some((&mark.setting, &mark.before))))
                });
                places.into_iter().for_each(|place| gather(place, clusters, fits));
            }
        }
        for circle in circles {
            let (wholes, mut pieces): (Vec<_>, Vec<_>) = circle.into_iter().partition(whole);
            // A piece that shows little of its log fits most places, so it takes what is left.
            pieces.sort_by_key(|piece| std::cmp::Reverse(piece.setting().len()));
            let mut taken: BTreeSet<_> = pieces.iter().map(|it| clusters.root(it.crash)).collect();
            let found: BTreeSet<_> = wholes.iter().map(|it| clusters.root(it.crash)).collect();
            pieces.retain(|piece| !found.contains(&clusters.root(piece.crash)));
            let open = wholes.into_iter().filter(|it| taken.insert(clusters.root(it.crash)));
            let open: Vec<_> = open.collect();
            pair_off(&pieces, &open, clusters, |entry| entry.setting(), |_, _| 0, fits);
        }
    }
}

/// Puts each entry with the first that it fits.
fn gather(
    mut entries: Vec<Entry>,
    clusters: &mut Clusters,
    fits: impl Fn(&Account, &Account) -> bool,
) {
    // This brings a setting next to those that it is the start of.
    entries.sort_by_key(|entry| std::cmp::Reverse(entry.setting()));
    let mut firsts: Vec<Entry> = Vec::new();
    for entry in entries {
        let mut near = firsts.iter().rev().take(REACH);
        if !near
            .any(|it| fits(it.account, entry.account) && clusters.try_merge(it.crash, entry.crash))
        {
            firsts.push(entry);
        }
    }
}

/// Joins the different reports of each death.
fn join_deaths(entries: &[Entry], clusters: &mut Clusters) {
    let places = sorted_with_keys(entries, |entry| {
        let clues = entry.account.evidence.clues().into_iter();
        let entry = *entry;
        clues.flat_map(move |clue| {
            entry.death_circles().map(move |circle| (strength(clue), circle, clue))
        })
    });
    for ((_, _, clue), sharing) in places {
        let fits = |a: &Account, b: &Account| {
            a.may_be_with(b) && death::convinces(clue, a.evidence, b.evidence, a.upload == b.upload)
        };
        let mut kinds = BTreeMap::<u8, Vec<Entry>>::new();
        for entry in sharing {
            kinds.entry(entry.account.evidence.rank()).or_default().push(entry);
        }
        for (&rank, better) in kinds.iter().rev() {
            if matches!(clue, Clue::Id(_)) {
                gather(better.clone(), clusters, fits);
            }
            for (&lower, lesser) in kinds.range(..rank).rev() {
                let [a, b] = [(better, lower), (lesser, rank)].map(|(entries, lacking)| {
                    let open = entries.iter().filter(|it| !clusters.has(it.crash, lacking));
                    open.copied().collect::<Vec<_>>()
                });
                // Whichever side is scarce gets its nearest match.
                let (few, many) = if a.len() <= b.len() { (a, b) } else { (b, a) };
                let moment = |it: &Entry| it.account.evidence.moments().next().unwrap_or(0);
                pair_off(&few, &many, clusters, moment, i64::abs_diff, fits);
            }
        }
    }
}

fn strength(clue: Clue) -> u8 {
    match clue {
        Clue::Id(_) => 0,
        Clue::Peer(_) => 1,
        Clue::Region(_) => 2,
        Clue::Span(_) => 3,
        Clue::Words(_) | Clue::Fault(_) => 4,
    }
}

/// Gives each of `seekers` the nearest of `others` that it fits and that is still free.
fn pair_off<'a, K: Ord + Copy>(
    seekers: &[Entry<'a>],
    others: &[Entry<'a>],
    clusters: &mut Clusters,
    key: impl Fn(&Entry<'a>) -> K,
    distance: impl Fn(K, K) -> u64,
    fits: impl Fn(&Account, &Account) -> bool,
) {
    let mut free: BTreeSet<_> = others.iter().map(&key).zip(0..).collect();
    // Copies of one report are one candidate.
    let mut roots = BTreeSet::new();
    free.retain(|&(_, at): &(K, usize)| roots.insert(clusters.root(others[at].crash)));
    let mut served = BTreeSet::new();
    for seeker in seekers {
        if served.contains(&clusters.root(seeker.crash)) {
            continue;
        }
        let own = (key(seeker), 0);
        let (after, before) = (free.range(own..).take(REACH), free.range(..own).rev().take(REACH));
        let mut near: Vec<_> = after.chain(before).copied().collect();
        near.sort_by_key(|&(key, _)| distance(key, own.0));
        let taken = near.into_iter().find(|&(_, at)| {
            fits(seeker.account, others[at].account)
                && clusters.try_merge(seeker.crash, others[at].crash)
        });
        if let Some(taken) = taken {
            free.remove(&taken);
            served.insert(clusters.root(seeker.crash));
        }
    }
}

/// The entries under each key that several have, in the order of the keys.
fn sorted<'a, K: Ord, I: IntoIterator<Item = K>>(
    entries: &[Entry<'a>],
    keys: impl Fn(&Entry<'a>) -> I,
) -> Vec<Vec<Entry<'a>>> {
    sorted_with_keys(entries, keys).into_values().collect()
}

fn sorted_with_keys<'a, K: Ord, I: IntoIterator<Item = K>>(
    entries: &[Entry<'a>],
    keys: impl Fn(&Entry<'a>) -> I,
) -> BTreeMap<K, Vec<Entry<'a>>> {
    let mut all = BTreeMap::<K, Vec<Entry>>::new();
    for entry in entries {
        keys(entry).into_iter().for_each(|key| all.entry(key).or_default().push(*entry));
    }
    all.retain(|_, sharing| sharing.len() > 1);
    all
}

impl<'a> Entry<'a> {
    fn mark(&self) -> Option<&'a Mark> {
        self.account.evidence.mark.as_ref()
    }

    fn setting(&self) -> &'a str {
        self.mark().map_or("", |mark| &mark.setting)
    }

    fn copy_circles(self) -> impl Iterator<Item = Circle<'a>> {
        let Account { name, customer, install_id, evidence, .. } = *self.account;
        let own = match self.account.is_nameless() && self.mark().is_some_and(|it| it.is_bare) {
            true => Circle::File(name, evidence.member),
            false => Circle::Sender(customer, install_id),
        };
        std::iter::once(own).chain(self.wide_circles())
    }

    fn death_circles(self) -> impl Iterator<Item = Circle<'a>> {
        let Account { upload, evidence, .. } = *self.account;
        let near = [Circle::Folder(upload, evidence.folder), Circle::Upload(upload)];
        near.into_iter().chain(self.wide_circles())
    }

    fn wide_circles(self) -> impl Iterator<Item = Circle<'a>> {
        let installation = self.account.install_id.map(Circle::Installation);
        installation.into_iter().chain(self.account.customer.map(Circle::Customer))
    }
}
