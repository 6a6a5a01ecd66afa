//! Verifying an installation: files against their hashes, and counts against crashes.

use std::collections::BTreeMap;

use anyhow::Result;
use crash::{BlobHash, UploadId};
use store::uploads::{self, UploadRecord};
use store::{Blobs, Db, counters, sql};

const PAGE: usize = 512;

#[derive(Default)]
pub struct Findings {
    pub files: usize,
    /// One sentence each.
    pub problems: Vec<String>,
}

/// Only reads, and may run beside a server.
pub async fn check(db: &Db, blobs: &Blobs) -> Result<Findings> {
    let mut findings = Findings::default();
    if !db.is_shared() {
        let damage: Vec<String> = sql("PRAGMA integrity_check(20)").all(db).await?;
        let damage = damage.into_iter().filter(|line| line != "ok");
        findings.problems.extend(damage.map(|line| format!("the database is damaged: {line}")));
    }
    findings.problems.extend(bucket::service::audit(db).await?);
    let (counted, stored): (i64, i64) = sql(
        "SELECT COALESCE((SELECT value FROM counters WHERE name = ?), 0), COUNT(*) FROM uploads",
    )
    .bind(counters::UPLOADS)
    .one(db)
    .await?;
    if counted != stored {
        findings.problems.push(format!("{counted} uploads are counted, but {stored} are stored"));
    }

    let mut after = UploadId::default();
    loop {
        let columns = uploads::COLUMNS;
        let page =
            sql(format!("SELECT {columns} FROM uploads WHERE id > ? ORDER BY id LIMIT {PAGE}"));
        let page: Vec<UploadRecord> = page.bind(&after).all(db).await?;
        let Some(last) = page.last() else { break };
        after = last.upload.id.clone();
        let mut files = BTreeMap::new();
        for UploadRecord { upload, .. } in page {
            let attached = upload.fields.attachments.into_iter().map(|it| (it.blob, it.name));
            for (blob, name) in attached.chain([(upload.blob, upload.fields.name)]) {
                files.insert(blob, format!("{name} of upload {}", upload.id));
            }
        }
        findings.verify(db, blobs, files).await?;
    }
    let symbols =
        sql("SELECT blob, MIN(name) FROM symbol_files WHERE blob IS NOT NULL GROUP BY blob");
    let symbols: Vec<(BlobHash, String)> = symbols.all(db).await?;
    findings.verify(db, blobs, symbols.into_iter().collect()).await?;
    Ok(findings)
}

impl Findings {
    async fn verify(
        &mut self,
        db: &Db,
        blobs: &Blobs,
        files: BTreeMap<BlobHash, String>,
    ) -> Result<()> {
        for (blob, name) in files {
            self.files += 1;
            let archived =
                sql("SELECT EXISTS (SELECT 1 FROM archived_blobs WHERE blob = ?)").bind(&blob);
            let fault = match blobs.verify(&blob).await? {
                Some(true) => continue,
                Some(false) => "does not match its hash",
                None if archived.one(db).await? => continue,
                None => "is missing",
            };
            self.problems.push(format!("the file {name} (blob {blob}) {fault}"));
        }
        Ok(())
    }
}
