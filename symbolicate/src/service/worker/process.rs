//! One worker, as the server sees it.

use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bytesize::ByteSize;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::time::timeout;
use tracing::Instrument;

use super::protocol::{Message, Setup, Task};
use super::{Answer, Outcome};

/// The time limit counts once for each this many bytes of input.
const BYTES_PER_LIMIT: u64 = 256 << 20;
const LAST_WORDS_BYTES: u64 = 4096;

/// Dropping it kills the process and deletes its temporary files.
pub struct Worker {
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    /// The worker's standard error. The worker also reads from it, and exits once it closes.
    lifeline: UnixStream,
    memory: ByteSize,
    pub has_symbols: bool,
    _scratch: TempDir,
}

pub enum Ending {
    Finished,
    Died(String, Duration),
    TimedOut(String, Duration),
}

impl Worker {
    pub async fn start(setup: &Setup, scratch: &Path) -> Result<Self> {
        let mut worker = Self::spawn(setup, scratch).context("cannot start a worker process")?;
        worker.send(setup).await?;
        Ok(worker)
    }

    fn spawn(setup: &Setup, scratch: &Path) -> Result<Self> {
        let scratch = tempfile::tempdir_in(scratch)?;
        let (ours, theirs) = std::os::unix::net::UnixStream::pair()?;
        ours.set_nonblocking(true)?;
        let mut child = Command::new(this_program()?)
            .arg0("stackhasher")
            .arg("worker")
            .env_clear()
            .envs(std::env::var_os("LD_LIBRARY_PATH").map(|path| ("LD_LIBRARY_PATH", path)))
            .env("TMPDIR", scratch.path())
            // Nobody reads standard error until the worker has died.
            .env("STACKHASHER_LOG", "off")
            // The allocator reserves 1 GiB at a time, and that would count against the limit.
            .env("MIMALLOC_ARENA_RESERVE", "32MiB")
            // Out of reach of the terminal's Ctrl-C, so that the server can finish its batch.
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(OwnedFd::from(theirs))
            .kill_on_drop(true)
            .spawn()?;
        Ok(Self {
            input: child.stdin.take().context("no pipe")?,
            output: BufReader::with_capacity(64 << 10, child.stdout.take().context("no pipe")?),
            lifeline: UnixStream::from_std(ours)?,
            memory: setup.memory,
            has_symbols: false,
            _scratch: scratch,
            child,
        })
    }

    /// Adds an outcome for each task that the worker lives to finish.
    pub async fn run<T: DeserializeOwned>(
        &mut self,
        tasks: &[Task],
        seconds: u32,
        answer: Answer<'_>,
        outcomes: &mut Vec<Outcome<T>>,
    ) -> Result<Ending> {
        self.send(&tasks).await?;
        for task in tasks {
            let shares = (task.size() / BYTES_PER_LIMIT + 1).min(u32::MAX.into());
            let limit = Duration::from_secs(u64::from(seconds) * shares);
            match self.follow(limit, answer).instrument(task.span()).await? {
                Ok(outcome) => outcomes.push(outcome),
                Err(ending) => return Ok(ending),
            }
        }
        Ok(Ending::Finished)
    }

    async fn follow<T: DeserializeOwned>(
        &mut self,
        limit: Duration,
        answer: Answer<'_>,
    ) -> Result<Result<Outcome<T>, Ending>> {
        let started = Instant::now();
        // Waiting for symbols is not the input's fault, so it does not count.
        let mut left = limit;
        loop {
            let (mut line, waiting) = (Vec::new(), Instant::now());
            if timeout(left, self.output.read_until(b'\n', &mut line)).await.is_err() {
                let cause = format!(
                    "reading it took longer than the {} s that `[workers]` allows",
                    limit.as_secs()
                );
                return Ok(Err(Ending::TimedOut(cause, started.elapsed())));
            }
            left = left.saturating_sub(waiting.elapsed());
            match serde_json::from_slice(&line) {
                Ok(Message::Find(wanted)) => {
                    let found = answer.find(wanted).await?;
                    self.has_symbols |= !found.caches.is_empty();
                    self.send(&found).await?;
                }
                Ok(Message::Releases(wanted)) => {
                    self.send(&answer.releases(&wanted).await?).await?
                }
                Ok(Message::Done(result)) => return Ok(Ok((result, started.elapsed()))),
                Err(_) => {
                    let cause = self.cause_of_death().await?;
                    tracing::warn!("a worker died: {cause}");
                    return Ok(Err(Ending::Died(cause, started.elapsed())));
                }
            }
        }
    }

    /// A dead worker is noticed when its answer is read.
    async fn send(&mut self, message: &(impl Serialize + Sync)) -> Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        self.input.write_all(&line).await.ok();
        Ok(())
    }

    async fn cause_of_death(&mut self) -> Result<String> {
        self.child.start_kill().ok();
        let status = self.child.wait().await?;
        let mut words = Vec::new();
        (&mut self.lifeline).take(LAST_WORDS_BYTES).read_to_end(&mut words).await.ok();
        let words = String::from_utf8_lossy(&words);
        Ok(if words.contains("memory allocation of") {
            format!(
                "reading it took more than the {} of memory that `[workers]` allows",
                self.memory
            )
        } else if words.contains("overflowed its stack") {
            "reading it overflowed the stack".to_owned()
        } else if status.signal().is_some() {
            format!("the process that read it was killed ({status})")
        } else {
            format!("the process that read it failed: {}", words.trim())
        })
    }
}

/// On Linux, this build even if an upgrade has replaced the file.
fn this_program() -> Result<PathBuf> {
    let running = PathBuf::from("/proc/self/exe");
    Ok(if running.exists() { running } else { std::env::current_exe()? })
}
