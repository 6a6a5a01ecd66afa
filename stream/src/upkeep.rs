//! The work that keeps the streams moving, beside publishing and reading.

use futures_util::future::join_all;
use tokio_util::sync::CancellationToken;

use crate::streams::Backend;
use crate::{Streams, Team, outbox, truncation};

impl Streams {
    /// Feeds external streams from the outbox, and truncates each stream behind its slowest
    /// reader. Every process runs this, and they share the work.
    pub async fn maintain(&self, shutdown: CancellationToken) {
        let team = Team::join(self.db(), "streams");
        let chores = self.topics().enumerate().map(async |(index, (topic, backend))| {
            let duty = team.duty(index);
            let relay = async {
                if let Backend::External(stream) = backend {
                    outbox::relay(self.db(), topic.name, stream.as_ref(), duty.clone()).await;
                }
            };
            tokio::join!(relay, truncation::run(self, *topic, duty.clone()));
        });
        shutdown.run_until_cancelled(join_all(chores)).await;
        team.leave().await;
    }
}
