//! The lines of crashes. Documents are large, so they are read only for crashes that changed.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use crash::{Crash, CrashId, UploadId};
use records::archives::Placed;
use records::{analyses, crashes, document};
use store::jobs::Permanent;
use tokio::task::block_in_place;

use crate::destination::Archive;
use crate::format::{BucketLabel, CrashLine, Object, Table, UploadLabel, UploadLine};
use crate::writer::Writer;

const DOCUMENTS_AT_ONCE: usize = 256;

/// A crash as one upload has it.
struct Document {
    crash: Crash,
    upload: UploadId,
    named_frames: u64,
}

type Documents = HashMap<CrashId, Document>;

fn record(crash: &Placed) -> String {
    Table::Crashes.record(&crash.row.id)
}

/// Adds the crashes whose lines the archive lacks.
pub async fn write(
    archive: &Archive,
    writer: &mut Writer<'_>,
    placed: Vec<Placed>,
    uploads: &[UploadLine],
) -> Result<()> {
    let records = placed.iter().map(record).collect();
    let known = archive.holdings.lines(records).await?;
    let mut partitions: BTreeMap<String, BTreeMap<CrashId, Placed>> = BTreeMap::new();
    for crash in placed {
        if known.get(&record(&crash)).map(|it| &it.digest) != Some(&CrashLine::digest_of(&crash)?) {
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
            let mut lines = Vec::new();
            for crash in crashes {
                if let Some(document) = documents.remove(&crash.row.id)
                    && let Some(upload) = uploads.get(&crash.row.upload_id)
                {
                    lines.push((
                        line(archive, crash, document, upload).await?,
                        CrashLine::digest_of(crash)?,
                    ));
                }
            }
            block_in_place(|| {
                lines.into_iter().try_for_each(|(line, digest)| file.write(&line, segment, digest))
            })?;
        }
        writer.add_file(&partition, segment, file)?;
    }
    Ok(())
}

async fn line(
    archive: &Archive,
    placed: &Placed,
    document: Document,
    upload: &UploadLine,
) -> Result<CrashLine> {
    let row = &placed.row;
    Ok(CrashLine {
        crash: analyses::as_shown(archive.db(), row, document.crash, &document.upload).await?,
        bucket: BucketLabel::of(placed),
        signature_key: row.signature_key.clone(),
        revision: row.revision,
        named_frames: document.named_frames,
        occurred_at: row.occurred_at,
        received_at: row.received_at,
        case: row.case_id.clone(),
        upload: UploadLabel::of(&upload.upload),
    })
}

/// From SQL, or for a cold crash from an archive. One that is nowhere is reported.
async fn documents(archive: &Archive, crashes: &[Placed]) -> Result<Documents> {
    let mut documents = Documents::new();
    for it in
        analyses::load(archive.db(), Vec::from_iter(crashes.iter().map(|it| &it.row.id))).await?
    {
        let (crash, upload) = (document::decode(&it.document)?, it.upload_id);
        documents.insert(it.crash_id, Document { crash, upload, named_frames: it.named_frames });
    }
    let cold = |documents: &Documents| -> Vec<String> {
        crashes.iter().filter(|it| !documents.contains_key(&it.row.id)).map(record).collect()
    };
    if cold(&documents).is_empty() {
        return Ok(documents);
    }
    for source in Archive::all(&archive.transfers).await? {
        let mut files: BTreeMap<String, Vec<String>> = BTreeMap::new();
        for (record, archived) in source.holdings.lines(cold(&documents)).await? {
            files.entry(archived.file).or_default().push(record);
        }
        for (file, records) in files {
            let found = read_back(&source, &file, &records).await;
            documents.extend(source.or_report(&file, found).await?.unwrap_or_default());
        }
    }
    let lacking = crashes.iter().map(|it| &it.row.id).filter(|id| !documents.contains_key(id));
    // Those that have been removed since their rows were read are no loss.
    for row in crashes::load(archive.db(), Vec::from_iter(lacking)).await? {
        let record = Table::Crashes.record(row.id);
        let lost = Permanent("the crash is cold, and no archive has its stacks".to_owned());
        archive.or_report::<()>(&record, Err(lost.into())).await?;
    }
    Ok(documents)
}

async fn read_back(source: &Archive, file: &str, records: &[String]) -> Result<Documents> {
    let (mut lines, mut found) = (source.lines(&Object::at(file)?).await?, Documents::new());
    while let Some(chunk) = lines.chunk::<CrashLine>()? {
        for CrashLine { crash, named_frames, upload, .. } in chunk {
            if records.contains(&Table::Crashes.record(&crash.id)) {
                found.insert(crash.id.clone(), Document { crash, upload: upload.id, named_frames });
            }
        }
    }
    Ok(found)
}
