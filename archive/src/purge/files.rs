//! Reading and replacing all files of an archive's tables. One that cannot be read is reported,
//! and stays as it is.

use std::collections::HashMap;

use anyhow::Result;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use store::jobs::{Permanent, Step};

use crate::destination::{Archive, Lines};
use crate::format::{Line, Link, Object, Stamp, Table};
use crate::writer::Writer;

pub struct Files<'a> {
    archive: &'a Archive,
    /// Those with the newest lines first.
    files: Vec<Object>,
    /// By path, the numbers of the lines that have been dropped. Reading passes over them.
    dropped: HashMap<String, Vec<usize>>,
    are_whole: bool,
}

/// What becomes of a line.
pub enum Fate<L> {
    Kept,
    Changed(L),
    Dropped,
}

impl<'a> Files<'a> {
    pub async fn of(archive: &'a Archive, head: Option<&Link>) -> Result<Self> {
        let (files, are_whole) = match head {
            Some(head) => archive.walk(head).files().await?,
            None => (Vec::new(), true),
        };
        Ok(Self { archive, files, dropped: HashMap::new(), are_whole })
    }

    /// Whether every manifest and file so far could be read.
    pub fn are_whole(&self) -> bool {
        self.are_whole
    }

    pub async fn read<T: DeserializeOwned>(
        &mut self,
        table: Table,
        mut look: impl FnMut(T),
    ) -> Result<()> {
        let Self { archive, files, dropped, are_whole } = self;
        for file in files.iter().filter(|file| file.is_in(table)) {
            let dropped = dropped.get(&file.path).map_or(&[][..], Vec::as_slice);
            let read_file = async {
                let (mut lines, mut numbers) = (archive.lines(file).await?, 0..);
                while let Some(chunk) = lines.chunk()? {
                    let numbered = chunk.into_iter().zip(numbers.by_ref());
                    let kept =
                        numbered.filter(|(_, number)| dropped.binary_search(number).is_err());
                    kept.for_each(|(line, _)| look(line));
                }
                archive.run().report(Step::default()).await
            };
            *are_whole &= archive.or_report(&file.path, read_file.await).await?.is_some();
        }
        Ok(())
    }

    /// Adds to the writer's segment a replacement for each file in which any line changes.
    pub async fn rewrite<L: Line>(
        &mut self,
        writer: &mut Writer<'_>,
        table: Table,
        mut judge: impl FnMut(&str) -> serde_json::Result<Fate<L>>,
    ) -> Result<()> {
        let Self { archive, files, dropped, are_whole } = self;
        for file in files.iter().filter(|file| file.is_in(table)) {
            let rewrite_file = async {
                let lines = archive.lines(file).await?;
                dropped.insert(file.path.clone(), replace(writer, file, lines, &mut judge)?);
                archive.run().report(Step::default()).await
            };
            *are_whole &= archive.or_report(&file.path, rewrite_file.await).await?.is_some();
        }
        Ok(())
    }
}

/// Gives the numbers of the lines that were dropped.
fn replace<L: Line>(
    writer: &mut Writer<'_>,
    file: &Object,
    mut lines: Lines,
    judge: &mut impl FnMut(&str) -> serde_json::Result<Fate<L>>,
) -> Result<Vec<usize>> {
    let damaged = |error| Permanent(format!("a line is damaged: {error}"));
    let (mut new, mut numbers, mut dropped, mut has_changed) =
        (writer.new_file()?, 0.., Vec::new(), false);
    while let Some(chunk) = lines.chunk::<Box<RawValue>>()? {
        for (json, number) in chunk.iter().map(|line| line.get()).zip(numbers.by_ref()) {
            let stamp: Stamp = serde_json::from_str(json).map_err(damaged)?;
            let fate = judge(json).map_err(damaged)?;
            has_changed |= !matches!(fate, Fate::Kept);
            match fate {
                Fate::Kept => new.copy(json.as_bytes(), stamp)?,
                // No digest is empty, so the next export writes what the server has.
                Fate::Changed(line) => new.write(&line, stamp.segment, String::new())?,
                Fate::Dropped => dropped.push(number),
            }
        }
    }
    if has_changed {
        let (partition, segment) = file.place();
        writer.add_file(partition, segment, new)?;
        writer.manifest.removed.push(file.path.clone());
    }
    Ok(dropped)
}
