//! Tells a webhook of new, regressed and spiking buckets.
//!
//! Events wait in SQL, so they outlast a restart, and of several processes one sends each.

mod message;

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use records::buckets::history;
use records::notifications;
use serde::Deserialize;
use store::Backoff;
use tokio_util::sync::CancellationToken;
use url::Url;

use crate::App;

const LOOK_INTERVAL: Duration = Duration::from_secs(2);
const ANSWER_LIMIT: Duration = Duration::from_secs(15);

/// The `[notify]` section.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NotifySettings {
    /// Slack, Mattermost and others take what is posted here.
    pub webhook: Option<String>,
    /// The address at which people reach this server, for links.
    pub public_url: Option<String>,
}

pub struct Notifier {
    http: reqwest::Client,
    webhook: Url,
    public_url: String,
}

impl Notifier {
    /// `None` if there is no webhook. Events from before the first call are never sent.
    pub async fn open(
        app: &App,
        settings: &NotifySettings,
        address: SocketAddr,
    ) -> Result<Option<Self>> {
        let Some(webhook) = settings.webhook.as_deref().filter(|it| !it.is_empty()) else {
            return Ok(None);
        };
        let webhook = Url::parse(webhook).ok().filter(|it| matches!(it.scheme(), "http" | "https"));
        let webhook = webhook.context("notify.webhook is not an http:// or https:// URL")?;
        let http = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none());
        let own_url = format!("http://{address}");
        let public_url = settings.public_url.as_ref().unwrap_or(&own_url).trim_end_matches('/');
        notifications::begin(app.db()).await?;
        let http = http.timeout(ANSWER_LIMIT).build()?;
        Ok(Some(Self { http, webhook, public_url: public_url.to_owned() }))
    }

    /// A call that is under way at `shutdown` is finished, or it would be made twice.
    pub async fn run(&self, app: &App, shutdown: &CancellationToken) {
        let mut backoff = Backoff::new("calling the webhook");
        while !shutdown.is_cancelled() {
            let outcome = self.send_what_is_due(app, shutdown).await;
            let rest = async {
                if backoff.check(outcome).await.is_some() {
                    tokio::time::sleep(LOOK_INTERVAL).await;
                }
            };
            shutdown.run_until_cancelled(rest).await;
        }
    }

    async fn send_what_is_due(&self, app: &App, shutdown: &CancellationToken) -> Result<()> {
        notifications::record_spikes(app.db(), &app.tally.spiking().await?).await?;
        notifications::add_new_events(app.db()).await?;
        while !shutdown.is_cancelled()
            && let Some(claimed) = notifications::claim(app.db()).await?
        {
            let outcome = self.send(app, &claimed.event).await;
            notifications::settle(app.db(), &claimed, outcome.is_ok()).await?;
            outcome?;
        }
        Ok(())
    }

    async fn send(&self, app: &App, event: &history::Entry) -> Result<()> {
        let Some(bucket) = records::buckets::get(app.db(), &event.bucket_id).await? else {
            return Ok(());
        };
        let body =
            message::new(event, crate::api::bucket_view(app, bucket).await?, &self.public_url);
        let request = self.http.post(self.webhook.clone()).header("idempotency-key", &event.id);
        // A webhook's address is its secret.
        let status =
            request.json(&body).send().await.map_err(reqwest::Error::without_url)?.status();
        ensure!(status.is_success(), "it answered {status}");
        Ok(())
    }
}
