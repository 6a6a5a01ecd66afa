//! The erase job: one customer's uploads and crashes, out of the server and out of its archives.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};
use api::jobs::Erase;
use crash::{UploadId, counted};
use jiff::Timestamp;
use records::Records;
use records::erasure::{self, Customer};
use records::uploads::UploadRecord;
use serde::{Deserialize, Serialize};
use store::jobs::{Note, Permanent, Run, Step, Transfers};

use crate::destination::Archive;
use crate::purge::purge;

/// The job's checkpoint.
#[derive(Default, Serialize, Deserialize)]
struct Erased {
    uploads: u64,
    crashes: u64,
    /// Whether an archive has had lines of theirs.
    #[serde(default)]
    was_archived: bool,
}

pub fn check(erase: &Erase) -> Result<()> {
    ensure!(!records::label_key(&erase.customer).is_empty(), "name the customer to erase");
    Ok(())
}

pub async fn run(erase: Erase, records: &Records, transfers: Transfers) -> Result<()> {
    let run = &transfers.run;
    if erase.dry_run {
        return preview(run, &Customer::new(&erase.customer, Timestamp::now())).await;
    }
    // A restore would bring back what has just been taken away.
    run.wait_for_earlier("restore").await?;
    let customer = Customer::new(&erase.customer, Timestamp::now());
    let mut erased = run.checkpoint::<Erased>().await?;
    let (uploads, bytes) = customer.totals(run.db()).await?;
    run.set_remaining(uploads, bytes).await?;
    remove_uploads(records, run, &customer, &mut erased).await?;
    erased.crashes += records.forget_traces(&customer).await?;
    let had_deleted = records::deletions::forget_customer(run.db(), &erase.customer).await?;
    records.delete_unreferenced().await?;
    records.scrub().await?;

    for archive in Archive::all(&transfers).await? {
        let purged = purge(&archive, Some(&customer)).await;
        erased.was_archived |= archive.or_report("", purged).await?.unwrap_or(false);
        let mut tx = run.db().begin().await?;
        run.set_checkpoint(&mut tx, &erased).await?;
        tx.commit().await?;
    }
    let Erased { uploads, crashes, was_archived } = erased;
    let earlier = erasure::remembered(run.db()).await?;
    if uploads + crashes == 0
        && !was_archived
        && !had_deleted
        && !earlier.iter().any(|it| it.is(Some(&erase.customer)))
    {
        let name = erase.customer.trim();
        bail!(Permanent(format!(
            "there is no customer `{name}` here or in the archives; nothing was erased"
        )));
    }
    run.summarize(format!(
        "erased {} and {}",
        counted(uploads, "upload"),
        counted(crashes, "crash")
    ))
    .await
}

async fn remove_uploads(
    records: &Records,
    run: &Run,
    customer: &Customer,
    erased: &mut Erased,
) -> Result<()> {
    // A large log takes many steps, and asking about all of its crashes at each would be quadratic.
    let mut cleared = HashSet::new();
    while let theirs = customer.uploads(run.db(), &UploadId::default()).await?
        && !theirs.is_empty()
    {
        // These go first, since only the customer's own uploads lead to them.
        let unasked = theirs.iter().filter(|it| !cleared.contains(&it.upload.id));
        let nameless =
            customer.nameless_uploads(run.db(), &Vec::from_iter(unasked.cloned())).await?;
        if nameless.is_empty() {
            cleared = theirs.iter().map(|it| it.upload.id.clone()).collect();
        }
        let next = if nameless.is_empty() { theirs } else { nameless };
        let mut tx = run.db().begin().await?;
        let removed = records.remove_uploads(&mut tx, &next).await?;
        let objects = removed.uploads.len() as u64;
        let bytes = removed.uploads.iter().map(|record| record.upload.size).sum();
        erased.uploads += objects;
        erased.crashes += customer.crashes_lost(&removed.crashes);
        run.save(&mut tx, Step { objects, bytes, ..Step::default() }).await?;
        run.set_checkpoint(&mut tx, erased).await?;
        tx.commit().await?;
    }
    Ok(())
}

async fn preview(run: &Run, customer: &Customer) -> Result<()> {
    run.forget_progress().await?;
    let (mut after, mut listed) = (UploadId::default(), HashSet::new());
    while let theirs = customer.uploads(run.db(), &after).await?
        && let Some(last) = theirs.last()
    {
        after = last.upload.id.clone();
        let nameless = customer.nameless_uploads(run.db(), &theirs).await?;
        let mut step = Step::default();
        for UploadRecord { upload, .. } in theirs.into_iter().chain(nameless) {
            if listed.insert(upload.id.clone()) {
                (step.objects, step.bytes) = (step.objects + 1, step.bytes + upload.size);
                let object = format!("{} ({})", upload.fields.name, upload.id);
                step.notes.push(Note::finding(object, "would be erased"));
            }
        }
        run.report(step).await?;
    }
    run.summarize(format!("would erase {}", counted(listed.len() as u64, "upload"))).await
}
