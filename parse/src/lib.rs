//! Archives become files, with [`unpack`], and logs become crashes, with [`read_log`].
//!
//! `container` gives files, `text` finds and decodes the passages of a file that may hold a crash,
//! `wrapper` gives their lines as the runtime printed them, and `format` reads those. A format
//! knows nothing of the layers before it, which ask it what a trace looks like.

mod container;
mod context;
mod error;
mod evidence;
mod format;
mod limits;
mod line;
mod log;
mod name;
mod pattern;
mod text;
mod time;
mod wrapper;

pub use container::{Member, decompressed, is_container, member_path, unpack};
pub use error::Error;
pub use format::{write_extract, write_extract_with_message};
pub use limits::Limits;
pub use log::{Log, Logged, after_last_crash, read_all, read_log, read_reports};
pub use name::function_name;
