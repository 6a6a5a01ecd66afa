//! Structured logs: a trace in a field of a JSON record, or a record for each of its lines.

use serde_json::{Map, Value};

use super::{Line, prefix};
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
const SOURCE: &[&str] = &["_pid", "pid", "stream", "container_id", "container_name", "pod"];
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

/// Replaces a record by its message and any traces in it.
pub fn open(line: &mut Line) {
    let Some((before, record)) = record(&line.text) else { return };
    let message = field(&record, MESSAGE).and_then(Value::as_str);
    let mut texts = Vec::new();
    find_traces(&record, false, &mut texts);
    if let Some(message) =
        message.filter(|message| !texts.iter().any(|text| text.contains(message)))
    {
        texts.insert(0, message.to_owned());
    }
    if texts.is_empty() {
        return;
    }
    line.source =
        field(&record, SOURCE).map_or(line.source, |source| prefix::source_of(&source.to_string()));
    let time = field(&record, TIME).and_then(time_of).unwrap_or_default();
    let before = &before[..before.floor_char_boundary(prefix::LONGEST)];
    line.prefix = format!("{time} {}{before}", line.prefix).into();
    line.text = texts.join("\n");
}

/// The object that ends `text`, and what comes before it.
fn record(text: &str) -> Option<(&str, Object)> {
    let text = text.trim_end().trim_end_matches(',');
    if !text.ends_with('}') || format::is_json_report(text) {
        return None;
    }
    let (before, json) = text.split_at(text.find("{\"").or_else(|| text.find("{ \""))?);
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
        None => value.as_str().filter(|text| text.len() < prefix::LONGEST).map(String::from),
    }
}

/// A record can hold one trace in several fields, of which the fullest is kept.
fn find_traces(object: &Object, is_cause: bool, traces: &mut Vec<String>) {
    for value in object.values() {
        let text = match value {
            Value::String(text) => text.clone(),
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
    let Some(frame) = item.as_object() else { return Some(item.as_str()?.trim_end().to_owned()) };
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
