//! What several pages share. Each part is a template of its own.

mod bars;
mod columns;
mod filters;
mod fixes;
mod pager;
mod ranking;
mod stack;
mod support;
mod verdict;

pub use bars::Bars;
pub use columns::{Columns, Sparkline};
pub use filters::{Chips, Filters};
pub use fixes::FixForm;
pub use pager::Pager;
pub use ranking::Ranking;
pub use stack::Stack;
pub use support::{CaseList, Matches, Suggestions, UploadList};
pub use verdict::{Verdict, similar};
