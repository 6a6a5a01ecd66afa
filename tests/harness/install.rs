//! One installation: a data folder, and on the engines a database, a bucket and a scope.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::{Run, S3Bucket, Server, fixture, setting, stackhasher, unique_name};

/// It outlives the servers that are started on it, so a test can kill one and start another.
pub struct Install {
    folder: TempDir,
    /// The flags that choose the back ends.
    pub backends: Vec<String>,
}

impl Install {
    /// On the back ends that this run of the tests is for.
    pub fn new() -> Self {
        match Self::is_on_engines() {
            true => Self::on_defaults().with_postgres().with_s3().with_pravega(),
            false => Self::on_defaults(),
        }
    }

    pub fn is_on_engines() -> bool {
        std::env::var("TEST_BACKENDS").as_deref() == Ok("engines")
    }

    pub fn on_defaults() -> Self {
        let install = Self { folder: TempDir::new().unwrap(), backends: Vec::new() };
        install.configure("");
        install
    }

    pub fn with_postgres(self) -> Self {
        let (server, name) = (setting("TEST_POSTGRES_URL"), unique_name());
        let create = format!("CREATE DATABASE {name}");
        Command::new("psql").args([&format!("{server}/postgres"), "-c", &create]).succeeds();
        self.with("--database", format!("{server}/{name}"))
    }

    pub fn with_s3(self) -> Self {
        self.with("--blobs", S3Bucket::new().url("blobs"))
    }

    pub fn with_pravega(self) -> Self {
        self.with("--stream", format!("pravega://{}/{}", setting("TEST_PRAVEGA"), unique_name()))
    }

    fn with(mut self, flag: &str, value: String) -> Self {
        self.backends.extend([flag.to_owned(), value]);
        self
    }

    /// A place for the test's own files.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn data(&self) -> PathBuf {
        self.path("data")
    }

    /// How many blobs and temporary files the data folder holds.
    pub fn stored_files(&self) -> usize {
        let files = ["blobs", "scratch"].map(|name| walkdir::WalkDir::new(self.data().join(name)));
        let files = files.into_iter().flatten().flatten();
        files.filter(|it| it.file_type().is_file() && it.file_name() != "lock").count()
    }

    /// Sets the configuration file for servers started from now on.
    pub fn configure(&self, toml: &str) {
        std::fs::write(self.path("config.toml"), toml).unwrap();
    }

    /// A command that opens the back ends itself, such as `serve` or `token create`.
    pub fn command(&self, words: &str) -> Command {
        let mut command = stackhasher();
        command.args(words.split(' ')).args(&self.backends);
        command.env("STACKHASHER_DATA", self.data());
        command.env("STACKHASHER_CONFIG", self.path("config.toml"));
        command.env("STACKHASHER_PRAVEGA_MIN_SEGMENTS", "2");
        command
    }

    /// Builds the library that makes a program report through Crashpad, for `LD_PRELOAD`.
    pub fn crashpad_hook(&self) -> PathBuf {
        let (source, hook) = (fixture("crashpad/hook.c"), self.path("hook.so"));
        Command::new("cc").args(["-shared", "-fPIC", "-o"]).arg(&hook).arg(source).succeeds();
        hook
    }

    /// Makes a token, and gives what the command printed, which must be nothing else.
    pub fn token(&self, role: &str, name: &str) -> String {
        let printed =
            self.command("token create").args(["--role", role, "--name", name]).succeeds();
        printed.strip_suffix('\n').unwrap().to_owned()
    }

    /// Changes the data folder's database behind the product's back.
    pub fn execute(&self, statement: &'static str) {
        let change = async {
            let db = store::Db::sqlite(&self.data().join("stackhasher.db")).await?;
            store::sql(statement).execute(&db).await
        };
        tokio::runtime::Runtime::new().unwrap().block_on(change).unwrap();
    }

    pub fn start(&self) -> Server {
        self.start_with(&[])
    }

    /// With more flags. Without `--listen` it takes a free port.
    pub fn start_with(&self, flags: &[&str]) -> Server {
        Server::start(self.command("serve").args(flags))
    }
}
