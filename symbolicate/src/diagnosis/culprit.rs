//! Finds the program's own function among those that only report a failure or serve the program.
//!
//! This is for a sentence, and so knows less than the rules that choose a bucket's frames.

use crash::{Crash, Frame, Trust, base_name};
use unwind::cause::Site;

use super::scope;

/// Deeper frames are not looked at.
const FRAMES: usize = 128;

/// A name that ends in a star is the start of a name.
#[rustfmt::skip]
const SYSTEM_MODULES: &[&str] = &[
    "libc.*", "libc-*", "libm.*", "libm-*", "libpthread*", "ld-*", "linux-vdso*", "linux-gate*",
    "libgcc_s*", "libstdc++*", "libc++*", "libunwind*", "libasan*", "libtsan*", "libubsan*",
    "libclang_rt*", "libjvm.*", "libjli.*", "jvm.dll", "libglog*", "libart.*", "liblog.*", "ntdll*",
    "kernel32*", "kernelbase*", "ucrtbase*", "msvcr*", "msvcp*", "vcruntime*", "libsystem_*",
    "libdyld*", "dyld", "libobjc*", "libdispatch*", "libswift*", "corefoundation", "foundation",
];
/// These only serve a script, where the stack shows one.
const INTERPRETER: &[&str] = &["libpython*", "python*", "libffi*", "_ctypes.*"];
const CXX_RUNTIME: &[&str] = &["libstdc++*", "libc++*"];
/// These and all that they called only report the failure.
#[rustfmt::skip]
const REPORTERS: &[&str] = &[
    "abort", "raise", "gsignal", "__assert*", "_assert", "_wassert", "__cxa_throw", "__cxa_rethrow",
    "std::terminate", "std::__throw_*", "_CxxThrowException", "CxxThrowException", "RaiseException",
    "malloc_printerr", "__stack_chk_fail*", "__chk_fail", "__fortify_fail*", "__restore_rt",
    "_sigtramp", "KiUserExceptionDispatch*", "objc_exception_throw", "core::panicking::*",
    "rust_begin_unwind", "runtime.gopanic", "runtime.sigpanic", "runtime.throw", "runtime.fatal",
    "panic", "goPanic*", "google::LogMessageFatal*", "report_vm_error", "report_fatal",
];
#[rustfmt::skip]
const NATIVE_LIBRARY: &[&str] = &[
    "__*", "std::*", "_Unwind_*", "_IO_*", "_int_*", "_start", "operator new*", "operator delete*",
    "malloc*", "calloc", "realloc", "free", "cfree", "tcache_*", "unlink_chunk", "munmap_chunk",
    "sysmalloc", "memcpy*", "memmove*", "memset*", "memcmp", "memchr", "strlen", "strnlen",
    "strcpy", "strncpy", "strcat", "strcmp", "strncmp", "strchr", "strdup", "printf", "fprintf",
    "sprintf", "snprintf", "vfprintf", "puts", "pthread_*", "abort_message", "terminate",
    "google::*", "absl::*", "Rtl*", "rust_*", "core::ptr::*", "core::option::*", "core::result::*",
    "core::slice::*", "core::str::*", "core::ops::*", "core::cell::*", "core::fmt::*",
    "core::iter::*", "alloc::alloc::*", "alloc::raw_vec::*", "alloc::vec::*", "alloc::boxed::*",
    "Swift runtime failure*", "runtime.*", "runtime/*", "internal/*", "sync.*", "reflect.*",
    "syscall.*", "dump_stack*", "kasan_*", "print_report",
];
#[rustfmt::skip]
const MANAGED_LIBRARY: &[&str] = &[
    "java.*", "javax.*", "jdk.*", "sun.*", "com.sun.*", "kotlin.*", "kotlinx.*", "scala.*",
    "android.*", "com.android.*", "dalvik.*", "org.junit.*", "System.*", "Microsoft.*",
];
const LIBRARY_PATHS: [&str; 9] = [
    "/rustc/",
    "/usr/include/",
    "/include/c++/",
    "/sysdeps/",
    "/lib/python",
    "site-packages",
    "<frozen ",
    "node:",
    "node_modules",
];

pub struct Culprit<'a> {
    /// From the frame that failed outwards, without a signal's handler.
    pub frames: &'a [Frame],
    own: Option<usize>,
    /// The frame that a summary names.
    named: Option<&'a Frame>,
}

impl<'a> Culprit<'a> {
    pub fn of(crash: &'a Crash, is_panic: bool) -> Self {
        let all = crash.thrown_from().unwrap_or(&crash.frames);
        let frames = scope::failed(crash, all, FRAMES);
        let frames = &frames[..frames.len().min(FRAMES)];
        let is_managed = super::exception::is_managed(crash);
        let reports = |frame: &Frame| !is_managed && is_named(frame, REPORTERS);
        let above_last = &frames[..frames.len().saturating_sub(1).min(FRAMES / 4)];
        let above_last = scope::last_panic(crash, above_last);
        let has_script = frames.iter().any(|frame| frame.interpreted);
        let start = above_last.iter().rposition(reports).map_or(0, |at| at + 1);
        // The program's own terminate handler is called by the C++ runtime, named or not.
        let mut pairs = above_last.windows(2).filter(|_| crash.exception.is_some());
        let runtime = pairs.position(|pair| pair.iter().all(|it| is_in(it, CXX_RUNTIME)));
        let start = start.max(runtime.unwrap_or(0));
        let is_own = |frame: &Frame| {
            let has_place =
                frame.function.is_some() || frame.module.is_some() || frame.file.is_some();
            has_place
                && !reports(frame)
                && !is_named(frame, MANAGED_LIBRARY)
                && (is_managed || !is_named(frame, NATIVE_LIBRARY))
                && !is_in(frame, SYSTEM_MODULES)
                && (frame.interpreted || !has_script || !is_in(frame, INTERPRETER))
                && !is_in_library(frame)
        };
        let own = (start..frames.len()).find(|at| is_own(&frames[*at]));
        // The top of a stack that stopped itself says nothing. Nor does a bare offset in a panic,
        // since the language's runtime is part of the program's module.
        let has_aborted = crash.reason.as_deref().is_some_and(|reason| reason.contains("ABRT"));
        // Without names, an assertion may be the handler's or that of the code it interrupted.
        let is_unsure =
            scope::assertion(crash).is_some() && all.iter().take(FRAMES).any(|it| it.signal);
        let is_bare = |at: usize| frames[at].function.is_none() && frames[at].file.is_none();
        let own =
            own.filter(|at| !(is_bare(*at) && (is_panic || is_unsure || has_aborted && *at == 0)));
        let top = frames.first().filter(|top| !has_aborted && !is_panic && !reports(top));
        Self { frames, own, named: own.map(|at| &frames[at]).or(top) }
    }

    /// Such as ` in shop::Cart::add`, or nothing.
    pub fn within(&self) -> String {
        self.name().map(|name| format!(" in {name}")).unwrap_or_default()
    }

    pub fn name(&self) -> Option<String> {
        self.named.and_then(label)
    }

    /// Who ran the instruction that faulted, to start a sentence with.
    pub fn subject(&self) -> String {
        let is_code = |it: &Frame| !it.inline && (it.function.is_some() || it.module.is_some());
        match self.name() {
            Some(name) if self.own.is_some() && self.called().iter().any(is_code) => {
                format!("A call from {name}")
            }
            name => name.unwrap_or_else(|| "The program".to_owned()),
        }
    }

    /// What the names of the C++ runtime's functions tell of an exception.
    pub fn site(&self) -> Option<Site> {
        const THROWS: &[&str] = &["__cxa_throw", "std::__throw_*"];
        const RETHROWS: &[&str] = &["__cxa_rethrow", "std::rethrow_exception"];
        const UNWOUND: &[&str] = &["__clang_call_terminate", "_Unwind_Resume"];
        let sites = [(THROWS, Site::Threw), (RETHROWS, Site::Rethrew), (UNWOUND, Site::Received)];
        let named = |frame| Some(sites.iter().find(|(names, _)| is_named(frame, names))?.1);
        let last = self.called().last().filter(|_| self.own.is_some());
        let gave_up = last.filter(|it| is_named(it, &["std::terminate", "__cxa_call_terminate"]));
        // Microsoft's runtime terminates from a filter, above the frames that threw.
        let is_itanium = |it: &&Frame| !is_in(it, &["ucrtbase*", "vcruntime*", "msvc*"]);
        let gave_up = gave_up.filter(is_itanium).map(|_| Site::Received);
        self.called().iter().rev().find_map(named).or(gave_up)
    }

    /// The script's line that led to the program's own native code.
    pub fn script(&self) -> Option<String> {
        let outer = self.frames.get(self.own?..).filter(|outer| !outer[0].interpreted)?;
        let call = outer.iter().find(|frame| frame.interpreted && !is_in_library(frame))?;
        let file = base_name(call.file.as_deref()?);
        Some(format!("It was called from {}, at {file}:{}.", label(call)?, call.line?))
    }

    /// The frames that the program's own function called, innermost first.
    pub fn called(&self) -> &'a [Frame] {
        &self.frames[..self.own.unwrap_or(self.frames.len())]
    }

    /// The first of those with one of these names.
    pub fn called_one_of(&self, names: &[&str]) -> Option<&'a str> {
        let found = self.called().iter().find(|frame| is_named(frame, names));
        found?.function.as_deref()
    }

    pub fn evidence(&self) -> Option<String> {
        let frame = &self.frames[self.own?];
        let place = match (frame.file.as_deref(), frame.line) {
            (Some(file), Some(line)) => Some(format!("{}:{line}", base_name(file))),
            _ => None,
        };
        match (place, frame.trust == Some(Trust::Scan)) {
            (Some(place), false) => Some(format!("The program's own code was at {place}.")),
            (Some(place), true) => {
                Some(format!("The program's own code was at {place}, by a scan of the stack."))
            }
            (None, true) => Some("The place was found by a scan of the stack.".to_owned()),
            (None, false) => None,
        }
    }
}

/// Whether the C++ runtime gave up on the thread.
pub fn terminates(crash: &Crash) -> bool {
    const NAMES: &[&str] = &[
        "std::terminate",
        "std::__terminate",
        "__cxxabiv1::__terminate",
        "terminate",
        "__cxa_throw",
        "__cxa_rethrow",
        "__scrt_unhandled_exception_filter",
        "UnhandledExceptionFilter",
    ];
    crash.frames.iter().take(FRAMES / 4).any(|frame| is_named(frame, NAMES))
}

fn is_in_library(frame: &Frame) -> bool {
    let file = frame.file.as_deref().unwrap_or_default();
    LIBRARY_PATHS.iter().any(|path| file.contains(path))
}

fn is_in(frame: &Frame, modules: &[&str]) -> bool {
    let module = frame.module.as_deref();
    module.is_some_and(|module| is_listed(&module.to_ascii_lowercase(), modules))
}

fn is_named(frame: &Frame, names: &[&str]) -> bool {
    frame.function.as_deref().filter(|_| !frame.interpreted).is_some_and(|function| {
        // glibc has inner names for its functions, and Rust writes a method's type in brackets.
        let function = function.trim_start_matches("__GI_").trim_start_matches('<');
        is_listed(function, names)
    })
}

fn is_listed(name: &str, list: &[&str]) -> bool {
    list.iter().any(|listed| match listed.strip_suffix('*') {
        Some(start) => name.starts_with(start),
        None => name == *listed,
    })
}

fn label(frame: &Frame) -> Option<String> {
    let file = frame.file.as_deref().map(base_name);
    match (&frame.function, &frame.module, frame.offset, file.zip(frame.line)) {
        (Some(function), ..) => Some(super::quoted(function)),
        (_, Some(module), Some(offset), _) => Some(format!("{module}+{offset}")),
        (.., Some((file, line))) => Some(format!("{file}:{line}")),
        (_, module, ..) => module.as_deref().map(String::from),
    }
}
