//! Why a dump, a log or a symbol file could not be read.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

/// Why a file could not be read.
///
/// The message gives the cause; the caller knows the name under which the user sent the file.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    /// The machine failed, not the input: trying again may help.
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: std::io::Error },
    /// The file is not of a kind that holds a crash.
    #[error("{0}")]
    NoCrash(String),
    /// Binary data of no kind that is known.
    #[error("{0}")]
    Unknown(String),
    /// The file may hold a crash, but its kind or size is not read.
    #[error("{0}")]
    Unsupported(String),
    /// The file is of a known kind, but cut off or malformed.
    #[error("{0}")]
    Damaged(String),
}

impl ReadError {
    /// For `map_err`, on a call that touched `path`.
    pub fn io(path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |cause| Self::Io { path: path.to_owned(), cause }
    }

    /// `what` is the kind of file, such as `minidump`.
    pub fn damaged(what: &str, cause: impl std::fmt::Display) -> Self {
        Self::Damaged(format!("the {what} is damaged or cut off: {cause}"))
    }
}

/// Runs a parser, so that a panic in it harms only the file that it was reading.
pub fn contain_panic<T>(read: impl FnOnce() -> Result<T, ReadError>) -> Result<T, ReadError> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str);
        let message = message.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(ReadError::Damaged(format!("the file made its parser panic: {message}")))
    })
}
