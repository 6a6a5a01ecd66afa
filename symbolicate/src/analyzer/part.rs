//! Reads one file of an upload into reports.

use std::sync::Arc;

use crash::identity::{Evidence, is_possible_time};
use crash::{BlobHash, Crash, CrashId, Fields};
use jiff::Timestamp;
use parse::{Log, Logged};
use symbols::{Chain, Library, LocalSymbols};

use super::Analyzer;
use crate::input::Content;
use crate::resolve::{resolve_dump, resolve_text};
use crate::{Error, dating, installed};

/// One file of an upload: the upload itself, or a member of it.
#[derive(Clone, Copy)]
pub(super) struct Part<'a> {
    pub bytes: &'a [u8],
    /// The hash of `bytes`, if the caller knows it.
    pub hash: Option<&'a BlobHash>,
    pub member: &'a str,
    /// The time of the member's entry in its archive.
    pub written_at: Option<Timestamp>,
    pub fields: &'a Fields,
    pub library: &'a Library,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Analysis,
    Extract,
}

impl Analyzer {
    pub(super) fn read_part(
        &self,
        content: Content,
        part: Part,
    ) -> Result<Vec<(Crash, Evidence)>, Error> {
        let source = parse::member_path(&part.fields.name, part.member);
        let mut reports = match content {
            Content::Dump => vec![self.read_dump(part, &source)?],
            Content::Other | Content::Container => self.read_log(part, &source)?,
            Content::Empty => return Err(Error::NoCrash("the file is empty".to_owned())),
            Content::Unsupported(what) => return Err(Error::Unsupported(what.to_owned())),
            Content::Symbols(what) => {
                return Err(Error::NoCrash(format!(
                    "this is {what}, not a crash: give it as symbols"
                )));
            }
        };
        for (crash, _) in &mut reports {
            crash.source.clone_from(&source);
            crate::release::find(part.library, crash);
        }
        Ok(reports)
    }

    fn read_dump(&self, part: Part, source: &str) -> Result<(Crash, Evidence), Error> {
        let mut process = unwind::read(part.bytes)?;
        part.fields.apply_to(&mut process.crash);
        process.crash.is_cut_off = process.is_cut_off;
        process.crash.id = CrashId::of_dump(&part.hash());
        let mut known = std::mem::take(&mut process.circumstances);
        known.dump = Some(process.crash.id.clone());
        dating::read_core_name(source, &mut process.crash, &mut known);
        if part.purpose == Purpose::Extract {
            let scratch = self.scratch()?;
            let paths = installed::binaries(&process.crash.modules);
            let installed = LocalSymbols::scan(&paths, scratch.path(), &self.limits)?;
            let finders = vec![part.library.finder.clone(), Arc::new(installed)];
            let crash = resolve_dump(process, &Library::new(Arc::new(Chain(finders))), None)?;
            return Ok((crash, Evidence::default()));
        }
        let mut crash =
            self.frame_caches.with(|cache| resolve_dump(process, part.library, Some(cache)))?;
        let evidence = part.evidence(Evidence::new(&crash, &known), &crash, true);
        // An entry's time may be that of a copy, so the evidence keeps it apart.
        crash.crashed_at = crash.crashed_at.or(part.written_at);
        Ok((crash, evidence))
    }

    fn read_log(&self, part: Part, source: &str) -> Result<Vec<(Crash, Evidence)>, Error> {
        let Log { crashes, live } = parse::read_all(part.bytes, source, &self.limits)?;
        let has_live = !live.is_empty();
        if crashes.is_empty() && !has_live {
            return Ok(Vec::new());
        }
        let (hash, origin) = (part.hash(), part.fields.origin());
        Ok(self.frame_caches.with(|cache| {
            let report = |(index, Logged { mut crash, evidence, is_last })| {
                let evidence = part.evidence(evidence, &crash, is_last);
                part.fields.apply_to(&mut crash);
                crash.id = CrashId::of_log(&hash, &origin, part.member, index);
                if part.purpose == Purpose::Analysis {
                    resolve_text(part.library, cache, &part.fields.modules, &mut crash);
                    crate::diagnosis::conclude_log(&mut crash);
                }
                (crash, evidence)
            };
            // Hangs and snapshots are numbered last, so that they change no crash's id.
            let mut all: Vec<_> = crashes.into_iter().chain(live).enumerate().map(report).collect();
            if has_live {
                all.sort_by_key(|(crash, _)| crash.log_line);
            }
            all
        }))
    }
}

impl Part<'_> {
    fn hash(&self) -> BlobHash {
        self.hash.cloned().unwrap_or_else(|| BlobHash::of(self.bytes))
    }

    /// Adds what the archive tells, and leaves out the times of clocks that were never set.
    fn evidence(&self, mut evidence: Evidence, crash: &Crash, is_last: bool) -> Evidence {
        let is_set = |at: &Timestamp| is_possible_time(*at, Timestamp::MAX);
        evidence.set_file(self.member, self.written_at.filter(|at| is_last && is_set(at)));
        if crash.crashed_at.is_some_and(|at| !is_set(&at)) {
            evidence.drop_time();
        }
        evidence
    }
}
