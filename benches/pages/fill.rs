//! A year of made-up crashes, written without uploads. A few buckets and customers have most.

use std::path::PathBuf;

use anyhow::Result;
use bucket::{Rules, SIGNATURE_VERSION, fingerprint};
use crash::{BlobHash, BucketId, BucketStatus, Crash, CrashId, Frame, Os, UploadId};
use jiff::Timestamp;
use records::buckets::signatures::{self, Signature, searchable_frames};
use records::buckets::{self, Bucket};
use records::crashes::{self, CrashRow};
use records::document;
use store::{DataFolder, Db, Tx, row};

const YEAR_MILLIS: i64 = 365 * 86_400_000;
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
                built_as: Default::default(),
                kind: Some(crash::Kind::Crash),
                signature_key: ids[bug].clone(),
                bucket_id: ids[bug].clone(),
                case_id: (serial % 50 == 0).then(|| format!("CASE-{serial}")),
                id: crash.id,
                upload_id: upload,
                revision: 1,
                occurred_at: at,
                received_at: at,
                product: crash.product.unwrap_or_default(),
                version: crash.version.unwrap_or_default(),
                os: crash.os.map(Os::as_str).unwrap_or_default().to_owned(),
                customer: crash.customer.unwrap_or_default(),
                reason: crash.reason,
                message: crash.message,
                sent_as: Default::default(),
            });
        }
        let mut tx = db.begin().await?;
        crashes::replace(&mut tx, &[], &rows).await?;
        let insert = "INSERT INTO analyses (crash_id, upload_id, document, revision, named_frames)
            SELECT *, 1, 0 FROM (VALUES {rows})";
        tx.execute_rows(insert, details).await?;
        tx.commit().await?;
    }
    db.close().await;
    Ok(())
}

async fn add_buckets(tx: &mut Tx, count: usize) -> Result<Vec<BucketId>> {
    let (rules, mut new, mut known_by) = (Rules::default(), Vec::new(), Vec::new());
    for bug in 0..count {
        let crash = Crash { frames: frames(bug), ..Crash::default() };
        let print = fingerprint(&crash, &rules);
        known_by.push(Signature {
            key: print.key(),
            bucket_id: print.key(),
            signature: print.signature.clone(),
            version: SIGNATURE_VERSION.into(),
            score: None,
            features: serde_json::to_string(&print.features)?,
            frames: searchable_frames(&crash),
        });
        let status = if bug % 10 == 9 { BucketStatus::Resolved } else { BucketStatus::Open };
        let bucket = Bucket::new(print.key(), print.signature, print.component, Timestamp::now());
        new.push(Bucket { status, ..bucket });
    }
    buckets::add(tx, &new).await?;
    signatures::add_unknown(tx, known_by).await?;
    Ok(new.into_iter().map(|bucket| bucket.id).collect())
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
