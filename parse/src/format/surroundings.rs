//! Adds what the lines between each crash and its neighbours say of it.

use super::{Found, facts, outcome};
use crate::line::Line;

/// `crashes` is in the order of `lines`.
pub fn add(crashes: &mut [Found], lines: &[Line]) {
    let mut floor = 0;
    for index in 0..crashes.len() {
        let next = crashes.get(index + 1).map_or(lines.len(), |next| next.lines.start);
        let is_other = crashes
            .get(index + 1)
            .is_some_and(|next| next.crash.format != crashes[index].crash.format);
        let found = &mut crashes[index];
        let end = found.lines.end.min(lines.len());
        let start = found.lines.start.min(end);
        let (from, to) = (floor.min(start), next.clamp(end, lines.len()));
        let (before, own, after) = (&lines[from..start], &lines[start..end], &lines[end..to]);
        let is_followed = is_other && after.is_empty();
        outcome::settle(found, &outcome::Around { before, own, after, is_followed });
        facts::registers::add_nearby(&mut found.crash, &lines[from..to], start - from..end - from);
        floor = floor.max(end);
    }
}
