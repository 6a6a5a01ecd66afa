//! Runs the real binary, on the back ends that `TEST_BACKENDS` selects.

mod install;
mod load;
mod s3;
mod samples;
mod server;
mod wire;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

pub use install::Install;
pub use load::Load;
pub use s3::S3Bucket;
pub use samples::{dated_dump, logged_trace, unreadable};
pub use server::Server;
pub use wire::{Answer, Wire};

/// Only a hung test waits this long.
const PATIENCE: Duration = Duration::from_secs(240);

/// The binary, with none of the caller's settings.
pub fn stackhasher() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_stackhasher"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("STACKHASHER_")) {
        command.env_remove(name);
    }
    command.env("AWS_EC2_METADATA_DISABLED", "true").stdin(std::process::Stdio::null());
    command
}

pub trait Run {
    /// Gives standard output.
    fn succeeds(&mut self) -> String;
    /// Gives standard error.
    fn fails(&mut self) -> String;
}

impl Run for Command {
    #[track_caller]
    fn succeeds(&mut self) -> String {
        let output = self.output().unwrap();
        let [out, err] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
        assert!(output.status.success(), "{self:?} failed:\n{out}\n{err}");
        out.into_owned()
    }

    #[track_caller]
    fn fails(&mut self) -> String {
        let output = self.output().unwrap();
        assert!(!output.status.success(), "{self:?} should have failed");
        String::from_utf8_lossy(&output.stderr).into_owned()
    }
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn fixture(path: &str) -> PathBuf {
    repository().join("fixtures").join(path)
}

pub fn fixture_bytes(path: &str) -> Vec<u8> {
    std::fs::read(fixture(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
}

pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(folder).into_iter().flatten();
    entries.filter(|entry| entry.file_type().is_file()).map(|entry| entry.into_path()).collect()
}

/// A Java trace. Each `bug` has a bucket of its own, and each `serial` is another crash in it.
pub fn java_log(bug: &str, serial: usize) -> Vec<u8> {
    format!(
        "Exception in thread \"worker-{serial}\" java.lang.IllegalStateException: out of stock\n\
         \tat com.example.{bug}.Service.handle(Service.java:12)\n\
         \tat com.example.{bug}.Main.main(Main.java:5)\n"
    )
    .into_bytes()
}

/// A variable that `scripts/test` sets.
pub fn setting(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set: run scripts/test"))
}

/// Starts or stops one of the test run's servers.
pub fn service(action: &str, server: &str) {
    let mut services = Command::new(setting("TEST_SERVICES"));
    let status = services.args([action, server, &setting("TEST_SERVICES_DIR")]).status().unwrap();
    assert!(status.success(), "could not {action} {server}");
}

/// A name for a bucket, database or scope that no other test has.
pub fn unique_name() -> String {
    format!("t{}", &store::random_id()[..16])
}

/// Calls `attempt` until it gives a value.
#[track_caller]
pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        let pause = started.elapsed() / 10;
        std::thread::sleep(pause.clamp(Duration::from_millis(5), Duration::from_millis(250)));
    }
}
