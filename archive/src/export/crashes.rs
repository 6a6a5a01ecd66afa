//! The lines of crashes. Documents are large, so they are read only for crashes that changed.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use bucket::service::CrashRow;
use crash::{BucketId, Crash, CrashId, UploadId};
use store::jobs::Permanent;
use store::{Db, FromRow, Row, Value, document, sql};
use tokio::task::block_in_place;

use super::records::archived;
use crate::destination::Archive;
use crate::format::{BucketLabel, CrashLine, Object, Table, UploadLabel, UploadLine, digest};
use crate::writer::Writer;

const DOCUMENTS_AT_ONCE: usize = 256;

/// A crash without its document.
pub struct Placed {
    pub row: CrashRow,
    pub bucket: BucketLabel,
    /// The bucket of its signature, which may be merged into the other.
    pub home: BucketId,
}

/// Each crash with its count of named frames.
type Documents = HashMap<CrashId, (Crash, i64)>;

impl FromRow for Placed {
    fn from_row(mut row: Row) -> Result<Self> {
        let (signature, component, home) = (row.take()?, row.take()?, row.take::<Option<_>>()?);
        let row = CrashRow::from_row(row)?;
        let bucket = BucketLabel { id: row.bucket_id.clone(), signature, component };
        Ok(Self { home: home.unwrap_or_else(|| row.bucket_id.clone()), row, bucket })
    }
}

impl Placed {
    fn select() -> String {
        format!(
            "SELECT buckets.signature, buckets.component, signatures.bucket_id, {} FROM crashes
             JOIN buckets ON buckets.id = crashes.bucket_id
             LEFT JOIN signatures ON signatures.key = crashes.signature_key",
            CrashRow::COLUMNS
        )
    }

    pub async fn load(db: &Db, ids: Vec<Value>) -> Result<Vec<Self>> {
        sql(Self::select()).push(" WHERE crashes.id IN {keys}").all_in(ids, db).await
    }

    /// A dump that came in several uploads belongs to the one that gave the best answer.
    pub async fn of_uploads(db: &Db, uploads: &[UploadId]) -> Result<Vec<Self>> {
        let owned = " JOIN upload_crashes AS link
            ON link.crash_id = crashes.id AND link.upload_id = crashes.upload_id
            WHERE link.upload_id IN {keys}";
        sql(Self::select()).push(owned).all_in(Value::all(uploads), db).await
    }

    pub fn record(&self) -> String {
        Table::Crashes.record(&self.row.id)
    }

    /// The revision stands for the document.
    pub fn digest(&self) -> Result<String> {
        let Self { row, bucket, .. } = self;
        digest(&(row.revision, &row.upload_id, &row.signature_key, bucket))
    }
}

/// Adds the crashes whose lines the archive lacks.
pub async fn write(
    archive: &Archive,
    writer: &mut Writer<'_>,
    placed: Vec<Placed>,
    uploads: &[UploadLine],
) -> Result<()> {
    let records = placed.iter().map(Placed::record).collect();
    let known = archived(archive, records).await?;
    let mut partitions: BTreeMap<String, BTreeMap<CrashId, Placed>> = BTreeMap::new();
    for crash in placed {
        if known.get(&crash.record()).map(|it| &it.digest) != Some(&crash.digest()?) {
            let partition = partitions.entry(Table::Crashes.partition(crash.row.occurred_at));
            partition.or_default().insert(crash.row.id.clone(), crash);
        }
    }
    let uploads: HashMap<_, _> = uploads.iter().map(|line| (&line.upload.id, line)).collect();
    let segment = writer.manifest.segment;
    for (partition, crashes) in partitions {
        let (crashes, mut file) = (Vec::from_iter(crashes.into_values()), writer.new_file()?);
        for crashes in crashes.chunks(DOCUMENTS_AT_ONCE) {
            let mut documents = documents(archive, crashes).await?;
            block_in_place(|| {
                for crash in crashes {
                    if let Some(document) = documents.remove(&crash.row.id)
                        && let Some(upload) = uploads.get(&crash.row.upload_id)
                    {
                        file.write(&line(crash, document, upload), segment, crash.digest()?)?;
                    }
                }
                anyhow::Ok(())
            })?;
        }
        writer.add_file(&partition, segment, file)?;
    }
    Ok(())
}

fn line(placed: &Placed, (crash, named_frames): (Crash, i64), upload: &UploadLine) -> CrashLine {
    let (row, upload) = (&placed.row, &upload.upload);
    CrashLine {
        crash,
        bucket: placed.bucket.clone(),
        signature_key: row.signature_key.clone(),
        revision: row.revision,
        named_frames,
        occurred_at: row.occurred_at,
        received_at: row.received_at,
        case: row.case_id.clone(),
        upload: UploadLabel {
            id: upload.id.clone(),
            name: upload.fields.name.clone(),
            blob: upload.blob.clone(),
            size: upload.size,
            channel: upload.channel,
        },
    }
}

/// From SQL, or for a cold crash from an archive. One that is nowhere is reported.
async fn documents(archive: &Archive, crashes: &[Placed]) -> Result<Documents> {
    let query =
        sql("SELECT crash_id, named_frames, document FROM analyses WHERE crash_id IN {keys}");
    let ids = Value::all(crashes.iter().map(|crash| &crash.row.id));
    let mut documents = Documents::new();
    for (id, named, document) in query.all_in::<(_, _, Vec<u8>)>(ids, archive.db()).await? {
        documents.insert(id, (document::decode(&document)?, named));
    }
    let cold = |documents: &Documents| -> Vec<String> {
        crashes
            .iter()
            .filter(|it| !documents.contains_key(&it.row.id))
            .map(Placed::record)
            .collect()
    };
    if cold(&documents).is_empty() {
        return Ok(documents);
    }
    for source in Archive::all(&archive.transfers).await? {
        let mut files: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for (record, archived) in archived(&source, cold(&documents)).await? {
            files.entry(archived.file).or_default().push(record);
        }
        for (file, records) in files {
            let found = read_back(&source, &file, &records).await;
            documents.extend(source.or_report(&file, found).await?.unwrap_or_default());
        }
    }
    for record in cold(&documents) {
        let lost = Permanent("the crash is cold, and no archive has its stacks".to_owned());
        archive.or_report::<()>(&record, Err(lost.into())).await?;
    }
    Ok(documents)
}

async fn read_back(source: &Archive, file: &str, records: &[String]) -> Result<Documents> {
    let (mut lines, mut found) = (source.lines(&Object::at(file)?).await?, Documents::new());
    while let Some(chunk) = lines.chunk::<CrashLine>()? {
        for CrashLine { crash, named_frames, .. } in chunk {
            if records.contains(&Table::Crashes.record(&crash.id)) {
                found.insert(crash.id.clone(), (crash, named_frames));
            }
        }
    }
    Ok(found)
}
