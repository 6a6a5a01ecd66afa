//! The streams of one installation, and publishing to them inside a transaction.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use futures_util::future::join_all;
use metrics::counter;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use store::{Db, Tx, sql};
use tokio_util::sync::CancellationToken;

use crate::embedded::EmbeddedStream;
use crate::{Event, PravegaSettings, Stream, Team, outbox, truncation};

const EVENT_VERSION: u32 = 1;

#[derive(Clone, Copy, Debug)]
pub struct Topic {
    pub name: &'static str,
    /// Whether events are kept while the stream has no consumer yet.
    pub keep_unread: bool,
}

/// Clones share the streams.
#[derive(Clone)]
pub struct Streams {
    db: Db,
    topics: Arc<BTreeMap<&'static str, (Topic, Backend)>>,
}

enum Backend {
    /// Joins the publisher's transaction.
    Embedded(Arc<EmbeddedStream>),
    /// Is fed from the outbox.
    #[cfg_attr(not(feature = "pravega"), expect(dead_code))]
    External(Arc<dyn Stream>),
}

/// How far a consumer is behind.
#[derive(Clone, Debug, Serialize)]
pub struct Lag {
    pub consumer: String,
    pub topic: String,
    /// Events on the embedded stream, bytes on Pravega.
    pub behind: u64,
    /// Sealed shards still to be read, which `behind` leaves out.
    pub sealed_shards: u64,
}

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    v: u32,
    event: T,
}

impl Streams {
    pub fn embedded(db: Db, topics: &[Topic]) -> Self {
        let stream = |name| Backend::Embedded(Arc::new(EmbeddedStream::new(db.clone(), name)));
        Self::new(&db, topics, stream)
    }

    /// `url` is `pravega://HOST:PORT/SCOPE`. The cluster need not be up yet.
    #[cfg(feature = "pravega")]
    pub fn pravega(
        db: Db,
        topics: &[Topic],
        url: &str,
        settings: &PravegaSettings,
    ) -> Result<Self> {
        let cluster = crate::pravega::Cluster::new(url, settings)?;
        let stream = |name| crate::PravegaStream::on(cluster.clone(), name);
        Ok(Self::new(&db, topics, |name| Backend::External(Arc::new(stream(name)))))
    }

    #[cfg(not(feature = "pravega"))]
    pub fn pravega(_: Db, _: &[Topic], url: &str, _: &PravegaSettings) -> Result<Self> {
        bail!("cannot use {url}: this stackhasher was built without the `pravega` feature")
    }

    fn new(db: &Db, topics: &[Topic], backend: impl Fn(&'static str) -> Backend) -> Self {
        let topics = topics.iter().map(|topic| (topic.name, (*topic, backend(topic.name))));
        Self { db: db.clone(), topics: Arc::new(topics.collect()) }
    }

    pub fn db(&self) -> &Db {
        &self.db
    }

    pub fn stream(&self, topic: &str) -> Result<Arc<dyn Stream>> {
        Ok(match &self.topic(topic)?.1 {
            Backend::Embedded(stream) => stream.clone(),
            Backend::External(stream) => stream.clone(),
        })
    }

    fn topic(&self, name: &str) -> Result<&(Topic, Backend)> {
        self.topics.get(name).with_context(|| format!("there is no stream named {name}"))
    }

    /// The events will be delivered, at least once, if and only if `tx` commits.
    /// Publish last in a transaction: it takes a lock that other publishers wait for.
    pub async fn publish<T: Serialize>(
        &self,
        tx: &mut Tx,
        topic: &str,
        events: &[T],
    ) -> Result<()> {
        if events.is_empty() {
            return Ok(());
        }
        let events = events.iter().map(encode).collect::<Result<Vec<_>>>()?;
        let (topic, backend) = self.topic(topic)?;
        match backend {
            Backend::Embedded(stream) => {
                let (name, count) = (topic.name, events.len());
                stream.append_in(tx, events).await?;
                tx.signal(name);
                tx.on_commit(move || count_appends(name, count));
            }
            Backend::External(_) => outbox::add(tx, topic.name, events).await?,
        }
        Ok(())
    }

    /// Feeds external streams from the outbox, and truncates each stream behind its slowest
    /// reader. Every process runs this, and they share the work.
    pub async fn maintain(&self, shutdown: CancellationToken) {
        let team = Team::join(&self.db, "streams");
        let chores = self.topics.values().enumerate().map(async |(index, (topic, backend))| {
            let duty = team.duty(index);
            let relay = async {
                if let Backend::External(stream) = backend {
                    outbox::relay(&self.db, topic.name, stream.as_ref(), duty.clone()).await;
                }
            };
            tokio::join!(relay, truncation::run(self, *topic, duty.clone()));
        });
        shutdown.run_until_cancelled(join_all(chores)).await;
        team.leave().await;
    }

    /// Fails if the back end cannot be read.
    pub async fn check(&self) -> Result<()> {
        if let Some((_, Backend::External(stream))) = self.topics.values().next() {
            stream.tail().await?;
        }
        Ok(())
    }

    pub async fn lag(&self) -> Result<Vec<Lag>> {
        let consumers = sql("SELECT name, topic FROM stream_consumers ORDER BY name");
        let mut lags = Vec::new();
        for (consumer, topic) in consumers.all::<(String, String)>(&self.db).await? {
            let cursors = crate::reader::open_cursors(&self.db, &consumer).await?;
            let tail = self.stream(&topic)?.tail().await?;
            let read = |shard| cursors.get(shard).copied().unwrap_or(0);
            let behind = tail.iter().map(|(shard, end)| end.saturating_sub(read(shard))).sum();
            let sealed_shards = cursors.keys().filter(|shard| !tail.contains_key(shard)).count();
            lags.push(Lag { consumer, topic, behind, sealed_shards: sealed_shards as u64 });
        }
        Ok(lags)
    }
}

pub(crate) fn count_appends(topic: &'static str, events: usize) {
    counter!("stream_appended_events_total", "stream" => topic).increment(events as u64);
}

fn encode<T: Serialize>(event: &T) -> Result<Event> {
    let body = serde_json::to_vec(&Envelope { v: EVENT_VERSION, event })?;
    Ok(Event { key: blake3::hash(&body).to_hex()[..16].to_owned(), body })
}

/// Gives `None` for something that is not ours. An event from a newer release is an error, so that
/// it waits for a worker that understands it.
pub(crate) fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<Option<T>> {
    let Ok(Envelope { v, event }) = serde_json::from_slice::<Envelope<serde_json::Value>>(body)
    else {
        return Ok(None);
    };
    if v > EVENT_VERSION {
        bail!("an event has version {v}, which is newer than this stackhasher knows; upgrade it");
    }
    Ok(serde_json::from_value(event).ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn skips_foreign_events_and_stops_at_newer_ones() {
        assert_eq!(decode::<u8>(&encode(&7).unwrap().body).unwrap(), Some(7));
        assert_eq!(decode::<u8>(b"hello").unwrap(), None);
        assert!(decode::<u8>(br#"{"v":2,"event":7}"#).unwrap_err().to_string().contains("newer"));
    }
}
