//! Following a job to its end: a bar on a terminal, plain lines elsewhere.

use std::io::IsTerminal;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use api::jobs::{JobNote, JobView, NotesQuery};
use api::{Client, ErrorKind, retry};
use crash::JobState;
use indicatif::{ProgressBar, ProgressStyle};

use super::wording::{headline, progress};
use crate::terminal::{print, printable};

const SHORTEST_POLL: Duration = Duration::from_millis(20);
const LONGEST_POLL: Duration = Duration::from_millis(500);
const LINE_INTERVAL: Duration = Duration::from_secs(2);
/// Long enough for a server to restart.
const OUTAGE_LIMIT: Duration = Duration::from_secs(300);
const BAR_STEPS: u64 = 1000;

enum Display {
    Bar(ProgressBar),
    Lines { last: String, at: Instant },
}

/// Fails unless the job is done and no object failed.
pub fn follow(client: &Client, mut job: JobView) -> Result<ExitCode> {
    let (mut display, started) = (Display::new()?, Instant::now());
    while !job.state.has_ended() {
        display.show(&job);
        std::thread::sleep((started.elapsed() / 10).clamp(SHORTEST_POLL, LONGEST_POLL));
        job = retry::during_outage(OUTAGE_LIMIT, || {
            let answer = client.job(&job.id);
            if answer.as_ref().is_err_and(|error| error.kind() == ErrorKind::Outage) {
                job.waiting = Some("the server does not answer; still trying".to_owned());
                display.show(&job);
            }
            answer
        })?;
    }
    drop(display);
    each_note(client, &job, false, |note| print(&note))?;
    each_note(client, &job, true, |note| {
        eprintln!("stackhasher: {note}");
        Ok(())
    })?;
    let outcome = headline(&job);
    if job.state == JobState::Done && job.failures == 0 {
        return print(&outcome).map(|()| ExitCode::SUCCESS);
    }
    eprintln!("stackhasher: {outcome}");
    Ok(ExitCode::FAILURE)
}

fn each_note(
    client: &Client,
    job: &JobView,
    failed: bool,
    show: impl Fn(String) -> Result<()>,
) -> Result<()> {
    let mut next = Some(String::new());
    while let Some(after) = next {
        let page = client.job_notes(&job.id, &NotesQuery { failed, after })?;
        for JobNote { object, text } in page.items {
            show(printable(&format!("{object}: {text}")))?;
        }
        next = page.next;
    }
    Ok(())
}

impl Display {
    fn new() -> Result<Self> {
        if !std::io::stderr().is_terminal() {
            return Ok(Self::Lines { last: String::new(), at: Instant::now() });
        }
        let style = ProgressStyle::with_template("{prefix} [{bar:24}] {percent:>3}% {wide_msg}")?;
        let bar = ProgressBar::new(BAR_STEPS).with_style(style.progress_chars("=> "));
        Ok(Self::Bar(bar.with_finish(indicatif::ProgressFinish::AndClear)))
    }

    fn show(&mut self, job: &JobView) {
        match self {
            Self::Bar(bar) => {
                bar.set_prefix(job.state.as_str());
                bar.set_position((job.fraction.unwrap_or(0.0) * BAR_STEPS as f64) as u64);
                bar.set_message(progress(job));
            }
            Self::Lines { last, at } => {
                let line = headline(job);
                if line != *last && at.elapsed() >= LINE_INTERVAL {
                    eprintln!("{line}");
                    (*last, *at) = (line, Instant::now());
                }
            }
        }
    }
}
