//! `stackhasher uploads` and `stackhasher customers`: finding uploads, and putting labels right.

use std::process::ExitCode;

use anyhow::Result;
use api::corrections::{LabelChange, Rename, UploadLabels};
use api::uploads::{UploadChoice, UploadView};
use api::{Client, Filter, Paging};
use clap::{Args, Subcommand};
use crash::{UploadId, UploadState, counted};

use crate::config::Config;
use crate::flags::Remote;
use crate::terminal::{print, printable};

#[derive(Args)]
#[command(after_help = "Examples:
  stackhasher uploads list --customer Acme --case 1042
  stackhasher uploads edit 5d41402abc4b2a76b9719d911017c592 --case 1043 --version ''
  stackhasher uploads delete 5d41402abc4b2a76b9719d911017c592 --yes")]
pub struct UploadsArgs {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Subcommand)]
enum Action {
    /// Show the uploads that have these labels, the latest first
    List {
        #[command(flatten)]
        labels: Labels,
        /// Only those that gave no crash
        #[arg(long)]
        failed: bool,
        /// The most to show
        #[arg(long, default_value_t = 100)]
        limit: usize,
        /// Print each upload as a line of JSON
        #[arg(long)]
        json: bool,
    },
    /// Correct the labels of uploads. An empty value clears one
    #[command(mut_group("Labels", |labels| labels.required(true)))]
    Edit {
        /// An upload's id, or the address of its page
        #[arg(required = true, value_name = "ID", value_parser = upload_id)]
        ids: Vec<UploadId>,
        #[command(flatten)]
        labels: Labels,
    },
    /// Delete uploads, with the crashes that no other upload has
    Delete {
        /// An upload's id, or the address of its page
        #[arg(required = true, value_name = "ID", value_parser = upload_id)]
        ids: Vec<UploadId>,
        /// Confirm that this cannot be undone
        #[arg(long, required = true)]
        yes: bool,
    },
}

#[derive(Args)]
struct Labels {
    /// The customer
    #[arg(long)]
    customer: Option<String>,
    /// The support case
    #[arg(long)]
    case: Option<String>,
    /// The product
    #[arg(long)]
    product: Option<String>,
    /// The product's version
    #[arg(long)]
    version: Option<String>,
}

#[derive(Args)]
#[command(after_help = "Examples:
  stackhasher customers rename 'Acme Inc' Acme

If a renaming is interrupted, run the same command again.")]
pub struct CustomersArgs {
    #[command(subcommand)]
    action: CustomerAction,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Subcommand)]
enum CustomerAction {
    /// Give a customer another name. If a customer has it already, the two become one
    #[command(visible_alias = "merge")]
    Rename {
        /// The name that goes
        from: String,
        /// The name that their uploads get
        to: String,
    },
}

fn upload_id(text: &str) -> Result<UploadId, &'static str> {
    let id = text.rsplit('/').next().unwrap_or_default();
    let is_id = !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_id.then(|| id.to_owned().into()).ok_or("see `stackhasher uploads list` for the ids")
}

pub fn run(args: UploadsArgs, config: &Config) -> Result<ExitCode> {
    let client = args.remote.client(config)?;
    match args.action {
        Action::List {
            labels: Labels { customer, case, product, version },
            failed,
            limit,
            json,
        } => {
            let filter = Filter { customer, case, product, version, ..Filter::default() };
            let choice = UploadChoice { state: failed.then_some(UploadState::Failed) };
            list(&client, &filter, choice, limit, json)?;
        }
        Action::Edit { ids, labels: Labels { customer, case, product, version } } => {
            let change = LabelChange { customer, case, product, version };
            for id in ids {
                print(&row(&client.correct_upload(&id, &change)?))?;
            }
        }
        Action::Delete { ids, .. } => {
            for id in ids {
                client.delete_upload(&id)?;
                print(&format!("deleted {id}"))?;
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn list(
    client: &Client,
    filter: &Filter,
    choice: UploadChoice,
    limit: usize,
    json: bool,
) -> Result<()> {
    let page = client.uploads(filter, choice, Paging { limit: Some(limit), cursor: None })?;
    for upload in &page.items {
        print(&if json { serde_json::to_string(upload)? } else { row(upload) })?;
    }
    match page.total.saturating_sub(page.items.len()) {
        0 if page.total == 0 => eprintln!("no upload matches"),
        0 => {}
        more => eprintln!("{more} more; raise --limit to see them"),
    }
    Ok(())
}

fn row(upload: &UploadView) -> String {
    let UploadView { id, name, state, received_at, crashes, .. } = upload;
    let time = received_at.map(|at| at.strftime("%Y-%m-%d %H:%M").to_string()).unwrap_or_default();
    let outcome = match state {
        UploadState::Done => counted(crashes.len() as u64, "crash"),
        other => other.as_str().to_owned(),
    };
    printable(&format!("{id}  {time}  {outcome:<11}  {name}  ({})", describe(&upload.labels())))
}

/// Such as `customer Acme, case 1042`.
pub fn describe(labels: &UploadLabels) -> String {
    let known = labels.named().into_iter().filter_map(|(name, it)| Some(format!("{name} {}", it?)));
    Some(Vec::from_iter(known).join(", ")).filter(|it| !it.is_empty()).unwrap_or("no labels".into())
}

pub fn run_customers(args: CustomersArgs, config: &Config) -> Result<ExitCode> {
    let (client, CustomerAction::Rename { from, to }) = (args.remote.client(config)?, args.action);
    let (rename, mut renamed) = (Rename { from, to }, 0);
    loop {
        let step = client.rename_customer(&rename)?;
        renamed += step.renamed;
        match step.remaining {
            0 => break,
            left => eprintln!("{} to go", counted(left, "upload")),
        }
    }
    let Rename { from, to } = rename;
    print(&printable(&match renamed {
        0 => format!("no upload is left under the name {from}"),
        _ => format!("moved {} from {from} to {to}", counted(renamed, "upload")),
    }))?;
    Ok(ExitCode::SUCCESS)
}
