//! Printing a crash. Its bucket depends on the crashes before it, so that is written last.

use std::io::Write;

use crash::{BucketId, Crash, Frame, Trust};
use serde::Serialize;

use super::context;
use crate::terminal::printable;

#[derive(Clone, Copy)]
pub enum Style {
    Json,
    Text,
}

#[derive(Serialize)]
pub struct BucketLabel {
    pub id: BucketId,
    pub signature: String,
    pub component: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner: Option<String>,
}

impl Style {
    /// Everything that precedes the bucket.
    pub fn crash(self, crash: Crash) -> Vec<u8> {
        match self {
            Self::Json => {
                let mut json = super::json::of(crash);
                json.pop();
                json
            }
            Self::Text => lines(&crash)
                .iter()
                .flat_map(|line| (printable(line) + "\n").into_bytes())
                .collect(),
        }
    }

    pub fn write_bucket(self, out: &mut impl Write, bucket: &BucketLabel) -> std::io::Result<()> {
        match self {
            Self::Json => {
                out.write_all(br#","bucket":"#)?;
                serde_json::to_writer(&mut *out, bucket)?;
                out.write_all(b"}\n")
            }
            Self::Text => {
                let BucketLabel { id, signature, component, .. } = bucket;
                let (signature, component) = (printable(signature), printable(component));
                writeln!(out, "  bucket: {signature}\n  component: {component} (bucket id {id})\n")
            }
        }
    }
}

fn lines(crash: &Crash) -> Vec<String> {
    let when = crash.crashed_at.map(|at| at.to_string());
    let os = crash.os.map(|os| os.as_str());
    let facts = [
        Some(&*crash.format),
        os,
        crash.product.as_deref(),
        crash.version.as_deref(),
        when.as_deref(),
    ];
    let facts: Vec<_> = facts.into_iter().flatten().collect();
    let mut lines = vec![format!("{} ({})", crash.source, facts.join(", "))];
    lines.extend(context::diagnosis(crash));
    let headline = |reason: &Option<String>, message: &Option<String>| {
        [reason.as_deref(), message.as_deref()].into_iter().flatten().collect::<Vec<_>>().join(": ")
    };
    if crash.reason.is_some() || crash.message.is_some() {
        lines.push(format!("  {}", headline(&crash.reason, &crash.message)));
    }
    lines.extend(context::failure(crash));
    for (n, frame) in crash.frames.iter().enumerate() {
        lines.push(format!("  {n:3}  {}", describe(frame)));
        lines.extend(context::of_frame(frame));
    }
    lines.extend(
        crash.causes.iter().map(|it| format!("  wrapped in {}", headline(&it.reason, &it.message))),
    );
    lines.extend(context::state(crash));
    for missing in crash.missing_symbols.iter().filter(|missing| missing.crashing_thread) {
        let id = missing.debug_id.as_deref().or(missing.code_id.as_deref()).unwrap_or("no id");
        lines.push(format!("  missing symbols: {} ({id})", missing.module));
    }
    let others = crash.reports.iter().skip(1);
    lines.extend(others.map(|it| format!("  also reported in: {} ({})", it.source, it.format)));
    lines.extend(crash.notes.iter().map(|note| format!("  note: {note}")));
    lines
}

pub fn describe(frame: &Frame) -> String {
    let mut text = match (&frame.module, &frame.function, frame.offset) {
        (Some(module), Some(function), _) => format!("{module}!{function}"),
        (None, Some(function), _) => function.to_string(),
        (Some(module), None, Some(offset)) => format!("{module}+{offset}"),
        (Some(module), None, None) => module.to_string(),
        (None, None, _) => frame.address.map_or("?".to_owned(), |address| address.to_string()),
    };
    if let Some(file) = &frame.file {
        text +=
            &format!("  {file}{}", frame.line.map(|line| format!(":{line}")).unwrap_or_default());
    }
    let remarks = [
        (frame.inline, "  (inlined)"),
        (frame.trust == Some(Trust::Scan), "  (found by scanning)"),
        (frame.matched_by_name, "  (symbols matched by name)"),
    ];
    text.extend(remarks.iter().filter(|(applies, _)| *applies).map(|(_, remark)| *remark));
    text
}
