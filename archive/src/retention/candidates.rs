//! Finding what is still local, and need not be for any upload that has it.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use anyhow::Result;
use crash::{BlobHash, CrashId, UploadId};
use futures_util::stream::{StreamExt, TryStreamExt, iter};
use records::uploads::{self, Scan, UploadRecord};
use records::{Records, analyses, originals, reports};
use store::Blobs;

use super::judge::{Judge, Verdict};
use super::policy::Tier;
use crate::CONCURRENCY;

/// An original, or a crash's document.
pub struct Candidate<Id> {
    pub id: Id,
    pub size: u64,
    /// For people: the name of its upload.
    pub name: String,
    /// The uploads that have it.
    pub uploads: Vec<UploadId>,
}

#[derive(Default)]
pub struct Candidates {
    pub originals: Vec<Candidate<BlobHash>>,
    pub documents: Vec<Candidate<CrashId>>,
}

impl Candidates {
    /// What several uploads have is found only on the page of the one with the lowest id.
    pub async fn among(
        records: &Records,
        judge: &mut Judge,
        page: Vec<UploadRecord>,
    ) -> Result<Self> {
        let (db, mut needs) = (records.db(), Needs::default());
        let (mut files, mut crashes) = (BTreeMap::new(), BTreeMap::new());
        let mut judged = BTreeSet::new();
        for verdict in judge.judge(db, page).await? {
            needs.add(&verdict);
            let Verdict { upload, tier, crashes: tiers } = verdict;
            let name = &upload.fields.name;
            for blob in uploads::files_of(&upload).into_iter().filter(|_| tier != Tier::Hot) {
                files.entry(blob.hash).or_insert_with(|| (blob.size, name.clone()));
            }
            for (id, _) in tiers.into_iter().filter(|(_, tier)| *tier == Tier::Cold) {
                crashes.entry(id).or_insert_with(|| name.clone());
            }
            judged.insert(upload.id);
        }

        let mut all = Self::default();
        let is_ours =
            |uploads: &Vec<UploadId>| uploads.iter().min().is_some_and(|id| judged.contains(id));
        let mut references = originals::references(db, files.keys()).await?;
        for (id, (size, name)) in files {
            // The same bytes can be a symbol file too, which is no upload.
            let uploads: Option<Vec<_>> = references.remove(&id).into_iter().flatten().collect();
            all.originals.extend(uploads.filter(is_ours).map(|uploads| Candidate {
                id,
                size,
                name,
                uploads,
            }));
        }
        let ids = Vec::from_iter(crashes.keys().cloned());
        let (sizes, mut senders) =
            (analyses::sizes(db, &ids).await?, reports::uploads_with(db, &ids).await?);
        for (id, name) in crashes {
            if let Some((&size, uploads)) = sizes.get(&id).zip(senders.remove(&id).filter(is_ours))
            {
                all.documents.push(Candidate { id, size, name, uploads });
            }
        }

        let others = all
            .originals
            .iter()
            .map(|it| &it.uploads)
            .chain(all.documents.iter().map(|it| &it.uploads));
        let others = Vec::from_iter(&BTreeSet::from_iter(others.flatten().cloned()) - &judged);
        for ids in others.chunks(Scan::PAGE) {
            judge
                .judge(db, uploads::load(db, ids).await?)
                .await?
                .iter()
                .for_each(|it| needs.add(it));
        }
        all.originals.retain(|it| !needs.originals.contains(&it.id));
        all.documents.retain(|it| !needs.documents.contains(&it.id));
        all.originals = only_local(records.blobs(), all.originals).await?;
        Ok(all)
    }

    /// How many there are, and their bytes.
    pub fn totals(&self) -> (u64, u64) {
        let sizes =
            self.originals.iter().map(|it| it.size).chain(self.documents.iter().map(|it| it.size));
        sizes.fold((0, 0), |(count, bytes), size| (count + 1, bytes + size))
    }
}

/// What some uploads keep on the server.
#[derive(Default)]
struct Needs {
    originals: HashSet<BlobHash>,
    documents: HashSet<CrashId>,
}

impl Needs {
    fn add(&mut self, Verdict { upload, tier, crashes }: &Verdict) {
        if *tier == Tier::Hot {
            self.originals.extend(uploads::files_of(upload).into_iter().map(|blob| blob.hash));
        }
        let kept = crashes.iter().filter(|(_, tier)| *tier != Tier::Cold);
        self.documents.extend(kept.map(|(id, _)| id.clone()));
    }
}

async fn only_local(
    blobs: &Blobs,
    all: Vec<Candidate<BlobHash>>,
) -> Result<Vec<Candidate<BlobHash>>> {
    let look = |it: Candidate<BlobHash>| async move {
        anyhow::Ok(blobs.contains(&it.id).await?.then_some(it))
    };
    let local: Vec<_> = iter(all).map(look).buffered(CONCURRENCY).try_collect().await?;
    Ok(local.into_iter().flatten().collect())
}
