//! Copying uploads, attachments and symbol files to an archive, each once.

use std::collections::BTreeSet;

use anyhow::Result;
use futures_util::stream::{StreamExt, TryStreamExt, iter};
use records::originals;
use store::BlobMissing;
use store::jobs::Step;

use super::Exporter;
use crate::CONCURRENCY;
use crate::format::Object;

#[derive(Default)]
pub struct Stored {
    pub written: BTreeSet<Object>,
    /// Those that this server no longer has. Each is reported as a failure.
    pub lost: BTreeSet<Object>,
}

impl Exporter {
    /// Counts the originals to come, which is where the time goes.
    pub(super) async fn estimate(&self) -> Result<()> {
        let (objects, bytes) = self.archive.holdings.lacking_originals().await?;
        self.archive.run().set_remaining(objects, bytes).await
    }

    pub(super) async fn store_originals(&self, mut originals: BTreeSet<Object>) -> Result<Stored> {
        let held = self
            .archive
            .holdings
            .held(Vec::from_iter(originals.iter().map(|it| &it.blake3)))
            .await?;
        originals.retain(|original| !held.contains(&original.blake3));
        let copies = iter(originals).map(|original| async move {
            let copied = self.store_original(&original).await?;
            anyhow::Ok((original, copied))
        });
        let copies: Vec<_> = copies.buffer_unordered(CONCURRENCY).try_collect().await?;
        let mut stored = Stored::default();
        for (original, copied) in copies {
            let list = if copied { &mut stored.written } else { &mut stored.lost };
            list.insert(original);
        }
        Ok(stored)
    }

    async fn store_original(&self, original: &Object) -> Result<bool> {
        let (archive, transfers) = (&self.archive, &self.archive.transfers);
        let url = archive.url.join(&original.path);
        let copy = || async {
            let path = self.records.original(&original.blake3).await?;
            transfers.upload(&url, &path, self.class.clone()).await
        };
        match copy().await {
            Ok(()) => {}
            // We may only have lost track of it.
            Err(error) if error.is::<BlobMissing>() && archive.fetch(original).await.is_ok() => {}
            // Its upload has been removed since the lines were read.
            Err(_) if originals::referenced(archive.db(), [&original.blake3]).await?.is_empty() => {
                return Ok(false);
            }
            Err(error) => {
                return archive.or_report::<()>(&original.path, Err(error)).await.map(|_| false);
            }
        }
        let mut tx = archive.db().begin().await?;
        let step = Step { objects: 1, bytes: original.size, ..Step::default() };
        archive.run().save(&mut tx, Step { mended: vec![url.to_string()], ..step }).await?;
        archive.remember(&mut tx, std::slice::from_ref(original)).await?;
        tx.commit().await.map(|()| true)
    }
}
