//! Restoring symbol files, by adding each as if it were uploaded again.

use anyhow::Result;
use records::symbols::files;
use store::Blob;
use store::jobs::Permanent;
use symbolicate::service::{Label, Symbols, Unusable};

use crate::destination::Archive;
use crate::format::{Object, SymbolsLine};

pub async fn restore(symbols: &Symbols, archive: &Archive, lines: Vec<SymbolsLine>) -> Result<()> {
    for SymbolsLine { id, blob, size, name, product, version, added_at } in lines {
        if files::get(archive.db(), &id).await?.is_none() {
            let original = Object::original(&Blob { hash: blob, size });
            let added = add(symbols, archive, &original, Label { name, product, version }).await;
            archive.or_report(&original.path, added).await?;
            files::set_date(archive.db(), &id, added_at).await?;
        }
    }
    Ok(())
}

async fn add(symbols: &Symbols, archive: &Archive, original: &Object, label: Label) -> Result<()> {
    let (_, file) = archive.fetch(original).await?;
    match symbols.add(file.path(), &label).await {
        Err(error) if error.is::<Unusable>() => Err(Permanent(error.to_string()).into()),
        outcome => outcome.map(drop),
    }
}
