//! Reading the uploads of an earlier release once more, so that their crashes are recognised.

use std::time::Duration;

use anyhow::Result;
use crash::Lane;
use records::identity::OldUploads;
use store::Backoff;

use super::Symbols;

/// A restore can bring more of them.
const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// How long new uploads wait for them at the start.
const HEAD_START: Duration = Duration::from_secs(10);

impl Symbols {
    /// Unless there are many, the first upload after an upgrade then finds them all.
    pub(super) async fn read_first_old_reports(&self) {
        let read = async { while let Ok(true) = self.read_some_old_reports().await {} };
        tokio::time::timeout(HEAD_START, read).await.ok();
    }

    /// Runs for ever.
    pub(super) async fn read_old_reports(&self) {
        let mut backoff = Backoff::new("reading the uploads of an earlier release");
        loop {
            if backoff.check(self.read_some_old_reports().await).await == Some(false) {
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        }
    }

    /// Tells whether there was anything to do.
    async fn read_some_old_reports(&self) -> Result<bool> {
        let Some(old) = OldUploads::next(self.db()).await? else { return Ok(false) };
        let (mut waiting, mut outcomes) = (old.uploads.clone(), Vec::new());
        while !waiting.is_empty() {
            let mut worked = self.work(Lane::Large, &waiting, self.generation().await?).await?;
            waiting.retain(|it| worked.deferred.contains(&it.event()));
            let readings = worked.done.iter_mut().flat_map(|it| &mut it.readings);
            readings.for_each(|reading| reading.document = Vec::new());
            outcomes.extend(worked.done);
        }
        self.0.records.add_evidence(old, &outcomes).await.map(|()| true)
    }
}
