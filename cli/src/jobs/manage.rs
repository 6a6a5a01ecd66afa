//! `stackhasher jobs`.

use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use ingest::Client;
use reqwest::Method;
use serde::Deserialize;

use super::follow::follow;
use super::view::Job;
use crate::config::Config;
use crate::remote::Remote;
use crate::terminal::{print, printable};

#[derive(Args)]
#[command(after_help = "Examples:
  stackhasher jobs list
  stackhasher jobs pause 3f9a1c07be52")]
pub struct JobsArgs {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Subcommand)]
enum Action {
    /// Show the jobs that have not ended, then the latest that have
    List {
        /// Print each job as a line of JSON
        #[arg(long)]
        json: bool,
    },
    /// Show a job's progress until it ends, then its findings and failures
    Follow(Which),
    /// Stop a job where it is
    Pause(Which),
    /// Have a paused job carry on
    Resume(Which),
    /// End a job; what it has finished stays
    Cancel(Which),
}

#[derive(Args)]
struct Which {
    /// The job's id. It can be left out while only one job has not ended
    id: Option<String>,
}

#[derive(Deserialize)]
struct Items<T> {
    items: Vec<T>,
}

pub fn run(args: JobsArgs, config: &Config) -> Result<ExitCode> {
    let client = args.remote.client(config)?;
    let change = |which: Which, verb| {
        let path = format!("{}/{verb}", which.path(&client)?);
        print(&row(&client.send(client.request(Method::POST, &path))?))
    };
    match args.action {
        Action::List { json: true } => {
            let jobs: Items<serde_json::Value> = client.get("/api/v1/jobs")?;
            jobs.items.iter().try_for_each(|job| print(&job.to_string()))?;
        }
        Action::List { json: false } => {
            list(&client)?.iter().try_for_each(|job| print(&row(job)))?
        }
        Action::Follow(which) => return follow(&client, client.get(&which.path(&client)?)?),
        Action::Pause(which) => change(which, "pause")?,
        Action::Resume(which) => change(which, "resume")?,
        Action::Cancel(which) => change(which, "cancel")?,
    }
    Ok(ExitCode::SUCCESS)
}

fn list(client: &Client) -> Result<Vec<Job>> {
    Ok(client.get::<Items<Job>>("/api/v1/jobs")?.items)
}

fn row(job: &Job) -> String {
    let Job { id, kind, state, .. } = job;
    format!("{id}  {kind:9}  {state:9}  {}  {}", printable(job.subject()), job.progress())
}

impl Which {
    fn path(self, client: &Client) -> Result<String> {
        let ids = match self.id {
            Some(id) => vec![id],
            None => {
                list(client)?.into_iter().filter(|job| !job.has_ended()).map(|job| job.id).collect()
            }
        };
        match ids.as_slice() {
            [] => bail!("no job is running or paused"),
            [id] if id.chars().all(|c| c.is_ascii_alphanumeric()) => {
                Ok(format!("/api/v1/jobs/{id}"))
            }
            [id] => bail!("there is no job {id}; see `stackhasher jobs list`"),
            _ => bail!("say which job: {}", ids.join(", ")),
        }
    }
}
