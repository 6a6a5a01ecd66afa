//! Dividing work among the processes that are alive.
//!
//! Each member writes a heartbeat, and takes every n-th piece of work by its rank among the living.
//! Members may briefly disagree. That wastes work but harms nothing, since a cursor only moves from
//! the value that its reader saw.

use std::time::Duration;

use anyhow::Result;
use store::{Db, sql};
use tokio::sync::watch;
use tokio::task::JoinHandle;

const HEARTBEAT: Duration = Duration::from_secs(2);
/// How long the others wait for a member that died or froze.
const LEASE_MILLIS: i64 = 10_000;

/// One member's part of the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    pub rank: usize,
    pub members: usize,
}

impl Share {
    pub const ALL: Self = Self { rank: 0, members: 1 };
    const NOTHING: Self = Self { rank: 1, members: 1 };

    pub fn includes(self, index: usize) -> bool {
        index % self.members == self.rank
    }
}

/// This process's membership of a team.
pub struct Team {
    db: Db,
    name: &'static str,
    id: String,
    share: watch::Sender<Share>,
    heartbeat: Option<JoinHandle<()>>,
}

/// One piece of work that exactly one member should do.
#[derive(Clone)]
pub struct Duty {
    share: watch::Receiver<Share>,
    index: usize,
}

impl Duty {
    /// Returns at once while the duty is this process's, and otherwise when it becomes so.
    pub async fn wait(&mut self) {
        let index = self.index;
        if self.share.wait_for(|share| share.includes(index)).await.is_err() {
            std::future::pending().await
        }
    }
}

impl Team {
    pub fn join(db: &Db, name: &'static str) -> Self {
        let id = store::random_id();
        let share = watch::Sender::new(if db.is_shared() { Share::NOTHING } else { Share::ALL });
        let heartbeat = (db.is_shared())
            .then(|| tokio::spawn(keep_alive(db.clone(), name, id.clone(), share.clone())));
        Self { db: db.clone(), name, id, share, heartbeat }
    }

    pub fn share(&self) -> watch::Receiver<Share> {
        self.share.subscribe()
    }

    pub fn duty(&self, index: usize) -> Duty {
        Duty { share: self.share(), index }
    }

    /// Hands this member's work over at once, instead of when its lease ends.
    pub async fn leave(self) {
        let Some(heartbeat) = &self.heartbeat else { return };
        heartbeat.abort();
        let sign_off = async {
            sql("DELETE FROM stream_workers WHERE id = ?").bind(&self.id).execute(&self.db).await?;
            self.db.signal(&channel(self.name)).await
        };
        tokio::time::timeout(HEARTBEAT, sign_off).await.ok();
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        if let Some(heartbeat) = &self.heartbeat {
            heartbeat.abort();
        }
    }
}

fn channel(team: &str) -> String {
    format!("team-{team}")
}

async fn keep_alive(db: Db, team: &'static str, id: String, share: watch::Sender<Share>) {
    let mut changed = db.subscribe(&channel(team));
    loop {
        match beat(&db, team, &id).await {
            Ok(new) if new != *share.borrow() => {
                tracing::info!("{team}: this is worker {} of {}", new.rank + 1, new.members);
                share.send_replace(new);
                db.signal(&channel(team)).await.ok();
            }
            Ok(_) => {}
            Err(error) => tracing::debug!("{team}: no heartbeat: {error:#}"),
        }
        tokio::time::timeout(HEARTBEAT, changed.changed()).await.ok();
    }
}

async fn beat(db: &Db, team: &str, id: &str) -> Result<Share> {
    // The database's clock, since the members' clocks may disagree.
    let clock = "SELECT CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000 AS BIGINT)";
    let now: i64 = sql(clock).one(db).await?;
    sql("INSERT INTO stream_workers (id, team, alive_until) VALUES (?, ?, ?)
         ON CONFLICT (id) DO UPDATE SET alive_until = excluded.alive_until")
    .bind(id)
    .bind(team)
    .bind(now + LEASE_MILLIS)
    .execute(db)
    .await?;
    sql("DELETE FROM stream_workers WHERE alive_until < ?").bind(now).execute(db).await?;
    let others =
        sql("SELECT id FROM stream_workers WHERE team = ? AND id <> ?").bind(team).bind(id);
    let others: Vec<String> = others.all(db).await?;
    let rank = others.iter().filter(|other| other.as_str() < id).count();
    Ok(Share { rank, members: others.len() + 1 })
}
