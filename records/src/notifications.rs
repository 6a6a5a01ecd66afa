//! Which entries of the buckets' histories the webhook is still to be told of, and when.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::Result;
use crash::BucketId;
use store::{Db, Pace, select, sql};

use crate::buckets::Bucket;
use crate::buckets::history::{self, Action, Entry};
use crate::chores::Kind::Notify;
use crate::counters;

/// The counter that holds when a webhook was first configured.
const SINCE: &str = "notify_since";
/// An event that could not be sent in this time is no longer news.
const NEWS_MILLIS: i64 = 3 * 86_400_000;
/// By then a lasting rise has become the bucket's usual rate.
const SPIKE_MILLIS: i64 = 3 * 86_400_000;
/// Longer than a call may take. If the sender dies, another tries after this.
const CLAIM_MILLIS: i64 = 30_000;
const PACE: Pace = Pace { first: Duration::from_secs(1), longest: Duration::from_secs(600) };

/// An event that this process is to send, and then to [`settle`].
pub struct Claimed {
    pub event: Entry,
    earlier_attempts: u64,
}

/// Events from before the first call are never sent.
pub async fn begin(db: &Db) -> Result<()> {
    let insert = sql("INSERT INTO counters (name, value) VALUES (?, ?) ON CONFLICT DO NOTHING");
    insert.bind(SINCE).bind(store::now()).execute(db).await.map(drop)
}

/// Adds each spike to its bucket's history, once. A bucket's count is that of the last 24 hours.
pub async fn record_spikes(db: &Db, spiking: &[Bucket]) -> Result<()> {
    if spiking.is_empty() {
        return Ok(());
    }
    let mut tx = db.begin().await?;
    tx.lock("spikes").await?;
    let recorded = sql("SELECT bucket_id FROM bucket_events WHERE at > ? AND action = ?");
    let recorded = recorded.bind(store::now() - SPIKE_MILLIS).bind(Action::Spiked);
    let recorded: HashSet<BucketId> = HashSet::from_iter(recorded.all(&mut tx).await?);
    let entries = (spiking.iter().filter(|it| !recorded.contains(&it.id)))
        .map(|it| Entry::now(&it.id, None, Action::Spiked, Some(&it.count.to_string())));
    history::add(&mut tx, &Vec::from_iter(entries)).await?;
    tx.commit().await
}

pub async fn add_new_events(db: &Db) -> Result<()> {
    let since = counters::get(db, SINCE).await?.max(store::now() - NEWS_MILLIS);
    sql("INSERT INTO chores (kind, subject, due_at) SELECT 'notify', id, at FROM bucket_events
         WHERE at >= ? AND NOT EXISTS (SELECT 1 FROM chores WHERE kind = 'notify' AND subject = id)
           AND action IN ")
    .bind(since)
    .list([Action::Created, Action::Regressed, Action::Spiked])
    .push(" ON CONFLICT DO NOTHING")
    .execute(db)
    .await
    .map(drop)
}

/// Takes the event that has waited longest.
pub async fn claim(db: &Db) -> Result<Option<Claimed>> {
    while let Some(chore) = Notify.due(db, 1).await?.pop() {
        if Notify.claim(db, &chore.subject, store::now() + CLAIM_MILLIS).await? {
            let event = select::<Entry>("bucket_events WHERE id = ?").bind(&chore.subject);
            match event.optional(db).await? {
                Some(event) => {
                    return Ok(Some(Claimed { event, earlier_attempts: chore.attempts }));
                }
                None => Notify.set_due(db, &chore.subject, None).await?,
            }
        }
    }
    Ok(None)
}

/// Closes a claimed event, or puts it off for longer with each attempt.
pub async fn settle(db: &Db, claimed: &Claimed, delivered: bool) -> Result<()> {
    let Claimed { event, earlier_attempts } = claimed;
    let is_stale = event.at.as_millisecond() < store::now() - NEWS_MILLIS;
    if is_stale && !delivered {
        tracing::error!("giving up telling the webhook about bucket {}", event.bucket_id);
    }
    let wait = PACE.wait(u32::try_from(*earlier_attempts).unwrap_or(u32::MAX));
    let due_at = (!delivered && !is_stale).then(|| store::now() + wait.as_millis() as i64);
    Notify.set_due(db, &event.id, due_at).await
}
