//! Restoring the records of uploads.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, ensure};
use crash::{Lane, PROCESSED, Processed, UploadEvent, UploadState};
use store::jobs::Permanent;
use store::{Value, row, sql, uploads};

use crate::format::UploadLine;
use crate::{Jobs, scan};

/// An upload that was still queued when it was archived is queued again.
pub async fn restore(jobs: &Jobs, lines: Vec<UploadLine>) -> Result<()> {
    let mut lines: BTreeMap<_, _> =
        lines.into_iter().map(|it| (it.upload.id.clone(), it)).collect();
    for (id, line) in &lines {
        let sound = scan::originals(&line.upload).iter().all(|blob| blob.hash.is_well_formed());
        ensure!(sound && line.revision > 0, Permanent(format!("the upload {id} is damaged")));
    }
    let mut tx = jobs.db().begin().await?;
    let known = uploads::load(&mut tx, Value::all(lines.keys())).await?;
    let known: HashMap<_, _> = known.into_iter().map(|it| (it.upload.id, it.revision)).collect();
    lines.retain(|id, line| known.get(id).is_none_or(|revision| *revision < line.revision));
    let records: Vec<_> = lines.values().map(|line| &line.upload).collect();
    uploads::insert(&mut tx, &records).await?;

    let (mut states, mut links) = (Vec::new(), Vec::new());
    let (mut queued, mut processed) = (Vec::new(), Vec::new());
    for (id, UploadLine { revision, state, error, crashes, .. }) in &lines {
        let is_queued = *state == UploadState::Queued;
        let analyzed = revision - i64::from(is_queued);
        states.push(row![id, *revision, analyzed, state.as_str(), error.as_ref()]);
        links.extend(crashes.iter().enumerate().map(|(place, crash)| row![id, place, crash]));
        match is_queued {
            true => queued.push(UploadEvent { upload: id.clone(), revision: *revision }),
            false => processed.push(Processed::Upload { upload: id.clone() }),
        }
    }
    let update = "UPDATE uploads SET revision = archived.column2, analyzed = archived.column3,
            state = archived.column4, error = archived.column5
        FROM (VALUES {rows}) AS archived WHERE id = archived.column1";
    tx.execute_rows(update, states).await?;
    let unlink = sql("DELETE FROM upload_crashes WHERE upload_id IN {keys}");
    unlink.execute_in(Value::all(lines.keys()), &mut tx).await?;
    let link = "INSERT INTO upload_crashes (upload_id, position, crash_id) VALUES {rows}";
    tx.execute_rows(link, links).await?;
    jobs.streams.publish(&mut tx, Lane::Bulk.uploads(), &queued).await?;
    jobs.streams.publish(&mut tx, PROCESSED, &processed).await?;
    tx.commit().await
}
