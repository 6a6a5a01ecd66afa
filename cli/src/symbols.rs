//! `stackhasher symbols`: sending symbols to a server, and asking which it lacks.

use std::collections::HashSet;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use api::Client;
use api::symbols::{AddParams, AddedFileView, AddedView, MissingParams, MissingView};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use symbolicate::LocalSymbols;
use symbolicate::source_code::{Bundled, is_source};
use symbolicate::sources::may_hold_symbols;
use walkdir::WalkDir;

use crate::config::Config;
use crate::flags::Remote;

/// The statuses with which the server refuses one file, and may still take others.
const NOT_SYMBOLS: u16 = 400;
const TOO_LARGE: u16 = 413;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  stackhasher symbols upload till.exe till.pdb
  stackhasher symbols upload --product till --version 4.2.0 build/
  stackhasher symbols upload --sources src/ build/till
  stackhasher symbols missing")]
pub struct SymbolsArgs {
    #[command(flatten)]
    remote: Remote,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Send symbol files and binaries: singly, in folders or in archives
    Upload {
        #[command(flatten)]
        release: Release,
        /// Also send these builds' sources from DIR, as those beside them are sent
        #[arg(long, value_name = "DIR")]
        sources: Vec<PathBuf>,
        /// Do not send the source files that lie beside the symbols
        #[arg(long, conflicts_with = "sources")]
        no_sources: bool,
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<PathBuf>,
    },
    /// List the symbols that would repair the most crashes
    Missing {
        #[arg(long, default_value_t = 50)]
        limit: usize,
    },
}

#[derive(clap::Args)]
struct Release {
    /// With --version, picks this build for logs that name a module and give no id
    #[arg(long)]
    product: Option<String>,
    /// The product's version
    #[arg(long)]
    version: Option<String>,
    /// Correct the product and version that these builds were sent with before
    #[arg(long)]
    relabel: bool,
}

pub fn run(args: SymbolsArgs, config: &Config) -> Result<ExitCode> {
    let client = args.remote.client(config)?;
    match args.command {
        Command::Upload { release, sources, no_sources, paths } => {
            let (sent, warnings) = Default::default();
            let mut upload = Upload { client, release, sent, warnings, failed: false };
            paths.iter().try_for_each(|path| upload.walk(path))?;
            if !no_sources {
                upload.send_sources(&paths, &sources, config)?;
            }
            upload.warnings.print();
            Ok(if upload.failed { ExitCode::FAILURE } else { ExitCode::SUCCESS })
        }
        Command::Missing { limit } => {
            let missing = client.missing_symbols(&MissingParams { limit: Some(limit) })?;
            for MissingView { module, debug_id, code_id, crashes, .. } in missing {
                let ids = show_ids(&debug_id, &code_id);
                writeln!(std::io::stdout(), "{crashes:>8}  {}  {ids}", module.escape_debug())?;
            }
            Ok(ExitCode::SUCCESS)
        }
    }
}

fn show_ids(debug_id: &Option<String>, code_id: &Option<String>) -> String {
    let [debug, code] = [debug_id, code_id].map(|id| id.as_deref().unwrap_or("-").escape_debug());
    format!("debug id {debug}  code id {code}")
}

struct Upload {
    client: Client,
    release: Release,
    /// Links lead to one file many times, as `libtill.so` and `libtill.so.4` do.
    sent: HashSet<PathBuf>,
    warnings: Warnings,
    failed: bool,
}

/// Held to the end, since the build that one names as needed may be in the same folder.
#[derive(Default)]
struct Warnings {
    texts: Vec<String>,
    sent_ids: HashSet<String>,
}

impl Warnings {
    fn print(&self) {
        for text in &self.texts {
            if !text.split([' ', ',']).any(|word| self.sent_ids.contains(word)) {
                eprintln!("warning: {text}");
            }
        }
    }
}

impl Upload {
    /// Fails only if no other file could be sent either.
    fn walk(&mut self, root: &Path) -> Result<()> {
        if !root.is_dir() {
            return self.send(root, true).map(drop);
        }
        let (mut found, failed_before) = (false, self.failed);
        for entry in WalkDir::new(root).follow_links(true).sort_by_file_name() {
            match entry {
                Ok(file) if file.file_type().is_file() => {
                    if may_hold_symbols(file.path()).unwrap_or(true) {
                        found |= self.send(file.path(), false)?;
                    }
                }
                Ok(_) => {}
                Err(cause) => eprintln!("warning: {cause}"),
            }
        }
        if !found && self.failed == failed_before {
            self.fail(root, "the folder holds no symbol files or binaries");
        }
        Ok(())
    }

    /// Sends a bundle for each build in `paths` that has plain sources there or in `folders`.
    fn send_sources(
        &mut self,
        paths: &[PathBuf],
        folders: &[PathBuf],
        config: &Config,
    ) -> Result<()> {
        let files = |roots: &[PathBuf]| {
            let walks =
                Vec::from_iter(roots.iter().map(|root| WalkDir::new(root).follow_links(true)));
            walks.into_iter().flatten().flatten().filter(|it| it.file_type().is_file())
        };
        if folders.is_empty()
            && !files(paths).any(|it| is_source(&it.file_name().to_string_lossy()))
        {
            return Ok(());
        }
        let (scratch, mut paths) = (tempfile::tempdir()?, paths.to_vec());
        paths.retain(|path| path.exists());
        let mut symbols = LocalSymbols::scan(&paths, scratch.path(), &config.limits)?;
        for file in files(folders) {
            let path = std::path::absolute(file.path())?;
            symbols.tree().add_plain(&path.to_string_lossy(), &path, true);
        }
        let bundles = symbols.tree().bundles(scratch.path())?;
        if let Some(folder) = folders.first().filter(|_| bundles.is_empty()) {
            self.fail(folder, "no file here is a source that these builds were compiled from");
        }
        for Bundled { name, path, .. } in bundles {
            match self.post(Path::new(&name), File::open(path)?) {
                Ok(added) => self.report(Path::new(&name), added)?,
                // A server of an earlier release takes no sources.
                Err(api::Error::Rejected { status: NOT_SYMBOLS | TOO_LARGE, message }) => {
                    eprintln!("warning: skipped the sources: {message}");
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    /// Gives whether the file held symbols. A folder may have other files too, so one that is
    /// refused is a failure only if the user `named` it.
    fn send(&mut self, path: &Path, named: bool) -> Result<bool> {
        let opened = path.canonicalize().and_then(|real| Ok((File::open(&real)?, real)));
        let Ok((file, real)) = opened.inspect_err(|cause| self.fail(path, cause)) else {
            return Ok(false);
        };
        if !self.sent.insert(real) {
            return Ok(true);
        }
        match self.post(path, file) {
            Ok(added) => return self.report(path, added).map(|()| true),
            Err(api::Error::Rejected { status: NOT_SYMBOLS, message }) if !named => {
                eprintln!("warning: skipped {}: {message}", path.display());
            }
            Err(api::Error::Rejected { status: NOT_SYMBOLS | TOO_LARGE, message }) => {
                self.fail(path, message);
            }
            Err(error) => return Err(error.into()),
        }
        Ok(false)
    }

    fn post(&self, path: &Path, file: File) -> Result<AddedView, api::Error> {
        let (name, size) =
            (path.file_name().unwrap_or_default().to_string_lossy(), file.metadata()?.len());
        let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}")
            .expect("the template is valid");
        let bar = ProgressBar::new(size).with_style(style).with_message(name.to_string());
        let content = bar.with_finish(ProgressFinish::AndClear).wrap_read(file);
        let (product, version) = (self.release.product.clone(), self.release.version.clone());
        let params = AddParams {
            name: Some(name.into_owned()),
            product,
            version,
            relabel: self.release.relabel.then_some(true),
        };
        self.client.add_symbols(&params, content, size)
    }

    fn report(&mut self, path: &Path, added: AddedView) -> Result<()> {
        for AddedFileView { file, new, repairs, warning } in added.files {
            let outcome = match new {
                true if file.kind == "sources" => "stored".to_owned(),
                true => format!("repairs {}", crash::counted(repairs, "crash")),
                false => "already stored".to_owned(),
            };
            let (name, kind) = (file.name.escape_debug(), &file.kind);
            let ids = show_ids(&file.debug_id, &file.code_id);
            writeln!(std::io::stdout(), "{name}  {kind}  {ids}  {outcome}")?;
            self.warnings.texts.extend(warning.map(|it| format!("{name}: {}", it.escape_debug())));
            self.warnings.sent_ids.extend([file.debug_id, file.code_id].into_iter().flatten());
        }
        added.problems.iter().for_each(|problem| self.fail(path, problem));
        Ok(())
    }

    fn fail(&mut self, path: &Path, cause: impl std::fmt::Display) {
        eprintln!("stackhasher: {}: {cause}", path.display());
        self.failed = true;
    }
}
