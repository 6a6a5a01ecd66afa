//! Taking a customer out of an archive: one segment replaces each file that has their lines.

use std::collections::BTreeSet;

use anyhow::Result;
use crash::{BlobHash, UploadId};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use store::Blob;
use store::jobs::{Permanent, Step};

use crate::destination::Archive;
use crate::format::{Object, SymbolsLine, Table, UploadLine};
use crate::scan;
use crate::writer::Writer;

/// The part of a crash's line that says whose it is.
#[derive(Deserialize)]
struct CrashOwner {
    customer: Option<String>,
    upload: UploadRef,
}

#[derive(Deserialize)]
struct UploadRef {
    id: UploadId,
}

/// `deleted` are the originals that went from the server. A line may not name them yet.
pub async fn erase(archive: &Archive, customer: &str, deleted: &BTreeSet<BlobHash>) -> Result<()> {
    let mut writer = Writer::open(archive).await?.abort_unfinished_uploads().await?;
    let files = match &writer.head {
        Some(head) => archive.walk(head).files().await?,
        None => Vec::new(),
    };
    let of = |table| files.iter().filter(|file| file.is_in(table)).cloned().collect::<Vec<_>>();
    let (crash_files, upload_files) = (of(Table::Crashes), of(Table::Uploads));
    let theirs = |name: &Option<String>| name.as_deref() == Some(customer);

    let mut suspects = BTreeSet::new();
    read(archive, &crash_files, |crash: CrashOwner| {
        suspects.extend(theirs(&crash.customer).then_some(crash.upload.id));
    })
    .await?;
    let deleted = deleted.iter().map(original).collect();
    let mut originals = archive.held(&deleted).await?;
    let mut uploads = BTreeSet::new();
    rewrite(archive, &mut writer, &upload_files, |UploadLine { upload, .. }| {
        let name = &upload.fields.customer;
        let erased = theirs(name) || name.is_none() && suspects.contains(&upload.id);
        if erased {
            originals.extend(scan::originals(&upload).into_iter().map(|blob| blob.hash));
            uploads.insert(upload.id);
        }
        erased
    })
    .await?;
    let erased = |crash: CrashOwner| theirs(&crash.customer) || uploads.contains(&crash.upload.id);
    rewrite(archive, &mut writer, &crash_files, erased).await?;

    read(archive, &upload_files, |UploadLine { upload, .. }| {
        for blob in scan::originals(&upload).iter().filter(|_| !uploads.contains(&upload.id)) {
            originals.remove(&blob.hash);
        }
    })
    .await?;
    read(archive, &of(Table::Symbols), |line: SymbolsLine| _ = originals.remove(&line.blob))
        .await?;
    writer.manifest.removed.extend(originals.iter().map(|hash| original(hash).path));
    writer.manifest.removed.sort();
    writer.finish().await
}

fn original(hash: &BlobHash) -> Object {
    Object::original(&Blob { hash: hash.clone(), size: 0 })
}

/// Here and in [`rewrite`], a file that cannot be read is reported and stays as it is.
async fn read<T: DeserializeOwned>(
    archive: &Archive,
    files: &[Object],
    mut look: impl FnMut(T),
) -> Result<()> {
    for file in files {
        let read_file = async {
            let mut lines = archive.lines(file).await?;
            while let Some(chunk) = lines.chunk()? {
                chunk.into_iter().for_each(&mut look);
            }
            archive.run().report(Step::default()).await
        };
        archive.or_report(&file.path, read_file.await).await?;
    }
    Ok(())
}

async fn rewrite<T: DeserializeOwned>(
    archive: &Archive,
    writer: &mut Writer<'_>,
    files: &[Object],
    mut is_erased: impl FnMut(T) -> bool,
) -> Result<()> {
    let damaged = |error| Permanent(format!("a line is damaged: {error}"));
    for file in files {
        let rewrite_file = async {
            let (mut lines, mut kept) = (archive.lines(file).await?, writer.new_file()?);
            let mut changed = false;
            while let Some(chunk) = lines.chunk::<Box<RawValue>>()? {
                for json in chunk.iter().map(|line| line.get()) {
                    match is_erased(serde_json::from_str(json).map_err(damaged)?) {
                        true => changed = true,
                        false => kept
                            .copy(json.as_bytes(), serde_json::from_str(json).map_err(damaged)?)?,
                    }
                }
            }
            if changed {
                let (partition, segment) = file.place();
                writer.add_file(partition, segment, kept)?;
                writer.manifest.removed.push(file.path.clone());
            }
            archive.run().report(Step::default()).await
        };
        archive.or_report(&file.path, rewrite_file.await).await?;
    }
    Ok(())
}
