//! Which events are still to be sent, and when.

use std::collections::HashSet;

use anyhow::Result;
use bucket::service::history::{self, CREATED, Entry, REGRESSED, SPIKED};
use crash::BucketId;
use store::{Db, counters, sql};

use crate::App;
use crate::tally::{DAY, Filter, HOUR, Highlight, Sort};

/// The counter that holds when a webhook was first configured.
const SINCE: &str = "notify_since";
/// An event that could not be sent in this time is no longer news.
const NEWS_MILLIS: i64 = 3 * DAY * 1000;
/// By then a lasting rise has become the bucket's usual rate.
const SPIKE_MILLIS: i64 = 3 * DAY * 1000;
/// Longer than a call may take. If the sender dies, another tries after this.
const CLAIM_MILLIS: i64 = 30_000;
const LONGEST_WAIT_MILLIS: i64 = HOUR * 1000 / 6;

pub async fn begin(db: &Db) -> Result<()> {
    let insert = sql("INSERT INTO counters (name, value) VALUES (?, ?) ON CONFLICT DO NOTHING");
    insert.bind(SINCE).bind(store::now()).execute(db).await.map(drop)
}

/// Adds each spike to its bucket's history, once.
pub async fn record_spikes(app: &App) -> Result<()> {
    let (today, only) = (Filter { days: Some(1), ..Filter::default() }, Some(Highlight::Spiking));
    let spiking =
        app.tally.select(&app.db, &today, |it| it.buckets(only, Sort::Count, 0..usize::MAX));
    let (mut spiking, _) = spiking.await?;
    if spiking.is_empty() {
        return Ok(());
    }
    let mut tx = app.db.begin().await?;
    tx.lock("spikes").await?;
    let recorded = sql("SELECT bucket_id FROM bucket_events WHERE at > ? AND action = ?");
    let recorded = recorded.bind(store::now() - SPIKE_MILLIS).bind(SPIKED).all(&mut tx).await?;
    let recorded: HashSet<BucketId> = HashSet::from_iter(recorded);
    spiking.retain(|it| !recorded.contains(&it.bucket.id));
    let entries = (spiking.iter())
        .map(|it| Entry::now(&it.bucket.id, None, SPIKED, Some(&it.bucket.count.to_string())));
    history::add(&mut tx, entries.collect()).await?;
    tx.commit().await
}

pub async fn add_new_events(db: &Db) -> Result<()> {
    let since = counters::get(db, SINCE).await?.max(store::now() - NEWS_MILLIS);
    sql("INSERT INTO notifications (event_id, due_at) SELECT id, at FROM bucket_events
         WHERE at >= ? AND NOT EXISTS (SELECT 1 FROM notifications WHERE event_id = id)
           AND action IN ")
    .bind(since)
    .list([CREATED, REGRESSED, SPIKED])
    .push(" ON CONFLICT DO NOTHING")
    .execute(db)
    .await
    .map(drop)
}

/// Takes the event that has waited longest.
pub async fn claim(db: &Db) -> Result<Option<Entry>> {
    loop {
        let now = store::now();
        let due =
            sql("SELECT event_id FROM notifications WHERE due_at <= ? ORDER BY due_at LIMIT 1");
        let Some(id) = due.bind(now).optional::<String>(db).await? else { return Ok(None) };
        let claim = sql("UPDATE notifications SET due_at = ?, attempts = attempts + 1
            WHERE event_id = ? AND due_at <= ?");
        if claim.bind(now + CLAIM_MILLIS).bind(&id).bind(now).execute(db).await? == 0 {
            continue;
        }
        let event = sql(format!("SELECT {} FROM bucket_events WHERE id = ?", Entry::COLUMNS));
        match event.bind(&id).optional(db).await? {
            Some(event) => return Ok(Some(event)),
            None => close(db, &id).await?,
        }
    }
}

/// Closes a claimed event, or puts it off for longer with each attempt.
pub async fn settle(db: &Db, event: &Entry, delivered: bool) -> Result<()> {
    if delivered {
        return close(db, &event.id).await;
    }
    if event.at.as_millisecond() < store::now() - NEWS_MILLIS {
        tracing::error!("giving up telling the webhook about bucket {}", event.bucket_id);
        return close(db, &event.id).await;
    }
    let attempts = sql("SELECT attempts FROM notifications WHERE event_id = ?").bind(&event.id);
    let wait = (500 << attempts.one::<i64>(db).await?.clamp(0, 20)).min(LONGEST_WAIT_MILLIS);
    let put_off = sql("UPDATE notifications SET due_at = ? WHERE event_id = ?");
    put_off.bind(store::now() + wait).bind(&event.id).execute(db).await.map(drop)
}

async fn close(db: &Db, id: &str) -> Result<()> {
    let update = sql("UPDATE notifications SET due_at = NULL WHERE event_id = ?");
    update.bind(id).execute(db).await.map(drop)
}
