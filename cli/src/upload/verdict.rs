//! Waits for uploads to be analysed, and prints whether each crash is a known problem.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use api::buckets::BucketView;
use api::crashes::CrashOutline;
use api::uploads::UploadView;
use api::{Client, ErrorKind, retry};
use crash::{Answer, UploadId, UploadState};
use indicatif::{ProgressBar, ProgressFinish};

use crate::terminal::printable;

/// How long a server that was answering may be away, such as for a restart.
pub const OUTAGE_LIMIT: Duration = Duration::from_secs(60);
/// Of a file with more crashes, the rest are left to the upload's page.
const MOST_CRASHES: usize = 200;

/// What became of one file.
struct AnalysedFile<'a> {
    path: &'a str,
    id: &'a UploadId,
    upload: UploadView,
    crashes: Vec<CrashOutline>,
}

pub fn print_all(
    client: &Client,
    stored: &[(&str, UploadId)],
    waits: bool,
    fail: &mut impl FnMut(&str, anyhow::Error),
) -> Result<()> {
    let mut out = io::stdout();
    let may_read = |id| match client.upload(id) {
        Err(error) if error.kind() == ErrorKind::Denied => {
            eprintln!("This token may send crashes but not read them, so there is no verdict.");
            false
        }
        _ => true,
    };
    if !(waits && stored.first().is_some_and(|(_, id)| may_read(id))) {
        for (path, id) in stored {
            writeln!(
                out,
                "{}: stored as {}",
                printable(path),
                client.url(&format!("/uploads/{id}"))
            )?;
        }
        return Ok(());
    }
    // One file can make another's crash known, so no verdict is asked for until the last is done.
    let mut buckets = HashMap::new();
    for file in &wait_for_all(client, stored, fail)? {
        let key = |it: &CrashOutline| {
            (
                it.bucket.id.clone(),
                it.verdict.as_ref().map(|it| (it.headline.clone(), it.advice.clone())),
            )
        };
        let mut printed = HashSet::new();
        for crash in file.crashes.iter().filter(|crash| printed.insert(key(crash))) {
            let id = &crash.bucket.id;
            if !buckets.contains_key(id) {
                buckets
                    .insert(id.clone(), retry::during_outage(OUTAGE_LIMIT, || client.bucket(id))?);
            }
            let alike = file.crashes.iter().filter(|it| key(it) == key(crash)).count();
            let times = if alike > 1 { format!(" ({alike} times)") } else { String::new() };
            let headline = crash.verdict.as_ref().map_or("Analysed", |it| &it.headline);
            let (first, rest) = headline.split_at_checked(1).unwrap_or_default();
            let headline = printable(&(first.to_lowercase() + rest));
            writeln!(out, "{}: {headline}{times}", printable(file.path))?;
            for (label, text) in details(client, crash, &buckets[id]) {
                writeln!(out, "  {label:<16} {}", printable(&text))?;
            }
        }
        print_remarks(&mut out, client, file)?;
    }
    Ok(())
}

fn wait_for_all<'a>(
    client: &Client,
    stored: &'a [(&str, UploadId)],
    fail: &mut impl FnMut(&str, anyhow::Error),
) -> Result<Vec<AnalysedFile<'a>>> {
    let spinner = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
    spinner.enable_steady_tick(Duration::from_millis(200));
    let mut files = Vec::new();
    for (path, id) in stored {
        spinner.set_message(format!("stored; waiting for the analysis of {}", printable(path)));
        let upload = wait(client, id)?;
        if !upload.history.is_empty() {
            let labels = crate::uploads::describe(&upload.labels());
            let remark = format!("{path}: was sent before, and corrected to: {labels}");
            spinner.suspend(|| eprintln!("{}", printable(&remark)));
        }
        if upload.state == UploadState::Failed {
            spinner.suspend(|| {
                fail(path, anyhow!(cause(path, &upload.error.unwrap_or_default()).to_owned()))
            });
            continue;
        }
        files.push(AnalysedFile { path, id, upload, crashes: Vec::new() });
    }
    for AnalysedFile { id, upload, crashes, .. } in &mut files {
        for crash in upload.crashes.iter().take(MOST_CRASHES) {
            match retry::during_outage(OUTAGE_LIMIT, || client.crash_outline(crash, id)) {
                // Such as an old crash, sent again, whose details are only in the archive.
                Err(error) if error.kind() == ErrorKind::Permanent => {}
                crash => crashes.push(crash?),
            }
        }
    }
    Ok(files)
}

fn wait(client: &Client, id: &UploadId) -> Result<UploadView> {
    let started = Instant::now();
    loop {
        let upload = retry::during_outage(OUTAGE_LIMIT, || client.upload(id))?;
        if upload.state != UploadState::Queued {
            return Ok(upload);
        }
        let pause = started.elapsed() / 5;
        std::thread::sleep(pause.clamp(Duration::from_millis(10), Duration::from_secs(2)));
    }
}

fn details(
    client: &Client,
    crash: &CrashOutline,
    bucket: &BucketView,
) -> Vec<(&'static str, String)> {
    let missing = crash.missing_symbols.iter().filter(|it| it.crashing_thread);
    let missing: BTreeSet<_> = missing.map(|it| &*it.module).collect();
    let verdict = crash.verdict.iter();
    let advice = verdict.clone().flat_map(|it| &it.advice).map(|it| ("advice", it.clone()));
    let doubts = verdict.clone().flat_map(|it| &it.doubts).map(|it| ("doubt", it.clone()));
    let workarounds = verdict.clone().flat_map(|it| &it.workarounds);
    let workarounds = workarounds.map(|it| ("workaround", it.clone()));
    let is_known = !verdict.clone().any(|it| matches!(it.answer, Answer::New | Answer::Unsure));
    let tickets = bucket.ticket.iter().chain(bucket.merged.iter().flat_map(|it| &it.ticket));
    let tickets = tickets.filter(|_| is_known).map(|it| ("ticket", it.clone()));
    let details = [
        ("cause", crash.diagnosis.as_ref().map(|it| it.summary.clone()).unwrap_or_default()),
        ("reason", crash.reason.clone().unwrap_or_default()),
        ("signature", bucket.signature.clone()),
        ("component", bucket.component.clone()),
        ("missing symbols", Vec::from_iter(missing).join(", ")),
        ("bucket", client.url(&format!("/buckets/{}", crash.bucket.id))),
        ("crash", client.url(&format!("/crashes/{}", crash.id))),
    ];
    let all = advice.chain(doubts).chain(workarounds).chain(tickets).chain(details);
    all.filter(|(_, text)| !text.is_empty()).collect()
}

/// The server's error without the file's name, which the caller prints as the user gave it.
fn cause<'a>(path: &str, error: &'a str) -> &'a str {
    error.split_once(": ").filter(|(name, _)| path.ends_with(name)).map_or(error, |(_, rest)| rest)
}

fn print_remarks(out: &mut impl Write, client: &Client, file: &AnalysedFile) -> io::Result<()> {
    let path = printable(file.path);
    if let Some(error) = &file.upload.error {
        eprintln!("{path}: {}", printable(cause(file.path, error)));
    }
    let page = client.url(&format!("/uploads/{}", file.id));
    match (file.upload.crashes.len(), file.crashes.len()) {
        (0, _) if file.upload.has_threads => {
            writeln!(
                out,
                "{path}: threads with no sign of trouble, at {page}; if it hung, add --hang"
            )
        }
        (0, _) => writeln!(out, "{path}: no crash found"),
        (all, shown) if all > shown => writeln!(out, "{path}: {} more at {page}", all - shown),
        _ => Ok(()),
    }
}
