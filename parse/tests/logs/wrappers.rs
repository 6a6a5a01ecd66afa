//! No wrapper or encoding changes the frames of a trace.

use crash::Frame;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;

use crate::{read, samples};

/// Samples that are a trace as its runtime printed it, with no wrapper of their own.
const BARE: &[&str] = &[
    "apple-crash-other-thread",
    "coredump-info",
    "dotnet-inner-async",
    "dotnet-chinese-bom",
    "gdb-all-threads",
    "gdb-bt-full",
    "glibc-double-free",
    "glog-check-failure",
    "glog-signal-pc-line",
    "go-all-goroutines",
    "hserr-linux-jni",
    "java-suppressed-own-cause",
    "kernel-oops-question-marks",
    "kotlin-coroutine-boundary",
    "lldb-backtrace-all",
    "node-error-cause",
    "python-chained-carets",
    "python-exception-group",
    "python-faulthandler-threads",
    "rust-short-backtrace",
    "sanitizer-asan-use-after-free",
    "windbg-analyze-failfast",
    "windbg-k-inline-x86",
];

#[derive(Clone, Copy, Debug)]
pub enum Wrapper {
    Journald,
    RsyslogOneLine,
    Logcat,
    Cri,
    Docker,
    Compose,
    TimeStamp,
    JsonField,
    JsonLines,
    Quoted,
    QuotedPrintable,
    Markdown,
    Colours,
    NoBreakSpaces,
    DoubleSpaced,
    Logfmt,
    Html,
    Csv,
    IndentedJson,
    JournalJson,
    JsonEnvelope,
    CutJsonEnvelope,
    JsonList,
    CsvRows,
    TextAndLines,
}

use Wrapper::*;
pub const WRAPPERS: [Wrapper; 25] = [
    Journald,
    RsyslogOneLine,
    Logcat,
    Cri,
    Docker,
    Compose,
    TimeStamp,
    JsonField,
    JsonLines,
    Quoted,
    QuotedPrintable,
    Markdown,
    Colours,
    NoBreakSpaces,
    DoubleSpaced,
    Logfmt,
    Html,
    Csv,
    IndentedJson,
    JournalJson,
    JsonEnvelope,
    CutJsonEnvelope,
    JsonList,
    CsvRows,
    TextAndLines,
];

/// Every `period` lines, the wrapper splits a record or lets another process speak.
pub fn wrap(wrapper: Wrapper, trace: &str, period: usize) -> String {
    let each = |record: &dyn Fn(usize, &str, bool) -> String| {
        trace
            .lines()
            .enumerate()
            .map(|(n, line)| record(n % 60, line, n % period == period - 1) + "\n")
            .collect()
    };
    let other = |speaks: bool, line: &str| if speaks { format!("\n{line}") } else { String::new() };
    let time = "2026-03-01T10:00:00.5Z";
    let docker = |log: &str| json!({"log": log, "stream": "stderr", "time": time}).to_string();
    let halves = |line: &str| {
        let (start, end) = line.split_at(line.floor_char_boundary(line.len() / 2));
        (start.to_owned(), end.to_owned())
    };
    let entries = || {
        let entry = |line| json!({"timestamp": time, "span": "00f067aa0ba902b7", "message": line});
        Vec::from_iter(trace.lines().map(entry))
    };
    match wrapper {
        Journald => each(&|n, line, odd| {
            format!(
                "Mar 01 10:00:{n:02} host till[71]: {}{}",
                line.replace('\t', "#011"),
                other(odd, "Mar 01 10:00:00 host cron[8]: job done")
            )
        }),
        RsyslogOneLine => format!(
            "Mar  1 10:00:00 host till[71]: {}\n",
            trace.replace('\t', "#011").replace('\n', "#012")
        ),
        Logcat => each(&|n, line, odd| {
            format!(
                "03-01 10:00:{n:02}.120  71  72 E Till    : {line}{}",
                other(odd, "03-01 10:00:00.120  81  82 I Wifi: on")
            )
        }),
        Cri => each(&|_, line, odd| match halves(line) {
            (start, end) if odd => {
                format!("{time} stderr P {start}\n{time} stdout F ready\n{time} stderr F {end}")
            }
            _ => format!("{time} stderr F {line}"),
        }),
        Docker => each(&|_, line, odd| match halves(line) {
            (start, end) if odd => format!("{}\n{}", docker(&start), docker(&(end + "\n"))),
            _ => docker(&format!("{line}\n")),
        }),
        Compose => each(&|_, line, odd| {
            format!("till-1  | {line}{}", other(odd, "db-1    | checkpoint done"))
        }),
        TimeStamp => {
            each(&|n, line, _| format!("[2026-03-01 10:00:{n:02},{period:03}] [ERROR] {line}"))
        }
        JsonField => {
            json!({"time": time, "message": "it failed", "error": {"stack": trace}}).to_string()
        }
        JsonLines => each(&|_, line, _| json!({"time": time, "message": line}).to_string()),
        Quoted => format!(
            "You wrote:\n{}",
            each(&|_, line, _| format!("{}{line}", "> ".repeat(period % 3 + 1))) as String
        ),
        QuotedPrintable => quoted_printable::encode_to_str(
            format!("a = b\n{trace}").replace("\r\n", "\n").replace('\n', "\r\n"),
        ),
        Markdown => format!("### It stops\n\n```text\n{trace}\n```\nAny idea?\n"),
        Colours => each(&|_, line, _| format!("\x1b[1;31m{line}\x1b[0m")),
        NoBreakSpaces => trace.replace(' ', "\u{a0}"),
        DoubleSpaced => each(&|_, line, _| format!("{line}\n")),
        Logfmt => format!("level=error trace={} user=7\n", json!(trace)),
        Csv => {
            format!("time,text,host\n{time},\"{}\",web1\n", trace.trim_end().replace('"', "\"\""))
        }
        IndentedJson => format!("{:#}", json!([{"lines": Vec::from_iter(trace.lines())}])),
        JournalJson => each(&|n, line, odd| {
            let message =
                if odd { json!(format!("\x1b[0m{line}").as_bytes()) } else { json!(line) };
            json!({"__REALTIME_TIMESTAMP": format!("17723592000000{n:02}"), "MESSAGE": message})
                .to_string()
        }),
        JsonEnvelope => format!("{:#}", json!({"events": entries()})),
        CutJsonEnvelope => wrap(JsonEnvelope, trace, period).trim_end_matches('}').to_owned(),
        JsonList => json!(entries()).to_string(),
        CsvRows => {
            each(&|n, line, _| format!("17723592000{n:02},\"{}\"", line.replace('"', "\"\"")))
        }
        TextAndLines => {
            json!({"stderr": trace, "stderr_lines": Vec::from_iter(trace.lines())}).to_string()
        }
        Html => {
            let text = trace.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
            format!("<pre>{text}</pre>")
        }
    }
}

pub fn encode(text: &str, encoding: usize) -> Vec<u8> {
    let text = text.replace("\r\n", "\n");
    match encoding {
        0 => text.into_bytes(),
        1 => text.replace('\n', "\r\n").into_bytes(),
        2 => text.replace('\n', "\r").into_bytes(),
        3 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    }
}

fn stacks(log: impl AsRef<[u8]>) -> Vec<(Option<String>, Vec<Frame>)> {
    read(log).into_iter().map(|crash| (crash.reason, crash.frames)).collect()
}

fn bare_traces() -> Vec<(String, String)> {
    let traces: Vec<_> =
        samples::texts().into_iter().filter(|(name, _)| BARE.contains(&name.as_str())).collect();
    assert_eq!(traces.len(), BARE.len());
    traces
}

#[test]
fn every_format_has_every_wrapper() {
    let mut faults = Vec::new();
    for (name, trace) in bare_traces() {
        let changed =
            WRAPPERS.iter().filter(|wrapper| stacks(wrap(**wrapper, &trace, 3)) != stacks(&trace));
        faults.extend(changed.map(|wrapper| format!("{name} in {wrapper:?}")));
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_wrapped_and_encoded_trace_keeps_its_frames(
        index in 0..BARE.len(),
        wrapper in prop::sample::select(&WRAPPERS[..]),
        period in 1..9_usize,
        encoding in 0..5_usize,
    ) {
        let (name, trace) = &bare_traces()[index];
        prop_assert!(stacks(encode(&wrap(wrapper, trace, period), encoding)) == stacks(trace), "{name}");
    }
}

#[test]
fn a_console_may_break_lines_at_its_edge() {
    let wanted = [
        "dotnet-inner-async",
        "gdb-all-threads",
        "java-suppressed-own-cause",
        "node-error-cause",
        "sanitizer-asan-use-after-free",
    ];
    for (name, trace) in
        bare_traces().into_iter().filter(|(name, _)| wanted.contains(&name.as_str()))
    {
        let rows = trace
            .lines()
            .flat_map(|line| line.as_bytes().chunks(72).chain(line.is_empty().then_some(&[][..])));
        assert_eq!(stacks(rows.collect::<Vec<_>>().join(&b'\n')), stacks(&trace), "{name}");
    }
}

#[test]
fn a_mail_program_may_break_lines_between_words() {
    let wanted =
        ["apple-", "coredump-", "dotnet-", "gdb-", "java-", "lldb-", "rust-", "sanitizer-"];
    for (name, trace) in bare_traces() {
        if !wanted.iter().any(|family| name.starts_with(family)) {
            continue;
        }
        let mut mail = String::new();
        for line in trace.lines() {
            let mut row = String::new();
            for word in line.split_inclusive(' ') {
                if row.len() + word.trim_end().len() > 72 && !row.trim().is_empty() {
                    mail += &format!("> {}\n", std::mem::take(&mut row).trim_end());
                }
                row += if row.is_empty() && line.len() > 72 && word == " " { "" } else { word };
            }
            mail += &format!("> {row}\n");
        }
        assert_eq!(stacks(mail), stacks(&trace), "{name}");
    }
}
