//! From modules and offsets to functions, files and lines.

mod build;
mod library;
mod memo;
mod modules;
mod text;

pub use build::Build;
pub use library::Library;
pub use memo::{Memo, Memos};
pub use modules::Modules;
pub use text::resolve_text;
