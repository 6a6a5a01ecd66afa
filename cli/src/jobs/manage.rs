//! `stackhasher jobs`.

use std::process::ExitCode;

use anyhow::{Result, bail};
use api::Client;
use clap::{Args, Subcommand};

use super::follow::follow;
use super::wording::row;
use crate::config::Config;
use crate::flags::Remote;
use crate::terminal::print;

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
    Follow(JobChoice),
    /// Stop a job where it is
    Pause(JobChoice),
    /// Have a paused job carry on
    Resume(JobChoice),
    /// End a job; what it has finished stays
    Cancel(JobChoice),
}

#[derive(Args)]
struct JobChoice {
    /// The job's id. It can be left out while only one job has not ended
    id: Option<String>,
}

pub fn run(args: JobsArgs, config: &Config) -> Result<ExitCode> {
    let client = args.remote.client(config)?;
    let lines = match args.action {
        Action::List { json: true } => {
            client.jobs_as_json()?.iter().map(ToString::to_string).collect()
        }
        Action::List { json: false } => client.jobs()?.iter().map(row).collect(),
        Action::Follow(job) => return follow(&client, client.job(&job.id(&client)?)?),
        Action::Pause(job) => vec![row(&client.pause_job(&job.id(&client)?)?)],
        Action::Resume(job) => vec![row(&client.resume_job(&job.id(&client)?)?)],
        Action::Cancel(job) => vec![row(&client.cancel_job(&job.id(&client)?)?)],
    };
    lines.iter().try_for_each(|line| print(line))?;
    Ok(ExitCode::SUCCESS)
}

impl JobChoice {
    fn id(self, client: &Client) -> Result<String> {
        let ids = match self.id {
            Some(id) => vec![id],
            None => {
                let unfinished = client.jobs()?.into_iter().filter(|job| !job.state.has_ended());
                unfinished.map(|job| job.id).collect()
            }
        };
        match ids.as_slice() {
            [] => bail!("no job is running or paused"),
            [id] if id.chars().all(|c| c.is_ascii_alphanumeric()) => Ok(id.clone()),
            [id] => bail!("there is no job {id}; see `stackhasher jobs list`"),
            _ => bail!("say which job: {}", ids.join(", ")),
        }
    }
}
