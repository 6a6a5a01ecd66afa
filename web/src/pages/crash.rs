//! One crash, with everything that is known of it.

use anyhow::Result;
use api::crashes::ReportView;
use askama::Template;
use axum::extract::{Path, State};
use bucket::service::Audience;
use crash::{Borrowed, Crash, CrashId, MissingSymbols, Module, SymbolStatus};
use records::crashes::CrashRow;
use records::uploads::{self, UploadRecord};

use super::parts::{Stack, Verdict};
use super::text::{Moment, Quantity, Wording};
use super::{Address, Page, Visit, render};
use crate::{App, lookup};

/// Further threads are only in the API.
const MOST_THREADS: usize = 500;

/// A crash's details, and why it is where it is.
pub struct Analysis {
    pub crash: Crash,
    pub stack: Stack,
    pub reasons: Vec<String>,
}

impl Analysis {
    /// `None` if the details are only in the archive.
    pub(super) async fn load(app: &App, row: &CrashRow, visit: &Visit) -> Result<Option<Self>> {
        let Some(crash) = lookup::details(app, row, visit.person.as_ref()).await? else {
            return Ok(None);
        };
        let (explanation, link) = app.buckets.explain(row, &crash).await?;
        let reasons = [link.reason, explanation.component].into_iter().chain(explanation.notes);
        let mut stack = Stack::with_links(&crash.frames, &explanation.frames, |frame| {
            app.repositories.link(&crash, frame)
        });
        stack.rules_for = visit.may_administer().then(|| row.id.clone());
        Ok(Some(Self { crash, stack, reasons: reasons.collect() }))
    }

    /// The missing symbols that would change the crashing thread.
    pub fn wanted(&self) -> Vec<&MissingSymbols> {
        self.crash.missing_symbols.iter().filter(|it| it.crashing_thread).collect()
    }

    /// What its lesser reports have added.
    fn borrowed(&self) -> String {
        let parts = self.crash.borrowed.iter().map(|part| match part {
            Borrowed::Message => "the message",
            Borrowed::CrashedAt => "the time",
            Borrowed::FaultAddress => "the fault address",
            Borrowed::Pid => "the process id",
            Borrowed::Product => "the product",
            Borrowed::Version => "the version",
            Borrowed::ThreadName => "the thread's name",
            Borrowed::JavaFrames => "the Java frames",
            Borrowed::Kind => "the kind",
            Borrowed::Exception => "the exception's type",
            Borrowed::Diagnosis => "the diagnosis",
            Borrowed::Log => "the lines of the log",
        });
        Vec::from_iter(parts).join(", ")
    }

    /// With `r8` before `r10`.
    fn registers(&self) -> Vec<(&String, &crash::Address)> {
        let mut registers = Vec::from_iter(&self.crash.registers);
        registers.sort_by_key(|(name, _)| {
            let letters = name.trim_end_matches(|c: char| c.is_ascii_digit());
            (letters.len() < name.len(), letters, name.len())
        });
        registers
    }

    fn causes(&self) -> Vec<(String, Stack)> {
        let causes = self.crash.causes.iter().map(|cause| {
            let title: Vec<_> =
                [&cause.reason, &cause.message].into_iter().flatten().cloned().collect();
            (title.join(": "), Stack::new(&cause.frames, &[]))
        });
        causes.collect()
    }

    /// Each with its name and its top function.
    fn threads(&self) -> Vec<(String, &str, Stack)> {
        let threads =
            self.crash.threads.iter().take(MOST_THREADS).zip(1..).map(|(thread, number)| {
                let unnamed = || format!("Thread {}", thread.id.unwrap_or(number));
                let top = thread.frames.iter().find_map(|frame| frame.function.as_deref());
                let name = thread.name.clone().filter(|it| !it.is_empty()).unwrap_or_else(unnamed);
                (name, top.unwrap_or_default(), Stack::new(&thread.frames, &[]))
            });
        threads.collect()
    }

    /// Those that a frame is in come first. Each has its symbols' status and a class for it.
    fn modules(&self) -> Vec<(&Module, &'static str, &'static str)> {
        let mut modules: Vec<_> = self.crash.modules.iter().collect();
        modules.sort_by_key(|module| module.symbols.is_none());
        let modules = modules.into_iter().map(|module| match module.symbols {
            Some(SymbolStatus::Found) => (module, "Found", "good"),
            Some(SymbolStatus::Partial) => (module, "Partial", "warn"),
            Some(SymbolStatus::MatchedByName) => (module, "Matched by name", "warn"),
            Some(SymbolStatus::Ambiguous) => (module, "Ambiguous", "bad"),
            Some(SymbolStatus::Missing) => (module, "Missing", "bad"),
            None => (module, "Not needed", ""),
        });
        modules.collect()
    }
}

#[derive(Template)]
#[template(path = "crash.html")]
struct CrashPage {
    visit: Visit,
    row: CrashRow,
    verdict: Verdict,
    analysis: Option<Analysis>,
    upload: Option<UploadRecord>,
    reports: Vec<ReportView>,
}

impl CrashPage {
    fn can_be_parted(&self) -> bool {
        self.reports.iter().any(|report| report.id != self.reports[0].id)
    }
}

pub async fn show(State(app): State<App>, visit: Visit, Path(id): Path<CrashId>) -> Page {
    let row = lookup::crash(&app, &id).await?;
    let analysis = Analysis::load(&app, &row, &visit).await?;
    let (audience, crash) = (Audience::of_crash(app.db(), &row).await?, analysis.as_ref());
    let verdict = Verdict::load(&app, (&row, crash.map(|it| &it.crash)), &audience, "").await?;
    let upload = uploads::get(app.db(), &row.upload_id).await?;
    let reports = records::reports::of_crash(app.db(), &row.id).await?;
    let reports = reports.into_iter().map(crate::api::report_view).collect();
    render(CrashPage { visit, row, verdict, analysis, upload, reports })
}
