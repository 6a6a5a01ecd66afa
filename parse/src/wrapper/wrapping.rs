//! Joins lines that a console broke at its right edge.
//!
//! Lines broken between words leave no such trace, so each format joins those by its own grammar.

use super::Line;
use crate::format::line_start;

const NARROWEST_CONSOLE: usize = 60;

pub fn join_full_lines(lines: Vec<Line>) -> Vec<Line> {
    let Some(edge) = right_edge(&lines) else { return lines };
    let mut joined: Vec<Line> = Vec::new();
    let mut is_open = false;
    for line in lines {
        let is_full = width(&line) == edge;
        match joined.last_mut() {
            Some(last) if is_open && !starts_anew(&line) => last.text.push_str(&line.text),
            _ => joined.push(line),
        }
        is_open = is_full;
    }
    joined
}

/// The greatest width, if several lines have it and one of them is broken inside a word or bracket.
fn right_edge(lines: &[Line]) -> Option<usize> {
    let edge = lines.iter().map(width).max().filter(|edge| *edge >= NARROWEST_CONSOLE)?;
    let full = || lines.iter().zip(&lines[1..]).filter(|(line, _)| width(line) == edge);
    let is_broken = |(line, next): (&Line, &Line)| {
        !is_balanced(&line.text)
            && !next.text.starts_with([' ', '\t'])
            && !line.text.ends_with(',')
            && !starts_anew(next)
    };
    let count = full().count();
    (count >= 3 && count * 10 >= lines.len() && full().any(is_broken)).then_some(edge)
}

fn width(line: &Line) -> usize {
    line.text.chars().count()
}

fn starts_anew(line: &Line) -> bool {
    line_start().find(line.text.trim_start()).is_some_and(|start| start.start() == 0)
}

fn is_balanced(text: &str) -> bool {
    text.matches('(').count() == text.matches(')').count()
        && text.matches('"').count().is_multiple_of(2)
}
