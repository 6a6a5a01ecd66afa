//! Printing for people.

use std::io::Write;

use anyhow::Result;

/// Keeps a customer's text from steering the terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// A line on standard output. Unlike `println!`, a closed pipe is an error and no panic.
pub fn print(line: &str) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{line}")?)
}
