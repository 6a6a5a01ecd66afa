//! `stackhasher analyze --json` against minidump-processor and minidump-stackwalk, in one run.
//!
//! `benches/workload DIR && cargo bench -p stackhasher --bench analyze -- DIR`

mod baselines;
mod large;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

/// Each figure is the median of this many runs.
const RUNS: usize = 3;

fn main() -> Result<()> {
    let workload = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let workload = PathBuf::from(workload.context("give the folder that benches/workload made")?);
    let (folder, symbols) = (workload.join("dumps"), workload.join("symbols"));
    let mut dumps = Vec::new();
    for entry in folder.read_dir().with_context(|| format!("cannot list {}", folder.display()))? {
        dumps.push(entry?.path());
    }
    dumps.sort();
    let rate = |count: usize, time: Duration| count as f64 / time.as_secs_f64();

    let processor = baselines::Processor::warm(&symbols, &dumps)?;
    let baseline = rate(dumps.len(), median(|| processor.run(&dumps))?);
    let report =
        |name: &str, rate: f64| println!("{name:<44}{rate:>8.0} dumps/s {:>6.2}x", rate / baseline);
    report("minidump-processor, warm", baseline);
    match baselines::stackwalk(&symbols, &dumps)? {
        Some((count, time)) => {
            report("minidump-stackwalk, a process for each dump", rate(count, time))
        }
        None => println!("minidump-stackwalk is not on PATH"),
    }
    for (kind, symbols) in [("Breakpad", symbols.clone()), ("DWARF", workload.join("elf"))] {
        let cold = median(|| Analyze::new(&symbols)?.time(&folder))?;
        report(&format!("analyze, {kind}, converting first"), rate(dumps.len(), cold));
        let analyze = Analyze::new(&symbols)?;
        let output = analyze.command(&folder).stdout(Stdio::piped()).output()?;
        let crashes = output.stdout.iter().filter(|&&byte| byte == b'\n').count();
        ensure!(crashes == dumps.len(), "analyze printed {crashes} of {} crashes", dumps.len());
        report(
            &format!("analyze, {kind}, cached"),
            rate(dumps.len(), median(|| analyze.time(&folder))?),
        );
    }
    large::symbol_file(&symbols, dumps.first().context("the workload has no dumps")?)?;
    large::cores()
}

fn median(mut run: impl FnMut() -> Result<Duration>) -> Result<Duration> {
    let mut times = (0..RUNS).map(|_| run()).collect::<Result<Vec<_>>>()?;
    times.sort();
    Ok(times[RUNS / 2])
}

/// The release binary, with a symbol cache of its own that starts empty.
struct Analyze {
    symbols: PathBuf,
    cache: tempfile::TempDir,
}

impl Analyze {
    fn new(symbols: &Path) -> Result<Self> {
        Ok(Self { symbols: symbols.to_owned(), cache: tempfile::tempdir()? })
    }

    fn command(&self, input: &Path) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stackhasher"));
        command.args(["analyze", "--json", "--symbols"]).arg(&self.symbols).arg(input);
        command.arg("--cache").arg(self.cache.path()).stdout(Stdio::null());
        command
    }

    fn time(&self, input: &Path) -> Result<Duration> {
        let start = Instant::now();
        ensure!(self.command(input).status()?.success(), "analyze failed");
        Ok(start.elapsed())
    }
}
