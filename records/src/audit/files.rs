//! Stored files against their hashes and their references.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use anyhow::Result;
use crash::BlobHash;
use store::{Value, sql};

use super::{Findings, Problem};
use crate::chores::Kind::DeleteBlob;
use crate::uploads::{Scan, UploadRecord};
use crate::{Records, archives, originals};

/// Long enough for another machine to commit the row of a file that it has just stored.
const ROW_PATIENCE: Duration = Duration::from_secs(3);

impl Records {
    pub(super) async fn verify_files(&self, findings: &mut Findings) -> Result<()> {
        let mut scan = Scan::all();
        while let Some(page) = scan.next(self.db()).await? {
            let mut files = BTreeMap::new();
            for UploadRecord { upload, .. } in page {
                let attached = upload.fields.attachments.into_iter().map(|it| (it.blob, it.name));
                for (blob, name) in attached.chain([(upload.blob, upload.fields.name)]) {
                    files.insert(blob, format!("{name} of upload {}", upload.id));
                }
            }
            self.verify(files, findings).await?;
        }
        let symbols =
            sql("SELECT blob, MIN(name) FROM symbol_files WHERE blob IS NOT NULL GROUP BY blob");
        let symbols: Vec<(BlobHash, String)> = symbols.all(self.db()).await?;
        self.verify(symbols.into_iter().collect(), findings).await
    }

    async fn verify(
        &self,
        files: BTreeMap<BlobHash, String>,
        findings: &mut Findings,
    ) -> Result<()> {
        let mut absent = Vec::new();
        for (blob, name) in files {
            findings.files += 1;
            match self.blobs.verify(&blob).await? {
                Some(true) => {}
                Some(false) => findings.problems.push(Problem::Altered(blob, name)),
                None => absent.push((blob, name)),
            }
        }
        // Asked afterwards, since retention or an erasure may be running.
        let blobs = || absent.iter().map(|(blob, _)| blob);
        let archived = archives::held_anywhere(self.db(), blobs().collect()).await?;
        let needed = originals::referenced(self.db(), blobs()).await?;
        absent.retain(|(blob, _)| needed.contains(blob) && !archived.contains(blob));
        findings
            .problems
            .extend(absent.into_iter().map(|(blob, name)| Problem::Missing(blob, name)));
        Ok(())
    }

    /// Leaves out the files that are on their way in or out.
    pub(super) async fn unreferenced_files(&self) -> Result<Vec<BlobHash>> {
        let mut suspects = self.all_unreferenced().await?;
        if self.db().is_shared() && !suspects.is_empty() {
            tokio::time::sleep(ROW_PATIENCE).await;
        }
        // In the order in which a file passes through these, so that none slips between two looks.
        let mut known: HashSet<_> = self.blobs.unconfirmed()?.into_iter().collect();
        known.extend(originals::referenced(self.db(), &suspects).await?);
        let released = DeleteBlob.among(self.db(), Value::all(&suspects)).await?;
        known.extend(released.into_iter().map(BlobHash::from));
        suspects.retain(|blob| !known.contains(blob));
        let mut strays = Vec::new();
        for blob in suspects {
            if self.blobs.contains(&blob).await? {
                strays.push(blob);
            }
        }
        Ok(strays)
    }

    async fn all_unreferenced(&self) -> Result<Vec<BlobHash>> {
        let (mut unreferenced, mut token) = (Vec::new(), None);
        loop {
            let (page, next) = self.blobs.list(token).await?;
            let referenced = originals::referenced(self.db(), &page).await?;
            unreferenced.extend(page.into_iter().filter(|blob| !referenced.contains(blob)));
            token = next;
            if token.is_none() {
                return Ok(unreferenced);
            }
        }
    }

    /// Looks at every stored file, and deletes those that nothing refers to.
    pub async fn delete_all_unreferenced(&self) -> Result<()> {
        self.release_unreferenced(&self.all_unreferenced().await?).await?;
        self.delete_unreferenced().await
    }
}
