//! `stackhasher serve`: opens the back ends and runs the chosen roles on them.

mod backends;
pub mod demo;
mod metrics;
mod reporters;
pub mod token;
pub mod upkeep;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
pub use backends::{BackendArgs, Backends};
use bucket::service::Buckets;
use ingest::Intake;
use records::tally::Tally;
use symbolicate::service::{Settings, Symbols};
use symbolicate::sources::Source;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use web::App;

use crate::config::{Config, DEFAULT_LISTEN};
use crate::server_settings::Role;

/// Under the 30 seconds that Kubernetes allows. What is cut off then is redone after a restart.
const DRAIN_LIMIT: Duration = Duration::from_secs(25);
/// A larger database would take longer than that.
const REWRITTEN_AT_STOP: u64 = 1 << 30;

#[derive(clap::Args, Default)]
#[command(after_help = "Examples:
  stackhasher serve --data /var/lib/stackhasher --symbols /srv/builds
  stackhasher serve --roles symbolicate,bucket --database postgres://db/crashes \\
      --blobs s3://crashes/blobs --stream pravega://pravega:9090/crashes")]
pub struct ServeArgs {
    #[command(flatten)]
    backends: BackendArgs,
    /// The address to answer on [default: 127.0.0.1:8080]
    #[arg(long, env = "STACKHASHER_LISTEN", value_name = "ADDR")]
    listen: Option<String>,
    /// Where else to look for symbols: a file, a folder, or an s3:// or http(s):// store
    #[arg(long, env = "STACKHASHER_SYMBOLS", value_name = "SOURCE", hide_env_values = true)]
    symbols: Vec<Source>,
    /// A TOML file of grouping rules
    #[arg(long, env = "STACKHASHER_RULES", value_name = "FILE")]
    rules: Option<PathBuf>,
    /// What this process does [default: all]
    #[arg(long, env = "STACKHASHER_ROLES", value_delimiter = ',')]
    roles: Vec<Role>,
}

impl ServeArgs {
    fn apply_to(self, config: &mut Config) {
        self.backends.apply_to(config);
        config.listen = self.listen.or(config.listen.take());
        config.rules = self.rules.or(config.rules.take());
        if !self.symbols.is_empty() {
            config.symbols = self.symbols;
        }
        if !self.roles.is_empty() {
            config.roles = self.roles;
        }
    }
}

pub fn serve(args: ServeArgs, mut config: Config) -> Result<ExitCode> {
    args.apply_to(&mut config);
    block_on(run(config, async |_| Ok(())))?;
    Ok(ExitCode::SUCCESS)
}

/// Runs a command that needs the back ends.
pub fn block_on<T>(command: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_background();
    outcome
}

/// Serves until a signal. `prepare` runs once the stages have started, before the first request.
async fn run(config: Config, prepare: impl AsyncFnOnce(&App) -> Result<()>) -> Result<()> {
    let has = |role| config.roles.is_empty() || config.roles.contains(&role);
    let shutdown = shutdown_on_signal()?;
    let render_metrics = metrics::install()?;
    let Some(backends) = shutdown.run_until_cancelled(Backends::open(&config)).await else {
        return Ok(());
    };
    let Backends { records, s3 } = backends?;
    let symbol_settings = Settings {
        sources: config.symbols.clone(),
        fetching: config.sources.clone(),
        workers: config.workers.clone(),
        limits: config.limits.clone(),
    };
    let address = config.listen.as_deref().unwrap_or(DEFAULT_LISTEN);
    let listener = TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}; give another with --listen"))?;
    let app = App {
        intake: Intake::new(records.clone(), config.intake.clone()),
        symbols: Symbols::new(records.clone(), &s3, &symbol_settings)?,
        buckets: Buckets::new(records.clone()),
        http: config.http,
        submit: config.submit,
        repositories: config.repositories.clone().into(),
        tally: Tally::new(records.db().clone()),
        serves_web: has(Role::Web),
        runs_stages: has(Role::Symbolicate) || has(Role::Bucket) || has(Role::Archive),
        render_metrics,
        records,
        s3,
    };
    adopt_rules(&config, &app).await?;
    app.buckets.adopt_old_fixes().await?;
    if app.serves_web && !listener.local_addr()?.ip().is_loopback() {
        token::create_first(app.db()).await?;
    }

    let mut tasks = Tasks { app: &app, shutdown: &shutdown, running: JoinSet::new() };
    tasks.spawn(async |app, shutdown| {
        let tidy = shutdown.run_until_cancelled(app.records.keep_files_tidy());
        tokio::join!(app.records.streams().maintain(shutdown.clone()), tidy);
        Ok(())
    });
    if has(Role::Web) {
        let hours = config.intake.resume_hours;
        tasks.spawn(async move |app, shutdown| {
            app.parts().expire(hours, shutdown).await;
            Ok(())
        });
        let background =
            web::Background::open(&app, &config.notify, listener.local_addr()?).await?;
        tasks.spawn(|app, shutdown| background.run(app, shutdown));
    }
    if has(Role::Symbolicate) {
        tasks.running.spawn(app.symbols.start(shutdown.clone()).await);
    }
    if has(Role::Bucket) {
        tasks.spawn(async |app, stop| {
            app.records.streams().run(&app.buckets, &Buckets::topics(), stop).await
        });
    }
    if has(Role::Archive) {
        tasks.spawn(async |app, shutdown| {
            app.jobs().run(shutdown).await;
            Ok(())
        });
    }
    let reporters = reporters::Reporters::open(&config.metrics)?;
    tasks.spawn(|app, shutdown| reporters.run(app, shutdown));
    prepare(&app).await?;
    tracing::info!("listening on http://{}", listener.local_addr()?);
    tasks.spawn(|app, shutdown| web::serve(listener, app, shutdown));
    tasks.finish().await
}

async fn adopt_rules(config: &Config, app: &App) -> Result<()> {
    let Some(path) = &config.rules else { return Ok(()) };
    let adopt = async { app.buckets.adopt_rules_file(&std::fs::read_to_string(path)?).await };
    if adopt.await.with_context(|| format!("in {}", path.display()))? {
        tracing::info!(
            "the rules have changed; `stackhasher rebucket` applies them to old crashes"
        );
    }
    Ok(())
}

/// The long-running parts of a server. Each ends by itself once `shutdown` is cancelled.
struct Tasks<'a> {
    app: &'a App,
    shutdown: &'a CancellationToken,
    running: JoinSet<Result<()>>,
}

impl Tasks<'_> {
    fn spawn<F>(&mut self, task: impl FnOnce(App, CancellationToken) -> F)
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        self.running.spawn(task(self.app.clone(), self.shutdown.clone()));
    }

    /// A part that fails takes the process with it, rather than leaving it half working.
    async fn finish(mut self) -> Result<()> {
        let drained = async {
            while let Some(outcome) = self.running.join_next().await {
                outcome??;
            }
            if let Err(error) = self.app.records.rewrite_database_if_due(REWRITTEN_AT_STOP).await {
                tracing::warn!("cannot rewrite the database after an erasure: {error:#}");
            }
            self.app.db().close().await;
            Ok(())
        };
        let overdue = async {
            self.shutdown.cancelled().await;
            tokio::time::sleep(DRAIN_LIMIT).await;
            tracing::warn!("stopping with work in hand; it will be done again");
            Ok(())
        };
        tokio::select! {
            outcome = drained => outcome,
            outcome = overdue => outcome,
        }
    }
}

fn shutdown_on_signal() -> Result<CancellationToken> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let shutdown = CancellationToken::new();
    let token = shutdown.clone();
    tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("finishing the work in hand; Ctrl-C stops at once");
        token.cancel();
        interrupt.recv().await;
        std::process::exit(130);
    });
    Ok(shutdown)
}
