//! An append to an external stream cannot join a SQL transaction. So events are committed to a
//! table, and a relay moves them on: it may repeat one, but never loses one.

use anyhow::Result;
use store::{Backoff, Db, Tx, Value, row, sql};

use crate::backend::{POLL_INTERVAL, count_appends};
use crate::team::Duty;
use crate::{Event, Stream};

const BATCH: usize = 1024;

fn channel(topic: &str) -> String {
    format!("outbox-{topic}")
}

pub async fn add(tx: &mut Tx, topic: &str, events: Vec<Event>) -> Result<()> {
    let (batch, now) = (store::random_id(), store::now());
    let rows = (events.into_iter().enumerate())
        .map(|(index, event)| row![format!("{batch}-{index}"), topic, event.key, event.body, now]);
    let insert =
        "INSERT INTO stream_outbox (id, topic, routing_key, body, created_at) VALUES {rows}";
    tx.execute_rows(insert, rows.collect()).await?;
    tx.signal(&channel(topic));
    Ok(())
}

/// Runs until it is dropped.
pub async fn relay(db: &Db, topic: &'static str, stream: &dyn Stream, mut duty: Duty) {
    let mut added = db.subscribe(&channel(topic));
    let mut backoff = Backoff::new(format!("appending to the stream {topic}"));
    let mut opened = false;
    loop {
        duty.wait().await;
        added.mark_unchanged();
        let step = async {
            if !opened {
                stream.open().await?;
            }
            relay_batch(db, topic, stream).await
        };
        let outcome = step.await;
        opened = outcome.is_ok();
        match backoff.check(outcome).await {
            Some(0) => drop(tokio::time::timeout(POLL_INTERVAL, added.changed()).await),
            Some(count) => count_appends(topic, count),
            None => {
                metrics::counter!("stream_append_failures_total", "stream" => topic).increment(1)
            }
        }
    }
}

async fn relay_batch(db: &Db, topic: &str, stream: &dyn Stream) -> Result<usize> {
    let rows: Vec<(String, String, Vec<u8>)> =
        sql("SELECT id, routing_key, body FROM stream_outbox
         WHERE topic = ? ORDER BY created_at LIMIT ?")
        .bind(topic)
        .bind(BATCH)
        .all(db)
        .await?;
    let (ids, events): (Vec<Value>, Vec<Event>) =
        rows.into_iter().map(|(id, key, body)| (id.into(), Event { key, body })).unzip();
    let count = ids.len();
    if count > 0 {
        stream.append(events).await?;
        let mut tx = db.begin().await?;
        sql("DELETE FROM stream_outbox WHERE id IN {keys}").execute_in(ids, &mut tx).await?;
        tx.signal(topic);
        tx.commit().await?;
    }
    Ok(count)
}
