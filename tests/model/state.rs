//! The model: a set of uploads and a few decisions, from which everything else follows.

use std::collections::{BTreeMap, BTreeSet};

use super::files::{BUGS, Build, DUMPS, File, Sending, Trace};
use super::operation::{Archive, Bug, Customer, Operation, Stored, Tier};

pub const ARCHIVES: usize = 2;

#[derive(Clone, Default, PartialEq)]
pub struct Model {
    pub live: Records,
    pub archives: [Archived; ARCHIVES],
    /// The customers whose erasure this server remembers, so that repeating it is no error.
    erased: BTreeSet<&'static str>,
    /// From then on, a customer without uploads may still have traces that an erasure finds.
    has_been_edited: bool,
}

/// What a server or an archive holds. Tiers are not here, since they may change no answer.
#[derive(Clone, Default, PartialEq)]
pub struct Records {
    /// As they were sent, which is what tells one from another.
    pub uploads: BTreeSet<Sending>,
    /// Those that have been corrected, and what they are now.
    corrected: BTreeMap<Sending, Sending>,
    pub symbols: BTreeSet<Build>,
    /// For each bug that was merged, the one whose bucket has its crashes.
    merged: BTreeMap<&'static str, &'static str>,
    /// Dumps that may have gone cold without symbols, so that later ones need not reach them.
    pub cooled: BTreeSet<usize>,
}

#[derive(Clone, Default, PartialEq)]
pub enum Archived {
    #[default]
    Nothing,
    Exactly(Records),
    /// It was written while the server changed. The next export settles it.
    Unknown,
}

/// A dump is one crash whoever sends it. A logged trace is one for each customer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Crash {
    Dump(usize),
    Logged(Trace, Option<&'static str>),
}

/// What an operation reports.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Done,
    Erased { uploads: usize },
    NoSuchCustomer,
}

impl Model {
    /// Gives `None` if the operation makes no sense now, or the model cannot tell what it leads to.
    pub fn apply(&mut self, operation: Operation) -> Option<Outcome> {
        let Self { live, archives, erased, has_been_edited } = self;
        let only_if = |holds: bool| holds.then_some(());
        match operation {
            Operation::Upload(sending) => _ = live.uploads.insert(sending),
            Operation::Resend(Stored(sending)) | Operation::Rework(Stored(sending)) => {
                only_if(live.uploads.contains(&sending))?;
            }
            Operation::Correct(Stored(sending), Customer(customer), case) => {
                only_if(live.uploads.contains(&sending))?;
                let (customer, case) = (Some(customer), case.map(|it| it.0));
                live.corrected.insert(sending, Sending { customer, case, ..sending });
            }
            Operation::Delete(Stored(sending)) => {
                only_if(live.uploads.contains(&sending))?;
                live.remove(|sent, _| *sent == sending);
            }
            Operation::Rename(Customer(from), Customer(to)) => live.rename(from, to)?,
            Operation::Symbols(build) => _ = live.symbols.insert(build),
            Operation::Merge(Bug(source), Bug(target)) => live.merge(source, target)?,
            Operation::Export(Archive(it)) => {
                only_if(!live.uploads.is_empty())?;
                archives[it] = Archived::Exactly(live.clone());
            }
            Operation::Retention(tier, customer) => {
                only_if(archives.iter().any(|it| *it != Archived::Nothing))?;
                if tier == Tier::Cold {
                    live.cool(customer);
                }
            }
            Operation::Erase(Customer(customer)) => {
                only_if(
                    !*has_been_edited || live.present().any(|it| it.customer == Some(customer)),
                )?;
                return Some(self.erase(customer));
            }
            // An archive has nothing that the server lacks, but for what stays deleted.
            Operation::Restore(Archive(it), _) => only_if(archives[it] != Archived::Nothing)?,
            Operation::TakeOver(Archive(it), _) => {
                let Archived::Exactly(records) = archives[it].clone() else { return None };
                (*archives, *erased) = Default::default();
                (*live, archives[it]) = (records.clone(), Archived::Exactly(records));
            }
            Operation::Kill(_) => {}
        }
        if matches!(
            operation,
            Operation::Correct(..) | Operation::Delete(_) | Operation::Rename(..)
        ) {
            *has_been_edited = true;
            let written = archives.iter_mut().filter(|it| **it != Archived::Nothing);
            written.for_each(|it| *it = Archived::Unknown);
        }
        live.logs_keep_their_company().then_some(Outcome::Done)
    }

    fn erase(&mut self, customer: &'static str) -> Outcome {
        let (theirs, others): (Vec<&Sending>, Vec<_>) =
            self.live.uploads.iter().partition(|it| self.live.now(it).customer == Some(customer));
        let files = |it: &&Sending| [Some(it.file), it.attachment].into_iter().flatten();
        let their_files = BTreeSet::from_iter(theirs.iter().flat_map(files));
        let shares = |it: &&Sending| files(it).any(|file| their_files.contains(&file));
        let heirs = Vec::from_iter(others.into_iter().filter(shares));
        let is_behind = |archived: &Records, heir: &Sending| {
            !archived.uploads.contains(heir) || archived.symbols != self.live.symbols
        };
        let (uploads, is_theirs) =
            (theirs.len(), |_: &Sending, now: Sending| now.customer == Some(customer));
        for archive in &mut self.archives {
            match archive {
                // To hand over what is shared, it may write some of what the archive lacked.
                Archived::Exactly(old) if heirs.iter().any(|heir| is_behind(old, heir)) => {
                    *archive = Archived::Unknown;
                }
                Archived::Exactly(records) => records.remove(is_theirs),
                Archived::Nothing | Archived::Unknown => {}
            }
        }
        self.live.remove(is_theirs);
        if uploads == 0 && !self.erased.contains(customer) {
            return Outcome::NoSuchCustomer;
        }
        self.erased.insert(customer);
        Outcome::Erased { uploads }
    }
}

impl Records {
    /// An upload with the labels that it has now.
    pub fn now(&self, sent: &Sending) -> Sending {
        *self.corrected.get(sent).unwrap_or(sent)
    }

    /// All uploads, with the labels that they have now.
    pub fn present(&self) -> impl Iterator<Item = Sending> {
        self.uploads.iter().map(|sent| self.now(sent))
    }

    /// The crashes of the uploads that pass.
    pub fn crashes(&self, passes: impl Fn(&Sending) -> bool) -> BTreeSet<Crash> {
        self.present().filter(passes).flat_map(|it| crashes_in(&it)).collect()
    }

    /// The bug whose bucket has this one's crashes.
    pub fn holder(&self, bug: &'static str) -> &'static str {
        self.merged.get(bug).unwrap_or(&bug)
    }

    /// Whether the bucket that has this bug's crashes is listed.
    pub fn is_listed(&self, bug: &'static str) -> bool {
        self.crashes(|_| true).iter().any(|crash| {
            matches!(crash, Crash::Logged(trace, _) if self.holder(trace.bug()) == self.holder(bug))
        })
    }

    fn merge(&mut self, source: &'static str, target: &'static str) -> Option<()> {
        let (source, target) = (self.holder(source), self.holder(target));
        let moved = Vec::from_iter(BUGS.into_iter().filter(|bug| self.holder(bug) == source));
        let is_possible = source != target && self.is_listed(source) && self.is_listed(target);
        is_possible.then(|| self.merged.extend(moved.into_iter().map(|bug| (bug, target))))
    }

    fn cool(&mut self, customer: Option<Customer>) {
        for crash in self.crashes(|it| customer.is_none_or(|name| it.customer == Some(name.0))) {
            if let Crash::Dump(dump) = crash
                && !self.symbols.contains(&DUMPS[dump].build)
            {
                self.cooled.insert(dump);
            }
        }
    }

    fn rename(&mut self, from: &str, to: &'static str) -> Option<()> {
        let theirs = self.uploads.iter().filter(|it| self.now(it).customer == Some(from));
        let renamed =
            Vec::from_iter(theirs.map(|it| (*it, Sending { customer: Some(to), ..self.now(it) })));
        (!renamed.is_empty()).then(|| self.corrected.extend(renamed))
    }

    /// The model cannot tell what becomes of two copies of a log whose customers meet or part.
    fn logs_keep_their_company(&self) -> bool {
        let logs = || self.uploads.iter().filter(|it| it.file.log().is_some());
        logs().all(|a| {
            let mut copies = logs().filter(|b| b.file.log() == a.file.log());
            copies.all(|b| {
                (a.customer == b.customer) == (self.now(a).customer == self.now(b).customer)
            })
        })
    }

    /// `goes` gets each upload as it was sent, and as it is.
    fn remove(&mut self, goes: impl Fn(&Sending, Sending) -> bool) {
        self.uploads = self.uploads.iter().filter(|it| !goes(it, self.now(it))).copied().collect();
        self.corrected.retain(|sent, _| self.uploads.contains(sent));
        let left = self.crashes(|_| true);
        self.cooled.retain(|dump| left.contains(&Crash::Dump(*dump)));
    }
}

pub fn crashes_in(sending: &Sending) -> Vec<Crash> {
    match sending.file {
        File::Log(log) | File::Rotated(log) => {
            Trace::all_in(log).map(|trace| Crash::Logged(trace, sending.customer)).collect()
        }
        File::Dump(dump) => vec![Crash::Dump(dump)],
        File::Unreadable(_) => Vec::new(),
    }
}
