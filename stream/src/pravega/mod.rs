//! A stream on Pravega. A shard is a segment, and an offset counts bytes.

mod cluster;
mod segment;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use async_trait::async_trait;
pub use cluster::Cluster;
use futures_util::future::try_join_all;
use pravega_client::event::writer::EventWriter;
use pravega_client_shared::{
    Retention, ScopedSegment, ScopedStream, StreamConfiguration, StreamCut,
};
use segment::Segment;
use tokio::sync::Mutex;

use crate::{Cut, Event, Position, PravegaSettings, Read, Stream};

/// Starts the tag that tells one incarnation of a stream from the next.
const ID_TAG: &str = "stackhasher-";

/// A [`Stream`] on a Pravega cluster. Its segments are the shards.
pub struct PravegaStream {
    cluster: Arc<Cluster>,
    name: ScopedStream,
    opened: AtomicBool,
    /// Empty after a failure: a writer that has failed may stay dead.
    writer: Mutex<Option<EventWriter>>,
    segments: Mutex<HashMap<u64, Arc<Segment>>>,
}

impl PravegaStream {
    /// A stream with a client of its own.
    pub fn connect(url: &str, settings: &PravegaSettings, name: &str) -> Result<Self> {
        Ok(Self::on(Cluster::new(url, settings)?, name))
    }

    pub(crate) fn on(cluster: Arc<Cluster>, name: &str) -> Self {
        let name = ScopedStream { scope: cluster.scope.clone(), stream: name.to_owned().into() };
        Self {
            cluster,
            name,
            opened: false.into(),
            writer: Mutex::default(),
            segments: Mutex::default(),
        }
    }

    /// Replaces shards with new ones that cover the given ranges of the key space, 0 to 1.
    pub async fn scale(&self, shards: &[u64], ranges: &[(f64, f64)]) -> Result<()> {
        let sealed: Vec<_> = shards.iter().map(|&shard| self.segment_name(shard).segment).collect();
        let (name, ranges) = (self.name.clone(), ranges.to_vec());
        let scale = self.cluster.call("scale a stream", |factory| async move {
            let scaled = factory.controller_client().scale_stream(&name, &sealed, &ranges).await;
            Ok(scaled.map_err(|failure| failure.error)?)
        });
        scale.await
    }

    fn segment_name(&self, shard: u64) -> ScopedSegment {
        ScopedSegment {
            scope: self.name.scope.clone(),
            stream: self.name.stream.clone(),
            segment: pravega_client_shared::Segment::from(shard as i64),
        }
    }

    /// Runs `call` on a segment. The connection is kept only while calls succeed.
    async fn on_segment<T, F>(
        &self,
        shard: u64,
        call: impl FnOnce(Arc<Segment>) -> F + Send + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send,
    {
        let (known, name) = (self.segments.lock().await.remove(&shard), self.segment_name(shard));
        let run = self.cluster.call("read a segment", |factory| async move {
            let segment = match known {
                Some(segment) => segment,
                None => Arc::new(Segment::connect(factory, name).await),
            };
            Ok((call(segment.clone()).await?, segment))
        });
        let (answer, segment) = run.await?;
        self.segments.lock().await.insert(shard, segment);
        Ok(answer)
    }
}

#[async_trait]
impl Stream for PravegaStream {
    async fn open(&self) -> Result<String> {
        let wanted = StreamConfiguration {
            scoped_stream: self.name.clone(),
            scaling: self.cluster.scaling.clone(),
            retention: Retention::default(),
            tags: Some(vec![format!("{ID_TAG}{}", store::random_id())]),
        };
        // Only once, or two processes with different settings would undo each other for ever.
        let set_scaling = !self.opened.load(Ordering::Relaxed);
        let open = self.cluster.call("open a stream", |factory| async move {
            let (controller, name) = (factory.controller_client(), &wanted.scoped_stream);
            if !controller.check_stream_exists(name).await.map_err(|failure| failure.error)? {
                // An account that may use the scope need not be allowed to create it.
                controller.create_scope(&name.scope).await.ok();
                controller.create_stream(&wanted).await.map_err(|failure| failure.error)?;
            }
            let found = controller.get_stream_configuration(name).await;
            let found = found.map_err(|failure| failure.error)?;
            let id = found.tags.iter().flatten().find(|tag| tag.starts_with(ID_TAG)).cloned();
            let id = id.with_context(|| format!("{name} is not ours; use another scope"))?;
            if found.scaling != wanted.scaling && set_scaling {
                let changed = StreamConfiguration { scaling: wanted.scaling, ..found };
                controller.update_stream(&changed).await.map_err(|failure| failure.error)?;
            }
            Ok(id)
        });
        open.await.inspect(|_| self.opened.store(true, Ordering::Relaxed))
    }

    async fn append(&self, events: Vec<Event>) -> Result<()> {
        let mut slot = self.writer.lock().await;
        let (known, name) = (slot.take(), self.name.clone());
        let append = self.cluster.call("append", |factory| async move {
            let mut writer = known.unwrap_or_else(|| factory.create_event_writer(name));
            let mut acknowledgements = Vec::new();
            for Event { key, body } in events {
                acknowledgements.push(writer.write_event_by_routing_key(key, body).await);
            }
            for acknowledgement in acknowledgements {
                acknowledgement.await.context("the writer died")??;
            }
            Ok(writer)
        });
        *slot = Some(append.await?);
        Ok(())
    }

    async fn read(&self, at: Position, most: usize) -> Result<Read> {
        let read = move |segment: Arc<Segment>| async move { segment.read(at.offset, most).await };
        let read = self.on_segment(at.shard, read).await?;
        if matches!(read, Read::Sealed { .. } | Read::Truncated) {
            self.segments.lock().await.remove(&at.shard);
        }
        Ok(read)
    }

    async fn head(&self) -> Result<Cut> {
        let name = self.name.clone();
        let head = self.cluster.call("find a stream's head", |factory| async move {
            let head = factory.controller_client().get_head_segments(&name).await;
            let head = head.map_err(|failure| failure.error)?.into_iter();
            Ok(head.map(|(segment, offset)| (segment.number as u64, offset as u64)).collect())
        });
        head.await
    }

    async fn tail(&self) -> Result<Cut> {
        let name = self.name.clone();
        let current = self.cluster.call("list a stream's segments", |factory| async move {
            let current = factory.controller_client().get_current_segments(&name).await;
            Ok(current.map_err(|failure| failure.error)?.get_segments())
        });
        let ends = current.await?.into_iter().map(|name| {
            let shard = name.segment.number as u64;
            self.on_segment(shard, move |segment| async move {
                Ok((shard, segment.info().await?.context("it is gone")?.write_offset as u64))
            })
        });
        Ok(try_join_all(ends).await?.into_iter().collect())
    }

    async fn truncate(&self, before: &Cut) -> Result<()> {
        let offsets = before.iter().map(|(&shard, &offset)| (shard as i64, offset as i64));
        let cut = StreamCut::new(self.name.clone(), offsets.collect());
        let truncate = self.cluster.call("truncate a stream", |factory| async move {
            let truncated = factory.controller_client().truncate_stream(&cut).await;
            Ok(truncated.map(drop).map_err(|failure| failure.error)?)
        });
        truncate.await
    }
}
