//! From modules and offsets to functions, files and lines.

mod frame_cache;
mod interpreted;
mod modules;
mod stacks;
mod text;

pub use frame_cache::FrameCaches;
pub use stacks::resolve_dump;
pub use text::resolve_text;
