//! Each crash's document, as the symbolicate stage left it.
//!
//! A crash can be in several uploads. Its document is the best reading that any of them gave, with
//! what that has borrowed from lesser reports, and no label of another upload. A cold crash has none.

mod best;
mod hand_over;
mod relabel;
mod save;

use std::collections::{BTreeSet, HashMap};

use anyhow::{Result, ensure};
pub(crate) use best::Choice;
use crash::{Crash, CrashId, UploadId};
use hand_over::change_hands;
pub(crate) use relabel::relabel;
pub use save::{Outcome, Reading};
use store::{Db, Row, Selected, Stored, Target, Tx, Value, select, selected, sql, stored};

use crate::crashes::{self, CrashRow};
use crate::document;
use crate::reports::{self, Listed, Sender};
use crate::symbols::gaps::GapCounts;

/// A row without its document.
#[derive(Clone, Default)]
pub(crate) struct Head {
    pub crash_id: CrashId,
    /// The upload whose reading this is.
    pub upload_id: UploadId,
    pub revision: i64,
    pub named_frames: u64,
    pub gap_id: Option<String>,
    /// Those of its report. The format is empty for a document of an earlier release.
    pub format: String,
    pub rank: u64,
    /// The formats that it may have borrowed from, with commas between.
    pub lenders: Option<String>,
}

stored!(Head, "analyses": crash_id, upload_id, revision, named_frames, gap_id, format, rank, lenders);

impl Head {
    /// Whether both were read from the same kind of report.
    fn has_format_of(&self, other: &Self) -> bool {
        (&self.format, self.rank) == (&other.format, other.rank)
    }

    /// Whether the document can have been read from this report.
    fn may_be_from(&self, report: &Sender) -> bool {
        self.format.is_empty()
            || report.format.is_empty()
            || (&self.format, self.rank) == (&report.format, report.rank)
    }

    fn lenders(&self) -> impl Iterator<Item = &str> {
        self.lenders.iter().flat_map(|formats| formats.split(','))
    }

    fn set_lenders<'a>(&mut self, formats: impl Iterator<Item = &'a str>) {
        let others = BTreeSet::from_iter(formats.filter(|it| !it.is_empty() && *it != self.format));
        self.lenders = Some(Vec::from_iter(others).join(",")).filter(|it| !it.is_empty());
    }

    /// Completes the head of an archived document in this format from its crash's reports. Gives
    /// false if its upload has no such report.
    pub fn describe(&mut self, format: &str, reports: &[Sender]) -> bool {
        let own = reports.iter().filter(|it| it.upload_id == self.upload_id);
        let own = own.filter(|it| it.format.is_empty() || it.format == format);
        let Some(own) = own.max_by_key(|it| it.rank) else { return false };
        (self.format, self.rank) = (own.format.clone(), own.rank);
        self.set_lenders(reports.iter().map(|it| it.format.as_str()));
        true
    }
}

/// A crash's latest document.
pub struct Analysis {
    pub crash_id: CrashId,
    /// The upload whose reading this is.
    pub upload_id: UploadId,
    pub revision: i64,
    pub named_frames: u64,
    pub document: Vec<u8>,
}

selected!(Analysis, "analyses": crash_id, upload_id, revision, named_frames, document);

/// An analysis, with an upload that has its crash.
pub struct Reported {
    pub by: UploadId,
    pub analysis: Analysis,
}

selected!(Reported, "reports": by = "reports.upload_id"; analysis: Analysis);

/// Those of the crashes that have a document.
pub async fn load(
    target: impl Into<Target<'_>>,
    ids: impl IntoIterator<Item = &CrashId>,
) -> Result<Vec<Analysis>> {
    select::<Analysis>("analyses WHERE crash_id IN {keys}").all_in(Value::all(ids), target).await
}

/// The whole of a crash as people see it. `None` if it is only in an archive.
pub async fn whole(db: &Db, row: &CrashRow) -> Result<Option<Crash>> {
    let Some(analysis) = load(db, [&row.id]).await?.pop() else { return Ok(None) };
    let crash = document::decode(&analysis.document)?;
    let mut crash = as_shown(db, row, crash, &analysis.upload_id).await?;
    let reports = reports::of_crash(db, &row.id).await?;
    let warning = |it: &Listed| crash.built_as.as_ref()?.warning_about(&it.upload.fields.release());
    let warnings = BTreeSet::from_iter(reports.iter().filter_map(warning));
    crash.notes.extend(warnings);
    let reports = reports.into_iter().map(|it| crash::Report {
        source: it.source(),
        format: if it.details.format.is_empty() { crash.format.clone() } else { it.details.format },
        upload: Some(it.upload.id),
    });
    Ok(Some(Crash { reports: reports.collect(), ..crash }))
}

/// Gives a crash that was read from the upload `from` the source and the labels of its row.
pub async fn as_shown(db: &Db, row: &CrashRow, mut crash: Crash, from: &UploadId) -> Result<Crash> {
    crash.id = row.id.clone();
    if *from != row.upload_id {
        change_hands(db.into(), &mut crash, from, &row.upload_id).await?;
    }
    let labels = row.labels();
    (crash.product, crash.version, crash.customer) =
        (labels.product, labels.version, labels.customer);
    Ok(crash)
}

/// The analyses of the uploads' crashes, in the order in which those were sent.
pub async fn of_uploads(db: &Db, uploads: &BTreeSet<&UploadId>) -> Result<Vec<Reported>> {
    let query = select::<Reported>(
        "reports JOIN analyses ON analyses.crash_id = reports.crash_id
         JOIN uploads ON uploads.id = reports.upload_id
         WHERE reports.upload_id IN {keys} ORDER BY uploads.received_at, reports.position",
    );
    query.all_in(Value::all(uploads.iter().copied()), db).await
}

/// Some analyses, in the order of their crashes' ids, starting after `after`.
pub async fn after(db: &Db, after: &CrashId, most: usize) -> Result<Vec<Analysis>> {
    let query = select::<Analysis>("analyses WHERE crash_id > ? ORDER BY crash_id");
    query.bind(after).at_most(most).all(db).await
}

pub async fn count(db: &Db) -> Result<u64> {
    sql("SELECT COUNT(*) FROM analyses").one(db).await
}

/// The bytes that each of the crashes' documents takes, if it has one.
pub async fn sizes(db: &Db, ids: &[CrashId]) -> Result<HashMap<CrashId, u64>> {
    let query = sql("SELECT crash_id, length(document) FROM analyses WHERE crash_id IN {keys}");
    Ok(query.all_in(Value::all(ids), db).await?.into_iter().collect())
}

/// Deletes the documents that are still at these revisions, and gives their crashes.
pub async fn make_cold(tx: &mut Tx, revisions: &HashMap<CrashId, i64>) -> Result<Vec<CrashId>> {
    crashes::lock_for_removal(tx).await?;
    let heads = lock_heads(tx, Value::all(revisions.keys())).await?.into_values();
    let unchanged = heads.filter(|head| revisions.get(&head.crash_id) == Some(&head.revision));
    let ids = Vec::from_iter(unchanged.map(|head| head.crash_id));
    delete(tx, Value::all(&ids)).await.map(|()| ids)
}

/// Reads rows and locks them, in a way that both databases understand.
pub(crate) async fn lock_heads(tx: &mut Tx, ids: Vec<Value>) -> Result<HashMap<CrashId, Head>> {
    let columns = Head::columns();
    let lock = format!(
        "UPDATE analyses SET revision = revision WHERE crash_id IN {{keys}} RETURNING {columns}"
    );
    let heads: Vec<Head> = sql(lock).all_in(ids, tx).await?;
    Ok(heads.into_iter().map(|head| (head.crash_id.clone(), head)).collect())
}

/// The caller counts the gaps.
pub(crate) async fn write(
    tx: &mut Tx,
    new: Vec<(Head, Vec<u8>)>,
    replacing: Vec<(Head, Vec<u8>)>,
) -> Result<()> {
    let rows = |all: Vec<(Head, Vec<u8>)>| -> Vec<Vec<Value>> {
        let with = |(head, document): (Head, Vec<u8>)| {
            head.values().into_iter().chain([document.into()]).collect()
        };
        all.into_iter().map(with).collect()
    };
    let names = Head::names();
    let insert =
        format!("INSERT INTO analyses ({names}, document) VALUES {{rows}} ON CONFLICT (crash_id)");
    let (add, count) = (format!("{insert} DO NOTHING RETURNING 1"), new.len());
    let added = tx.query_rows::<Row>(&add, rows(new)).await?.len();
    ensure!(added == count, "another upload of the same dump was saved meanwhile");
    let replace = format!(
        "{insert} DO UPDATE SET upload_id = excluded.upload_id, revision = excluded.revision,
            named_frames = excluded.named_frames, gap_id = excluded.gap_id,
            format = excluded.format, rank = excluded.rank, lenders = excluded.lenders,
            document = excluded.document, product = NULL, version = NULL, customer = NULL"
    );
    tx.execute_rows(&replace, rows(replacing)).await
}

pub(crate) async fn delete(tx: &mut Tx, ids: Vec<Value>) -> Result<()> {
    let delete = sql("DELETE FROM analyses WHERE crash_id IN {keys} RETURNING gap_id");
    let mut gaps = GapCounts::default();
    for gap in delete.all_in(ids, &mut *tx).await? {
        gaps.remove(gap);
    }
    gaps.save(tx).await
}
