//! `stackhasher extract`: a dump's stacks as a little text, for a customer who cannot send memory.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use crate::config::Config;
use crate::flags::SymbolArgs;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  stackhasher extract core.1234 > crash.txt
  stackhasher extract --symbols 'C:\\Program Files\\Till' till.exe.4120.dmp > crash.txt

Run it on the machine that crashed: it unwinds with the binaries that are installed there.
The text holds no memory, environment or command line, and survives being quoted in a mail.")]
pub struct ExtractArgs {
    #[command(flatten)]
    symbols: SymbolArgs,
    /// Add the message of an assertion, exception or panic, which may quote the program's data
    #[arg(long)]
    message: bool,
    /// A minidump or a core, which may be compressed
    path: PathBuf,
}

pub fn run(args: ExtractArgs, config: &Config) -> Result<ExitCode> {
    let write = if args.message { parse::write_extract_with_message } else { parse::write_extract };
    let text = written(&args.path, &args.symbols, config, &std::env::temp_dir(), write)
        .with_context(|| args.path.display().to_string())?;
    std::io::stdout().write_all(text.as_bytes()).context("cannot print")?;
    Ok(ExitCode::SUCCESS)
}

/// The extract of each dump in a file.
pub fn text_of(
    path: &Path,
    symbols: &SymbolArgs,
    config: &Config,
    scratch: &Path,
) -> Result<String> {
    written(path, symbols, config, scratch, parse::write_extract)
}

fn written(
    path: &Path,
    symbols: &SymbolArgs,
    config: &Config,
    scratch: &Path,
    write: fn(&crash::Crash) -> String,
) -> Result<String> {
    ensure!(path.metadata()?.is_file(), "not a regular file");
    let scratch = tempfile::tempdir_in(scratch).context("cannot make a temporary folder")?;
    let mut crashes = symbols.analyzer(config, scratch.path())?.extract(path)?;
    crashes.retain(|crash| matches!(crash.format.as_str(), "minidump" | "core"));
    ensure!(!crashes.is_empty(), "no minidump or core found; a log can be sent as it is");
    Ok(crashes.iter().map(write).collect::<Vec<_>>().join("\n"))
}
