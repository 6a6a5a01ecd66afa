//! What the server and a worker say to each other, as lines of JSON. Both are the same build.
//!
//! The server sends a [`Setup`], then lists of [`Task`]s. For each task the worker sends any
//! number of [`Message::Find`], each answered by a `Found`, and of [`Message::Releases`], each
//! answered by a list, and then a [`Message::Done`].

use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use crash::{Crash, Upload};
use records::analyses::Reading;
use serde::{Deserialize, Serialize};

use crate::Wanted;
use crate::sources::download::Download;
use crate::sources::expand::ExpandedFile;
use crate::symbol_file::SymbolInfo;

#[derive(Clone, Serialize, Deserialize)]
pub struct Setup {
    pub memory: ByteSize,
    pub limits: parse::Limits,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Task {
    /// Gives [`Analysed`].
    Analyse { path: PathBuf, upload: Box<Upload>, generation: Option<i64> },
    /// Gives the expanded files inside.
    Expand { path: PathBuf, into: PathBuf },
    /// Gives each [`SymbolInfo`].
    Inspect { path: PathBuf },
    /// Gives `()`.
    Convert { path: PathBuf, info: SymbolInfo, supplements: Vec<PathBuf>, cache: PathBuf },
    /// Gives `()`.
    ToBreakpad { files: Vec<(PathBuf, SymbolInfo)>, name: String, out: PathBuf },
    /// Gives whether it is the wanted file.
    Download(Download),
    /// Gives the frames at each offset, or none if the module has no symbols.
    LookUp { module: Wanted, offsets: Vec<u64>, generation: i64 },
    /// Gives the source of each frame of the crashing thread.
    SourceLines { crash: Box<Crash>, generation: i64 },
    /// Gives [`super::SourceBundles`].
    BundleSources {
        symbols: Vec<(ExpandedFile, Vec<SymbolInfo>)>,
        plain: Vec<ExpandedFile>,
        into: PathBuf,
    },
}

impl Task {
    /// The worker keeps the symbols that it knows only while this is present and stays the same.
    pub fn generation(&self) -> Option<i64> {
        match self {
            Self::Analyse { generation, .. } => *generation,
            Self::LookUp { generation, .. } | Self::SourceLines { generation, .. } => {
                Some(*generation)
            }
            _ => None,
        }
    }

    pub fn converts(&self) -> bool {
        matches!(
            self,
            Self::Convert { .. }
                | Self::ToBreakpad { .. }
                | Self::Download(_)
                | Self::BundleSources { .. }
        )
    }

    /// The bytes of input, by which the time limit grows.
    pub fn size(&self) -> u64 {
        let size = |path: &Path| path.metadata().map_or(0, |file| file.len());
        match self {
            Self::Analyse { upload, .. } => upload.size,
            Self::Expand { path, .. } | Self::Inspect { path } => size(path),
            Self::Convert { path, supplements, .. } => {
                supplements.iter().chain([path]).map(|path| size(path)).sum()
            }
            Self::ToBreakpad { files, .. } => files.iter().map(|(path, _)| size(path)).sum(),
            Self::Download(download) => size(&download.file),
            Self::BundleSources { symbols, .. } => symbols.iter().map(|it| size(&it.0.path)).sum(),
            Self::LookUp { .. } | Self::SourceLines { .. } => 0,
        }
    }

    pub fn span(&self) -> tracing::Span {
        match self {
            Self::Analyse { upload, .. } => records::upload_span!("symbolicate", upload.id),
            _ => tracing::Span::current(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub enum Message<T> {
    Find(Wanted),
    Releases(Wanted),
    Done(Result<T, Fault>),
}

/// Why a task gave no result.
#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
pub enum Fault {
    /// The input is unreadable.
    #[error("{0}")]
    Input(String),
    /// The worker died of it, or ran out of time.
    #[error("{0}")]
    Fatal(String),
    /// The same, in a worker that had been given symbols, which may be the real cause.
    #[error("{0}")]
    FatalWithSymbols(String),
    /// A file could not be read or written, so the same input may pass later.
    #[error("{0}")]
    Machine(String),
}

impl From<crate::Error> for Fault {
    fn from(error: crate::Error) -> Self {
        match error {
            crate::Error::Io { .. } => Self::Machine(error.to_string()),
            _ => Self::Input(error.to_string()),
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Analysed {
    pub readings: Vec<Reading>,
    pub snapshot: Option<Vec<u8>>,
    /// What could not be read, naming the file.
    pub error: Option<String>,
}
