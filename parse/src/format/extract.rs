//! The report of `stackhasher extract`: a crash without any of its memory, made to survive mail.
//!
//! It is a list of `key: value, value;` statements in plain ASCII. White space and `>` mean
//! nothing, so it can be wrapped and quoted at will. A checksum shows any other change.

use std::collections::BTreeSet;
use std::fmt::Display;

use crash::identity::Circumstances;
use crash::{Crash, Diagnosis, Frame, Kind, Module, Recorded, Thread, Trust};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use serde::de::{DeserializeOwned, IntoDeserializer, value};

use super::{Format, Found, lines};
use crate::Error;
use crate::line::Line;
use crate::pattern::{groups, pattern};

pub const FORMAT: Format = Format {
    name: "extract",
    starts: &[r"stackhasher extract: \d", r"\bat: [^ ;]+, [^;]*;"],
    phrases: &[r"stackhasher extract"],
    read,
};

const VERSION: u32 = 1;
/// The other threads are context, and these keep a busy process's report small.
const OTHER_THREADS: usize = 32;
const OTHER_FRAMES: usize = 16;
const MESSAGE_BYTES: usize = 1000;

/// The syntax, and whatever a mail program or a wrapper would take for its own.
const ESCAPED: &AsciiSet = &CONTROLS
    .add(b'%')
    .add(b'~')
    .add(b',')
    .add(b';')
    .add(b'=')
    .add(b'<')
    .add(b'>')
    .add(b'&')
    .add(b'#')
    .add(b'"')
    .add(b'\'')
    .add(b'`')
    .add(b'\\')
    .add(b'{');

/// Writes the reason, cause, threads and the ids of process, dump and modules of `crash`. Its
/// message, registers, command line, annotations, paths and function names are left out.
pub fn write_extract(crash: &Crash) -> String {
    write(crash, None)
}

/// Like [`write_extract`], but with the start of the message.
pub fn write_extract_with_message(crash: &Crash) -> String {
    write(crash, crash.message.as_deref().map(|it| &it[..it.floor_char_boundary(MESSAGE_BYTES)]))
}

/// A reader passes over the statements that it does not know, so new ones need no new version.
fn write(crash: &Crash, message: Option<&str>) -> String {
    let mut text = format!("stackhasher extract: {VERSION};\n");
    let mut say = |key: &str, values: &[String]| {
        let count = values.iter().rposition(|value| !value.is_empty()).map_or(0, |last| last + 1);
        if count > 0 || key.ends_with("thread") {
            text += &format!("{key}: {};\n", values[..count].join(", "));
        }
    };
    say("reason", &[value(&crash.recorded_reason()), value(&crash.recorded_fault_address())]);
    if crash.reason.as_deref() != crash.recorded_reason() {
        // An address that no process can have was read from a register, and may be any data.
        let address = crash.fault_address.filter(|address| address.0 >> 48 == 0);
        say("first signal", &[value(&crash.reason), value(&address)]);
    }
    let cause = crash.diagnosis.as_ref().and_then(|diagnosis| diagnosis.cause);
    say("kind", &[value(&crash.kind.map(Kind::as_str))]);
    say("snapshot", &[value(&crash.is_snapshot.then_some("yes"))]);
    say("cause", &[value(&cause.map(|cause| cause.as_str())), value(&crash.exception)]);
    say("message", &[value(&message)]);
    say("system", &[value(&crash.os.map(|os| os.as_str())), value(&crash.cpu)]);
    say("time", &[value(&crash.crashed_at)]);
    say("product", &[value(&crash.product), value(&crash.version)]);
    say("process", &[value(&crash.pid), value(&crash.thread_id)]);
    say("dump", &[value(&Some(&crash.id))]);
    let others = crash
        .threads
        .iter()
        .take(OTHER_THREADS)
        .map(|thread| ("thread", &thread.name, thread.id, &thread.frames, OTHER_FRAMES));
    let mut used = BTreeSet::new();
    for (key, name, id, frames, most) in
        [("crashed thread", &crash.thread_name, None, &crash.frames, usize::MAX)]
            .into_iter()
            .chain(others)
    {
        say(key, &[value(name), value(&id)]);
        for frame in frames.iter().filter(|frame| !frame.inline).take(most) {
            let signal = frame.signal.then_some("signal");
            say(
                "  at",
                &[
                    value(&frame.module),
                    value(&frame.offset.or(frame.address)),
                    value(&frame.trust.map(Trust::as_str)),
                    value(&signal),
                ],
            );
            used.extend(frame.module.clone());
        }
    }
    say(
        "threads left out",
        &[value(&crash.threads.len().checked_sub(OTHER_THREADS).filter(|count| *count > 0))],
    );
    for module in crash.modules.iter().filter(|module| used.contains(&module.name)) {
        let Module { name, code_id, debug_id, debug_file, version, base, .. } = module;
        let debug_file = debug_file.as_deref().map(crash::base_name);
        say(
            "module",
            &[
                value(&Some(name)),
                value(code_id),
                value(debug_id),
                value(&debug_file),
                value(version),
                value(base),
            ],
        );
    }
    format!("{text}end: {};\n", checksum(&squeeze(&text)))
}

fn value(value: &Option<impl Display>) -> String {
    let text = value.as_ref().map(ToString::to_string).unwrap_or_default();
    utf8_percent_encode(&text, ESCAPED).to_string().replace(' ', "~")
}

fn squeeze(text: &str) -> String {
    text.replace(|c: char| c.is_whitespace() || c == '>', "")
}

fn checksum(squeezed: &str) -> String {
    blake3::hash(squeezed.as_bytes()).to_hex()[..8].to_owned()
}

fn version(text: &str) -> Option<u32> {
    groups(pattern!(r"stackhasher extract: ?(\d+);"), text)?.number(1)
}

/// Refuses an extract that a later release wrote, which could only be misread.
pub fn check_version(lines: &[Line]) -> Result<(), Error> {
    match lines
        .iter()
        .filter(|line| line.text.contains("stackhasher"))
        .filter_map(|line| version(&line.text))
        .find(|found| *found > VERSION)
    {
        Some(found) => Err(Error::NewerExtract { found, known: VERSION }),
        None => Ok(()),
    }
}

fn read(lines: &[Line]) -> Vec<Found> {
    let found = |section: std::ops::Range<usize>| {
        let lines = &lines[section.clone()];
        let text: String = lines.iter().map(|line| squeeze(&line.text)).collect();
        let text = &text[text.find("stackhasherextract:")?..];
        let end = text.find(";end:").map(|at| text.split_at(at + 1));
        let mut crash = Crash::default();
        let statements = end.map_or(text, |(body, _)| body).split_inclusive(';');
        statements
            .filter_map(|statement| statement.strip_suffix(';')?.split_once(':'))
            .for_each(|(key, values)| apply(&mut crash, key, values));
        match end {
            Some((body, end)) if end.starts_with(&format!("end:{}", checksum(body))) => {}
            Some(_) => crash.notes.push("The extract was changed after it was written.".into()),
            None => crash.notes.push("The extract is cut off.".into()),
        }
        let length =
            lines.iter().position(|line| line.text.contains("end:")).map_or(1, |at| at + 1);
        let dump = Some(std::mem::take(&mut crash.id)).filter(|id| !id.as_str().is_empty());
        let known = Circumstances { dump, ..Circumstances::default() };
        Some(Found { known, ..Found::new(crash, section.start..section.start + length) })
    };
    lines::sections(lines, |text| version(text).is_some()).into_iter().filter_map(found).collect()
}

fn apply(crash: &mut Crash, key: &str, values: &str) {
    let decode =
        |value: &str| percent_decode_str(&value.replace('~', " ")).decode_utf8_lossy().into_owned();
    let values: Vec<String> = values.split(',').map(decode).collect();
    let string = |index: usize| values.get(index).filter(|value| !value.is_empty()).cloned();
    let text = |index| string(index).map(Into::into);
    let address = |index| string(index).and_then(|value| value.parse().ok());
    match key {
        "reason" => (crash.reason, crash.fault_address) = (string(0), address(1)),
        "firstsignal" => {
            crash.recorded = crash.recorded.take().or(Some(Recorded::of(crash)));
            (crash.reason, crash.fault_address) = (string(0), address(1));
        }
        "message" => {
            crash.recorded = crash.recorded.take().or(Some(Recorded::of(crash)));
            crash.message = string(0);
        }
        "kind" => crash.kind = string(0).and_then(variant),
        "snapshot" => crash.is_snapshot = true,
        "cause" => {
            // The sentence is written once the frames have names.
            let named = |cause| Diagnosis { cause: Some(cause), ..Diagnosis::default() };
            crash.diagnosis = string(0).and_then(variant).map(named);
            crash.exception = string(1);
        }
        "system" => (crash.os, crash.cpu) = (string(0).and_then(variant), string(1)),
        "time" => crash.crashed_at = string(0).and_then(|time| time.parse().ok()),
        "product" => (crash.product, crash.version) = (string(0), string(1)),
        "process" => {
            crash.pid = string(0).and_then(|pid| pid.parse().ok());
            crash.thread_id = string(1).and_then(|id| id.parse().ok());
        }
        "dump" => crash.id = string(0).unwrap_or_default().into(),
        "crashedthread" => crash.thread_name = string(0),
        "thread" => crash.threads.push(Thread {
            name: string(0),
            id: string(1).and_then(|id| id.parse().ok()),
            frames: Vec::new(),
        }),
        "at" => {
            let (offset, address) =
                if string(0).is_some() { (address(1), None) } else { (None, address(1)) };
            let frame = Frame {
                module: text(0),
                offset,
                address,
                trust: string(2).and_then(variant),
                signal: string(3).is_some(),
                ..Frame::default()
            };
            crash
                .threads
                .last_mut()
                .map_or(&mut crash.frames, |thread| &mut thread.frames)
                .push(frame);
        }
        "threadsleftout" => crash
            .notes
            .extend(string(0).map(|count| format!("The extract leaves out {count} threads."))),
        "module" => crash.modules.push(Module {
            name: text(0).unwrap_or_default(),
            code_id: text(1),
            debug_id: text(2),
            debug_file: text(3),
            version: text(4),
            base: address(5),
            ..Module::default()
        }),
        _ => {}
    }
}

fn variant<T: DeserializeOwned>(name: String) -> Option<T> {
    T::deserialize(IntoDeserializer::<value::Error>::into_deserializer(name)).ok()
}
