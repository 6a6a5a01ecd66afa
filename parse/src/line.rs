//! What `wrapper` hands to `format`.

use std::rc::Rc;

/// A line as the crashing program printed it.
#[derive(Clone, Debug, Default)]
pub struct Line {
    /// Without white space at either end, once the wrappers are undone.
    pub text: String,
    /// The columns of white space that came before `text`.
    pub indent: usize,
    /// What the wrappers put before the text. It often holds the time.
    pub prefix: Rc<str>,
    /// Tells the processes and streams of a log apart. It is 0 where the log does not.
    pub source: u64,
    /// How many times a mail has quoted the line.
    pub quoted: usize,
    /// The line of the passage that this came from, counted from 0.
    pub number: usize,
    /// The level of the structured record that it came out of, from a warning up.
    pub level: Option<Level>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    /// A warning too.
    Error,
    Fatal,
}
