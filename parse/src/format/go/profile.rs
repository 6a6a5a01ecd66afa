//! pprof's short list of goroutines (`debug=1`), which gives each stack once, with a count.

use crash::{Frame, Thread};

use super::hang;
use super::stacks::Goroutine;
use crate::format::{Found, lines};
use crate::line::Line;
use crate::pattern::{groups, pattern};

/// The most frames that the copies of equal stacks may add up to in one passage.
const COPIED_FRAMES: usize = 100_000;

pub fn read(lines: &[Line]) -> Vec<Found> {
    let mut room = COPIED_FRAMES;
    let found = |section: std::ops::Range<usize>| {
        let (stacks, length) = stacks(&lines[section.clone()]);
        let (mut dump, mut left_out) = (Vec::new(), 0_usize);
        for (count, frames) in stacks.into_iter().filter(|(_, frames)| !frames.is_empty()) {
            let copies = count.saturating_sub(1).min(room / frames.len());
            room -= copies * frames.len();
            left_out = left_out.saturating_add(count.saturating_sub(copies + 1));
            let threads = std::iter::repeat_n(Thread { frames, ..Thread::default() }, copies + 1);
            dump.extend(threads.map(|thread| Goroutine { thread, ..Goroutine::default() }));
        }
        let mut crash = hang::on_request(dump)?;
        if left_out > 0 {
            crash.notes.push(format!("{left_out} more goroutines have the same stacks as these."));
        }
        Some(Found::live(crash, section.start..section.start + length))
    };
    let sections = lines::sections(lines, |text| text.starts_with("goroutine profile: total "));
    sections.into_iter().filter_map(found).collect()
}

/// Each stack with its count, and the lines that they take.
fn stacks(lines: &[Line]) -> (Vec<(usize, Vec<Frame>)>, usize) {
    let (mut stacks, mut end) = (Vec::<(usize, Vec<Frame>)>::new(), 1);
    for (at, line) in lines.iter().enumerate().skip(1) {
        let call = groups(pattern!(r"^#\s+0x\h+\s+(\S+)\+0x\h+\s+(.+):(\d+)$"), &line.text);
        if let Some((count, _)) = line.text.split_once("@ 0x") {
            // The rest looks like a frame of glog, so the count may have been taken for a prefix.
            let count = count.split_whitespace().next_back().or(line.prefix.split(' ').next_back());
            stacks.push((count.and_then(|count| count.parse().ok()).unwrap_or(1), Vec::new()));
        } else if let (Some(call), Some((_, frames))) = (call, stacks.last_mut()) {
            frames.push(Frame {
                file: call.text(2),
                line: call.number(3),
                ..Frame::named(call.str(1))
            });
        } else if at - end > super::STRAY_LINES {
            break;
        } else {
            continue;
        }
        end = at + 1;
    }
    (stacks, end)
}
