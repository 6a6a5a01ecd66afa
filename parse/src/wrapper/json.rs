//! Structured logs: a trace in a field of a JSON record, or a record for each of its lines.

use serde::Deserialize;
use serde_json::{Map, Value};

use super::{prefix, shape};
use crate::line::{Level, Line};
use crate::pattern::pattern;
use crate::{format, time};

type Object = Map<String, Value>;

const MESSAGE: &[&str] = &[
    "message",
    "msg",
    "log",
    "textpayload",
    "body",
    "text",
    "line",
    "event",
    "@m",
    "@mt",
    "short_message",
];
const TIME: &[&str] = &[
    "@timestamp",
    "timestamp",
    "time",
    "ts",
    "@t",
    "asctime",
    "date",
    "timemillis",
    "__realtime_timestamp",
];
const LEVEL: &[&str] = &["level", "log.level", "levelname", "loglevel", "severity", "@l"];
const SOURCE: &[&str] = &["_pid", "pid", "stream", "container_id", "container_name", "pod"];
const HOST: &[&str] = &["_hostname", "hostname", "host", "host.name", "machinename", "pod"];
const ERROR_TYPE: &[&str] = &[
    "type",
    "class",
    "classname",
    "kind",
    "name",
    "exception_class",
    "exceptiontype",
    "error.type",
    "error.kind",
    "exception.type",
    "errortype",
    "exc_type",
];
const CAUSE: &[&str] = &["cause", "innerexception", "inner"];
const ERROR_MESSAGE: &[&str] =
    &["exception_message", "error.message", "exception.message", "errormessage", "message"];

/// Replaces a record by its message and any traces in it, and a list of records by a line for each.
pub fn open(line: &mut Line) {
    let Some((before, value)) = parse(&line.text) else { return };
    let entries = entries(&value);
    if entries.len() > 1 {
        line.text = entries.into_iter().map(Value::to_string).collect::<Vec<_>>().join("\n");
        return;
    }
    let record = match value {
        Value::Object(record) => record,
        list => Object::from_iter([(String::new(), list)]),
    };
    let mut texts = Vec::new();
    find_traces(&record, false, &mut texts);
    if let Some(message) =
        message(&record).filter(|message| !texts.iter().any(|text| text.contains(message)))
    {
        texts.insert(0, message);
    }
    if texts.is_empty() {
        return;
    }
    line.source =
        field(&record, SOURCE).map_or(line.source, |source| prefix::source_of(&source.to_string()));
    let time = field(&record, TIME).and_then(time_of).unwrap_or_default();
    let before = &before[..before.floor_char_boundary(shape::LONGEST)];
    let host = field(&record, HOST).map(|host| format!("{host} ")).unwrap_or_default();
    let host = &host[..host.floor_char_boundary(shape::LONGEST)];
    line.prefix = format!("{time} {host}{}{before}", line.prefix).into();
    line.level = field(&record, LEVEL).and_then(level_of);
    line.text = texts.join("\n");
}

/// pino and Bunyan number their levels.
fn level_of(value: &Value) -> Option<Level> {
    match &*value.as_str().map(str::to_ascii_lowercase).or(value.as_u64().map(|n| n.to_string()))? {
        "warn" | "warning" | "error" | "severe" | "40" | "50" => Some(Level::Error),
        "fatal" | "critical" | "panic" | "60" => Some(Level::Fatal),
        _ => None,
    }
}

/// Whether the value is a log's entry, which has a time and a message.
fn is_entry(value: &Value) -> bool {
    value.as_object().is_some_and(|it| field(it, TIME).is_some() && message(it).is_some())
}

/// An entry itself, or those that a log service wraps in its answer, however deep.
pub fn entries(value: &Value) -> Vec<&Value> {
    match value {
        _ if is_entry(value) => vec![value],
        Value::Array(items) => items.iter().flat_map(entries).collect(),
        Value::Object(object) if message(object).is_none() => {
            object.values().flat_map(entries).collect()
        }
        _ => Vec::new(),
    }
}

/// The journal gives a message that has control characters as a list of bytes.
fn message(record: &Object) -> Option<String> {
    let message = field(record, MESSAGE)?;
    let bytes = || Some(String::from_utf8_lossy(&Vec::deserialize(message).ok()?).into_owned());
    message.as_str().map(String::from).or_else(bytes)
}

/// The object or list of objects that ends `text`, and what comes before it.
fn parse(text: &str) -> Option<(&str, Value)> {
    let text = text.trim_end().trim_end_matches(',');
    let is_list = text.starts_with("[{") && text.ends_with("}]");
    if !(is_list || text.ends_with('}')) || format::is_json_report(text) {
        return None;
    }
    let start = if is_list { 0 } else { text.find("{\"").or_else(|| text.find("{ \""))? };
    let (before, json) = text.split_at(start);
    // After an exception's name or a frame, JSON is part of a message.
    let is_prefix = before.is_empty()
        || !(pattern!(r"(?:Exception|Error)\S*:").is_match(before)
            || format::clue().is_match(before));
    let record = is_prefix.then(|| serde_json::from_str(json).ok())??;
    (before.trim().is_empty() || format::clue().is_match(json)).then_some((before, record))
}

fn field<'a>(object: &'a Object, names: &[&str]) -> Option<&'a Value> {
    let named = |name: &&str| object.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
    names.iter().find_map(named).map(|(_, value)| value)
}

fn time_of(value: &Value) -> Option<String> {
    let count = value.as_f64().or_else(|| value.as_str()?.parse().ok());
    match count {
        Some(count) => time::from_epoch(count as i64).map(|time| time.to_string()),
        None => value.as_str().filter(|text| text.len() < shape::LONGEST).map(String::from),
    }
}

/// A record can hold one trace in several fields, of which the fullest is kept.
fn find_traces(object: &Object, is_cause: bool, traces: &mut Vec<String>) {
    for value in object.values() {
        let text = match value {
            // An id or a time can look like an address.
            Value::String(text) if text.bytes().all(|byte| byte.is_ascii_alphanumeric()) => {
                continue;
            }
            Value::String(text) => text.replace("\r\n", "\n"),
            Value::Array(items) => {
                items
                    .iter()
                    .filter_map(Value::as_object)
                    .for_each(|inner| find_traces(inner, false, traces));
                items.iter().filter_map(item_text).collect::<Vec<_>>().join("\n")
            }
            _ => continue,
        };
        if format::clue().is_match(&text)
            && !traces.iter().rev().take(8).any(|trace| trace.contains(text.trim()))
        {
            traces.pop_if(|last| text.contains(last.trim()));
            traces.push(with_exception(object, text, is_cause && !traces.is_empty()));
        }
    }
    for (key, inner) in object.iter().filter_map(|(key, value)| Some((key, value.as_object()?))) {
        find_traces(inner, CAUSE.iter().any(|name| key.eq_ignore_ascii_case(name)), traces);
    }
}

/// A line of a trace that was stored as a list. Log4j stores each frame as an object.
fn item_text(item: &Value) -> Option<String> {
    let Some(frame) = item.as_object() else {
        return Some(item.as_str()?.trim_end_matches(['\r', '\n']).to_owned());
    };
    let text = |names| field(frame, names).and_then(Value::as_str);
    let (class, method) = (text(&["class", "classname"])?, text(&["method", "methodname"])?);
    let file = text(&["file", "filename"]).unwrap_or("Unknown Source");
    Some(format!("\tat {class}.{method}({file}:{})", field(frame, &["line", "linenumber"])?))
}

/// Adds the exception's line, where a record keeps it apart from the frames.
fn with_exception(object: &Object, trace: String, is_cause: bool) -> String {
    let text = |names| field(object, names).and_then(Value::as_str);
    let message = || text(ERROR_MESSAGE).unwrap_or_default();
    match text(ERROR_TYPE) {
        Some(kind) if trace.trim_start().starts_with("File ") => {
            format!("{trace}\n{kind}: {}", message())
        }
        Some(kind) if trace.trim_start().starts_with("at ") => {
            let link = if is_cause { "Caused by: " } else { "" };
            format!("{link}{kind}: {}\n{trace}", message())
        }
        _ => trace,
    }
}
