//! The labels that an import gives objects, also those that an earlier import took without them.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use crash::{Fields, UploadId, counted};
use futures_util::future::BoxFuture;
use records::{Labels, imports, uploads};
use store::Listed;

use super::{Import, Importer};
use crate::check_lengths;

/// Gives uploads those of these labels that they have never had, and tells how many gained any.
/// The caller supplies it, since a version can reopen a bucket.
pub type FillLabels =
    Box<dyn Fn(HashMap<UploadId, Labels>) -> BoxFuture<'static, Result<u64>> + Send + Sync>;

impl Importer {
    /// What the flags and the pattern say of an object.
    pub(super) fn fields_of(&self, object: &Listed, folder: &str) -> Fields {
        let (key, Import { product, version, customer, case, .. }) =
            (&object.url.key, self.import.clone());
        let mut fields = Fields { product, version, customer, case, ..Fields::named(key) };
        self.pattern.apply(key.strip_prefix(folder).unwrap_or(key), &mut fields);
        fields
    }

    /// Each object comes with its upload, if the import that took it noted that.
    pub(super) async fn fill_labels(
        &self,
        known: Vec<(Listed, Option<UploadId>)>,
        folder: &str,
    ) -> Result<()> {
        let (run, mut offers, mut by_name) = (&self.transfers.run, HashMap::new(), HashMap::new());
        for (object, upload) in known {
            let fields = self.fields_of(&object, folder);
            let labels = Labels::of(&fields).tidied();
            if labels != Labels::default() && check_lengths(&fields).is_ok() {
                match upload {
                    Some(id) => offers.insert(id, labels),
                    None => by_name.insert((fields.name, object.size), labels),
                };
            }
        }
        let names = by_name.keys().map(|(name, _)| name.clone()).collect();
        for (file, id) in imports::uploads_named(run.db(), names).await? {
            offers.extend(by_name.remove(&file).map(|labels| (id, labels)));
        }
        // A follower comes here in every pass, and should lock nothing unless there is work.
        let ids = Vec::from_iter(offers.keys().cloned());
        let records = uploads::load(run.db(), &ids).await?.into_iter();
        let lacking: HashMap<_, _> = records
            .filter_map(|record| {
                let (id, offered) = offers.remove_entry(&record.upload.id)?;
                (record.labels_filled_from(&offered) != record.labels()).then_some((id, offered))
            })
            .collect();
        if lacking.is_empty() {
            return Ok(());
        }
        let filled = (self.fill)(lacking).await?;
        let filled = self.filled.fetch_add(filled, Relaxed) + filled;
        run.summarize(format!("filled in the labels of {}", counted(filled, "upload"))).await
    }
}
