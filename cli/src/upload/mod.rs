//! `stackhasher upload`: sends files to a server, and says what became of them.

mod verdict;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, Error, Result, ensure};
use api::uploads::UploadParams;
use api::{Client, ErrorKind, FileUpload, retry};
use crash::{Channel, Fields, ModuleBase, UploadId};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rayon::prelude::*;
use verdict::OUTAGE_LIMIT;

use crate::config::Config;
use crate::flags::{Origin, Remote};
use crate::inputs;
use crate::terminal::printable;

const FILES_AT_ONCE: usize = 8;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  stackhasher upload --customer Acme --case 1042 support-bundle.zip
  stackhasher upload --product till --version 4.2.0 --no-wait dumps/

If a large upload is interrupted, run the same command again: it continues where it stopped.")]
pub struct UploadArgs {
    /// Dumps, logs, bundles, or folders of them; - reads standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    origin: Origin,
    /// The support case
    #[arg(long)]
    case: Option<String>,
    /// Where a module was loaded, for a list of bare addresses
    #[arg(long, value_name = "NAME@0xBASE")]
    module: Vec<ModuleBase>,
    /// The process hung: count a dump of its threads even if it shows no deadlock
    #[arg(long)]
    hang: bool,
    /// Return once the files are stored, without their verdicts
    #[arg(long)]
    no_wait: bool,
    #[command(flatten)]
    remote: Remote,
}

struct Input {
    path: PathBuf,
    /// What the user calls it.
    shown: String,
    /// What the server calls it: its path from the file or folder that was given.
    name: String,
    size: u64,
}

pub fn run(args: UploadArgs, config: &Config) -> Result<ExitCode> {
    let client = args.remote.client(config)?;
    let fields =
        Fields { case: args.case, modules: args.module, hang: args.hang, ..args.origin.into() };
    let mut has_failed = false;
    let mut fail = |file: &str, error: Error| {
        eprintln!("{}", printable(&format!("{file}: {error:#}")));
        has_failed = true;
    };
    let scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
    let inputs = list(&args.paths, scratch.path(), &mut fail);
    ensure!(!inputs.is_empty(), "there is no file to send");
    let mut stored = Vec::new();
    for (input, outcome) in inputs.iter().zip(send_all(&client, &inputs, &fields)?) {
        match outcome {
            Ok(id) => stored.push((input.shown.as_str(), id)),
            Err(error) => fail(&input.shown, error),
        }
    }
    verdict::print_all(&client, &stored, !args.no_wait, &mut fail)?;
    Ok(if has_failed { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn list(paths: &[PathBuf], scratch: &Path, fail: &mut impl FnMut(&str, Error)) -> Vec<Input> {
    let mut all = Vec::new();
    for found in inputs::list(paths, scratch) {
        let shown = Path::new(&found.name);
        let root = paths.iter().find(|root| shown.starts_with(root)).and_then(|root| root.parent());
        let name = root.and_then(|parent| shown.strip_prefix(parent).ok()).unwrap_or(shown);
        let name = name.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
        match found.path.map_err(Error::msg).and_then(|path| Ok((path.metadata()?.len(), path))) {
            Ok((size, path)) => all.push(Input { path, shown: found.name, name, size }),
            Err(error) => fail(&found.name, error),
        }
    }
    all
}

/// Gives each file's outcome. A failure that every file would meet stops them all.
fn send_all(client: &Client, inputs: &[Input], fields: &Fields) -> Result<Vec<Result<UploadId>>> {
    let style = "{wide_bar} {bytes}/{total_bytes} {bytes_per_sec}, {eta} left";
    let bar = ProgressBar::new(inputs.iter().map(|input| input.size).sum())
        .with_style(ProgressStyle::with_template(style)?)
        .with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(200));
    let fatal = OnceLock::new();
    let send_unless_stopped = |input| {
        ensure!(fatal.get().is_none(), "not sent");
        send(client, input, fields, &bar).map_err(|error| {
            let (kind, error) = (error.kind(), Error::new(error));
            if kind != ErrorKind::Permanent {
                fatal.get_or_init(|| format!("{error:#}"));
            }
            error
        })
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(FILES_AT_ONCE).build()?;
    let outcomes: Vec<_> = pool.install(|| inputs.par_iter().map(send_unless_stopped).collect());
    match fatal.into_inner() {
        Some(cause) => {
            let sent = outcomes.iter().flatten().count();
            Err(anyhow::anyhow!(cause))
                .context(format!("stopped after sending {sent} of {} files", inputs.len()))
        }
        None => Ok(outcomes),
    }
}

fn send(
    client: &Client,
    input: &Input,
    fields: &Fields,
    bar: &ProgressBar,
) -> Result<UploadId, api::Error> {
    let fields = Fields { name: input.name.clone(), ..fields.clone() };
    let params = UploadParams::new(fields, Channel::Upload);
    let upload = FileUpload::new(File::open(&input.path)?, None, params)?;
    let mut shown = None;
    let mut show = |received: u64| {
        if shown.is_none() && (1..input.size).contains(&received) {
            let (path, done) = (&input.shown, bytesize::ByteSize(received));
            bar.suspend(|| eprintln!("{path}: continuing after {done}"));
        }
        bar.inc(received.saturating_sub(shown.unwrap_or_default()));
        shown = shown.max(Some(received));
    };
    // A server that has taken nothing yet is more likely absent than restarting.
    let id = match upload.send(client, &mut show) {
        Err(error) if error.kind() == ErrorKind::Outage && bar.position() > 0 => {
            retry::during_outage(OUTAGE_LIMIT, || upload.send(client, &mut show))
        }
        outcome => outcome,
    }?;
    show(input.size);
    Ok(id)
}
