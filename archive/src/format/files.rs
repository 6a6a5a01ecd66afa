//! Reading and writing JSON Lines under zstd, a little at a time. These calls block.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, Write};

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;
use store::jobs::Permanent;
use store::{Blob, Spool};
use tempfile::TempPath;

use super::{Line, Stamp};

const LEVEL: i32 = 6;
const LONGEST_LINE: u64 = 512 << 20;
/// A chunk is handled in one transaction.
const CHUNK_LINES: usize = 256;
const CHUNK_BYTES: usize = 8 << 20;

pub struct LineWriter {
    encoder: zstd::Encoder<'static, Spool>,
    stamps: Vec<Stamp>,
}

pub struct LineReader {
    lines: BufReader<zstd::Decoder<'static, BufReader<File>>>,
    number: u64,
}

impl LineWriter {
    pub fn new(spool: Spool) -> Result<Self> {
        Ok(Self { encoder: zstd::Encoder::new(spool, LEVEL)?, stamps: Vec::new() })
    }

    pub fn write(&mut self, line: &impl Line, segment: u64, digest: String) -> Result<()> {
        #[derive(Serialize)]
        struct Stamped<'a, L> {
            #[serde(flatten)]
            line: &'a L,
            segment: u64,
            digest: &'a str,
        }
        let json = serde_json::to_vec(&Stamped { line, segment, digest: &digest })?;
        self.copy(&json, Stamp { id: line.id().to_owned(), segment, digest })
    }

    /// Writes a line as it was read.
    pub fn copy(&mut self, json: &[u8], stamp: Stamp) -> Result<()> {
        self.encoder.write_all(json)?;
        self.stamps.push(stamp);
        Ok(self.encoder.write_all(b"\n")?)
    }

    pub fn finish(self) -> Result<(Blob, TempPath, Vec<Stamp>)> {
        let (blob, file) = self.encoder.finish()?.finish()?;
        Ok((blob, file.into_temp_path(), self.stamps))
    }
}

impl LineReader {
    pub fn new(mut file: File) -> Result<Self> {
        file.rewind()?;
        Ok(Self { lines: BufReader::new(zstd::Decoder::new(file)?), number: 0 })
    }

    /// The next few lines, or `None` at the end. Every error is [`Permanent`].
    pub fn chunk<T: DeserializeOwned>(&mut self) -> Result<Option<Vec<T>>> {
        let (mut chunk, mut bytes) = (Vec::new(), 0);
        while chunk.len() < CHUNK_LINES && bytes < CHUNK_BYTES {
            self.number += 1;
            let number = self.number;
            let damaged = |error| Permanent(format!("line {number} is damaged: {error:#}"));
            let Some((line, length)) = self.line().map_err(damaged)? else { break };
            chunk.push(line);
            bytes += length;
        }
        Ok(Some(chunk).filter(|chunk| !chunk.is_empty()))
    }

    fn line<T: DeserializeOwned>(&mut self) -> Result<Option<(T, usize)>> {
        let mut json = Vec::new();
        let mut limited = self.lines.by_ref().take(LONGEST_LINE);
        if limited.read_until(b'\n', &mut json).context("it cannot be decompressed")? == 0 {
            return Ok(None);
        }
        ensure!(json.ends_with(b"\n"), "it is cut off or too long");
        Ok(Some((serde_json::from_slice(&json)?, json.len())))
    }
}
