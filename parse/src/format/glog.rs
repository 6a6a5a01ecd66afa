//! The failure handlers of glog, Abseil and folly.

use crash::{Address, Crash, Frame};

use super::{Format, Found, lines, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use crate::time;

pub const FORMAT: Format = Format {
    name: "glog",
    starts: &[r"(?:PC: +)?@ +(?:0x\h{4,}|\h{16}) "],
    phrases: &[r"\*\*\* (?:SIG|Aborted at|Check failure)", r"\bF\d{4,8} \d\d:\d\d"],
    read,
};

/// Lines of a fatal message, or between two stacks of one failure.
const LONGEST_GAP: usize = 30;

#[derive(Default)]
struct Failure {
    found: Found,
    pc: Option<Frame>,
    /// Where a fatal message was logged, which is all there is without a stack.
    place: Option<Frame>,
    /// The signal's header, which a second copy of the report repeats.
    header: String,
    /// The stack is complete, and any further one is the abort that followed or a copy.
    is_done: bool,
}

fn read(lines: &[Line]) -> Vec<Found> {
    let mut failures: Vec<Failure> = Vec::new();
    for (at, line) in lines.iter().enumerate() {
        let Some(mut part) = Part::of(&line.text) else { continue };
        // folly gives the source on a line of its own.
        if let Part::Frame(frame) = &mut part
            && let Some(place) = groups(pattern!(r"^(\S+\.\w+):(\d+)$"), lines::text(lines, at + 1))
        {
            (frame.file, frame.line) = (place.text(1), place.number(2));
        }
        if failures.last().is_none_or(|last| !last.goes_on_with(&part, at, lines)) {
            let crash = Crash {
                message: native::last_words(lines::before(lines, at, 3)),
                ..Crash::default()
            };
            failures.push(Failure { found: Found::new(crash, at..at), ..Failure::default() });
        }
        if let Some(failure) = failures.last_mut() {
            failure.add(part);
            failure.found.lines.end = at + 1;
        }
    }
    failures.into_iter().filter_map(Failure::finish).collect()
}

enum Part<'a> {
    Fatal { place: Frame, message: &'a str },
    CheckFailure,
    AbortedAt(i64),
    Signal { header: &'a str, name: &'a str },
    Pc(Frame),
    Frame(Frame),
}

impl<'a> Part<'a> {
    fn of(text: &'a str) -> Option<Self> {
        let call = pattern!(
            r"^(PC: +)?@ +(0x\h+|\h{16}|\(nil\))(?: +(?:\d+|\(unknown\)) +)?(.*?)(?: +(/\S+):(\d+))?$"
        );
        // Go's profiles list all the addresses of a stack after one `@`.
        if let Some(call) = groups(call, text).filter(|call| !call.str(3).starts_with("0x")) {
            let frame = Frame {
                address: call.hex(2).or(Some(Address(0))),
                file: call.text(4),
                line: call.number(5),
                ..native::frame(call.str(3))
            };
            return Some(if call.get(1).is_some() { Self::Pc(frame) } else { Self::Frame(frame) });
        }
        if let Some(fatal) =
            groups(pattern!(r"(?:\bF\d{4,8} [\d:.]+ +\w+| F) (\S+):(\d+)\] (.*)"), text)
        {
            let place = Frame { file: fatal.text(1), line: fatal.number(2), ..Frame::default() };
            return Some(Self::Fatal { place, message: fatal.str(3) });
        }
        let stars = groups(
            pattern!(
                r"\*\*\* (?:(?:Signal \d+ \()?(SIG[A-Z]+)\b.* received .*|Aborted at (\d+)|Check failure stack trace)"
            ),
            text,
        )?;
        Some(match (stars.get(1), stars.number(2)) {
            (Some(name), _) => Self::Signal { header: stars.str(0), name },
            (_, Some(seconds)) => Self::AbortedAt(seconds),
            _ => Self::CheckFailure,
        })
    }
}

impl Failure {
    fn goes_on_with(&self, part: &Part, at: usize, lines: &[Line]) -> bool {
        let gap = at - self.found.lines.end;
        let has_stack = !self.found.crash.frames.is_empty();
        let awaits_abort = self.header.is_empty() && self.found.crash.reason.is_some();
        gap <= LONGEST_GAP
            && match part {
                // glog writes a fatal message to each of its sinks.
                Part::Fatal { message, .. } => {
                    !has_stack && self.found.crash.message.as_deref() == Some(message)
                }
                Part::CheckFailure => !has_stack,
                Part::AbortedAt(_) => awaits_abort,
                Part::Signal { header, .. } => !has_stack || awaits_abort || *header == self.header,
                Part::Pc(_) => true,
                Part::Frame(_) => {
                    !has_stack
                        || lines[at - gap..at].iter().filter(|line| !line.text.is_empty()).count()
                            <= 6
                }
            }
    }

    fn add(&mut self, part: Part) {
        let crash = &mut self.found.crash;
        self.is_done |= !crash.frames.is_empty() && !matches!(part, Part::Frame(_));
        match part {
            Part::Fatal { place, message } => {
                crash.reason = Some(
                    if message.contains("Check failed") { "Check failed" } else { "FATAL" }.into(),
                );
                (crash.message, self.place) = (Some(message.to_owned()), Some(place));
            }
            Part::CheckFailure => _ = crash.reason.get_or_insert_with(|| "Check failed".into()),
            Part::AbortedAt(seconds) => crash.crashed_at = time::from_epoch(seconds),
            Part::Signal { header, name } => {
                if self.header.is_empty() {
                    crash.reason = Some(
                        crash
                            .reason
                            .take()
                            .map_or(name.to_owned(), |check| format!("{check} ({name})")),
                    );
                }
                let number =
                    |regex| groups(regex, header).and_then(|number| number.number::<u32>(1));
                crash.crashed_at = crash.crashed_at.or(number(pattern!(r"time=(\d+)"))
                    .and_then(|seconds| time::from_epoch(seconds.into())));
                crash.fault_address = groups(pattern!(r"\(@?(0x\h+)\) rec"), header)
                    .and_then(|address| address.hex(1))
                    .filter(|_| name != "SIGABRT");
                self.found.ids.extend(number(pattern!(r"by PID (\d+)")).map(u64::from));
                self.header = header.to_owned();
            }
            Part::Pc(_) | Part::Frame(_) if self.is_done => {}
            // glog prints zero where it cannot read the register.
            Part::Pc(frame) => {
                self.pc = Some(frame)
                    .filter(|frame| frame.address != Some(Address(0)) || !self.header.is_empty())
            }
            Part::Frame(frame) => crash.frames.push(frame),
        }
    }

    fn finish(mut self) -> Option<Found> {
        let crash = &mut self.found.crash;
        if let Some(pc) = self.pc {
            // Where the stack has the faulting address too, the frames above it are the handler.
            let handler = crash.frames.iter().take(8).position(|frame| frame.address == pc.address);
            crash.frames.splice(..handler.map_or(0, |index| index + 1), [pc]);
        }
        if crash.frames.is_empty() {
            crash.frames.extend(self.place);
        }
        let is_asked_to_stop = matches!(crash.reason.as_deref(), Some("SIGTERM" | "SIGINT"));
        (!is_asked_to_stop && (crash.reason.is_some() || crash.frames.len() > 1))
            .then_some(self.found)
    }
}
