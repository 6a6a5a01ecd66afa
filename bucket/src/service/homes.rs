//! Which stored signature a crash gets: its own, that of an earlier release, or that of a split.

use std::collections::BTreeMap;

use anyhow::Result;
use crash::{BucketId, Crash, Kind};
use jiff::Timestamp;
use records::buckets::signatures::{Position, Signature};
use records::buckets::{Bucket, evidence};
use records::{analyses, document};
use store::Tx;

use super::place::Candidate;
use super::signatures::Signatures;
use crate::fingerprint::{fingerprint_under, outline};
use crate::subject::Scheme;
use crate::variant::{LASTING, Respect, Split, Variant};
use crate::{Features, Fingerprint, Link, Placement, Rules, fingerprint};

/// Finds the homes of a batch of crashes, and collects what has to be stored for them.
pub struct Homes<'a> {
    pub known: &'a mut Signatures,
    pub rules: &'a Rules,
    pub signatures: Vec<(Position, Signature)>,
    pub buckets: BTreeMap<BucketId, Bucket>,
}

/// What an earlier release would have made of a crash.
pub struct Former {
    key: BucketId,
    /// Under this key the index notes whether crashes with both signatures go by the earlier one.
    pair: BucketId,
}

impl Signatures {
    /// The signature of an earlier release that the crash would have had, if one is stored.
    pub fn former(&self, candidate: &Candidate, rules: &Rules) -> Option<Former> {
        let own = candidate.print.key();
        let mut key = self.print_of_first_scheme(candidate, rules)?.key();
        // A dump of a hang was blamed on the main thread.
        let Crash { kind, pid, threads, .. } = &candidate.crash;
        let main = threads.iter().find(|it| it.id.is_some() && it.id == pid.map(u64::from));
        if let Some(main) = main.filter(|_| *kind == Some(Kind::Hang) && !self.is_former(&key)) {
            let blamed = Crash { frames: main.frames.clone(), ..candidate.crash.clone() };
            key = fingerprint_under(Scheme::First, &blamed, rules).key();
        }
        let pair = BucketId::of_signature(&format!("{own} was {key}"));
        (key != own && self.is_former(&key)).then_some(Former { key, pair })
    }

    fn print_of_first_scheme(&self, candidate: &Candidate, rules: &Rules) -> Option<Fingerprint> {
        let matters = self.has_former() && !candidate.print.forced;
        matters.then(|| fingerprint_under(Scheme::First, &candidate.crash, rules))
    }

    /// Whether the crash goes by that signature, if that has been settled. A stored one stays.
    pub fn keeps(&self, former: &Former, before: Option<&BucketId>) -> Option<bool> {
        if before.is_some_and(|before| *self.splits.origin(before) == former.key) {
            return Some(true);
        }
        self.is_noted_as_same(&former.pair)
    }

    /// The bucket that a crash would get, as far as that can be told without storing anything.
    pub fn foresee(&self, it: &Candidate, before: &BucketId, rules: &Rules) -> BucketId {
        let former = self.former(it, rules).filter(|it| self.keeps(it, Some(before)) == Some(true));
        let start = former.map_or_else(|| it.print.key(), |former| former.key);
        let key = match self.splits.get(before) {
            Some(_) => before.clone(),
            None => self.splits.follow(start, || it.variant()),
        };
        self.index.get(&key).cloned().unwrap_or_else(|| self.index.place(&it.print).bucket)
    }
}

impl Homes<'_> {
    /// Gives the key of the crash's signature. `before` is the one that it is stored with.
    pub async fn find(
        &mut self,
        tx: &mut Tx,
        candidate: &Candidate,
        before: Option<&BucketId>,
    ) -> Result<BucketId> {
        let start = match self.known.former(candidate, self.rules) {
            Some(former) if self.is_same_bug(tx, candidate, &former, before).await? => {
                // So that another kind of report of the failure finds the bucket too.
                if self.known.index.get(&candidate.print.key()).is_none() {
                    let bucket = self.known.home(&former.key)?.clone();
                    self.add(candidate, Placement { bucket, link: Link::Same })?;
                }
                former.key
            }
            _ => self.own_signature(tx, candidate).await?,
        };
        let key = self.known.splits.follow(start, || candidate.variant());
        match before {
            Some(before) => self.keep_split(key, before, candidate),
            None => Ok(key),
        }
    }

    async fn is_same_bug(
        &mut self,
        tx: &mut Tx,
        candidate: &Candidate,
        former: &Former,
        before: Option<&BucketId>,
    ) -> Result<bool> {
        if let Some(settled) = self.known.keeps(former, before) {
            return Ok(settled);
        }
        let is_same = self.has_had(tx, &former.key, &candidate.print).await?;
        let bucket = self.known.home(&former.key)?.clone();
        self.signatures.push(self.known.note(former.pair.clone(), bucket, is_same)?);
        Ok(is_same)
    }

    /// An earlier release put several causes under one signature. It takes only those that one of
    /// its crashes may have had, so that a new bug in the same place is not called known.
    async fn has_had(&self, tx: &mut Tx, key: &BucketId, print: &Fingerprint) -> Result<bool> {
        let ids = evidence::samples(&mut *tx, self.known.home(key)?, key, SAMPLES).await?;
        let stored = analyses::load(tx, &ids).await?;
        for analysis in &stored {
            let other =
                fingerprint(&document::decode_for_grouping(&analysis.document)?, self.rules);
            if !other.features.rules_out(&print.features) {
                return Ok(true);
            }
        }
        // Crashes that are only in an archive cannot be asked.
        Ok(stored.len() < ids.len() || ids.is_empty())
    }

    async fn own_signature(&mut self, tx: &mut Tx, candidate: &Candidate) -> Result<BucketId> {
        let (print, known) = (&candidate.print, &*self.known);
        if known.index.get(&print.key()).is_some() {
            return Ok(print.key());
        }
        let first = known.print_of_first_scheme(candidate, self.rules);
        let mut link = known.index.link(&print.features, |key| !known.is_former(key));
        for features in first.iter().chain([print]).map(|it| &it.features) {
            let Some(old) = known.index.link(features, |key| known.is_former(key)) else {
                continue;
            };
            if link.is_none() && self.has_had(tx, old.0, print).await? {
                link = Some(old);
            }
        }
        let placement = match link {
            None => Placement { bucket: print.key(), link: Link::New },
            Some((key, score)) => {
                let key = known.splits.follow_whole(key.clone());
                Placement { bucket: known.home(&key)?.clone(), link: Link::Similar { score } }
            }
        };
        self.add(candidate, placement).map(|()| print.key())
    }

    fn add(&mut self, Candidate { print, frames, .. }: &Candidate, to: Placement) -> Result<()> {
        let score = match to.link {
            Link::Similar { score } => Some(f64::from(score)),
            Link::New | Link::Same => None,
        };
        let mut text = outline(&print.signature);
        if to.link == Link::New {
            let Fingerprint { signature, component, owner, provisional, .. } = print.clone();
            let bucket = Bucket::new(to.bucket.clone(), signature, component, Timestamp::now());
            self.buckets.insert(bucket.id.clone(), Bucket { owner, provisional, ..bucket });
            text.clone_from(&print.signature);
        }
        let row = Signatures::row(print.key(), to.bucket, text, &print.features)?;
        let row = Signature { score, frames: frames.clone(), ..row };
        self.signatures.push(self.known.add(row, &print.features));
        Ok(())
    }

    /// When symbols or rules give a crash that was split off another signature, the split is made
    /// again under that. The signature may now hold other bugs too, so more has to agree.
    fn keep_split(&mut self, key: BucketId, before: &BucketId, it: &Candidate) -> Result<BucketId> {
        let Some(old) = self.known.splits.get(before) else { return Ok(key) };
        let home = self.known.home(before)?.clone();
        if *self.known.home(&key)? == home {
            return Ok(key);
        }
        let mut by = old.by.clone();
        if !by.contains(&Respect::Id) {
            by.extend(LASTING.into_iter().filter(|respect| !old.by.contains(respect)));
        }
        let split = Split { of: key, by, at: old.at };
        let (key, text) = (split.key(&it.variant()), outline(&it.print.signature));
        let features = Features::of_split(split, &it.print.features);
        let row = Signatures::row(key.clone(), home, text, &features)?;
        self.signatures
            .push(self.known.add(Signature { frames: it.frames.clone(), ..row }, &features));
        Ok(key)
    }
}

impl Candidate {
    pub(super) fn variant(&self) -> Variant {
        Variant::of(self.facts.id.clone(), &self.crash)
    }
}

/// How many of a signature's oldest crashes are asked, and how many of its newest.
const SAMPLES: usize = 32;
