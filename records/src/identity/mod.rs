//! Which reports are one crash. The rules are in [`crash::identity`]; this applies them to what is
//! stored, as reports arrive, as their labels are corrected, and as people part them.

mod join;
mod old_reports;
mod part;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::Result;
use crash::identity::{Account, Evidence};
use crash::{CrashId, Upload, UploadId};
use jiff::Timestamp;
pub use old_reports::OldUploads;
pub use part::NotParted;
use store::{Target, Tx, Value, row, select, selected, sql};

use crate::reports::Report;
use crate::{label_key, uploads};

/// Beyond this many crashes under one key, only those that came last are compared.
const MOST_UNDER_A_KEY: usize = 200;

/// Who sent an upload, as far as that decides what its reports can join.
struct Origin {
    upload: UploadId,
    name: String,
    customer: Option<String>,
    install_id: Option<String>,
    received_at: Timestamp,
}

impl Origin {
    fn of(Upload { id, fields, received_at, .. }: &Upload) -> Self {
        Self {
            upload: id.clone(),
            name: fields.name.clone(),
            customer: fields.customer.as_deref().map(label_key),
            install_id: fields.install_id.clone(),
            received_at: *received_at,
        }
    }

    fn account<'a>(&'a self, report: &'a Report) -> Account<'a> {
        static NONE: std::sync::LazyLock<Evidence> = std::sync::LazyLock::new(Evidence::default);
        Account {
            reading: report.reading(),
            upload: self.upload.as_str(),
            name: &self.name,
            customer: self.customer.as_deref(),
            install_id: self.install_id.as_deref(),
            evidence: report.details.evidence.as_ref().unwrap_or(&NONE),
        }
    }
}

/// Crashes, each under the keys by which another report of it would find it.
#[derive(Default)]
pub(crate) struct Keys(BTreeSet<(String, CrashId)>);

impl Keys {
    /// For all the reports of an upload.
    pub fn of(upload: &Upload, reports: &[&Report]) -> Self {
        let (origin, mut keys) = (Origin::of(upload), Self::default());
        reports.iter().for_each(|report| keys.add(&origin, report, reports.len() == 1));
        keys
    }

    fn add(&mut self, origin: &Origin, report: &Report, is_alone: bool) {
        let keys = origin.account(report).keys(is_alone).into_iter();
        self.0.extend(keys.map(|key| (key, report.crash_id.clone())));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub async fn save(&self, tx: &mut Tx) -> Result<()> {
        let insert = "INSERT INTO crash_keys (key, crash_id, added_at) VALUES {rows}
            ON CONFLICT (key, crash_id) DO NOTHING";
        let now = store::now();
        tx.execute_rows(insert, self.0.iter().map(|(key, id)| row![key, id, now]).collect()).await
    }

    /// The crashes that share a key with another, with those others.
    async fn neighbours(&self, tx: &mut Tx) -> Result<BTreeSet<CrashId>> {
        let keys = BTreeSet::from_iter(self.0.iter().map(|(key, _)| key));
        let query = sql("SELECT key, added_at, crash_id FROM crash_keys WHERE key IN {keys}");
        let mut under: HashMap<String, Vec<(i64, CrashId)>> = HashMap::new();
        for (key, added_at, id) in query.all_in(Value::all(keys), tx).await? {
            under.entry(key).or_default().push((added_at, id));
        }
        under.retain(|_, crashes| crashes.len() > 1);
        let ours = self.0.iter().filter(|(key, _)| under.contains_key(key));
        let mut found = BTreeSet::from_iter(ours.map(|(_, id)| id.clone()));
        for mut crashes in under.into_values() {
            crashes.retain(|(_, id)| !found.contains(id));
            crashes.sort();
            found.extend(crashes.into_iter().rev().take(MOST_UNDER_A_KEY).map(|(_, id)| id));
        }
        Ok(found)
    }
}

impl FromIterator<Self> for Keys {
    fn from_iter<I: IntoIterator<Item = Self>>(all: I) -> Self {
        Self(all.into_iter().flat_map(|keys| keys.0).collect())
    }
}

pub(crate) async fn forget_keys(tx: &mut Tx, crashes: Vec<Value>) -> Result<()> {
    sql("DELETE FROM crash_keys WHERE crash_id IN {keys}").execute_in(crashes, tx).await
}

/// A stored report.
struct Member {
    upload_id: UploadId,
    position: i64,
    report: Report,
}

selected!(Member, "reports": upload_id, position; report: Report);

/// Some crashes, each with all of its reports, the earliest first.
struct Members {
    crashes: BTreeMap<CrashId, Vec<Member>>,
    origins: HashMap<UploadId, Origin>,
}

impl Members {
    async fn load(target: impl Into<Target<'_>>, ids: &BTreeSet<CrashId>) -> Result<Self> {
        let mut target = target.into();
        let query = select::<Member>("reports WHERE crash_id IN {keys}");
        let mut all: Vec<Member> = query.all_in(Value::all(ids), target.reborrow()).await?;
        let uploads = BTreeSet::from_iter(all.iter().map(|member| &member.upload_id));
        let uploads = uploads::load(target, uploads).await?;
        let origins = uploads.iter().map(|it| (it.upload.id.clone(), Origin::of(&it.upload)));
        let origins: HashMap<_, _> = origins.collect();
        all.retain(|member| origins.contains_key(&member.upload_id));
        all.sort_by_cached_key(|it| {
            (origins[&it.upload_id].received_at, it.upload_id.clone(), it.position)
        });
        let mut crashes: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for member in all {
            crashes.entry(member.report.crash_id.clone()).or_default().push(member);
        }
        Ok(Self { crashes, origins })
    }

    fn account<'a>(&'a self, member: &'a Member) -> Account<'a> {
        self.origins[&member.upload_id].account(&member.report)
    }

    /// Puts reports into other crashes, with their keys. Gives the uploads that they are in.
    async fn move_to(
        &self,
        tx: &mut Tx,
        moves: &[(&Member, &CrashId)],
    ) -> Result<BTreeSet<UploadId>> {
        let (mut keys, mut rows) = (Keys::default(), Vec::new());
        for (Member { upload_id, position, report }, crash) in moves {
            let mut report = report.clone();
            report.move_to(crash);
            keys.add(&self.origins[upload_id], &report, false);
            rows.push(row![upload_id, *position, report.crash_id, report.details.reading_id]);
        }
        let update = "UPDATE reports SET crash_id = new.column3, reading_id = new.column4
            FROM (VALUES {rows}) AS new WHERE upload_id = new.column1 AND position = new.column2";
        tx.execute_rows(update, rows).await?;
        keys.save(tx).await?;
        Ok(moves.iter().map(|(member, _)| member.upload_id.clone()).collect())
    }
}

/// Gives the reports of an upload's new revision the ids that they had, and what people decided
/// about them, even if labels or parsers have changed. Gives the crashes of those that are gone.
pub(crate) fn carry_over(
    upload: &Upload,
    earlier: &[Report],
    reports: &mut [&mut Report],
) -> Vec<CrashId> {
    let origin = Origin::of(upload);
    let mut by_reading: HashMap<_, _> = earlier.iter().map(Report::reading).zip(0..).collect();
    let mut places = Vec::from_iter(reports.iter().map(|it| by_reading.remove(it.reading())));
    let mut free: HashSet<usize> = by_reading.into_values().collect();
    for (index, report) in reports.iter().enumerate() {
        let is_same =
            |at: &usize| origin.account(&earlier[*at]).is_same_text(&origin.account(report));
        // The same place is tried first, since a search for each would be quadratic.
        let is_in_place = free.contains(&index)
            && (is_same(&index)
                || earlier.len() == reports.len() && earlier[index].details.evidence.is_none());
        if places[index].is_none() {
            places[index] =
                if is_in_place { Some(index) } else { free.iter().copied().find(is_same) };
            places[index].inspect(|at| _ = free.remove(at));
        }
    }
    for (report, old) in
        reports.iter_mut().zip(places).filter_map(|(it, at)| Some((it, &earlier[at?])))
    {
        report.crash_id = old.crash_id.clone();
        report.details.reading_id = old.details.reading_id.clone();
        report.details.is_parted = old.details.is_parted;
    }
    free.into_iter().map(|at| earlier[at].crash_id.clone()).collect()
}
