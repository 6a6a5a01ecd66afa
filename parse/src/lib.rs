//! Containers, encodings, log wrappers and text crash formats.
//!
//! Each layer knows nothing of the next: `container` gives files, `text` finds and decodes the
//! passages of a file that may hold a crash, `wrapper` gives their lines as the runtime printed
//! them, and `format` reads those.

mod container;
mod error;
mod format;
mod limits;
mod log;
mod name;
mod pattern;
mod text;
mod time;
mod wrapper;

pub use container::{Member, decompressed, is_container, unpack};
pub use error::Error;
pub use format::write_extract;
pub use limits::Limits;
pub use log::read_log;
pub use name::function_name;
