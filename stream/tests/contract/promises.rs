//! What every back end has to do.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use async_trait::async_trait;
use futures_util::future::join_all;
use store::{Db, Tx, row, sql};
use stream::{Share, Stage};
use tokio_util::sync::CancellationToken;

use crate::rig::{Rig, TOPIC, next, patiently};

pub async fn reads_back_what_was_appended(rig: Rig) {
    let mut reader = rig.consumer("a").await;
    rig.publish(0..100).await;
    assert!(rig.streams.lag().await.unwrap()[0].behind >= 100);
    assert_eq!(rig.drain(&mut reader, Share::ALL).await, Vec::from_iter(0..100));
    assert_eq!(rig.streams.lag().await.unwrap()[0].behind, 0);
}

pub async fn a_rolled_back_transaction_publishes_nothing(rig: Rig) {
    let mut reader = rig.consumer("a").await;
    let mut tx = rig.db.begin().await.unwrap();
    rig.streams.publish(&mut tx, TOPIC.name, &[7]).await.unwrap();
    drop(tx);
    rig.publish(0..1).await;
    assert_eq!(rig.drain(&mut reader, Share::ALL).await, [0]);
}

pub async fn a_batch_that_was_not_saved_comes_again(rig: Rig) {
    let mut killed = rig.consumer("a").await;
    rig.publish(0..40).await;
    let mut tx = rig.db.begin().await.unwrap();
    assert!(next(&mut killed).await.save(&mut tx).await.unwrap());
    drop((tx, killed));
    assert_eq!(rig.drain(&mut rig.reader("a"), Share::ALL).await, Vec::from_iter(0..40));
}

pub async fn only_one_of_two_readers_saves_a_batch(rig: Rig) {
    let (mut one, mut other) = (rig.consumer("a").await, rig.reader("a"));
    rig.publish(0..5).await;
    let batches = [next(&mut one).await, next(&mut other).await];
    assert_eq!(batches[0].events, batches[1].events);
    let saved = tokio::join!(rig.save(&batches[0]), rig.save(&batches[1]));
    assert_ne!(saved.0, saved.1);
}

pub async fn shares_cover_every_event_once(rig: Rig) {
    let mut reader = rig.consumer("a").await;
    rig.publish(0..100).await;
    let mut numbers = rig.drain(&mut reader, Share { rank: 0, members: 2 }).await;
    let is_sharded = rig.streams.stream(TOPIC.name).unwrap().tail().await.unwrap().len() > 1;
    assert_eq!((1..100).contains(&numbers.len()), is_sharded);
    numbers.extend(rig.drain(&mut reader, Share { rank: 1, members: 2 }).await);
    numbers.sort();
    assert_eq!(numbers, Vec::from_iter(0..100));
}

/// On PostgreSQL, transactions commit in another order than they started in.
pub async fn concurrent_publishers_lose_nothing(rig: Rig) {
    let mut reader = rig.consumer("a").await;
    let publishers = join_all((0..64_u32).map(async |number| {
        let mut tx = rig.db.begin().await.unwrap();
        rig.streams.publish(&mut tx, TOPIC.name, &[number]).await.unwrap();
        tokio::time::sleep(Duration::from_millis((number * 7 % 13).into())).await;
        tx.commit().await.unwrap();
    }));
    let mut numbers = Vec::new();
    let read = async {
        while numbers.len() < 64 {
            let batch = next(&mut reader).await;
            assert!(rig.save(&batch).await);
            numbers.extend(batch.events);
        }
    };
    tokio::join!(publishers, read);
    numbers.sort();
    assert_eq!(numbers, Vec::from_iter(0..64));
}

/// Counts each number once, and fails every third commit after writing its output.
#[derive(Default)]
struct Counting {
    commits: AtomicUsize,
}

#[async_trait]
impl Stage for Counting {
    type Event = u32;
    type Output = Vec<u32>;

    const NAME: &'static str = "counting";
    const BATCH: usize = 8;

    async fn process(&self, _: &'static str, numbers: Vec<u32>) -> Result<Vec<u32>> {
        Ok(numbers)
    }

    async fn commit(&self, tx: &mut Tx, numbers: Vec<u32>) -> Result<()> {
        add(tx, "delivered", numbers.len() as i64).await?;
        let insert = "INSERT INTO counters (name, value) VALUES {rows}
            ON CONFLICT (name) DO NOTHING RETURNING value";
        let rows = numbers.iter().map(|number| row![number.to_string(), 1]).collect();
        let new: Vec<i64> = tx.query_rows(insert, rows).await?;
        add(tx, "distinct", new.len() as i64).await?;
        ensure!(!self.commits.fetch_add(1, Ordering::Relaxed).is_multiple_of(3), "on purpose");
        Ok(())
    }

    async fn recover(&self, _: &mut Tx, _: &'static str) -> Result<()> {
        Ok(())
    }
}

pub async fn a_stage_counts_repeated_events_once_despite_failures(rig: Rig) {
    rig.consumer("counting/numbers").await;
    let (stage, stop) = (Counting::default(), CancellationToken::new());
    let worker = || rig.streams.run(&stage, &[TOPIC.name], stop.clone());
    let feed = async {
        rig.publish(0..60).await;
        rig.publish(30..90).await;
        while count(&rig.db, "delivered").await < 120 {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        stop.cancel();
    };
    let (one, other, ()) = patiently(async { tokio::join!(worker(), worker(), feed) }).await;
    one.and(other).unwrap();
    assert_eq!(count(&rig.db, "delivered").await, 120);
    assert_eq!(count(&rig.db, "distinct").await, 90);
}

pub async fn truncation_waits_for_the_slowest_reader(rig: Rig) {
    let (mut fast, mut slow) = (rig.consumer("fast").await, rig.consumer("slow").await);
    rig.publish(0..20).await;
    let cut = rig.streams.stream(TOPIC.name).unwrap().tail().await.unwrap();
    rig.drain(&mut fast, Share::ALL).await;
    assert!(!rig.streams.truncate_if_read(TOPIC, &cut).await.unwrap());
    assert_eq!(rig.drain(&mut slow, Share::ALL).await, Vec::from_iter(0..20));
    rig.publish(20..40).await;
    assert!(rig.streams.truncate_if_read(TOPIC, &cut).await.unwrap());
    let mut late = rig.consumer("late").await;
    assert_eq!(rig.drain(&mut late, Share::ALL).await, Vec::from_iter(20..40));
}

pub async fn a_reader_behind_a_truncation_is_told_of_the_gap(rig: Rig) {
    let mut reader = rig.consumer("a").await;
    rig.publish(0..20).await;
    let stream = rig.streams.stream(TOPIC.name).unwrap();
    stream.truncate(&stream.tail().await.unwrap()).await.unwrap();
    rig.publish(20..25).await;
    let mut batch = next(&mut reader).await;
    while !batch.gap {
        batch = next(&mut reader).await;
    }
    assert!(rig.save(&batch).await);
    assert_eq!(rig.drain(&mut reader, Share::ALL).await, Vec::from_iter(20..25));
}

async fn add(tx: &mut Tx, name: &str, amount: i64) -> Result<()> {
    let add = "INSERT INTO counters (name, value) VALUES {rows}
        ON CONFLICT (name) DO UPDATE SET value = counters.value + excluded.value";
    tx.execute_rows(add, vec![row![name, amount]]).await
}

async fn count(db: &Db, name: &str) -> i64 {
    let query = sql("SELECT value FROM counters WHERE name = ?").bind(name);
    query.optional(db).await.unwrap().unwrap_or(0)
}
