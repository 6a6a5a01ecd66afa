//! The streams of one installation, and publishing to them inside a transaction.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use serde::Serialize;
use store::{Db, Tx, sql};

use crate::backend::count_appends;
use crate::cursors::open_cursors;
use crate::embedded::EmbeddedStream;
use crate::envelope::encode;
use crate::{PravegaSettings, Stream, outbox};

/// A stream that the installation has.
#[derive(Clone, Copy, Debug)]
pub struct Topic {
    pub name: &'static str,
    /// Whether events are kept while the stream has no consumer yet.
    pub keep_unread: bool,
}

/// Every stream of an installation, on one back end. Clones share them.
#[derive(Clone)]
pub struct Streams {
    db: Db,
    topics: Arc<BTreeMap<&'static str, (Topic, Backend)>>,
}

pub(crate) enum Backend {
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
        anyhow::bail!("cannot use {url}: this stackhasher was built without the `pravega` feature")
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

    pub(crate) fn topics(&self) -> impl Iterator<Item = &(Topic, Backend)> {
        self.topics.values()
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
            let cursors = open_cursors(&self.db, &consumer).await?;
            let tail = self.stream(&topic)?.tail().await?;
            let read = |shard| cursors.get(shard).copied().unwrap_or(0);
            let behind = tail.iter().map(|(shard, end)| end.saturating_sub(read(shard))).sum();
            let sealed_shards = cursors.keys().filter(|shard| !tail.contains_key(shard)).count();
            lags.push(Lag { consumer, topic, behind, sealed_shards: sealed_shards as u64 });
        }
        Ok(lags)
    }
}
