//! Sorts a report's parts into its dump, annotations and attachments.

use anyhow::Context;
use axum::http::StatusCode;
use crash::base_name;
use percent_encoding::percent_decode_str;
use store::{Blobs, Spool};

use super::annotations::Annotations;
use super::label;
use crate::error::{ApiError, ApiResult};
use crate::multipart::{Multipart, Part};

const DUMP: &str = "upload_file_minidump";
const MOST_PARTS: usize = 1000;
const MOST_ATTACHMENTS: usize = 64;
/// Text beyond these is kept as an attachment.
const ANNOTATION_BYTES: usize = 64 << 10;
const ALL_ANNOTATIONS_BYTES: usize = 1 << 20;

/// Nothing is stored until the whole report has been read.
#[derive(Default)]
pub struct Report {
    pub dump: Option<(String, Spool)>,
    pub annotations: Annotations,
    pub attachments: Vec<(String, Spool)>,
    annotation_bytes: usize,
}

impl Report {
    pub async fn read(mut body: Multipart, blobs: &Blobs) -> ApiResult<Self> {
        let mut report = Self::default();
        for _ in 0..=MOST_PARTS {
            let Some(part) = body.next_part().await? else { return Ok(report) };
            report.add(part, &mut body, blobs).await?;
        }
        Err(too_many(MOST_PARTS, "parts"))
    }

    async fn add(&mut self, part: Part, body: &mut Multipart, blobs: &Blobs) -> ApiResult<()> {
        let name = decoded(&part.name);
        let is_extra = part.is_json && (name == "extra" || part.file_name.is_none());
        let is_text = part.file_name.is_none() && !name.starts_with(DUMP);
        let mut start = Vec::new();
        if is_extra || is_text {
            let room = ALL_ANNOTATIONS_BYTES.saturating_sub(self.annotation_bytes);
            let room = if is_extra { room } else { room.min(ANNOTATION_BYTES) };
            while start.len() <= room
                && let Some(chunk) = body.chunk().await?
            {
                start.extend_from_slice(&chunk);
            }
            if start.len() <= room && self.annotations.add(&name, &start, is_extra) {
                self.annotation_bytes += start.len();
                return Ok(());
            }
        }
        let mut spool = blobs.spool();
        let mut next = Some(bytes::Bytes::from(start));
        while let Some(chunk) = next {
            spool.append(&chunk).await.context("cannot store the report")?;
            next = body.chunk().await?;
        }
        if name == DUMP && self.dump.is_none() {
            let file_name = decoded(base_name(part.file_name.as_deref().unwrap_or_default()));
            self.dump = Some((if file_name.is_empty() { name } else { file_name }, spool));
        } else if self.attachments.len() < MOST_ATTACHMENTS {
            self.attachments.push((name, spool));
        } else {
            return Err(too_many(MOST_ATTACHMENTS, "attachments"));
        }
        Ok(())
    }
}

/// Crashpad percent-encodes quotes and line ends in names.
fn decoded(name: &str) -> String {
    label(&percent_decode_str(name).decode_utf8_lossy())
}

fn too_many(most: usize, what: &str) -> ApiError {
    ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, format!("a report may have at most {most} {what}"))
}
