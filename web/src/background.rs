//! What the web role does between requests.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use store::Backoff;
use tokio_util::sync::CancellationToken;

use crate::App;
use crate::notify::{Notifier, NotifySettings};

const TALLY_INTERVAL: Duration = Duration::from_secs(2);

pub struct Background(Option<Notifier>);

impl Background {
    pub async fn open(app: &App, notify: &NotifySettings, address: SocketAddr) -> Result<Self> {
        Ok(Self(Notifier::open(app, notify, address).await?))
    }

    pub async fn run(self, app: App, shutdown: CancellationToken) -> Result<()> {
        let notify = async {
            if let Some(notifier) = &self.0 {
                notifier.run(&app, &shutdown).await;
            }
        };
        tokio::join!(shutdown.run_until_cancelled(keep_tally(&app)), notify);
        Ok(())
    }
}

async fn keep_tally(app: &App) {
    let mut backoff = Backoff::new("counting crashes");
    loop {
        backoff.check(app.tally.refresh().await).await;
        tokio::time::sleep(TALLY_INTERVAL).await;
    }
}
