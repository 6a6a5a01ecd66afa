//! Joins the tracebacks of a chain, for the layouts that are read one traceback at a time.

use std::ops::Range;

use crash::Cause;

use super::line::is_link;
use crate::format::{Found, chain};
use crate::line::Line;

/// One exception, with its frames outermost first as printed.
pub struct Traceback {
    pub cause: Cause,
    pub lines: Range<usize>,
}

/// `tracebacks` are in order, and do not overlap.
pub fn crashes(lines: &[Line], tracebacks: Vec<Traceback>) -> Vec<Found> {
    let mut chains: Vec<(Vec<Cause>, Range<usize>)> = Vec::new();
    for Traceback { mut cause, lines: own } in tracebacks {
        cause.frames.reverse();
        let is_linked = |end: usize| {
            lines.get(end..own.start).unwrap_or_default().iter().any(|line| is_link(&line.text))
        };
        match chains.last_mut() {
            Some((causes, all)) if is_linked(all.end) => {
                causes.push(cause);
                all.end = own.end;
            }
            _ => chains.push((vec![cause], own)),
        }
    }
    chains.into_iter().map(|(causes, lines)| Found::new(chain::crash_of(causes), lines)).collect()
}
