//! The stock tools, on all cores and with JSON output.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use minidump::Minidump;
use minidump_unwind::{Symbolizer, simple_symbol_supplier};

/// minidump-stackwalk is too slow to give it them all.
const STACKWALK_DUMPS: usize = 100;
const WARMING_DUMPS: usize = 100;

/// minidump-processor in this process, with its symbols already parsed.
pub struct Processor {
    symbolizer: Symbolizer,
    runtime: tokio::runtime::Runtime,
}

impl Processor {
    pub fn warm(symbols: &Path, dumps: &[PathBuf]) -> Result<Self> {
        let symbolizer = Symbolizer::new(simple_symbol_supplier(vec![symbols.to_owned()]));
        let processor = Self { symbolizer, runtime: tokio::runtime::Runtime::new()? };
        processor.run(&dumps[..dumps.len().min(WARMING_DUMPS)])?;
        Ok(processor)
    }

    pub fn run(&self, dumps: &[PathBuf]) -> Result<Duration> {
        on_all_cores(dumps, |path| {
            let dump = Minidump::read(std::fs::read(path)?)?;
            let state = self
                .runtime
                .block_on(minidump_processor::process_minidump(&dump, &self.symbolizer))?;
            let mut json = Vec::new();
            state.print_json(&mut json, false)?;
            black_box(json);
            Ok(())
        })
    }
}

/// How many dumps minidump-stackwalk did, and in what time. None if it is not installed.
pub fn stackwalk(symbols: &Path, dumps: &[PathBuf]) -> Result<Option<(usize, Duration)>> {
    let command = || Command::new("minidump-stackwalk");
    if command().arg("--version").output().is_err() {
        return Ok(None);
    }
    let dumps = &dumps[..dumps.len().min(STACKWALK_DUMPS)];
    let time = on_all_cores(dumps, |path| {
        let status =
            command().arg("--json").arg(path).arg(symbols).stdout(Stdio::null()).status()?;
        ensure!(status.success(), "minidump-stackwalk failed on {}", path.display());
        Ok(())
    })?;
    Ok(Some((dumps.len(), time)))
}

fn on_all_cores(dumps: &[PathBuf], work: impl Fn(&Path) -> Result<()> + Sync) -> Result<Duration> {
    let (start, next) = (Instant::now(), AtomicUsize::new(0));
    let take = || dumps.get(next.fetch_add(1, Ordering::Relaxed));
    let worker = || std::iter::from_fn(take).try_for_each(|path| work(path));
    let cores = std::thread::available_parallelism()?.get();
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(worker)).collect();
        workers.into_iter().try_for_each(|worker| worker.join().expect("a worker panicked"))
    })?;
    Ok(start.elapsed())
}
