//! A large symbol file, and many cores.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::{Analyze, median};

const SYMBOL_FILE_BYTES: usize = 100_000_000;
const CORES: usize = 200;

/// Grows the workload's largest Breakpad file by repeating its records at higher addresses.
pub fn symbol_file(symbols: &Path, dump: &Path) -> Result<()> {
    let files = walkdir::WalkDir::new(symbols).into_iter().flatten();
    let largest = files.max_by_key(|file| file.metadata().map_or(0, |file| file.len()));
    let text = fs::read_to_string(largest.context("the workload has no symbols")?.path())?;
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("large.sym");
    let mut file = BufWriter::new(File::create(&path)?);
    file.write_all(text.as_bytes())?;
    for copy in 1..=SYMBOL_FILE_BYTES / text.len() {
        for line in text.lines() {
            let mut records = ["FUNC ", "STACK CFI INIT ", "STACK CFI ", ""].into_iter();
            let moved = records.find_map(|record| {
                let (address, rest) = line.strip_prefix(record)?.split_once(' ')?;
                let address = usize::from_str_radix(address, 16).ok()? + (copy << 24);
                Some(format!("{record}{address:x} {rest}\n"))
            });
            file.write_all(moved.unwrap_or_default().as_bytes())?;
        }
    }
    file.flush()?;

    let first = median(|| Analyze::new(&path)?.time(dump))?;
    let analyze = Analyze::new(&path)?;
    let later = analyze.time(dump).and_then(|_| median(|| analyze.time(dump)))?;
    let megabytes = path.metadata()?.len() / 1_000_000;
    println!(
        "one dump with a {megabytes} MB Breakpad file: {first:.0?} at first, {later:.0?} later"
    );
    Ok(())
}

pub fn cores() -> Result<()> {
    let fixtures = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../fixtures");
    let core = zstd::decode_all(File::open(fixtures.join("crashes/linux-4.2.0-assert.core.zst"))?)?;
    let analyze = Analyze::new(&fixtures.join("symbols"))?;
    let folder = tempfile::tempdir()?;
    let first = folder.path().join("0");
    fs::write(&first, &core)?;
    for number in 1..CORES {
        fs::hard_link(&first, folder.path().join(number.to_string()))?;
    }
    let rate = CORES as f64 / median(|| analyze.time(folder.path()))?.as_secs_f64();
    println!("cores of {:.1} MB: {rate:.0} a second", core.len() as f64 / 1e6);
    Ok(())
}
