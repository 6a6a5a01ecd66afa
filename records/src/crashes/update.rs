//! The one way in which crashes, counts and search follow their uploads.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use crash::identity::is_possible_time;
use crash::{CrashId, UploadId};
use jiff::Timestamp;
use store::{Target, Tx};

use super::{CrashRow, Facts};
use crate::reports::{self, Sender};
use crate::{Labels, Records, Sparse, label_key, locks};

/// Brings some crashes up to date. When it is finished, each has the labels of the uploads that
/// have it now, and one that no upload has is gone. On the way, some may be given new facts.
pub struct Update {
    before: HashMap<CrashId, CrashRow>,
    senders: HashMap<CrashId, Vec<Sender>>,
    /// In the order in which they were placed.
    placed: Vec<CrashRow>,
}

/// What an [`Update`] did.
#[derive(Default)]
pub struct Changes {
    pub added: Vec<CrashRow>,
    /// Each as it was, and as it is.
    pub replaced: Vec<(CrashRow, CrashRow)>,
    pub removed: Vec<CrashRow>,
}

impl Changes {
    /// The uploads with which the archives have to write crashes again.
    pub fn uploads(&self) -> BTreeSet<UploadId> {
        let rows = self.added.iter().chain(self.replaced.iter().map(|(_, new)| new));
        rows.map(|row| row.upload_id.clone()).collect()
    }
}

impl Update {
    /// Hold [`buckets::lock`](crate::buckets::lock) from here to the end. The ids are distinct.
    pub async fn begin(target: impl Into<Target<'_>>, ids: &[CrashId]) -> Result<Self> {
        let mut target = target.into();
        let before = super::load(target.reborrow(), ids).await?;
        Ok(Self {
            before: before.into_iter().map(|row| (row.id.clone(), row)).collect(),
            senders: reports::senders(target, ids).await?,
            placed: Vec::new(),
        })
    }

    /// The crash as it is stored, if it is.
    pub fn before(&self, id: &CrashId) -> Option<&CrashRow> {
        self.before.get(id)
    }

    /// Whether any upload has the crash.
    pub fn is_reported(&self, id: &CrashId) -> bool {
        self.senders.contains_key(id)
    }

    pub(crate) fn senders(&self, id: &CrashId) -> &[Sender] {
        self.senders.get(id).map_or(&[], Vec::as_slice)
    }

    /// Gives a crash these facts, at most once. Gives its row, unless no upload has it.
    pub fn place(&mut self, facts: Facts) -> Option<&CrashRow> {
        let senders = self.senders.get(&facts.id)?;
        self.placed.push(derive(facts, senders)?);
        self.placed.last()
    }

    /// What finishing would do.
    pub(crate) fn changes(self) -> Changes {
        let Self { mut before, senders, placed } = self;
        let mut changes = Changes::default();
        let mut pairs =
            Vec::from_iter(placed.into_iter().map(|new| (before.remove(&new.id), Some(new))));
        pairs.extend(before.into_values().map(|old| {
            let new = senders.get(&old.id).and_then(|senders| derive(old.facts(), senders));
            (Some(old), new)
        }));
        for pair in pairs {
            match pair {
                (None, Some(new)) => changes.added.push(new),
                (Some(old), Some(new)) if old != new => changes.replaced.push((old, new)),
                (Some(old), None) => changes.removed.push(old),
                _ => {}
            }
        }
        changes
    }

    /// The caller [announces](Records::announce) the [`Changes::uploads`].
    pub async fn finish(self, tx: &mut Tx) -> Result<Changes> {
        let changes = self.changes();
        let (mut old, replacing): (Vec<_>, Vec<_>) = changes.replaced.iter().cloned().unzip();
        old.extend(changes.removed.iter().cloned());
        super::replace(tx, &old, &[replacing, changes.added.clone()].concat()).await?;
        Ok(changes)
    }
}

impl Records {
    /// Brings everything up to date that follows from these crashes' reports. Take
    /// [`lock_for_removal`] before changing those, and delete an upload's row only afterwards.
    pub(crate) async fn update_crashes(&self, tx: &mut Tx, ids: &[CrashId]) -> Result<Changes> {
        let ids = Vec::from_iter(BTreeSet::from_iter(ids).into_iter().cloned());
        let lessened = self.settle_analyses(tx, &ids).await?;
        let mut update = Update::begin(&mut *tx, &ids).await?;
        for (id, crash) in lessened {
            if let Some(facts) = update.before(&id).map(CrashRow::facts) {
                update.place(facts.with_words_of(&crash));
            }
        }
        let changes = update.finish(tx).await?;
        self.announce(tx, changes.uploads(), BTreeSet::new()).await.map(|()| changes)
    }
}

/// Keeps both stages from committing, so that neither counts on a report that is going.
pub(crate) async fn lock_for_removal(tx: &mut Tx) -> Result<()> {
    tx.lock(locks::REPORTS).await?;
    tx.lock(locks::BUCKETS).await
}

/// `senders` has the earliest first.
fn derive(facts: Facts, senders: &[Sender]) -> Option<CrashRow> {
    let first = senders.first()?;
    let best = senders.iter().map(|it| it.rank).max();
    let labels = labels_as_first_sent(senders).into_iter();
    let labels = labels.map(|labels| labels.overruled_by(facts.built_as.as_ref()));
    let all = Vec::from_iter(senders.iter().zip(labels));
    let with = |has: fn(&Labels) -> bool| {
        let is_best = |sender: &Sender| Some(sender.rank) == best || sender.format.is_empty();
        all.iter().find(|(sender, labels)| is_best(sender) && has(labels))
    };
    let shown = with(|it| it.customer.is_some()).or(with(|it| *it != Labels::default()));
    let (shown, mut labels) = shown.or(with(|_| true))?.clone();
    let mut sent_as = Vec::new();
    if all.iter().any(|(_, other)| *other != labels) {
        let mut seen = HashSet::new();
        sent_as.extend(all.iter().map(|(_, it)| it).filter(|it| seen.insert(*it)).cloned());
        sent_as.iter().for_each(|other| labels.fill_from(other));
    }
    let Facts {
        id,
        revision,
        signature_key,
        bucket_id,
        crashed_at,
        os,
        reason,
        message,
        built_as,
        kind,
    } = facts;
    let crashed_at = crashed_at.filter(|at| is_possible_time(*at, first.received_at));
    let crashed_at =
        crashed_at.and_then(|at| Timestamp::from_millisecond(at.as_millisecond()).ok());
    let mut row = CrashRow {
        id,
        upload_id: shown.upload_id.clone(),
        revision,
        signature_key,
        bucket_id,
        occurred_at: crashed_at.unwrap_or(first.received_at),
        received_at: first.received_at,
        product: String::new(),
        version: String::new(),
        os,
        customer: String::new(),
        case_id: None,
        reason,
        message,
        sent_as: Sparse(sent_as),
        built_as: Sparse(built_as),
        kind,
    };
    row.show_with(labels);
    Some(row)
}

/// Each sender's labels, with the version that its customer first gave the crash: an old trace in
/// tomorrow's bundle is not a crash of tomorrow's version. One that was lacking can come only from
/// the same file, or with another kind of report.
fn labels_as_first_sent(senders: &[Sender]) -> Vec<Labels> {
    if let [only] = senders {
        return vec![only.labels.clone()];
    }
    let customer = |sender: &Sender| sender.labels.customer.as_deref().map(label_key);
    let (mut first_files, mut versions) = (HashMap::new(), HashMap::new());
    for sender in senders {
        let first_file =
            *first_files.entry((customer(sender), &sender.format)).or_insert(&sender.blob);
        if let Some(version) = sender.labels.version.as_ref().filter(|_| *first_file == sender.blob)
        {
            versions.entry(customer(sender)).or_insert(version);
        }
    }
    let as_first_sent = |sender: &Sender| Labels {
        version: versions.get(&customer(sender)).map(|it| (*it).clone()),
        ..sender.labels.clone()
    };
    senders.iter().map(as_first_sent).collect()
}
