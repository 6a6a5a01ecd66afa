//! Reports: each upload's accounts of crashes. A crash exists for as long as it has one.

use std::collections::HashMap;

use anyhow::Result;
use crash::identity::Evidence;
use crash::{BlobHash, Crash, CrashId, Fields, Upload, UploadId, UploadState};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{Db, Target, Tx, Value, row, select, selected, sql};

use crate::uploads::UploadRecord;
use crate::{Labels, labels};

/// A crash lists no more reports than this.
const MOST_LISTED: usize = 200;

/// One account of a crash inside an upload.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub crash_id: CrashId,
    pub details: Details,
}

selected!(Report, "reports": crash_id; details: Details);

/// What only the file can tell about a report. Archives hold this too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    /// Its path inside a bundle.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub member: String,
    /// These two are kept only where the sender gave none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub product: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// The id that it has on its own, if that is not its crash's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reading_id: Option<CrashId>,
    /// These two are empty for a report of an earlier release that has not been read again.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub format: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub evidence: Option<Evidence>,
    /// A person has parted it from a crash that it was joined to.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_parted: bool,
}

selected!(Details, "reports":
    member, product, version, reading_id, format, is_parted,
    evidence: Json = "COALESCE(reports.evidence, 'null')",
);

impl Report {
    /// `crash` is what was read from an upload with these fields.
    pub fn of(crash: &Crash, evidence: Evidence, fields: &Fields) -> Self {
        let member = crash.source.strip_prefix(&fields.name).unwrap_or_default();
        let own = |read: &Option<String>, said: &Option<String>| {
            read.as_deref().filter(|read| said.is_none() && !read.is_empty()).map(labels::cut)
        };
        let details = Details {
            member: member.strip_prefix('/').unwrap_or(member).to_owned(),
            product: own(&crash.product, &fields.product),
            version: own(&crash.version, &fields.version),
            format: crash.format.clone(),
            evidence: Some(evidence),
            ..Details::default()
        };
        Self { crash_id: crash.id.clone(), details }
    }

    /// The id that it has on its own.
    pub fn reading(&self) -> &CrashId {
        self.details.reading_id.as_ref().unwrap_or(&self.crash_id)
    }

    pub(crate) fn move_to(&mut self, crash: &CrashId) {
        self.details.reading_id = Some(self.reading().clone()).filter(|own| own != crash);
        self.crash_id = crash.clone();
    }
}

impl Details {
    /// A crash shows its report with the highest.
    pub fn rank(&self) -> u64 {
        self.evidence.as_ref().map_or(0, |evidence| evidence.rank().into())
    }

    /// Takes what an earlier release did not store.
    pub(crate) fn learn_from(&mut self, read: &Self) {
        (self.format, self.evidence) = (read.format.clone(), read.evidence.clone());
        self.member.clone_from(&read.member);
    }

    fn source(&self, upload: &Fields) -> String {
        match self.member.as_str() {
            "" => upload.name.clone(),
            member => format!("{}/{member}", upload.name),
        }
    }

    /// Turns a crash that was read from another upload into this report's, with nothing left of
    /// what that other sender said. Where that is unknown, all annotations go.
    pub fn take_over(&self, crash: &mut Crash, from: Option<&Fields>, to: &Fields) {
        crash
            .annotations
            .retain(|name, _| from.is_some_and(|it| !it.annotations.contains_key(name)));
        (crash.product, crash.version) = (self.product.clone(), self.version.clone());
        crash.customer = None;
        to.apply_to(crash);
        crash.source = self.source(to);
    }
}

/// A report with its upload, as its crash lists it.
pub struct Listed {
    pub upload: Upload,
    /// The id that it has on its own.
    pub reading: CrashId,
    pub details: Details,
}

impl Listed {
    pub fn source(&self) -> String {
        self.details.source(&self.upload.fields)
    }
}

struct WithUpload {
    crash_id: CrashId,
    details: Details,
    record: UploadRecord,
}

selected!(WithUpload, "reports": crash_id; details: Details, record: UploadRecord);

/// The best first, and among equals the earliest.
pub async fn of_crash(db: &Db, crash: &CrashId) -> Result<Vec<Listed>> {
    let query = select::<WithUpload>(
        "reports JOIN uploads ON uploads.id = upload_id WHERE crash_id = ?
         ORDER BY reports.format = '' DESC, rank DESC, uploads.received_at, position",
    );
    let found: Vec<WithUpload> = query.bind(crash).at_most(MOST_LISTED).all(db).await?;
    let listed = |WithUpload { crash_id, details, record }| Listed {
        upload: record.upload,
        reading: details.reading_id.clone().unwrap_or(crash_id),
        details,
    };
    Ok(found.into_iter().map(listed).collect())
}

/// For each of these readings that is in a crash with another id, that crash.
pub(crate) async fn crashes_of_readings(
    target: impl Into<Target<'_>>,
    readings: Vec<&CrashId>,
) -> Result<HashMap<CrashId, CrashId>> {
    let query = sql("SELECT reading_id, MIN(crash_id) FROM reports
         WHERE reading_id IS NOT NULL AND reading_id IN {keys} GROUP BY reading_id");
    Ok(query.all_in(Value::all(readings), target).await?.into_iter().collect())
}

/// A report, seen from its crash.
pub(crate) struct Sender {
    pub crash_id: CrashId,
    pub upload_id: UploadId,
    pub received_at: Timestamp,
    pub state: UploadState,
    pub blob: BlobHash,
    pub format: String,
    pub rank: u64,
    pub labels: Labels,
}

selected!(Sender, "uploads":
    crash_id = "reports.crash_id", upload_id = "uploads.id", received_at, state, blob,
    format = "reports.format", rank = "reports.rank"; labels: Labels
);

/// For each of the crashes that any upload has, those uploads, the earliest first.
pub(crate) async fn senders(
    target: impl Into<Target<'_>>,
    crashes: &[CrashId],
) -> Result<HashMap<CrashId, Vec<Sender>>> {
    let query =
        select::<Sender>("reports JOIN uploads ON uploads.id = upload_id WHERE crash_id IN {keys}");
    let mut found: Vec<Sender> = query.all_in(Value::all(crashes), target).await?;
    found.sort_by(|a, b| (a.received_at, &a.upload_id).cmp(&(b.received_at, &b.upload_id)));
    let mut senders: HashMap<_, Vec<_>> = HashMap::new();
    for sender in found {
        senders.entry(sender.crash_id.clone()).or_default().push(sender);
    }
    Ok(senders)
}

/// For each of the crashes, the uploads that have it.
pub async fn uploads_with(db: &Db, crashes: &[CrashId]) -> Result<HashMap<CrashId, Vec<UploadId>>> {
    let ids = |senders: Vec<Sender>| {
        let mut ids = Vec::from_iter(senders.into_iter().map(|it| it.upload_id));
        ids.dedup();
        ids
    };
    Ok(senders(db, crashes).await?.into_iter().map(|(crash, all)| (crash, ids(all))).collect())
}

struct Owned {
    upload_id: UploadId,
    report: Report,
}

selected!(Owned, "reports": upload_id; report: Report);

/// The reports of those uploads that have any, in their order there.
pub async fn of_uploads(
    target: impl Into<Target<'_>>,
    uploads: impl IntoIterator<Item = &UploadId>,
) -> Result<HashMap<UploadId, Vec<Report>>> {
    let query = select::<Owned>("reports WHERE upload_id IN {keys} ORDER BY upload_id, position");
    let mut reports: HashMap<_, Vec<_>> = HashMap::new();
    for Owned { upload_id, report } in query.all_in(Value::all(uploads), target).await? {
        reports.entry(upload_id).or_default().push(report);
    }
    Ok(reports)
}

/// The crashes found in an upload, in their order there.
pub async fn crashes_in(db: &Db, upload: &UploadId) -> Result<Vec<CrashId>> {
    let query = sql(
        "SELECT crash_id FROM reports WHERE upload_id = ? GROUP BY crash_id ORDER BY MIN(position)",
    );
    query.bind(upload).all(db).await
}

/// How many reports each of the uploads has, if any.
pub async fn counts(db: &Db, uploads: &[UploadId]) -> Result<HashMap<UploadId, u64>> {
    let query =
        sql("SELECT upload_id, COUNT(*) FROM reports WHERE upload_id IN {keys} GROUP BY upload_id");
    Ok(query.all_in(Value::all(uploads), db).await?.into_iter().collect())
}

/// Those of the upload's best report of the crash.
pub(crate) async fn details(
    target: impl Into<Target<'_>>,
    upload: &UploadId,
    crash: &CrashId,
) -> Result<Details> {
    let query = select::<Details>(
        "reports WHERE crash_id = ? AND upload_id = ? ORDER BY rank DESC, position",
    );
    Ok(query.bind(crash).bind(upload).at_most(1).optional(target).await?.unwrap_or_default())
}

/// Deletes the uploads' reports, and gives their crashes.
pub(crate) async fn delete(tx: &mut Tx, uploads: &[UploadId]) -> Result<Vec<CrashId>> {
    let delete = sql("DELETE FROM reports WHERE upload_id IN {keys} RETURNING crash_id");
    delete.all_in(Value::all(uploads), tx).await
}

/// The rows for all reports of an upload.
pub(crate) fn rows<'a>(
    upload: &UploadId,
    reports: impl IntoIterator<Item = &'a Report>,
) -> impl Iterator<Item = Vec<Value>> {
    reports.into_iter().enumerate().map(move |(position, Report { crash_id, details })| {
        let Details { member, product, version, reading_id, format, evidence, is_parted } = details;
        let evidence = evidence.as_ref().map(|it| serde_json::json!(it).to_string());
        let place = row![upload, position, crash_id, member, product.as_ref(), version.as_ref()];
        [place, row![reading_id.as_ref(), format, details.rank(), evidence, *is_parted]].concat()
    })
}

/// An upload that was restored before its first revision was done has reports already.
pub(crate) async fn insert(tx: &mut Tx, rows: Vec<Vec<Value>>) -> Result<()> {
    let insert = "INSERT INTO reports (upload_id, position, crash_id, member, product, version,
            reading_id, format, rank, evidence, is_parted)
        VALUES {rows} ON CONFLICT (upload_id, position) DO UPDATE SET crash_id = excluded.crash_id,
            member = excluded.member, product = excluded.product, version = excluded.version,
            reading_id = excluded.reading_id, format = excluded.format, rank = excluded.rank,
            evidence = excluded.evidence, is_parted = excluded.is_parted";
    tx.execute_rows(insert, rows).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_of_the_first_sender_is_left_in_a_crash_that_changes_hands() {
        let text = |text: &str| Some(text.to_owned());
        let read = |fields: &Fields, member: &str| {
            let annotations = [("from the dump".to_owned(), String::new())].into();
            let source = format!("{}/{member}", fields.name);
            let mut crash =
                Crash { product: text("till"), source, annotations, ..Crash::default() };
            fields.apply_to(&mut crash);
            crash
        };
        let acme = Fields {
            customer: text("Acme"),
            product: text("Acme's till"),
            annotations: [("user".to_owned(), "ann".to_owned())].into(),
            ..Fields::named("acme.zip")
        };
        let nameless = Fields { version: text("4.2"), ..Fields::named("b.zip") };
        let (mut crash, expected) = (read(&acme, "acme/core"), read(&nameless, "core.7"));
        let report = Report::of(&expected, Evidence::default(), &nameless);
        report.details.take_over(&mut crash, Some(&acme), &nameless);
        assert_eq!(crash, expected);
    }
}
