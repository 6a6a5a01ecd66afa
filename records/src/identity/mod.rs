//! Which reports are one crash. The rules are in [`crash::identity`]; this applies them to what is
//! stored, as reports arrive, as their labels are corrected, and as people part them.

mod join;
mod keys;
mod old_reports;
mod part;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::Result;
use crash::identity::{Account, Evidence};
use crash::{CrashId, Upload, UploadId};
use jiff::Timestamp;
pub(crate) use keys::{Keys, forget_keys};
pub use old_reports::OldUploads;
pub use part::NotParted;
use store::{Target, Tx, Value, row, select, selected};

use crate::reports::Report;
use crate::{label_key, uploads};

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
