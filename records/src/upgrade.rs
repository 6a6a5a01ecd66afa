//! What migration 8 needs the program for. It works in steps, and carries on after a kill.

use anyhow::Result;
use crash::CrashId;
use store::{Tx, Value, row, select, sql};

use crate::chores::Kind::{LabelCrashes, LabelUploads};
use crate::crashes::{self, Update};
use crate::uploads::{self, UploadRecord};
use crate::{Records, STEP};

/// No upload is accepted meanwhile, so the steps can be longer than a job's.
const UPLOADS_PER_STEP: usize = 16 * STEP;

impl Records {
    pub(crate) async fn upgrade(&self) -> Result<()> {
        for kind in [LabelUploads, LabelCrashes] {
            while !kind.due(self.db(), 1).await?.is_empty() {
                let mut tx = self.db().begin().await?;
                crashes::lock_for_removal(&mut tx).await?;
                let Some(chore) = kind.due(&mut tx, 1).await?.pop() else { break };
                let last = match kind {
                    LabelUploads => label_uploads(&mut tx, &chore.progress).await?,
                    _ => self.label_shared_crashes(&mut tx, &chore.progress).await?,
                };
                match last {
                    Some(last) => kind.note_progress(&mut tx, &chore.subject, &last).await?,
                    None => kind.finish(&mut tx, row![chore.subject]).await?,
                }
                tx.commit().await?;
            }
        }
        Ok(())
    }

    /// These had one set of labels, taken from any of their uploads. Gives the last that it did.
    async fn label_shared_crashes(&self, tx: &mut Tx, after: &str) -> Result<Option<String>> {
        let shared = sql("SELECT crash_id FROM reports WHERE crash_id > ?
             GROUP BY crash_id HAVING COUNT(*) > 1 ORDER BY crash_id");
        let ids: Vec<CrashId> = shared.bind(after).at_most(STEP).all(&mut *tx).await?;
        let changes = Update::begin(&mut *tx, &ids).await?.finish(tx).await?;
        self.announce(tx, changes.uploads(), Default::default()).await?;
        Ok(ids.last().map(ToString::to_string))
    }
}

/// Gives the last that it did.
async fn label_uploads(tx: &mut Tx, after: &str) -> Result<Option<String>> {
    if after.is_empty() {
        tracing::info!("upgrading the database");
    }
    let page = select::<UploadRecord>("uploads WHERE id > ? ORDER BY id").bind(after);
    let page: Vec<UploadRecord> = page.at_most(UPLOADS_PER_STEP).all(&mut *tx).await?;
    let page = Vec::from_iter(page.iter().map(|record| &record.upload));
    let label = "UPDATE uploads SET product = new.column2, version = new.column3,
            customer_key = new.column4, case_key = new.column5
        FROM (VALUES {rows}) AS new WHERE id = new.column1";
    let rows = page.iter().map(|it| [row![&it.id], uploads::label_columns(&it.fields)].concat());
    tx.execute_rows(label, rows.collect()).await?;
    uploads::refer_to_attachments(tx, &page).await?;

    // What a crash has and its sender did not say is taken to be from the file.
    let [product, version] = ["product", "version"].map(|label| {
        format!(
            "{label} = CASE WHEN (SELECT {label} FROM uploads WHERE id = reports.upload_id) IS NULL
             THEN NULLIF(COALESCE(
                 (SELECT {label} FROM crashes WHERE id = reports.crash_id),
                 (SELECT substr({label}, 1, 255) FROM analyses WHERE crash_id = reports.crash_id)
             ), '') END"
        )
    });
    let adopt = sql(format!("UPDATE reports SET {product}, {version} WHERE upload_id IN {{keys}}"));
    adopt.execute_in(Value::all(page.iter().map(|it| &it.id)), tx).await?;
    Ok(page.last().map(|upload| upload.id.to_string()))
}
