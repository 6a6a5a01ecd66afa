//! What gfortran's runtime prints at a signal or at one of its own errors.

use crash::{Crash, Frame};

use super::{Format, Found, lines, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "gfortran",
    starts: &[],
    phrases: &[r"Backtrace for this error:|Error termination\. Backtrace:"],
    read,
};

/// The runtime's handler takes two frames, and the next is the kernel's way into it.
const TRAMPOLINE: usize = 2;

fn read(lines: &[Line]) -> Vec<Found> {
    let heading = pattern!(r"Backtrace for this error:$|Error termination\. Backtrace:$");
    let headings = (0..lines.len()).filter(|at| heading.is_match(&lines[*at].text));
    headings.filter_map(|at| report(lines, at)).collect()
}

fn report(lines: &[Line], heading: usize) -> Option<Found> {
    let (mut frames, mut end) = (Vec::<Frame>::new(), heading + 1);
    loop {
        let text = lines::text(lines, end);
        if let Some(call) = groups(pattern!(r"^#(\d+) +(0x\h+)(?: in (\S+))?"), text) {
            if call.number(1) != u32::try_from(frames.len()).ok() {
                break;
            }
            let named = call.get(3).filter(|name| *name != "???").map(native::frame);
            frames.push(Frame { address: call.str(2).parse().ok(), ..named.unwrap_or_default() });
        } else if let Some((place, frame)) =
            groups(pattern!(r"^at (.+):(\d+)$"), text).zip(frames.last_mut())
        {
            (frame.file, frame.line) = (place.text(1), place.number(2).filter(|line| *line > 0));
        } else {
            break;
        }
        end += 1;
    }
    frames.first()?;
    let words = pattern!(
        r"Program received signal (SIG\w+)|(Fortran runtime error): (.*)|^(ERROR STOP) ?(.*)"
    );
    let above = (heading.saturating_sub(4)..heading).rev();
    let said = above.into_iter().find_map(|at| Some((at, groups(words, &lines[at].text)?)));
    let mut crash = Crash { frames, ..Crash::default() };
    if let Some((_, said)) = &said {
        crash.reason = said.string(1).or(said.string(2)).or(said.string(4));
        crash.message = said.string(3).or(said.string(5)).filter(|it| !it.is_empty());
        let is_handler = |frames: &[Frame]| frames.iter().all(|it| it.function.is_none());
        if said.get(1).is_some() && crash.frames.get(..=TRAMPOLINE).is_some_and(is_handler) {
            crash.frames[TRAMPOLINE].signal = true;
        }
    }
    Some(Found::new(crash, said.map_or(heading, |(at, _)| at)..end))
}
