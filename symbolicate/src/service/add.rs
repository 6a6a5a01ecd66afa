//! Taking in a symbol file, a binary, or an archive of them.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use anyhow::{Result, ensure};
use crash::base_name;
use futures_util::{StreamExt, TryStreamExt};
use records::symbols::arrivals;
use records::symbols::files::{self, Label, SymbolFile};
use store::{NewBlob, Spool};
use tempfile::TempDir;
use tokio::task::spawn_blocking;

use super::worker::{Fault, Task};
use super::{Symbols, missing, repair};
use crate::sources::expand::{ExpandedFile, may_hold_symbols};
use crate::symbol_file::{Kind, SymbolInfo};

const LABEL_BYTES: usize = 1024;
const PUTS_AT_ONCE: usize = 8;

/// The sender's file is at fault, so sending it again will not help.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unusable(pub String);

#[derive(Debug)]
pub struct Added {
    pub files: Vec<AddedFile>,
    /// The members of an archive that look like symbols and cannot be read, each with its cause.
    pub problems: Vec<String>,
    /// How many members are no symbols at all.
    pub ignored: usize,
    /// How many crashes are being worked again.
    pub repairs: u64,
}

#[derive(Debug)]
pub struct AddedFile {
    pub file: SymbolFile,
    /// False if the same was stored already.
    pub new: bool,
    pub repairs: u64,
    /// Crashes lack a module of this name, but of another build.
    pub warning: Option<String>,
}

/// What a file turned out to hold.
pub(super) struct Contents {
    pub members: Vec<(ExpandedFile, Vec<SymbolInfo>)>,
    pub problems: Vec<String>,
    pub ignored: usize,
    pub scratch: TempDir,
}

impl Symbols {
    /// Stores the symbols in a file, and has the crashes that lacked them worked again. Returns
    /// once that is durable, and fails with [`Unusable`] if there are none.
    pub async fn add(&self, path: &Path, label: &Label) -> Result<Added> {
        let label = tidy(label)?;
        let contents = self.usable_contents(path, &label.name).await?;
        let mut files = BTreeMap::new();
        let puts = contents.members.iter().map(|(member, _)| self.blobs().put_file(&member.path));
        let puts = futures_util::stream::iter(Vec::from_iter(puts)).buffered(PUTS_AT_ONCE);
        let blobs: Vec<_> = puts.try_collect().await?;
        for ((member, infos), NewBlob { blob, .. }) in contents.members.iter().zip(&blobs) {
            for info in infos {
                let label = Label { name: member_name(member, info, &label.name), ..label.clone() };
                let file =
                    SymbolFile::new(label, blob.size, info.clone(), Some(blob.hash.clone()), None);
                files.insert(file.id.clone(), file);
            }
        }
        let mut files: Vec<_> = files.into_values().collect();
        files.sort_by(|a, b| a.label.name.cmp(&b.label.name));

        let mut tx = self.0.records.begin_with(&Vec::from_iter(&blobs)).await?;
        arrivals::lock(&mut tx).await?;
        let new = files::add(&mut tx, &Vec::from_iter(&files), None).await?;
        let new: HashSet<_> = new.into_iter().collect();
        let arrived = files.iter().filter(|file| new.contains(&file.id));
        let arrival = repair::announce_files(&mut tx, arrived.collect()).await?;
        tx.commit().await?;

        let mut added = Vec::new();
        for file in files {
            let new = new.contains(&file.id);
            let repairs =
                if new && file.info.kind != Kind::Sources { arrival.repaired_by(&file) } else { 0 };
            let warning = match repairs {
                0 if file.info.supplies.is_empty() && file.info.kind != Kind::Sources => {
                    missing::other_build(self.db(), &file).await?
                }
                _ => None,
            };
            added.push(AddedFile { file, new, repairs, warning });
        }
        let Contents { problems, ignored, .. } = contents;
        Ok(Added { files: added, problems, ignored, repairs: arrival.repaired() })
    }

    /// [`Symbols::add`] for bytes that have just been received.
    pub async fn add_spool(&self, spool: Spool, label: &Label) -> Result<Added> {
        let (_, file) = spawn_blocking(move || spool.finish()).await??;
        self.add(file.path(), label).await
    }

    /// Whether a file is a symbol file or binary, or an archive of nothing else. For a dump or a
    /// log this reads only the first bytes.
    pub async fn holds_only_symbols(&self, path: &Path) -> Result<bool> {
        if !may_hold_symbols(path)? {
            return Ok(false);
        }
        let _turn = self.0.requests.acquire().await?;
        let Contents { members, problems, ignored, .. } = self.contents(path).await?;
        Ok(!members.is_empty() && problems.is_empty() && ignored == 0)
    }

    pub(super) async fn usable_contents(&self, path: &Path, name: &str) -> Result<Contents> {
        let _turn = self.0.requests.acquire().await?;
        let contents = self.contents(path).await?;
        let name = if name.is_empty() { "the file" } else { name };
        match (contents.members.is_empty(), contents.problems.first()) {
            (false, _) => Ok(contents),
            (true, Some(problem)) => Err(Unusable(format!("{name}: {problem}")).into()),
            (true, None) => Err(Unusable(format!(
                "{name} holds no symbols: send a Breakpad .sym, PDB, PE, ELF or Mach-O file, or \
                 an archive of them"
            )))?,
        }
    }

    pub(super) async fn contents(&self, path: &Path) -> Result<Contents> {
        let scratch = tempfile::tempdir_in(self.blobs().folder().scratch())?;
        let expand = Task::Expand { path: path.to_owned(), into: scratch.path().to_owned() };
        let mut contents =
            Contents { members: Vec::new(), problems: Vec::new(), ignored: 0, scratch };
        let members: Vec<ExpandedFile> = match self.0.readers.read(expand).await? {
            Ok(members) => members,
            Err(fault) => return contents.note("", fault).map(|()| contents),
        };
        let tasks =
            Vec::from_iter(members.iter().map(|it| Task::Inspect { path: it.path.clone() }));
        let inspected = self.0.readers.read_all::<Vec<SymbolInfo>>(&tasks).await?;
        let mut plain = Vec::new();
        for (member, infos) in members.into_iter().zip(inspected) {
            match (&member.damage, infos) {
                (Some(damage), _) => contents.problems.push(damage.clone()),
                (None, Err(fault)) => contents.note(&member.name, fault)?,
                (None, Ok(infos)) if infos.is_empty() => plain.push(member),
                (None, Ok(mut infos)) => {
                    infos.retain(SymbolInfo::can_be_found);
                    if infos.is_empty() {
                        let cause = "it has no debug id or build id, so no crash can refer to it";
                        contents.note(&member.name, Fault::Input(cause.to_owned()))?;
                    } else {
                        contents.members.push((member, infos));
                    }
                }
            }
        }
        contents.ignored = plain.len();
        self.bundle_sources(&mut contents, plain).await?;
        Ok(contents)
    }
}

impl Contents {
    pub fn note(&mut self, member: &str, fault: Fault) -> Result<()> {
        ensure!(!matches!(fault, Fault::Machine(_)), fault);
        let separator = if member.is_empty() { "" } else { ": " };
        self.problems.push(format!("{member}{separator}{fault}"));
        Ok(())
    }
}

/// A member's own name, else that of the file that was sent, else what its content says.
pub(super) fn member_name(member: &ExpandedFile, info: &SymbolInfo, sent_as: &str) -> String {
    let compressed = [".gz", ".zst", ".xz", ".bz2", ".lz4"];
    let names = [&member.name, sent_as, info.name.as_deref().unwrap_or_default(), "symbols"];
    let name = names.into_iter().map(base_name).find(|name| !name.is_empty()).unwrap_or_default();
    compressed.iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(name).to_owned()
}

fn tidy(label: &Label) -> Result<Label, Unusable> {
    let trim =
        |text: &Option<String>| Some(text.as_ref()?.trim().to_owned()).filter(|it| !it.is_empty());
    let (product, version) = (trim(&label.product), trim(&label.version));
    if product.iter().chain(&version).chain([&label.name]).any(|text| text.len() > LABEL_BYTES) {
        return Err(Unusable(format!(
            "name, product and version may have {LABEL_BYTES} bytes each"
        )));
    }
    Ok(Label { name: label.name.trim().to_owned(), product, version })
}
