//! What runs on a customer's machine: it watches crash folders, and sends each crash once.
//! Fill in an [`Agent`] and run it. It knows the server only through the API.
//!
//! `watch` notices files and waits for them, `examine` turns them into reports, with `bookmarks`
//! and `pieces` for logs, and `state` holds the reports until the server has them.

mod bookmarks;
mod examine;
mod pieces;
mod state;
mod watch;

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use api::uploads::UploadParams;
use api::{Client, FileUpload};
use bytesize::ByteSize;
use crash::{Channel, Fields, UploadId};
use state::{Report, State};
use watch::Watch;

const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// An agent's settings.
pub struct Agent<'a> {
    /// Where to send the crashes.
    pub client: Client,
    /// Said of every crash. The agent adds the name and the install id.
    pub fields: Fields,
    /// Where to keep what has been sent, and what is waiting.
    pub state_dir: PathBuf,
    /// How long a file must stay unchanged to count as complete.
    pub settle: Duration,
    /// The most to keep in copies of unsent files, for each watched folder.
    pub spool_limit: ByteSize,
    /// For unpacking archives.
    pub limits: parse::Limits,
    /// How to tell which files hold crashes.
    pub formats: Formats<'a>,
}

/// What the agent needs to know about crashes.
pub struct Formats<'a> {
    /// Judges by a file's first bytes.
    pub is_dump: fn(&[u8]) -> bool,
    /// Whether a dump is shorter than it says.
    pub is_cut_off: fn(&Path) -> bool,
    /// A digest of each crash in a text, or `None` for binary data.
    pub crashes_in: fn(&[u8]) -> Option<Vec<u64>>,
    /// If given, what this makes of a dump is sent in its place, and nothing else is sent.
    pub extract: Option<Extract<'a>>,
}

/// Takes the file, and a folder for temporary files.
type Extract<'a> = &'a dyn Fn(&Path, &Path) -> Result<String>;

impl Agent<'_> {
    /// Runs until it is killed, which is safe at any moment. With `once`, it returns when the files
    /// that are there now have been dealt with.
    pub fn run(mut self, folders: &[PathBuf], once: bool) -> Result<()> {
        let in_state =
            || format!("cannot keep state in {}; give another --state", self.state_dir.display());
        self.fields.install_id = Some(state::install_id(&self.state_dir).with_context(in_state)?);
        self.state_dir = self.state_dir.canonicalize()?;
        let mut watches = Vec::new();
        for root in outermost(folders)? {
            let state = State::open(&self.state_dir, &root)
                .with_context(|| format!("cannot watch {}", root.display()))?;
            tracing::info!("watching {}", root.display());
            watches.push(Watch::new(&self, root, state));
        }
        watches.iter_mut().for_each(Watch::scan);
        let started = Instant::now();
        let (mut retry_at, mut pauses) = (started, api::retry::pauses(LONGEST_PAUSE));
        loop {
            let is_last = once && !watches.iter().any(|watch| watch.awaits_any_from(started));
            if is_last {
                watches.iter_mut().try_for_each(|watch| self.deliver(&mut watch.state))?;
                ensure!(!watches.iter().any(Watch::has_failures), "some files could not be read");
                return Ok(());
            }
            if retry_at <= Instant::now() {
                let failures =
                    watches.iter_mut().filter_map(|it| self.deliver(&mut it.state).err());
                match failures.reduce(|first, _| first) {
                    None => pauses = api::retry::pauses(LONGEST_PAUSE),
                    Some(error) => {
                        let pause = pauses.next().unwrap_or(LONGEST_PAUSE);
                        tracing::warn!("trying again in {} s: {error:#}", pause.as_secs());
                        retry_at = Instant::now() + pause;
                    }
                }
            }
            std::thread::sleep((self.settle / 5).min(Duration::from_secs(2)));
            watches.iter_mut().for_each(Watch::scan);
        }
    }

    /// Sends reports until one fails in a way that may pass. That one goes to the back.
    fn deliver(&self, state: &mut State) -> Result<()> {
        // The server knows a repeat only by its name and bytes, so those must be on disk first.
        state.save()?;
        while let Some(report) = state.next_report() {
            let name = &report.fields.name;
            match self.send(state, report) {
                Ok(upload) => tracing::info!(%upload, "sent {name}"),
                Err(error) if is_permanent(&error) => {
                    tracing::error!("gave up on {name}: {:#}", anyhow::Error::new(error))
                }
                Err(error) => {
                    let error = anyhow::Error::new(error).context(format!("cannot send {name}"));
                    state.postpone_report();
                    return state.save().and(Err(error));
                }
            }
            state.finish_report();
        }
        state.save()
    }

    fn send(&self, state: &State, report: &Report) -> Result<UploadId, api::Error> {
        let file = std::fs::File::open(state.path_of(report))?;
        let params = UploadParams::new(report.fields.clone(), Channel::CallHome);
        FileUpload::new(file, Some(report.hash.clone()), params)?.send(&self.client, |_| {})
    }
}

fn is_permanent(error: &api::Error) -> bool {
    match error {
        // A file that is there may only be locked for now.
        api::Error::File(error) => error.kind() == ErrorKind::NotFound,
        _ => error.kind() == api::ErrorKind::Permanent,
    }
}

/// Leaves out a folder that lies inside another. A folder need not exist yet.
fn outermost(folders: &[PathBuf]) -> io::Result<Vec<PathBuf>> {
    let mut roots = folders.iter().map(std::path::absolute).collect::<io::Result<Vec<_>>>()?;
    roots.sort();
    roots.dedup_by(|inner, outer| inner.starts_with(outer));
    Ok(roots.iter().map(|root| root.components().collect()).collect())
}
