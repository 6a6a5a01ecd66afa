//! `stackhasher analyze`: the whole pipeline on local files, with no server and no state.

mod context;
mod json;
mod output;
mod snapshot;

use std::collections::{HashMap, VecDeque};
use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::mpsc;

use anyhow::{Context, Result};
use bucket::{Fingerprint, Index, Link, Rules};
use crash::{BucketId, Fields, ModuleBase};
use output::{BucketLabel, Style};
use symbolicate::{Analyzer, Error};

use crate::config::Config;
use crate::flags::SymbolArgs;
use crate::inputs::{self, Input};
use crate::terminal::printable;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  stackhasher analyze --symbols build/ crash.dmp
  stackhasher analyze --json support-bundle.zip logs/
  stackhasher analyze --symbols till --module till@0x555555554000 addresses.txt

Exit status: 0 if every input was read, 1 if some could not be, 2 for a mistake in the command.")]
pub struct AnalyzeArgs {
    /// Print one line of JSON for each crash, with all its threads
    #[arg(long)]
    json: bool,
    /// The process hung: count a dump of its threads as a hang, even if it shows no deadlock
    #[arg(long)]
    hang: bool,
    #[command(flatten)]
    symbols: SymbolArgs,
    /// Where a module was loaded, for frames that are bare addresses
    #[arg(long = "module", value_name = "NAME@0xBASE")]
    modules: Vec<ModuleBase>,
    /// A TOML file of grouping rules
    #[arg(long, env = "STACKHASHER_RULES", value_name = "FILE")]
    rules: Option<PathBuf>,
    /// Dumps, logs, bundles or folders of them; - reads standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

/// What one input gave.
#[derive(Default)]
struct Report {
    /// Each crash, printed as far as its bucket.
    crashes: Vec<(Vec<u8>, Fingerprint)>,
    /// The threads of each snapshot, printed.
    snapshots: Vec<u8>,
    problems: Vec<String>,
    note: Option<String>,
}

struct Pipeline {
    analyzer: Analyzer,
    rules: Rules,
    modules: Vec<ModuleBase>,
    hang: bool,
    style: Style,
}

pub fn run(args: AnalyzeArgs, config: &Config) -> Result<ExitCode> {
    let scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
    let rules = args.rules.as_ref().or(config.rules.as_ref());
    let pipeline = Pipeline {
        rules: rules.map(|path| read_rules(path)).transpose()?.unwrap_or_default(),
        analyzer: args.symbols.analyzer(config, scratch.path())?,
        modules: args.modules,
        hang: args.hang,
        style: if args.json { Style::Json } else { Style::Text },
    };
    let inputs = inputs::list(&args.paths, scratch.path());
    let mut out = BufWriter::with_capacity(1 << 18, std::io::stdout().lock());
    let (mut buckets, mut all_read) = (Buckets::default(), true);
    let printed = in_order(
        &inputs,
        |input| pipeline.report(input),
        |report| {
            for (crash, print) in report.crashes {
                out.write_all(&crash)?;
                pipeline.style.write_bucket(&mut out, buckets.place(print))?;
            }
            out.write_all(&report.snapshots)?;
            all_read &= report.problems.is_empty();
            for line in report.problems.iter().chain(&report.note) {
                out.flush()?;
                eprintln!("{}", printable(line));
            }
            Ok(())
        },
    );
    match printed.and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error).context("cannot print"),
        _ => Ok(if all_read { ExitCode::SUCCESS } else { ExitCode::FAILURE }),
    }
}

fn read_rules(path: &Path) -> Result<Rules> {
    let read = || anyhow::Ok(Rules::parse(&std::fs::read_to_string(path)?)?);
    read().with_context(|| format!("in {}", path.display()))
}

impl Pipeline {
    fn report(&self, input: &Input) -> Report {
        let name = &input.name;
        let failure =
            |cause| Report { problems: vec![format!("{name}: {cause}")], ..Report::default() };
        let path = match &input.path {
            Ok(path) => path,
            Err(cause) => return failure(cause.clone()),
        };
        let fields =
            Fields { modules: self.modules.clone(), hang: self.hang, ..Fields::named(name) };
        let analysis = match self.analyzer.analyze(path, &fields, None) {
            Ok(analysis) => analysis,
            Err(Error::NoCrash(why)) if input.in_folder => {
                return Report { note: Some(format!("{name}: {why}")), ..Report::default() };
            }
            Err(error) => return failure(error.to_string()),
        };
        let print = |crash| {
            let print = bucket::fingerprint(&crash, &self.rules);
            (self.style.crash(crash), print)
        };
        let shown = analysis.snapshots.iter().filter(|_| matches!(self.style, Style::Text));
        let note = if analysis.snapshots.is_empty() { "no crash found" } else { snapshot::NOTE };
        Report {
            snapshots: shown.flat_map(snapshot::text).collect(),
            note: analysis.crashes.is_empty().then(|| format!("{name}: {note}")),
            crashes: analysis.crashes.into_iter().map(print).collect(),
            problems: analysis
                .problems
                .iter()
                .map(|problem| format!("{name}: {problem}"))
                .collect(),
        }
    }
}

/// Buckets as a new server would make them.
#[derive(Default)]
struct Buckets {
    index: Index,
    labels: HashMap<BucketId, BucketLabel>,
}

impl Buckets {
    fn place(&mut self, print: Fingerprint) -> &BucketLabel {
        let placement = self.index.place(&print);
        if !matches!(placement.link, Link::Same) {
            self.index.insert(print.key(), placement.bucket.clone(), &print.features);
        }
        let known =
            self.labels.get_mut(&placement.bucket).filter(|_| placement.bucket != print.key());
        if let Some(label) = known
            && let Some(title) = print.better_title(&label.signature)
        {
            (label.signature, label.component) = (title, print.component.clone());
            label.owner.clone_from(&print.owner);
        }
        let Fingerprint { signature, component, owner, .. } = print;
        let label = self.labels.entry(placement.bucket);
        label.or_insert_with_key(|id| BucketLabel { id: id.clone(), signature, component, owner })
    }
}

/// Maps on all cores and consumes in order, with a bounded number of results waiting.
fn in_order<T: Sync, R: Send>(
    items: &[T],
    map: impl Fn(&T) -> R + Sync,
    mut consume: impl FnMut(R) -> std::io::Result<()>,
) -> std::io::Result<()> {
    let in_flight = rayon::current_num_threads() * 8;
    let mut chunks = items.chunks((items.len() / in_flight / 4).clamp(1, 16));
    let map = &map;
    rayon::in_place_scope_fifo(|scope| {
        let mut waiting = VecDeque::new();
        loop {
            for chunk in chunks.by_ref().take(in_flight - waiting.len()) {
                let (sender, receiver) = mpsc::sync_channel::<Vec<R>>(1);
                scope.spawn_fifo(move |_| drop(sender.send(chunk.iter().map(map).collect())));
                waiting.push_back(receiver);
            }
            let Some(oldest) = waiting.pop_front() else { return Ok(()) };
            oldest.recv().into_iter().flatten().try_for_each(&mut consume)?;
        }
    })
}
