//! Restoring symbol files, by adding each as if it were uploaded again.

use anyhow::Result;
use store::jobs::Permanent;
use store::{Blob, sql};
use symbolicate::service::{Label, Unusable};

use crate::Jobs;
use crate::destination::Archive;
use crate::format::{Object, SymbolsLine};

pub async fn restore(jobs: &Jobs, archive: &Archive, lines: Vec<SymbolsLine>) -> Result<()> {
    for SymbolsLine { id, blob, size, name, product, version, added_at } in lines {
        let known = sql("SELECT EXISTS (SELECT 1 FROM symbol_files WHERE id = ?)").bind(&id);
        if !known.one::<bool>(jobs.db()).await? {
            let original = Object::original(&Blob { hash: blob, size });
            let added = add(jobs, archive, &original, Label { name, product, version }).await;
            archive.or_report(&original.path, added).await?;
            // Of two files for one build the newer is used, so the date matters.
            let date = sql("UPDATE symbol_files SET added_at = ? WHERE id = ?");
            date.bind(added_at).bind(id).execute(jobs.db()).await?;
        }
    }
    Ok(())
}

async fn add(jobs: &Jobs, archive: &Archive, original: &Object, label: Label) -> Result<()> {
    let (_, file) = archive.fetch(original).await?;
    match jobs.symbols.add(file.path(), &label).await {
        Err(error) if error.is::<Unusable>() => Err(Permanent(error.to_string()).into()),
        outcome => outcome.map(drop),
    }
}
