//! Container logs: CRI and Docker's JSON, which split long lines and mix two streams.

use std::borrow::Cow;

use rustc_hash::FxHashMap;
use serde::Deserialize;

use super::{prefix, shape};
use crate::line::Line;
use crate::pattern::{groups, pattern};

struct Record {
    time: String,
    stream: String,
    text: String,
    is_partial: bool,
}

/// Replaces each record by its text, joining those that are parts of one line.
pub fn open(lines: Vec<Line>) -> Vec<Line> {
    let mut opened: Vec<Line> = Vec::with_capacity(lines.len());
    let mut unfinished = FxHashMap::<u64, usize>::default();
    for line in lines {
        let Some(record) = cri(&line.text).or_else(|| docker(&line.text)) else {
            opened.push(line);
            continue;
        };
        let source = prefix::source_of(&record.stream);
        let index = unfinished.remove(&source).unwrap_or_else(|| {
            opened.push(Line { text: String::new(), prefix: record.time.into(), source, ..line });
            opened.len() - 1
        });
        opened[index].text.push_str(&record.text);
        if record.is_partial {
            unfinished.insert(source, index);
        }
    }
    opened
}

fn cri(text: &str) -> Option<Record> {
    let (time, rest) = text.split_once(" std")?;
    let header = groups(pattern!(r"^(out|err) ([FP])(?: |$)"), rest)?;
    pattern!(r"^\d{4}-\d\d-\d\dT\S{8,30}$").is_match(time).then(|| Record {
        time: time.to_owned(),
        stream: header.str(1).to_owned(),
        text: rest.get("out F ".len()..).unwrap_or_default().to_owned(),
        is_partial: header.str(2) == "P",
    })
}

fn docker(text: &str) -> Option<Record> {
    #[derive(Deserialize)]
    struct Docker<'a> {
        log: String,
        stream: Cow<'a, str>,
        time: String,
    }
    if !text.starts_with('{') || !text.contains(r#""log":"#) {
        return None;
    }
    let Docker { log, stream, time } = serde_json::from_str(text).ok()?;
    let whole = log.strip_suffix('\n');
    (time.len() < shape::LONGEST).then(|| Record {
        time,
        stream: stream.into_owned(),
        is_partial: whole.is_none(),
        text: whole.map_or(log.as_str(), |text| text.trim_end_matches('\r')).to_owned(),
    })
}
