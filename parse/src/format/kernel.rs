//! Oopses, panics and warnings of the Linux kernel.

use crash::{Crash, Frame, Os};

use super::{Format, Found};
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "kernel",
    starts: &[r"Call [Tt]race:", r"</?(?:TASK|IRQ)>"],
    phrases: &[r"\+0x\h+/0x\h", r"Kernel panic - "],
    read,
};

/// Lines that tell nothing, such as registers and code, between two parts of a report.
const LONGEST_GAP: usize = 80;
/// The same between two frames.
const STRAY_LINES: usize = 12;

#[derive(Default)]
struct Oops {
    found: Found,
    has_pc: bool,
    has_panicked: bool,
    stage: Stage,
    /// The trace was printed for information, as by the OOM killer or SysRq.
    is_healthy: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Header,
    Trace,
    Done,
}

fn read(lines: &[Line]) -> Vec<Found> {
    let mut all: Vec<Oops> = Vec::new();
    for (at, line) in lines.iter().enumerate() {
        let text = line.text.as_str();
        let open = all.last().filter(|oops| at - oops.found.lines.end <= LONGEST_GAP);
        let is_trace = pattern!(r"Call [Tt]race:|^Backtrace:").is_match(text);
        let is_healthy = pattern!(
            r"invoked oom-killer|page allocation failure|(?i-u:sysrq) ?: Show|\btask:\S+ +state:"
        )
        .is_match(text);
        let reason = reason(text);
        let starts_anew = match (open, &reason) {
            (None, _) => reason.is_some() || is_trace || is_healthy || pc(text).or_else(|| frame(text)).is_some(),
            // The panic that an oops ends in is the same crash.
            (Some(oops), Some(_)) if text.contains("Kernel panic") => oops.is_healthy || !pattern!(r"Fatal exception|Attempted to kill|panic_on|[Ll]ockup|LOCKUP|hung_task|Oops|end Kernel").is_match(text),
            (Some(oops), Some(_)) => oops.stage != Stage::Header || oops.is_healthy || oops.has_pc && !text.contains("[#") && !text.contains("Oops"),
            (Some(oops), None) => is_healthy && oops.stage != Stage::Header,
        };
        let is_open = open.is_some();
        // Stopping the other processors after a panic sets off warnings.
        let is_aftermath = open.is_some_and(|oops| oops.has_panicked) && text.contains("WARNING");
        if starts_anew {
            all.push(Oops {
                found: Found::new(Crash { os: Some(Os::Linux), ..Crash::default() }, at..at + 1),
                is_healthy: is_healthy || is_aftermath,
                has_panicked: is_aftermath,
                ..Oops::default()
            });
        }
        if let Some(oops) = all.last_mut().filter(|_| is_open || starts_anew)
            && oops.take(text, at, reason, is_trace)
        {
            oops.found.lines.end = at + 1;
        }
    }
    let is_crash = |oops: &Oops| {
        !oops.is_healthy && (oops.found.crash.frames.len() > 1 || oops.found.crash.reason.is_some())
    };
    all.into_iter().filter(is_crash).map(|oops| oops.found).collect()
}

impl Oops {
    /// Whether the line is part of the report.
    fn take(
        &mut self,
        text: &str,
        at: usize,
        reason: Option<(&str, &str)>,
        is_trace: bool,
    ) -> bool {
        let crash = &mut self.found.crash;
        let is_over =
            pattern!(r"</TASK>|end trace|^(?:Allocated|Freed) by|^Modules linked|^RIP +\[<")
                .is_match(text);
        if self.stage == Stage::Trace
            && (is_over || is_trace || at > self.found.lines.end + STRAY_LINES)
        {
            self.stage = Stage::Done;
        }
        if let Some((reason, message)) = reason {
            self.has_panicked |= reason.starts_with("Kernel panic");
            if crash.reason.is_none() {
                (crash.reason, crash.message) = (Some(reason.to_owned()), Some(message.to_owned()));
                crash.fault_address =
                    groups(pattern!(r"(?:address:?| at) (?:0x)?(\h{8,16})\b"), text)
                        .and_then(|address| address.hex(1));
            }
        } else if let Some(task) = groups(
            pattern!(
                r"(?:PID: \d+ Comm|Pid: \d+, comm): (.+?) (?:Kdump.* )?(?:Not tainted|Tainted:[A-Z ]+) +(\d\S+)"
            ),
            text,
        ) {
            crash.thread_name = crash.thread_name.take().or(task.string(1));
            crash.version = crash.version.take().or(task.string(2));
        } else if let Some(frame) = pc(text) {
            // Inside a trace it is the code that an interrupt stopped.
            let is_first = !self.has_pc || crash.frames.last().is_some_and(|last| last.inline);
            if self.stage == Stage::Trace || self.stage == Stage::Header && is_first {
                crash.frames.push(frame);
            }
            self.has_pc = true;
        } else if is_trace {
            self.stage = if self.stage == Stage::Header { Stage::Trace } else { Stage::Done };
        } else if let Some(frame) = frame(text) {
            if self.stage == Stage::Header {
                self.stage = Stage::Trace;
            }
            // ARM starts its trace with the `pc` again.
            let is_pc = self.has_pc
                && matches!(crash.frames.as_slice(), [pc] if (&pc.function, pc.function_offset) == (&frame.function, frame.function_offset));
            if self.stage == Stage::Trace
                && !is_pc
                && !pattern!(r"(?:^| )\? |\(unreliable\)").is_match(text)
            {
                crash.frames.push(frame);
            }
        } else if self.stage == Stage::Trace
            && let Some(bare) = groups(pattern!(r"^(0xffff\h{12})(?: \[([\w-]+).*\])?$"), text)
        {
            // Code without symbols, as of a module that was unloaded.
            if !matches!(crash.frames.as_slice(), [pc] if self.has_pc && pc.address == bare.hex(1))
            {
                crash.frames.push(Frame {
                    address: bare.hex(1),
                    module: bare.text(2),
                    ..Frame::default()
                });
            }
        } else {
            return is_over;
        }
        true
    }
}

/// What went wrong, without the numbers that differ each time, and the kernel's whole sentence.
fn reason(text: &str) -> Option<(&str, &str)> {
    let said = pattern!(
        r"(?:(BUG: (?:KASAN: [\w-]+|unable to handle [a-zA-Z ]+?(?:fault|request|dereference)|[Kk]ernel NULL pointer dereference|Unable to handle kernel \w+ \w+|soft lockup|scheduling while atomic|sleeping function|Bad page \w+|stack guard page)",
        r"|Unable to handle kernel [a-zA-Z -]+?(?:request|dereference|memory|access)|kernel BUG|UBSAN: [a-z-]+|Kernel panic - not syncing: [^!:=\[\]]*[a-zA-Z)]|Internal error: [\w -]+|Watchdog detected hard LOCKUP)",
        r"|(general protection fault|invalid opcode|divide error|double fault|stack segment|Oops)(?:, .*)?: \h{4} \[#",
        r"|(WARNING): (?:CPU: \d+ PID|at \S+:\d+ |\S+:\d+ at \S+\+0x)|INFO: (?:task .* (blocked for more than)|(rcu_\w+ (?:self-)?detected stall))).*"
    );
    let said = groups(said, text)
        .filter(|said| said.str(1) != "kernel BUG" || text.contains("kernel BUG at"))?;
    let reason = said
        .get(1)
        .or(said.get(2))
        .or(said.get(3))
        .or(said.get(4).map(|_| "hung task"))
        .or(said.get(5))?;
    // Other programs say "Internal error" too.
    (!reason.starts_with("Internal") || text.contains("[#")).then_some((reason, said.str(0)))
}

fn pc(text: &str) -> Option<Frame> {
    let register = pattern!(
        r"\b(?:[RE]?IP: |pc : |epc +: |(?:PC|EIP) is at |NIP \[\h+\] )(?:\h{4}:)?(?:\[<\h+>\] *|\h{8,16} )*(.*)"
    );
    let place = groups(register, text)?.str(1);
    let unknown = || {
        (text.contains("0010:0x") || text.contains("pc : 0x")).then(|| Frame {
            address: place.split(' ').next().and_then(|pc| pc.parse().ok()),
            ..Frame::default()
        })
    };
    symbol(place).or_else(unknown)
}

/// An entry of a trace. 32-bit ARM prints each as `callee from caller`.
fn frame(text: &str) -> Option<Frame> {
    let entry = groups(
        pattern!(
            r"^(?:.* kernel: +)?(?:<\w+> +)*(?:\[[^\]]*\] *)*(?:\? )?(?:.* from (?:\[<\h+>\] )?)?\(?(.*)"
        ),
        text,
    )?;
    symbol(entry.str(1))
}

/// `name+0x3a/0x120 [module]`, to which `decode_stacktrace.sh` and syzbot add the source line.
fn symbol(text: &str) -> Option<Frame> {
    let call = pattern!(
        r"^([\w.]+)(?:\+(0x\h+)/0x\h+)?(?: \(?([\w./-]+\.[chS]):(\d+)[^\[]*)?(?: ?\[([\w-]+)[ \]])?"
    );
    let call = groups(call, text)?;
    let inline = call.str(5) == "inline";
    let is_frame =
        call.get(2).is_some() || call.get(3).is_some() && (inline || text.contains(" ("));
    let module = call.text(5).filter(|_| !inline);
    is_frame.then(|| Frame {
        module,
        function_offset: call.hex(2),
        file: call.text(3),
        line: call.number(4),
        inline,
        ..Frame::named(call.str(1))
    })
}
