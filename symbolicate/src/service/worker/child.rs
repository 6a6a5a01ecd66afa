//! The worker's own side: `stackhasher worker`.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::Result;
use crash::{Frame, Release, Upload, contain_panic};
use records::analyses::Reading;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::protocol::{Analysed, Fault, Message, Setup, Task};
use super::source_lines;
use crate::sources::caches::{Stamp, stamp};
use crate::sources::expand::expand;
use crate::sources::locks::lock;
use crate::symbol_file::export::to_breakpad;
use crate::symbol_file::{SymbolInfo, convert_with, inspect};
use crate::{Analyzer, Error, Finder, Found, Reports, Wanted, dating};

/// An upload's error names this many of a bundle's unreadable members.
const MOST_PROBLEMS: usize = 20;
/// The server's short steps go first, since senders and the database's lock wait on them.
const NICENESS: i32 = 5;

/// Does what the server asks on standard input, until the server is gone.
pub fn run_worker() -> Result<()> {
    exit_with_server()?;
    rustix::process::nice(NICENESS).ok();
    // A panic's message reaches the server as the task's fault.
    std::panic::set_hook(Box::new(|_| {}));
    let Setup { memory, limits } = receive()?;
    limit(Resource::Data, memory.as_u64())?;
    limit(Resource::Core, 0)?;
    let server = Arc::new(Server::default());
    let analyzer = Analyzer::new(server.clone(), limits.clone(), std::env::temp_dir());
    let mut known = None;
    loop {
        let tasks: Vec<Task> = receive()?;
        let generation = tasks.first().and_then(Task::generation);
        if generation.is_none() || generation != known || server.has_altered_caches() {
            analyzer.forget();
            lock(&server.caches).clear();
            known = generation;
        }
        tasks.into_iter().try_for_each(|task| perform(task, &analyzer, &limits))?;
    }
}

fn perform(task: Task, analyzer: &Analyzer, limits: &parse::Limits) -> Result<()> {
    match task {
        Task::Analyse { path, upload, .. } => reply(|| analyse(analyzer, &path, &upload)),
        Task::Expand { path, into } => reply(|| expand(&path, limits, &into)),
        Task::Inspect { path } => reply(|| inspect(&path)),
        Task::Convert { path, info, supplements, cache } => {
            reply(|| convert_unchanged(&path, &info, &supplements, &cache))
        }
        Task::ToBreakpad { files, name, out } => reply(|| to_breakpad(&files, &name, &out)),
        Task::Download(download) => reply(|| download.convert(limits)),
        Task::LookUp { module, offsets, .. } => reply(|| Ok(look_up(analyzer, &module, &offsets))),
        Task::SourceLines { crash, .. } => reply(|| Ok(source_lines::of_frames(analyzer, *crash))),
        Task::BundleSources { symbols, plain, into } => {
            reply(|| source_lines::bundle(&symbols, &plain, &into))
        }
    }
}

fn analyse(analyzer: &Analyzer, path: &Path, upload: &Upload) -> Result<Analysed, Error> {
    let Reports { mut reports, problems, mut snapshots } =
        analyzer.reports(path, &upload.fields, Some(&upload.blob))?;
    if reports.is_empty() && snapshots.is_empty() {
        return Err(Error::NoCrash("no crash found".to_owned()));
    }
    // A bundle can hold the same dump twice.
    let mut seen = HashSet::new();
    reports.retain(|(crash, _)| seen.insert(crash.id.clone()));
    let error = (!problems.is_empty()).then(|| {
        let (named, more) = problems.split_at(problems.len().min(MOST_PROBLEMS));
        let more = if more.is_empty() { String::new() } else { format!("; {} more", more.len()) };
        format!("{}: {}{more}", upload.fields.name, named.join("; "))
    });
    let readings = reports.into_iter().map(|(mut crash, mut evidence)| {
        dating::drop_impossible(&mut crash, &mut evidence, upload.received_at);
        Reading::new(crash, evidence, upload)
    });
    let unstorable = |cause: anyhow::Error| Error::Unsupported(format!("{cause:#}"));
    let readings = readings.collect::<Result<_>>().map_err(unstorable)?;
    let snapshot =
        snapshots.pop().map(records::document::encode).transpose().map_err(unstorable)?;
    Ok(Analysed { readings, snapshot, error })
}

/// A file in a folder can be rebuilt at any time, and must not lend its names to the old build.
fn convert_unchanged(
    path: &Path,
    info: &SymbolInfo,
    supplements: &[PathBuf],
    cache: &Path,
) -> Result<(), Error> {
    let is_same = |now: &SymbolInfo| (&now.debug_id, now.index) == (&info.debug_id, info.index);
    if !inspect(path)?.iter().any(is_same) {
        return Err(Error::Damaged("the file has changed since it was found".to_owned()));
    }
    convert_with(path, info, supplements, cache)
}

fn look_up(analyzer: &Analyzer, module: &Wanted, offsets: &[u64]) -> Option<Vec<Vec<Frame>>> {
    let frames = offsets.iter().map(|offset| analyzer.lookup(module, *offset));
    analyzer.has_symbols(module).then(|| frames.collect())
}

/// The server, as a place that holds symbols.
#[derive(Default)]
struct Server {
    /// The caches that it has handed out, as they were then.
    caches: Mutex<HashMap<PathBuf, Option<Stamp>>>,
}

impl Server {
    /// A mapped cache that was overwritten would give wrong names.
    fn has_altered_caches(&self) -> bool {
        lock(&self.caches).iter().any(|(path, then)| stamp(path) != *then)
    }
}

impl Finder for Server {
    fn find(&self, wanted: &Wanted) -> Found {
        let mut caches = lock(&self.caches);
        let answer = send(&Message::<()>::Find(wanted.clone())).and_then(|()| receive::<Found>());
        let found = answer.unwrap_or_else(|_| std::process::exit(1));
        for path in &found.caches {
            caches.entry(path.clone()).or_insert_with(|| stamp(path));
        }
        found
    }

    fn releases(&self, wanted: &Wanted) -> Vec<Release> {
        let _turn = lock(&self.caches);
        let answer = send(&Message::<()>::Releases(wanted.clone())).and_then(|()| receive());
        answer.unwrap_or_else(|_| std::process::exit(1))
    }
}

fn reply<T: Serialize>(work: impl FnOnce() -> Result<T, Error>) -> Result<()> {
    send(&Message::Done(contain_panic(work).map_err(Fault::from)))
}

fn send(message: &impl Serialize) -> Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(io::stdout().write_all(&line)?)
}

fn receive<T: DeserializeOwned>() -> Result<T> {
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

/// Standard error is a socket that closes with the server, however that ends and whatever the
/// worker is stuck in.
fn exit_with_server() -> Result<()> {
    let mut lifeline = File::from(io::stderr().as_fd().try_clone_to_owned()?);
    let (started, is_started) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        started.send(()).ok();
        lifeline.read_exact(&mut [0]).ok();
        std::process::exit(0)
    });
    // Starting a thread takes memory, which must not be limited yet.
    Ok(is_started.recv()?)
}

fn limit(resource: Resource, most: u64) -> Result<()> {
    let Rlimit { current, maximum } = getrlimit(resource);
    let current = Some(current.map_or(most, |current| current.min(most)));
    Ok(setrlimit(resource, Rlimit { current, maximum })?)
}
