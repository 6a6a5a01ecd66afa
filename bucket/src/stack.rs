//! Sorts the frames of the crashing thread into those that may be the bug and those that are not.

use crash::{Crash, Frame, Trust};

use crate::call::{Call, Site};
use crate::cause;
use crate::rules::{Role, Rules};
use crate::runtime::Runtime;
use crate::subject::Subject;

/// Deeper frames are not looked at.
const MAX_FRAMES: usize = 256;

/// A crash handler's own calls take no more frames than this.
const MAX_HANDLER_FRAMES: usize = 8;

/// The C++ runtime calls a terminate handler from no deeper than this.
const MAX_TERMINATE_FRAMES: usize = 32;

/// These name the module of every address that lies in one.
const FORMATS_WITH_MODULES: [&str; 9] =
    ["minidump", "core", "extract", "coredump", "apple", "ips", "tombstone", "hs_err", "windbg"];

const SIGNAL_RULE: &str = "signal delivery";

/// What a frame is to the bug. The text is the name of the rule that said so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing<'a> {
    /// The program's own code.
    Own,
    Wrapper(&'a str),
    /// On the way to the bug, but not at fault.
    Ignored(&'a str),
    /// Not on the way to the bug at all.
    Outside(&'a str),
}

pub(crate) struct Stack<'a> {
    pub calls: Vec<Call<'a>>,
    /// One for each call.
    pub standings: Vec<Standing<'a>>,
    /// Whether the stack goes down to the start of its thread.
    pub is_complete: bool,
    /// The frame below the program's signal handler, if it has one.
    pub interrupted: Option<usize>,
}

impl<'a> Stack<'a> {
    pub fn new(subject: &'a Subject, rules: &'a Rules) -> Self {
        let stack = Self::of_thread(subject, rules);
        // An assertion names its function in a log too, and whatever was inlined or stripped.
        let told =
            subject.asserting.as_ref().filter(|_| cause::assertion(&subject.crash).is_some());
        let told = Self::of(told.into_iter(), subject, rules);
        let top = |stack: &Self| stack.own().next().and_then(|(_, call)| call.function.clone());
        if top(&told).is_some() && top(&told) != top(&stack) { told } else { stack }
    }

    fn of_thread(subject: &'a Subject, rules: &'a Rules) -> Self {
        let crash = &*subject.crash;
        // The run loop catches such an exception, so the thread that aborts is the same for all.
        if let Some(thrown) = crash.thrown_from() {
            return Self::of(thrown.iter(), subject, rules);
        }
        let script = crash.frames.iter().position(|frame| frame.interpreted);
        if let Some((called, below)) =
            script.filter(|_| subject.is_current()).map(|at| crash.frames.split_at(at))
        {
            let called = called.iter().filter(|frame| !is_interpreter(crash, frame));
            let script = below.iter().filter(|frame| frame.interpreted);
            return Self::of(called.chain(script), subject, rules);
        }
        let stack = Self::of(crash.native_frames(), subject, rules);
        if stack.own().next().is_some() || crash.causes.is_empty() {
            return stack;
        }
        // A root cause that lies wholly in the runtime is told by the exceptions that wrap it.
        let wrapping = crash.causes.iter().flat_map(|cause| &cause.frames);
        Self::of(crash.native_frames().chain(wrapping), subject, rules)
    }

    pub fn of(
        frames: impl Iterator<Item = &'a Frame> + Clone,
        subject: &Subject,
        rules: &'a Rules,
    ) -> Self {
        let (crash, frames) = (&*subject.crash, frames.take(MAX_FRAMES));
        let (runtime, is_go_program) = (Runtime::of_crash(crash), Runtime::has_go(frames.clone()));
        let calls = Vec::from_iter(frames.map(|frame| match subject.is_current() {
            true => Call::new(frame, runtime.of_any_frame(frame, is_go_program)),
            false => Call::new(frame, runtime.of_frame(frame)),
        }));
        let (roles, standings): (Vec<_>, _) =
            calls.iter().map(|call| judge(call, crash, rules)).unzip();
        let mut stack = Self { calls, standings, is_complete: false, interrupted: None };
        let top = stack.cut_handler(&roles);
        let main = stack.cut_entry(&roles, top);
        stack.cut_unmarked_handler(crash);
        if subject.is_current() && cause::exception(crash).is_some() {
            stack.cut_terminate_handler();
        }
        stack.cut_guesses();
        stack.ignore_addresses_outside_modules(crash);
        let is_in_event = stack.ignore_event_loop(&roles);
        if let Some(main) = main.filter(|_| !is_in_event && stack.own().next().is_none()) {
            stack.standings[main] = Standing::Own;
        }
        stack
    }

    /// The frames on the way to the bug, each with its index.
    pub fn inside(&self) -> impl Iterator<Item = (usize, &Call<'a>)> + Clone {
        self.having(|standing| !matches!(standing, Standing::Outside(_)))
    }

    pub fn own(&self) -> impl Iterator<Item = (usize, &Call<'a>)> + Clone {
        self.having(|standing| standing == Standing::Own)
    }

    pub fn own_and_wrappers(&self) -> impl Iterator<Item = (usize, &Call<'a>)> + Clone {
        self.having(|standing| matches!(standing, Standing::Own | Standing::Wrapper(_)))
    }

    fn having(
        &self,
        wanted: fn(Standing) -> bool,
    ) -> impl Iterator<Item = (usize, &Call<'a>)> + Clone {
        self.calls.iter().enumerate().filter(move |&(at, _)| wanted(self.standings[at]))
    }

    /// Cuts down to the deepest frame that reports a failure, and returns the index below it.
    fn cut_handler(&mut self, roles: &[Role]) -> usize {
        // In the last frame, it is more likely a namesake or a stack that could not be unwound.
        let above_last = &roles[..roles.len().saturating_sub(1)];
        let Some(last) = above_last.iter().rposition(|&role| role == Role::Handler) else {
            return 0;
        };
        if let Standing::Ignored(rule) = self.standings[last] {
            self.standings[..=last].fill(Standing::Outside(rule));
        }
        self.interrupted = self.calls[last].frame.signal.then_some(last + 1);
        last + 1
    }

    /// Cuts from where the thread starts, and returns the index of `main` if that is the place.
    fn cut_entry(&mut self, roles: &[Role], top: usize) -> Option<usize> {
        let starts_thread = |&at: &usize| match roles[at] {
            Role::Main => true,
            Role::Entry => at > 0,
            _ => false,
        };
        let first = (top..roles.len()).find(starts_thread)?;
        if let Standing::Ignored(rule) = self.standings[first] {
            self.standings[first..].fill(Standing::Outside(rule));
        }
        self.is_complete = true;
        (roles[first] == Role::Main).then_some(first)
    }

    /// In a log, the signal trampoline is often just an unnamed frame of the C library. It is known
    /// by its place: between the handler, which prints the stack or raises again, and the program.
    fn cut_unmarked_handler(&mut self, crash: &Crash) {
        let in_libc = |call: &Call| matches!(call.module.as_deref(), Some("libc" | "libpthread"));
        let Some((handler, _)) = self.own().next() else { return };
        let Some(at) = self.calls.iter().skip(handler).position(in_libc) else { return };
        let at = handler + at;
        let call = &self.calls[at];
        let printed_by_handler = crash.format.starts_with("glibc") && handler == 0;
        let raised_again = crash.format.contains("coredump")
            && handler > 0
            && !self.calls.get(at + 1).is_some_and(in_libc);
        if (printed_by_handler || raised_again)
            && at < MAX_HANDLER_FRAMES
            && call.function.is_none()
            && self.own().any(|(own, _)| own > at)
        {
            self.standings[..=at].fill(Standing::Outside(SIGNAL_RULE));
            self.interrupted = Some(at + 1);
        }
    }

    /// Without its symbols, the C++ runtime shows only as some frames between handler and thrower.
    fn cut_terminate_handler(&mut self) {
        let is_runtime = |call: &Call| {
            call.function.is_none()
                && call.module.as_deref().is_some_and(|it| it.ends_with("c++") || it == "libc++abi")
        };
        let mut pairs = self.calls.windows(2).take(MAX_TERMINATE_FRAMES);
        let Some(at) = pairs.position(|pair| pair.iter().all(is_runtime)) else { return };
        let below_handler = |(own, _): (usize, _)| own > at;
        if self.own().any(below_handler) || self.is_complete {
            self.standings[..at].fill(Standing::Outside("throw"));
        }
    }

    /// Ignores the frames from an event loop down, if any that may be at fault lies above it.
    fn ignore_event_loop(&mut self, roles: &[Role]) -> bool {
        let Some((top, _)) = self.own_and_wrappers().next() else { return false };
        let is_loop = |&(at, _): &(usize, _)| at > top && roles[at] == Role::EventLoop;
        let Some((first, _)) = self.inside().find(is_loop) else { return false };
        let of_loop = self.standings[first];
        for standing in &mut self.standings[first..] {
            if matches!(standing, Standing::Own | Standing::Wrapper(_)) {
                *standing = of_loop;
            }
        }
        true
    }

    /// Generated code and a wild jump are at another address each time. Their caller says more.
    fn ignore_addresses_outside_modules(&mut self, crash: &Crash) {
        let is_outside = |call: &Call| matches!(call.site(), Some(Site::Page("", _)));
        // gfortran names all of the program's frames or none.
        if (FORMATS_WITH_MODULES.contains(&&*crash.format) || crash.format == "gfortran")
            && !self.own().all(|(_, it)| is_outside(it))
        {
            for (call, standing) in self.calls.iter().zip(&mut self.standings) {
                if *standing == Standing::Own && is_outside(call) {
                    *standing = Standing::Ignored("outside every module");
                }
            }
        }
    }

    /// Scanning also finds the return addresses of calls that ended long ago.
    fn cut_guesses(&mut self) {
        if self.own().any(|(at, _)| !is_guess(&self.calls[at..])) {
            for (at, standing) in self.standings.iter_mut().enumerate() {
                if !matches!(standing, Standing::Outside(_)) && is_guess(&self.calls[at..]) {
                    *standing = Standing::Outside("found by scanning");
                }
            }
        }
    }
}

/// Python itself, and the modules that come with it.
fn is_interpreter(crash: &Crash, frame: &Frame) -> bool {
    let Some(name) = frame.module.as_deref().filter(|_| !frame.signal) else { return false };
    let path = crash.modules.iter().find(|it| *it.name == *name).and_then(|it| it.path.as_deref());
    ["python", "libpython", "libffi", "_ctypes."].iter().any(|start| name.starts_with(start))
        || path.is_some_and(|path| path.contains("/lib-dynload/"))
}

fn judge<'a>(call: &Call, crash: &Crash, rules: &'a Rules) -> (Role, Standing<'a>) {
    if call.frame.signal {
        return (Role::Handler, Standing::Ignored(SIGNAL_RULE));
    }
    match rules.for_frame(call, crash).map(|rule| (rule.role, rule.name.as_str())) {
        _ if call.site().is_none() => (Role::Ignore, Standing::Ignored("no name or address")),
        None | Some((Role::Keep, _)) => (Role::Keep, Standing::Own),
        Some((Role::Wrapper, rule)) => (Role::Wrapper, Standing::Wrapper(rule)),
        Some((role, rule)) => (role, Standing::Ignored(rule)),
    }
}

/// Whether the first frame was found by scanning, and unwind tables did not lead on from it.
pub(crate) fn is_guess(calls: &[Call]) -> bool {
    let mut real = calls.iter().filter(|call| !call.frame.inline);
    calls.first().is_some_and(|call| call.frame.trust == Some(Trust::Scan))
        && real.nth(1).is_none_or(|caller| caller.frame.trust != Some(Trust::Cfi))
}
