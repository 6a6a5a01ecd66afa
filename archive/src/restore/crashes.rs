//! Restoring crashes as they were analysed and placed, with no need for symbols or originals.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use anyhow::Result;
use bucket::service::{CrashRow, Lineage, ledger};
use crash::{BucketId, CrashId, PROCESSED, Processed, UploadId};
use store::{Tx, Value, document, row, sql};
use symbolicate::service::GapCounts;
use tokio::task::block_in_place;

use crate::Jobs;
use crate::format::CrashLine;

/// Each line with its encoded document.
type Chunk = BTreeMap<CrashId, (CrashLine, Vec<u8>)>;

pub async fn restore(jobs: &Jobs, lines: Vec<CrashLine>) -> Result<()> {
    // A crash that a later revision of its upload no longer has is gone.
    let uploads: BTreeSet<_> = lines.iter().map(|line| &line.upload.id).collect();
    let links = sql("SELECT upload_id, crash_id FROM upload_crashes WHERE upload_id IN {keys}");
    let links: Vec<(UploadId, CrashId)> = links.all_in(Value::all(uploads), jobs.db()).await?;
    let links = BTreeSet::from_iter(links);
    let mut chunk = block_in_place(|| {
        let linked =
            |line: &CrashLine| links.contains(&(line.upload.id.clone(), line.crash.id.clone()));
        let encode = |line: CrashLine| {
            let document = document::encode(line.crash.clone())?;
            Ok((line.crash.id.clone(), (line, document)))
        };
        lines.into_iter().filter(linked).map(encode).collect::<Result<Chunk>>()
    })?;

    let mut tx = jobs.db().begin().await?;
    ledger::lock(&mut tx).await?;
    let placed = CrashRow::load(&mut tx, Value::all(chunk.keys())).await?;
    let placed: HashMap<_, _> = placed.into_iter().map(|row| (row.id, row.revision)).collect();
    chunk.retain(|id, (line, _)| placed.get(id).is_none_or(|placed| *placed <= line.revision));
    // A crash that is cold here gets its document back, and stays where it is counted.
    save_analyses(&mut tx, &chunk).await?;
    chunk.retain(|id, (line, _)| placed.get(id) != Some(&line.revision));
    let rows = place(&mut tx, &chunk).await?;
    ledger::put(&mut tx, &rows).await?;

    let uploads: BTreeSet<_> = rows.into_iter().map(|row| row.upload_id).collect();
    let events: Vec<_> = uploads.into_iter().map(|upload| Processed::Upload { upload }).collect();
    jobs.streams.publish(&mut tx, PROCESSED, &events).await?;
    tx.commit().await
}

async fn save_analyses(tx: &mut Tx, chunk: &Chunk) -> Result<()> {
    // An update, because that locks the rows in both databases.
    let known = sql("UPDATE analyses SET revision = revision WHERE crash_id IN {keys}
         RETURNING crash_id, revision, gap_id");
    let known: Vec<(CrashId, i64, Option<String>)> =
        known.all_in(Value::all(chunk.keys()), &mut *tx).await?;
    let mut known: HashMap<_, _> =
        known.into_iter().map(|(id, revision, gap)| (id, (revision, gap))).collect();
    let (mut gaps, mut outdated, mut rows) = (GapCounts::default(), Vec::new(), Vec::new());
    for (id, (line, document)) in chunk {
        match known.remove(id) {
            Some((revision, _)) if revision >= line.revision => continue,
            Some((_, gap)) => {
                gaps.remove(gap);
                outdated.push(Value::from(id));
            }
            None => {}
        }
        let CrashLine { crash, upload, revision, named_frames, .. } = line;
        let mut row = row![id, &upload.id, *revision, *named_frames, gaps.add_crash(crash)];
        row.extend(Value::all(
            [&crash.product, &crash.version, &crash.customer].map(Option::as_ref),
        ));
        row.push(document.as_slice().into());
        rows.push(row);
    }
    sql("DELETE FROM analyses WHERE crash_id IN {keys}").execute_in(outdated, tx).await?;
    let insert = "INSERT INTO analyses
        (crash_id, upload_id, revision, named_frames, gap_id, product, version, customer, document)
        VALUES {rows}";
    tx.execute_rows(insert, rows).await?;
    gaps.save(tx).await
}

/// The bucket follows from the signature, since there may have been merges after the line.
async fn place(tx: &mut Tx, chunk: &Chunk) -> Result<Vec<CrashRow>> {
    let keys: BTreeSet<_> = chunk.values().map(|(line, _)| &line.signature_key).collect();
    let homes = sql("SELECT key, bucket_id FROM signatures WHERE key IN {keys}");
    let homes: Vec<(BucketId, BucketId)> = homes.all_in(Value::all(keys), &mut *tx).await?;
    let mut homes = HashMap::<_, _>::from_iter(homes);

    // Where a file of buckets is damaged, the crashes' own labels stand in for it.
    let mut stand_ins = Vec::new();
    for (CrashLine { signature_key, bucket, received_at, .. }, _) in chunk.values() {
        homes.entry(signature_key.clone()).or_insert_with(|| {
            let (id, owner) = (&bucket.id, None::<String>);
            stand_ins.push(row![
                id,
                &bucket.signature,
                &bucket.component,
                owner,
                false,
                *received_at
            ]);
            id.clone()
        });
    }
    tx.execute_rows(super::buckets::INSERT, stand_ins).await?;

    let ids = homes.values().cloned().collect();
    let lineage = Lineage::load(tx, ids).await?;
    let rows = chunk.values().map(|(line, _)| {
        let root = homes.get(&line.signature_key).and_then(|home| lineage.root(home));
        CrashRow {
            signature_key: line.signature_key.clone(),
            bucket_id: root.map_or(&line.bucket.id, |root| &root.id).clone(),
            occurred_at: line.occurred_at,
            case_id: line.case.clone(),
            ..CrashRow::unplaced(
                &line.crash,
                line.upload.id.clone(),
                line.revision,
                line.received_at,
            )
        }
    });
    Ok(rows.collect())
}
