//! Following a job to its end: a bar on a terminal, plain lines elsewhere.

use std::io::IsTerminal;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use ingest::{Client, Rejected};
use reqwest::Method;
use serde::Deserialize;

use super::view::Job;
use crate::terminal::{print, printable};

const SHORTEST_POLL: Duration = Duration::from_millis(20);
const LONGEST_POLL: Duration = Duration::from_millis(500);
const LINE_INTERVAL: Duration = Duration::from_secs(2);
/// Long enough for a server to restart.
const OUTAGE_LIMIT: Duration = Duration::from_secs(300);
const BAR_STEPS: u64 = 1000;

#[derive(Deserialize)]
struct Notes {
    items: Vec<Note>,
    next: Option<String>,
}

#[derive(Deserialize)]
struct Note {
    object: String,
    text: String,
}

enum Display {
    Bar(ProgressBar),
    Lines { last: String, at: Instant },
}

/// Fails unless the job is done and no object failed.
pub fn follow(client: &Client, mut job: Job) -> Result<ExitCode> {
    let (mut display, started) = (Display::new()?, Instant::now());
    let mut heard = started;
    while !job.has_ended() {
        display.show(&job);
        std::thread::sleep((started.elapsed() / 10).clamp(SHORTEST_POLL, LONGEST_POLL));
        match client.get(&format!("/api/v1/jobs/{}", job.id)) {
            Ok(now) => (job, heard) = (now, Instant::now()),
            Err(error) if is_refusal(&error) || heard.elapsed() > OUTAGE_LIMIT => {
                return Err(error);
            }
            Err(_) => job.waiting = Some("the server does not answer; still trying".to_owned()),
        }
    }
    drop(display);
    each_note(client, &job, false, |note| print(&note))?;
    each_note(client, &job, true, |note| {
        eprintln!("stackhasher: {note}");
        Ok(())
    })?;
    let outcome = format!("{} {}: {}", job.kind, job.state, job.progress());
    if job.state == "done" && job.failures == 0 {
        return print(&outcome).map(|()| ExitCode::SUCCESS);
    }
    eprintln!("stackhasher: {outcome}");
    Ok(ExitCode::FAILURE)
}

fn is_refusal(error: &anyhow::Error) -> bool {
    error.downcast_ref::<Rejected>().is_some_and(|rejected| rejected.status.is_client_error())
}

fn each_note(
    client: &Client,
    job: &Job,
    failed: bool,
    show: impl Fn(String) -> Result<()>,
) -> Result<()> {
    let mut next = Some(String::new());
    while let Some(after) = next {
        let request = client.request(Method::GET, &format!("/api/v1/jobs/{}/notes", job.id));
        let page: Notes =
            client.send(request.query(&[("failed", failed.to_string()), ("after", after)]))?;
        for Note { object, text } in page.items {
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

    fn show(&mut self, job: &Job) {
        match self {
            Self::Bar(bar) => {
                bar.set_prefix(job.state.clone());
                bar.set_position((job.fraction.unwrap_or(0.0) * BAR_STEPS as f64) as u64);
                bar.set_message(job.progress());
            }
            Self::Lines { last, at } => {
                let line = format!("{} {}: {}", job.kind, job.state, job.progress());
                if line != *last && at.elapsed() >= LINE_INTERVAL {
                    eprintln!("{line}");
                    (*last, *at) = (line, Instant::now());
                }
            }
        }
    }
}
