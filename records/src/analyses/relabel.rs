//! Keeping the labels in documents in step with corrected uploads.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use crash::{Crash, CrashId};
use store::{Tx, row};

use super::{Analysis, load};
use crate::{STEP, document, reports, uploads};

/// Gives each of the crashes' documents the present labels of the upload that it was read from.
pub(crate) async fn relabel(tx: &mut Tx, crashes: &[CrashId]) -> Result<()> {
    for crashes in crashes.chunks(STEP) {
        let analyses = load(&mut *tx, crashes).await?;
        let ids = BTreeSet::from_iter(analyses.iter().map(|it| it.upload_id.clone()));
        let records = uploads::load(&mut *tx, &ids).await?.into_iter();
        let fields: HashMap<_, _> = records.map(|it| (it.upload.id, it.upload.fields)).collect();
        let mut rows = Vec::new();
        for Analysis { crash_id, upload_id, document, .. } in analyses {
            let Some(fields) = fields.get(&upload_id) else { continue };
            let before = document::decode(&document)?;
            let mut crash = before.clone();
            let details = reports::details(&mut *tx, &upload_id, &crash_id).await?;
            details.take_over(&mut crash, Some(fields), fields);
            let crash = Crash { source: before.source.clone(), ..crash };
            if crash != before {
                rows.push(row![crash_id, document::encode(crash)?]);
            }
        }
        let update = "UPDATE analyses SET document = new.column2,
                product = NULL, version = NULL, customer = NULL
            FROM (VALUES {rows}) AS new WHERE crash_id = new.column1";
        tx.execute_rows(update, rows).await?;
    }
    Ok(())
}
