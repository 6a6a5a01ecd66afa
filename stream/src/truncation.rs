//! Discarding what every consumer has read.
//!
//! A set of cursors is not always a valid cut, but a tail is. So a tail is remembered, and the
//! stream is truncated there once every cursor has passed it.

use std::time::Duration;

use anyhow::Result;
use store::sql;

use crate::cursors::open_cursors;
use crate::team::Duty;
use crate::{Cut, Streams, Topic};

const INTERVAL: Duration = Duration::from_secs(10);

/// Runs until it is dropped.
pub async fn run(streams: &Streams, topic: Topic, mut duty: Duty) {
    let mut remembered = None;
    loop {
        tokio::time::sleep(INTERVAL).await;
        duty.wait().await;
        remembered = step(streams, topic, remembered).await.unwrap_or_else(|error| {
            tracing::debug!("cannot truncate the stream {}: {error:#}", topic.name);
            None
        });
    }
}

/// Gives the cut to try next time, with the id of the stream that it belongs to.
async fn step(
    streams: &Streams,
    topic: Topic,
    remembered: Option<(String, Cut)>,
) -> Result<Option<(String, Cut)>> {
    let stream = streams.stream(topic.name)?;
    let id = stream.open().await?;
    if let Some((_, cut)) = remembered.filter(|(of, _)| *of == id)
        && !streams.truncate_if_read(topic, &cut).await?
    {
        return Ok(Some((id, cut)));
    }
    Ok(Some((id, stream.tail().await?)))
}

impl Streams {
    /// Truncates at an earlier tail, unless some consumer has yet to reach it. Tells which.
    pub async fn truncate_if_read(&self, topic: Topic, cut: &Cut) -> Result<bool> {
        let consumers = sql("SELECT name FROM stream_consumers WHERE topic = ?").bind(topic.name);
        let consumers: Vec<String> = consumers.all(self.db()).await?;
        if consumers.is_empty() && topic.keep_unread {
            return Ok(false);
        }
        for consumer in consumers {
            if !has_passed(&open_cursors(self.db(), &consumer).await?, cut) {
                return Ok(false);
            }
        }
        let stream = self.stream(topic.name)?;
        if !has_passed(&stream.head().await?, cut) {
            stream.truncate(cut).await?;
        }
        Ok(true)
    }
}

/// Shard ids only grow, so a shard above all of the cut's came after it.
fn has_passed(cursors: &Cut, cut: &Cut) -> bool {
    cursors.iter().all(|(shard, offset)| match cut.get(shard) {
        Some(end) => offset >= end,
        None => cut.keys().all(|earlier| shard > earlier),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cursor_on_an_older_shard_holds_the_cut_back() {
        let cut = Cut::from([(2, 10), (3, 10)]);
        assert!(has_passed(&Cut::from([(2, 10), (4, 0)]), &cut));
        assert!(!has_passed(&Cut::from([(2, 9), (3, 10)]), &cut));
        assert!(!has_passed(&Cut::from([(1, 99), (2, 10), (3, 10)]), &cut));
    }
}
