//! Apple's JSON crash reports (`.ips`), since macOS 12 and iOS 15.

use std::collections::BTreeMap;

use crash::{Address, Crash, Frame, Module, Thread};
use serde::{Deserialize, de::DeserializeOwned};

use super::{Format, Found, apple, facts, lines, modules, native};
use crate::line::Line;
use crate::pattern::{groups, pattern};
use crate::time;

pub const FORMAT: Format = Format {
    name: "ips",
    starts: &[],
    phrases: &[r#""(?:imageOffset|faultingThread|usedImages)""#, r#""source" ?: ?"[PSA]""#],
    read,
};

#[derive(Default, Deserialize)]
#[serde(default)]
struct Exception {
    r#type: String,
    signal: Option<String>,
    subtype: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct IpsThread {
    id: Option<u64>,
    name: Option<String>,
    queue: Option<String>,
    triggered: bool,
    #[serde(rename = "threadState")]
    state: serde_json::Value,
    frames: Vec<IpsFrame>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct IpsFrame {
    image_index: Option<usize>,
    image_offset: Option<u64>,
    symbol: String,
    symbol_location: Option<u64>,
    source_file: Option<String>,
    source_line: Option<u32>,
    inline: bool,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Image {
    name: Option<String>,
    path: Option<String>,
    base: u64,
    size: u64,
    uuid: String,
    #[serde(rename = "CFBundleShortVersionString")]
    version: Option<String>,
}

fn read(lines: &[Line]) -> Vec<Found> {
    let mut sections =
        lines::sections(lines, |text| text.starts_with('{') && text.contains("\"bug_type\""));
    let first = sections.first().map_or(lines.len(), |section| section.start);
    sections.splice(
        0..0,
        lines[..first]
            .iter()
            .position(|line| line.text.starts_with(['{', '"']))
            .map(|start| start..first),
    );
    let found = |section: std::ops::Range<usize>| {
        let lines = &lines[section.clone()];
        let json: String = lines.iter().map(|line| line.text.as_str()).collect();
        let length = lines.iter().rposition(|line| line.text.contains("\"imageOffset\""))? + 1;
        let ids = Vec::from_iter(field::<u64>(&json, "pid"));
        Some(Found { ids, ..Found::new(report(&json)?, section.start..section.start + length) })
    };
    sections.into_iter().filter_map(found).collect()
}

/// The text after each `"key":`. Reading key by key saves what it can of a report that is cut off.
fn values<'a>(json: &'a str, key: &str) -> Vec<&'a str> {
    let quoted = format!("\"{key}\"");
    let rests = json.match_indices(&quoted).take(8).map(|(at, _)| &json[at + quoted.len()..]);
    rests.filter_map(|rest| Some(rest.trim_start().strip_prefix(':')?.trim_start())).collect()
}

fn field<T: DeserializeOwned>(json: &str, key: &str) -> Option<T> {
    values(json, key)
        .into_iter()
        .find_map(|value| T::deserialize(&mut serde_json::Deserializer::from_str(value)).ok())
}

/// The items of a list, as far as they are whole.
fn items<T: DeserializeOwned>(json: &str, key: &str) -> Vec<T> {
    let mut items = Vec::new();
    let mut rest =
        values(json, key).into_iter().find(|value| value.starts_with('[')).unwrap_or_default();
    while let Some(next) = rest.trim_start().strip_prefix(['[', ',']) {
        let mut stream = serde_json::Deserializer::from_str(next).into_iter();
        let Some(Ok(item)) = stream.next() else { break };
        items.push(item);
        rest = &next[stream.byte_offset()..];
    }
    items
}

fn report(json: &str) -> Option<Crash> {
    let exception: Exception = field(json, "exception").unwrap_or_default();
    let images: Vec<Option<Module>> = items(json, "usedImages").into_iter().map(module).collect();
    let threads: Vec<IpsThread> = items(json, "threads");
    let crashed =
        threads.iter().position(|thread| thread.triggered).or(field(json, "faultingThread"))?;
    let state = threads.get(crashed).map(|thread| thread.state.clone()).unwrap_or_default();
    let stack = |frames: Vec<IpsFrame>| {
        frames.into_iter().map(|call| frame(call, &images)).collect::<Vec<_>>()
    };
    let mut threads: Vec<Thread> = threads
        .into_iter()
        .map(|thread| Thread {
            id: thread.id,
            name: thread.name.or(thread.queue),
            frames: stack(thread.frames),
        })
        .collect();
    let crashed = if crashed < threads.len() { threads.remove(crashed) } else { Thread::default() };
    let thrown = stack(items(json, "lastExceptionBacktrace"));
    if !thrown.is_empty() {
        threads.insert(0, Thread { id: None, name: Some(Thread::THROWN.into()), frames: thrown });
    }
    let text = |key| field::<String>(json, key);
    let messages = field::<BTreeMap<String, Vec<String>>>(json, "asi");
    let mut crash = Crash {
        os: text("train").or(text("os_version")).map(|version| apple::os(&version)),
        cpu: text("cpuType").and_then(|cpu| native::cpu(&cpu)),
        reason: exception
            .signal
            .map(|signal| format!("{} ({signal})", exception.r#type))
            .or(Some(exception.r#type).filter(|kind| !kind.is_empty())),
        message: messages
            .map(|messages| messages.into_values().flatten().collect::<Vec<_>>().join("\n")),
        fault_address: groups(pattern!(r" at (0x\h+)"), &exception.subtype)
            .and_then(|address| address.hex(1)),
        crashed_at: text("captureTime").or(text("timestamp")).and_then(|time| time::find(&time)),
        product: text("app_name").or(text("procName")),
        version: text("app_version").filter(|version| !version.is_empty()),
        thread_name: crashed.name,
        frames: crashed.frames,
        threads,
        notes: Vec::from_iter(
            images.is_empty().then(|| "The report is cut off before its list of images.".into()),
        ),
        modules: images.into_iter().flatten().collect(),
        ..Crash::default()
    };
    facts::ips(&mut crash, |key| field(json, key), &state);
    Some(crash)
}

/// Addresses outside every image are listed under one without a name.
fn module(image: Image) -> Option<Module> {
    let module = modules::at_path(&image.path.or(image.name)?);
    let module = Module {
        base: Some(Address(image.base)),
        size: Some(image.size),
        version: image.version.map(Into::into),
        ..module
    };
    Some(apple::with_uuid(module, &image.uuid))
}

fn frame(call: IpsFrame, images: &[Option<Module>]) -> Frame {
    let image = call.image_index.and_then(|index| images.get(index));
    let place = call.image_offset.map(Address);
    let is_outside = matches!(image, Some(None));
    Frame {
        module: image.and_then(|image| Some(image.as_ref()?.name.clone())),
        offset: place.filter(|_| !is_outside),
        address: place.filter(|_| is_outside),
        function_offset: call.symbol_location.map(Address),
        file: call.source_file.map(Into::into),
        line: call.source_line.filter(|line| *line > 0),
        inline: call.inline,
        ..native::frame(&call.symbol)
    }
}
