//! The kinds of crash inside one bucket, by which a mixed bucket shows.

use std::collections::HashMap;

use anyhow::Result;
use api::buckets::VariantView;
use crash::{BucketId, CrashId};
use records::{analyses, crashes, document};
use store::Target;

use super::Buckets;
use crate::variant::Variant;

/// The variants are those of so many of a bucket's latest crashes.
pub const VARIANT_SAMPLE: usize = 200;
/// Callers further out differ too often to tell bugs apart at a glance.
const FRAMES: usize = 4;

impl Buckets {
    /// The most frequent first.
    pub async fn variants(&self, id: &BucketId) -> Result<Vec<VariantView>> {
        let ids = crashes::latest_with_details(self.db(), id, VARIANT_SAMPLE).await?;
        let mut views = Vec::<VariantView>::new();
        for Variant { id, cause, wording, mut frames, .. } in
            load_variants(self.db().into(), &ids).await?
        {
            frames.truncate(FRAMES);
            let [cause, message] = [cause, wording].map(|it| Some(it).filter(|it| !it.is_empty()));
            let is_like = |it: &&mut VariantView| {
                (&it.cause, &it.message, &it.frames) == (&cause, &message, &frames)
            };
            match views.iter_mut().find(is_like) {
                Some(view) => view.crashes.push(id),
                None => views.push(VariantView { cause, message, frames, crashes: vec![id] }),
            }
        }
        views.sort_by_key(|view| std::cmp::Reverse(view.crashes.len()));
        Ok(views)
    }
}

/// One for each of `ids`.
pub(super) async fn load_variants(target: Target<'_>, ids: &[CrashId]) -> Result<Vec<Variant>> {
    let (stored, ids) = (analyses::load(target, ids).await?, ids.to_vec());
    let read_all = move || {
        let stored =
            HashMap::<_, _>::from_iter(stored.iter().map(|it| (&it.crash_id, &it.document)));
        let read = |id: CrashId| match stored.get(&id) {
            Some(it) => Ok(Variant::of(id, &document::decode_for_grouping(it)?)),
            None => Ok(Variant::unknown(id)),
        };
        ids.into_iter().map(read).collect()
    };
    tokio::task::spawn_blocking(read_all).await?
}
