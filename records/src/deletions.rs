//! Who deleted an upload, and when. Nothing else of it is kept.

use anyhow::Result;
use crash::UploadId;
use jiff::Timestamp;
use store::{Db, Tx, Value, row, select, selected, sql};

use crate::label_key;
use crate::uploads::UploadRecord;

pub struct Deletion {
    pub at: Timestamp,
    pub actor: String,
}

selected!(Deletion, "deleted_uploads": at, actor);

/// The latest. The same file may have been sent again since.
pub async fn get(db: &Db, id: &UploadId) -> Result<Option<Deletion>> {
    select::<Deletion>("deleted_uploads WHERE id = ?").bind(id).optional(db).await
}

pub async fn add(tx: &mut Tx, uploads: &[UploadRecord], actor: &str) -> Result<()> {
    let insert = "INSERT INTO deleted_uploads (id, at, actor, customer_key) VALUES {rows}
        ON CONFLICT (id) DO UPDATE
        SET at = excluded.at, actor = excluded.actor, customer_key = excluded.customer_key";
    let rows = uploads.iter().map(|UploadRecord { upload, .. }| {
        row![&upload.id, store::now(), actor, upload.fields.customer.as_deref().map(label_key)]
    });
    tx.execute_rows(insert, rows.collect()).await
}

/// When each of those uploads that have ever been deleted last was.
pub(crate) async fn times(tx: &mut Tx, ids: Vec<Value>) -> Result<Vec<(UploadId, Timestamp)>> {
    sql("SELECT id, at FROM deleted_uploads WHERE id IN {keys}").all_in(ids, tx).await
}

/// So that an erasure finds them under the new name.
pub async fn rename_customer(db: &Db, from: &str, to: &str) -> Result<()> {
    let update = sql("UPDATE deleted_uploads SET customer_key = ? WHERE customer_key = ?");
    update.bind(label_key(to)).bind(label_key(from)).execute(db).await.map(drop)
}

/// Tells whether there were any.
pub async fn forget_customer(db: &Db, name: &str) -> Result<bool> {
    let delete = sql("DELETE FROM deleted_uploads WHERE customer_key = ?");
    Ok(delete.bind(label_key(name)).execute(db).await? > 0)
}
