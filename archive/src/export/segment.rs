//! Making one segment out of whatever has changed among some uploads and buckets.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use crash::{BucketId, Processed, UploadId};
use records::archives::Placed;
use records::{reports, uploads};
use store::Blob;
use tokio::task::block_in_place;

use super::{Exporter, crashes, lines};
use crate::format::{Line, Object, SymbolsLine, UploadLine, digest};
use crate::writer::Writer;

/// Bounds a segment's memory where each upload is a log of many crashes.
const MOST_CRASHES: u64 = 20_000;

/// Where to look for changes.
#[derive(Default)]
pub struct Changes {
    pub uploads: Vec<UploadId>,
    pub buckets: Vec<BucketId>,
    pub symbols: Vec<SymbolsLine>,
}

impl Changes {
    pub fn of(events: &[Processed]) -> Self {
        let mut changes = Self::default();
        for event in events {
            match event {
                Processed::Upload { upload } => changes.uploads.push(upload.clone()),
                Processed::Bucket { bucket } => changes.buckets.push(bucket.clone()),
            }
        }
        changes.uploads.sort();
        changes.uploads.dedup();
        changes
    }
}

impl Exporter {
    pub(super) async fn export(&self, changes: Changes) -> Result<()> {
        let counts = reports::counts(self.archive.db(), &changes.uploads).await?;
        let (mut uploads, mut crashes) = (Vec::new(), 0);
        for upload in changes.uploads {
            if crashes >= MOST_CRASHES {
                let uploads = std::mem::take(&mut uploads);
                self.write_segment(Changes { uploads, ..Changes::default() }).await?;
                crashes = 0;
            }
            crashes += counts.get(&upload).unwrap_or(&0);
            uploads.push(upload);
        }
        self.write_segment(Changes { uploads, ..changes }).await
    }

    /// SQL is read while the archive is ours, so that nothing erased is written after its erasure.
    async fn write_segment(&self, changes: Changes) -> Result<()> {
        let (archive, db) = (&self.archive, self.archive.db());
        let mut writer = Writer::open(archive).await?;
        let uploads = lines::upload_lines(db, &changes.uploads).await?;
        let placed = Placed::of_uploads(db, &changes.uploads).await?;
        // After the crashes, so that every signature that they name is there.
        let mut buckets = changes.buckets;
        buckets.extend(placed.iter().flat_map(|it| [it.home.clone(), it.row.bucket_id.clone()]));
        let buckets = lines::bucket_lines(db, buckets).await?;

        crashes::write(archive, &mut writer, placed, &uploads).await?;
        let stored = self.store_originals(originals(&uploads, &changes.symbols)).await?;
        let uploads = lines::changed(archive, uploads).await?;
        add_lines(&mut writer, &uploads)?;
        let buckets = lines::changed(archive, buckets).await?;
        add_lines(&mut writer, &buckets)?;
        let symbols = lines::changed(archive, changes.symbols).await?;
        add_lines(&mut writer, &symbols)?;
        let rules = lines::new_rules(archive).await?;
        add_lines(&mut writer, &rules)?;

        let named = &originals(&uploads, &symbols) - &stored.lost;
        writer.manifest.originals = named.union(&stored.written).cloned().collect();
        writer.finish().await
    }
}

fn originals(uploads: &[UploadLine], symbols: &[SymbolsLine]) -> BTreeSet<Object> {
    let symbols = symbols.iter().map(|line| Blob { hash: line.blob.clone(), size: line.size });
    let uploads = uploads.iter().flat_map(|line| uploads::files_of(&line.upload));
    uploads.chain(symbols).map(|blob| Object::original(&blob)).collect()
}

fn add_lines<L: Line>(writer: &mut Writer<'_>, lines: &[L]) -> Result<()> {
    let mut partitions: BTreeMap<String, Vec<&L>> = BTreeMap::new();
    for line in lines {
        partitions.entry(L::TABLE.partition(line.time())).or_default().push(line);
    }
    let segment = writer.manifest.segment;
    block_in_place(|| {
        for (partition, mut lines) in partitions {
            lines.sort_by(|a, b| a.id().cmp(b.id()));
            let mut file = writer.new_file()?;
            for line in lines {
                file.write(line, segment, digest(line)?)?;
            }
            writer.add_file(&partition, segment, file)?;
        }
        Ok(())
    })
}
