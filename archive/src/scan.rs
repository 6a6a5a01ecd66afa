//! Going through every upload, oldest first, a page at a time.

use anyhow::Result;
use crash::{Upload, UploadId};
use store::uploads::{COLUMNS, UploadRecord};
use store::{Blob, Db, sql};

pub const PAGE: usize = 2000;

pub struct UploadScan {
    after: (i64, UploadId),
}

impl UploadScan {
    pub fn new() -> Self {
        Self { after: (i64::MIN, UploadId::default()) }
    }

    /// After `None`, a later call gives the uploads that have arrived since.
    pub async fn next(&mut self, db: &Db) -> Result<Option<Vec<UploadRecord>>> {
        let (time, id) = &self.after;
        let query = sql(format!(
            "SELECT {COLUMNS} FROM uploads WHERE received_at >= ? AND (received_at > ? OR id > ?)
             ORDER BY received_at, id LIMIT {PAGE}"
        ));
        let page: Vec<UploadRecord> = query.bind(*time).bind(*time).bind(id).all(db).await?;
        let Some(last) = page.last() else { return Ok(None) };
        self.after = (last.upload.received_at.as_millisecond(), last.upload.id.clone());
        Ok(Some(page))
    }
}

/// The upload's own file and its attachments.
pub fn originals(upload: &Upload) -> Vec<Blob> {
    let attachments = upload.fields.attachments.iter().map(|it| (&it.blob, it.size));
    let all = std::iter::once((&upload.blob, upload.size)).chain(attachments);
    all.map(|(hash, size)| Blob { hash: hash.clone(), size }).collect()
}
