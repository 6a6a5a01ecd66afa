//! Why the process stopped, from a minidump's exception record.

use crash::{Address, Crash};
use minidump::format::{MINIDUMP_EXCEPTION as Record, MINIDUMP_STREAM_TYPE as Type};
use minidump::system_info::{Cpu, Os};
use minidump::{Minidump, MinidumpBreakpadInfo, MinidumpException};

use crate::hang::Stop;

/// The code that Crashpad gives an uncaught Objective-C exception.
const NS_EXCEPTION: u32 = u32::from_be_bytes(*b"CPnx");
const EXC_CRASH: u64 = 10;
const EXC_SOFT_SIGNAL: u32 = 0x1_0003;

/// Apple's signals, from 1.
const SIGNALS: [&str; 15] = [
    "SIGHUP", "SIGINT", "SIGQUIT", "SIGILL", "SIGTRAP", "SIGABRT", "SIGEMT", "SIGFPE", "SIGKILL",
    "SIGBUS", "SIGSEGV", "SIGSYS", "SIGPIPE", "SIGALRM", "SIGTERM",
];

pub fn describe(exception: &MinidumpException, os: Os, cpu: Cpu, crash: &mut Crash) {
    let record = &exception.raw.exception_record;
    crash.reason = matches!(os, Os::MacOs | Os::Ios).then(|| apple_signal(record)).flatten();
    crash.reason = crash.reason.take().or_else(|| match record.exception_code {
        // A record without a code only says which thread asked for the dump.
        0 => None,
        NS_EXCEPTION => Some("Uncaught NSException".to_owned()),
        _ => Some(exception.get_crash_reason(os, cpu).to_string()),
    });
    // For a signal that a process sent, the field holds the sender and not an address.
    let was_sent =
        matches!(os, Os::Linux | Os::Android) && record.exception_flags.cast_signed() < 0;
    if crash.reason.is_some() && !was_sent {
        crash.fault_address = Some(Address(exception.get_crash_address(os, cpu)));
    }
}

/// `crash` has the system.
pub fn stop(dump: &Minidump<&[u8]>, exception: Option<&MinidumpException>, crash: &Crash) -> Stop {
    /// What Breakpad and Crashpad write when asked for a dump, and a debugger that breaks in.
    const REQUESTS: [u32; 4] = [0, u32::MAX, 0x0517_a7ed, 0x8000_0003];
    const SIGQUIT: u32 = 3;
    let Some(exception) = exception else {
        let info = dump.get_stream::<MinidumpBreakpadInfo>().ok();
        return if dump.all_streams().any(|it| it.stream_type == Type::ExceptionStream as u32) {
            Stop::Failure
        } else if info.is_some_and(|info| info.requesting_thread_id.is_some()) {
            Stop::Request
        } else {
            Stop::Live
        };
    };
    let Record { exception_code: code, exception_flags: flags, .. } =
        exception.raw.exception_record;
    // `kill` leaves the flags zero, and `abort` does not.
    let is_linux = matches!(crash.os, Some(crash::Os::Linux | crash::Os::Android));
    let was_killed = is_linux && (flags == 0 || code == SIGQUIT);
    if was_killed || REQUESTS.contains(&code) { Stop::Request } else { Stop::Failure }
}

/// A signal with no fault behind it, as from `abort`. On macOS Crashpad gives it no code, and
/// keeps the kernel's own exception and codes as the parameters.
fn apple_signal(record: &Record) -> Option<String> {
    let [exception, code, ..] = record.exception_information;
    let (kind, signal) = match record.exception_code {
        0 if exception == EXC_CRASH => ("EXC_CRASH", (code >> 24 & 0xff) as usize),
        EXC_SOFT_SIGNAL => ("EXC_SOFT_SIGNAL", record.exception_flags as usize),
        _ => return None,
    };
    Some(match SIGNALS.get(signal.wrapping_sub(1)) {
        Some(name) => format!("{kind} / {name}"),
        None => format!("{kind} / signal {signal}"),
    })
}
