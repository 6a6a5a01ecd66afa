//! Reading one segment at an offset of our choosing, which reader groups cannot do.

use anyhow::{Context, Result, anyhow, ensure};
use pravega_client::client_factory::ClientFactory;
use pravega_client::test_utils::{MetadataWrapper, SegmentReaderWrapper};
use pravega_client_shared::{ScopedSegment, SegmentInfo};

use crate::Read;

/// An event is four zero bytes, a big-endian length, and the payload.
const HEADER_BYTES: usize = 8;
const LARGEST_EVENT: usize = 64 << 10;
const USUAL_EVENT: usize = 128;

pub struct Segment {
    factory: &'static ClientFactory,
    name: ScopedSegment,
    metadata: MetadataWrapper,
    reader: SegmentReaderWrapper,
}

impl Segment {
    pub async fn connect(factory: &'static ClientFactory, name: ScopedSegment) -> Self {
        let metadata = MetadataWrapper::new(name.clone(), factory).await;
        let reader = factory.create_segment_reader_wrapper(name.clone()).await;
        Self { factory, name, metadata, reader }
    }

    /// Gives `None` for a segment that was deleted.
    pub async fn info(&self) -> Result<Option<SegmentInfo>> {
        match self.metadata.get_segment_info().await {
            Ok(info) => Ok(Some(info)),
            // Every failure is named NoSuchSegment. Only this text marks the real one.
            Err(error) if error.contains("\"no such segment\"") => Ok(None),
            Err(error) => Err(anyhow!(error)),
        }
    }

    pub async fn read(&self, offset: u64, most: usize) -> Result<Read> {
        let start = i64::try_from(offset)?;
        // A read at the tail would block, so the segment's extent decides first.
        let Some(info) = self.info().await? else { return Ok(Read::Truncated) };
        if !(info.starting_offset..=info.write_offset).contains(&start) {
            return Ok(Read::Truncated);
        }
        if start == info.write_offset {
            return if info.is_sealed { self.sealed().await } else { Ok(Read::Idle) };
        }
        let mut bytes = Vec::new();
        loop {
            let at = start + bytes.len() as i64;
            ensure!(at < info.write_offset, "segment {} ends inside an event", self.name);
            let length = (info.write_offset - at).min((most * USUAL_EVENT) as i64);
            let reply = self.reader.read(at, length as i32).await.map_err(|e| anyhow!(e))?;
            bytes.extend(reply.data);
            let (events, used) = whole_events(&bytes, most)
                .with_context(|| format!("no event starts at {offset} in segment {}", self.name))?;
            if !events.is_empty() {
                return Ok(Read::Events { events, next: offset + used as u64 });
            }
        }
    }

    async fn sealed(&self) -> Result<Read> {
        let found = self.factory.controller_client().get_successors(&self.name).await;
        let found = found.map_err(|failure| failure.error)?.segment_with_predecessors;
        let successors: Vec<_> = found.keys().map(|it| it.get_segment().number as u64).collect();
        // Segments are sealed a moment before the scale that replaces them is recorded.
        Ok(if successors.is_empty() { Read::Idle } else { Read::Sealed { successors } })
    }
}

/// Up to `most` whole events, and the bytes that they take. `None` if these are not events.
fn whole_events(bytes: &[u8], most: usize) -> Option<(Vec<Vec<u8>>, usize)> {
    let (mut events, mut rest) = (Vec::new(), bytes);
    while let Some((header, after)) = rest.split_first_chunk::<HEADER_BYTES>() {
        let length = usize::try_from(u64::from_be_bytes(*header)).ok()?;
        if length > LARGEST_EVENT {
            return None;
        }
        match after.split_at_checked(length) {
            Some((event, after)) if events.len() < most => {
                events.push(event.to_vec());
                rest = after;
            }
            _ => break,
        }
    }
    Some((events, bytes.len() - rest.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn leaves_a_partial_event_for_the_next_read() {
        let bytes = b"\0\0\0\0\0\0\0\x02hi\0\0\0\0\0\0\0\x05wor";
        assert_eq!(whole_events(bytes, 9), Some((vec![b"hi".to_vec()], 10)));
        assert_eq!(whole_events(&bytes[8..], 9), None);
    }
}
