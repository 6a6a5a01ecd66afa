//! Wake-ups between tasks, and between processes that share PostgreSQL.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use sqlx::PgPool;
use sqlx::postgres::PgListener;
use tokio::sync::watch;

use super::{Query, sql};

const POSTGRES_CHANNEL: &str = "stackhasher";

pub struct Signals {
    /// Marks our own notifications, whose subscribers are awake already.
    process: String,
    channels: Mutex<HashMap<String, watch::Sender<()>>>,
}

impl Signals {
    pub fn new() -> Self {
        Self { process: crate::random_id(), channels: Mutex::default() }
    }

    pub fn subscribe(&self, channel: &str) -> watch::Receiver<()> {
        let mut channels = self.channels.lock().unwrap_or_else(PoisonError::into_inner);
        channels.entry(channel.to_owned()).or_default().subscribe()
    }

    pub fn wake(&self, channel: &str) {
        let channels = self.channels.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(sender) = channels.get(channel) {
            sender.send_replace(());
        }
    }

    /// The query that wakes other processes.
    pub fn broadcast(&self, channel: &str) -> Query {
        sql("SELECT pg_notify(?, ?)")
            .bind(POSTGRES_CHANNEL)
            .bind(format!("{} {channel}", self.process))
    }

    pub fn listen(self: &Arc<Self>, pool: PgPool) {
        let signals = Arc::downgrade(self);
        tokio::spawn(async move {
            while let Err(error) = relay(&signals, &pool).await {
                tracing::debug!("not hearing from other processes: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        });
    }
}

async fn relay(signals: &Weak<Signals>, pool: &PgPool) -> sqlx::Result<()> {
    let mut listener = PgListener::connect_with(pool).await?;
    listener.listen(POSTGRES_CHANNEL).await?;
    loop {
        let notification = listener.recv().await?;
        let Some(signals) = signals.upgrade() else { return Ok(()) };
        if let Some((process, channel)) = notification.payload().split_once(' ')
            && process != signals.process
        {
            signals.wake(channel);
        }
    }
}
