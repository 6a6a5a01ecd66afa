//! A year of made-up crashes, written through the ledger. A few buckets and customers have most.

use std::path::PathBuf;

use anyhow::Result;
use bucket::service::{CrashRow, ledger};
use bucket::{Rules, SIGNATURE_VERSION, fingerprint};
use crash::{BlobHash, BucketId, Crash, CrashId, Frame, Os, UploadId};
use jiff::Timestamp;
use store::{DataFolder, Db, Tx, document, row};

const YEAR_MILLIS: i64 = 365 * ledger::DAY_MILLIS;
const CUSTOMERS: usize = 5000;
const COMPONENTS: usize = 60;
const BATCH: usize = 10_000;
/// Pages read only the latest crashes' details, so only those get any.
const WITH_DETAILS: usize = 20_000;

pub async fn fill(data: PathBuf, crashes: usize, buckets: usize) -> Result<()> {
    let db = Db::sqlite(&DataFolder::open(&data)?.database()).await?;
    let mut tx = db.begin().await?;
    let ids = add_buckets(&mut tx, buckets).await?;
    tx.commit().await?;
    let start = store::now() - YEAR_MILLIS;
    for first in (0..crashes).step_by(BATCH) {
        let (mut rows, mut details) = (Vec::new(), Vec::new());
        for serial in first..crashes.min(first + BATCH) {
            // Every bucket gets one crash, and the rest follow Zipf's law.
            let spacing = crashes / buckets;
            let bug = if serial % spacing == 0 {
                serial / spacing % buckets
            } else {
                skewed(serial, 0, buckets)
            };
            let at =
                Timestamp::from_millisecond(start + YEAR_MILLIS * serial as i64 / crashes as i64)?;
            let mut crash = crash(serial, 24 * serial / crashes);
            let upload = UploadId::from(crash.id.to_string());
            if serial + WITH_DETAILS >= crashes {
                crash.frames = frames(bug);
                details.push(row![&crash.id, &upload, document::encode(crash.clone())?]);
            }
            rows.push(CrashRow {
                signature_key: ids[bug].clone(),
                bucket_id: ids[bug].clone(),
                case_id: (serial % 50 == 0).then(|| format!("CASE-{serial}")),
                ..CrashRow::unplaced(&crash, upload, 1, at)
            });
        }
        let mut tx = db.begin().await?;
        ledger::put(&mut tx, &rows).await?;
        let insert = "INSERT INTO analyses (crash_id, upload_id, document, revision, named_frames)
            SELECT *, 1, 0 FROM (VALUES {rows})";
        tx.execute_rows(insert, details).await?;
        tx.commit().await?;
    }
    db.close().await;
    Ok(())
}

async fn add_buckets(tx: &mut Tx, count: usize) -> Result<Vec<BucketId>> {
    let (rules, mut ids, mut buckets, mut signatures) = (Rules::default(), vec![], vec![], vec![]);
    for bug in 0..count {
        let crash = Crash { frames: frames(bug), ..Crash::default() };
        let print = fingerprint(&crash, &rules);
        let (id, features) = (print.key(), serde_json::to_string(&print.features)?);
        let line =
            |it: &Frame| Some(format!("{}!{}\n", it.module.as_ref()?, it.function.as_ref()?));
        let lines: String = crash.frames.iter().filter_map(line).collect();
        let status = if bug % 10 == 9 { "resolved" } else { "open" };
        buckets.push(row![&id, &print.signature, print.component, false, store::now(), status]);
        signatures.push(row![
            &id,
            bug + 1,
            "",
            print.signature,
            SIGNATURE_VERSION,
            &id,
            features,
            lines
        ]);
        ids.push(id);
    }
    let insert = "INSERT INTO buckets (id, signature, component, provisional, created_at, status) VALUES {rows}";
    tx.execute_rows(insert, buckets).await?;
    let insert = "INSERT INTO signatures
        (key, sequence, stamp, signature, version, bucket_id, features, frames) VALUES {rows}";
    tx.execute_rows(insert, signatures).await?;
    Ok(ids)
}

fn crash(serial: usize, release: usize) -> Crash {
    Crash {
        id: CrashId::of_dump(&BlobHash::of(&serial.to_le_bytes())),
        os: Some([Os::Windows, Os::Linux, Os::Macos][skewed(serial, 1, 3)]),
        product: Some(format!("product{}", skewed(serial, 2, 4))),
        version: Some(format!("4.{}.0", release.saturating_sub(skewed(serial, 3, 8)))),
        customer: Some(format!("Customer {}", skewed(serial, 4, CUSTOMERS))),
        reason: Some("SIGABRT".to_owned()),
        message: Some(format!("index {serial} is out of range")),
        ..Crash::default()
    }
}

fn frames(bug: usize) -> Vec<Frame> {
    let frame = |depth: usize| {
        let function = if depth < 2 { bug } else { skewed(bug, depth, 2000) };
        let module = format!("part{}", skewed(function, 0, COMPONENTS));
        let name = format!("{module}::Class{function}::method{depth}");
        Frame { module: Some(format!("lib{module}.so").into()), ..Frame::named(name) }
    };
    (0..24).map(frame).collect()
}

/// A number under `limit`, with a chance that falls as 1/n. The same arguments give the same.
fn skewed(serial: usize, draw: usize, limit: usize) -> usize {
    let hash = blake3::hash([serial, draw].map(usize::to_le_bytes).as_flattened());
    let uniform =
        f64::from(u32::from_le_bytes(*hash.as_bytes().first_chunk().unwrap())) / 2_f64.powi(32);
    ((limit + 1) as f64).powf(uniform) as usize - 1
}
