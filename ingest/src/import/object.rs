//! Taking one object: as an upload, or into the symbol store.

use anyhow::Result;
use crash::{Channel, Fields};
use store::Listed;
use store::jobs::is_permanent;
use symbolicate::service::{Label, Unusable};

use super::{Importer, pattern};
use crate::intake::Stored;
use crate::{Intake, TooLarge};

pub enum Taken {
    /// Its bytes are stored, and it has yet to be recorded.
    Upload(Box<Stored>),
    Symbols,
    Failed(anyhow::Error),
}

impl Importer {
    /// An error means that the server itself is in trouble.
    pub(super) async fn take(&self, object: &Listed, folder: &str) -> Result<Taken> {
        match self.try_take(object, folder).await {
            Err(error)
                if is_permanent(&error) || error.is::<TooLarge>() || error.is::<Unusable>() =>
            {
                Ok(Taken::Failed(error))
            }
            other => other,
        }
    }

    async fn try_take(&self, object: &Listed, folder: &str) -> Result<Taken> {
        let limit = self.intake.max_upload();
        if object.size > limit.as_u64() {
            return Err(TooLarge { what: "the object".to_owned(), limit }.into());
        }
        let download = self.transfers.download(&object.url, object.size).await?;
        let mut fields = self.fields_of(object, folder);
        pattern::apply_metadata(&download.metadata, &mut fields);

        let (blob, file) = tokio::task::spawn_blocking(|| download.spool.finish()).await??;
        if self.symbols.holds_only_symbols(file.path()).await? {
            let Fields { name, product, version, .. } = fields;
            self.symbols.add(file.path(), &Label { name, product, version }).await?;
            return Ok(Taken::Symbols);
        }
        let upload = Intake::describe(blob.clone(), fields, Channel::Import)?;
        let files = vec![self.transfers.blobs.put_finished(blob, file).await?];
        Ok(Taken::Upload(Box::new(Stored { upload, files })))
    }
}
