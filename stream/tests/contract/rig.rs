//! A stream on one back end, with its outbox being relayed.

use std::ops::Range;
use std::process::Command;
use std::time::Duration;

use store::Db;
use stream::{Batch, Reader, Share, Streams, Topic};
use tempfile::TempDir;
use tokio_util::sync::{CancellationToken, DropGuard};

pub const TOPIC: Topic = Topic { name: "numbers", keep_unread: true };
/// Only a hung test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(180);

pub struct Rig {
    pub db: Db,
    pub streams: Streams,
    _folder: Option<TempDir>,
    _relay: DropGuard,
}

pub fn setting(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set: run scripts/test"))
}

pub async fn new_postgres() -> Db {
    let (server, name) = (setting("TEST_POSTGRES_URL"), format!("t{}", store::random_id()));
    let create = [&format!("{server}/postgres"), "-qc", &format!("CREATE DATABASE {name}")];
    assert!(Command::new("psql").args(create).status().unwrap().success());
    Db::postgres(&format!("{server}/{name}")).await.unwrap()
}

impl Rig {
    pub async fn on_sqlite() -> Self {
        let folder = TempDir::new().unwrap();
        let db = Db::sqlite(&folder.path().join("test.db")).await.unwrap();
        Self { _folder: Some(folder), ..Self::around(Streams::embedded(db, &[TOPIC])) }
    }

    pub async fn on_postgres() -> Self {
        Self::around(Streams::embedded(new_postgres().await, &[TOPIC]))
    }

    pub fn around(streams: Streams) -> Self {
        let (relayed, stop) = (streams.clone(), CancellationToken::new());
        let guard = stop.clone().drop_guard();
        tokio::spawn(async move { relayed.maintain(stop).await });
        Self { db: streams.db().clone(), streams, _folder: None, _relay: guard }
    }

    /// Publishes in small transactions, which spreads the numbers over the shards.
    pub async fn publish(&self, numbers: Range<u32>) {
        for numbers in Vec::from_iter(numbers).chunks(5) {
            let mut tx = self.db.begin().await.unwrap();
            self.streams.publish(&mut tx, TOPIC.name, numbers).await.unwrap();
            tx.commit().await.unwrap();
        }
        let waiting = store::sql("SELECT COUNT(*) FROM stream_outbox");
        patiently(async {
            while waiting.clone().one::<i64>(&self.db).await.unwrap() > 0 {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        })
        .await;
    }

    /// A reader of a new consumer, past the gap that every consumer starts with.
    pub async fn consumer(&self, name: &str) -> Reader {
        let mut reader = self.reader(name);
        let first = next(&mut reader).await;
        assert!(first.gap && self.save(&first).await);
        reader
    }

    pub fn reader(&self, name: &str) -> Reader {
        Reader::new(&self.streams, TOPIC.name, name).unwrap()
    }

    pub async fn save(&self, batch: &Batch<u32>) -> bool {
        let mut tx = self.db.begin().await.unwrap();
        batch.save(&mut tx).await.unwrap() && tx.commit().await.is_ok()
    }

    /// Reads and saves until the reader has caught up. Gives the numbers, sorted.
    pub async fn drain(&self, reader: &mut Reader, share: Share) -> Vec<u32> {
        let mut numbers = Vec::new();
        while let Some(batch) = reader.poll(share, 16).await.unwrap() {
            assert!(!batch.gap && self.save(&batch).await);
            numbers.extend(batch.events);
        }
        numbers.sort();
        numbers
    }
}

/// The next batch. Errors are waited out, since the cluster may still be starting.
pub async fn next(reader: &mut Reader) -> Batch<u32> {
    patiently(async {
        loop {
            match reader.poll(Share::ALL, 16).await {
                Ok(Some(batch)) => return batch,
                Ok(None) => {}
                Err(error) => eprintln!("{error:#}"),
            }
            reader.wait().await;
        }
    })
    .await
}

pub async fn patiently<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("gave up waiting")
}
