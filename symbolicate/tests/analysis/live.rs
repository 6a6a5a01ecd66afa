//! Builds the programs of `fixtures/runtimes`, runs them under gdb, and takes their cores.

use std::path::PathBuf;
use std::process::Command;

use crash::Frame;
use tempfile::TempDir;

use crate::support::{Bench, fixture, read};

pub struct Program {
    folder: TempDir,
    path: PathBuf,
}

impl Program {
    pub fn compiled(source: &str, options: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("program");
        let mut gcc = Command::new("gcc");
        gcc.args(options.split(' '));
        gcc.args(["-g", "-pthread", "-fno-exceptions", "-Wl,--build-id", "-o"]);
        assert!(gcc.arg(&path).arg(fixture("runtimes").join(source)).status().unwrap().success());
        Self { folder, path }
    }

    pub fn installed(path: PathBuf) -> Self {
        Self { folder: TempDir::new().unwrap(), path }
    }

    /// Has the program's symbols, and none for its libraries.
    pub fn bench(&self) -> Bench {
        Bench::in_folder(TempDir::new().unwrap(), std::slice::from_ref(&self.path))
    }

    /// The core at the first signal, and all that was printed after `commands`.
    pub fn core(&self, arguments: &[&str], commands: &[&str]) -> (Vec<u8>, String) {
        self.debug(arguments, &[&["run", "gcore core"], commands].concat())
    }

    /// The core of `locks.cpp` once it has come to rest.
    pub fn core_at_stop(&self, arguments: &[&str]) -> Vec<u8> {
        let commands = ["handle SIGSEGV nostop", "run", "gcore core"];
        self.debug(&[arguments, &["stop"]].concat(), &commands).0
    }

    fn debug(&self, arguments: &[&str], commands: &[&str]) -> (Vec<u8>, String) {
        let mut gdb = Command::new("gdb");
        gdb.args(["-nx", "-batch", "--readnever", "-iex", "set auto-load off"]);
        for command in commands {
            gdb.args(["-ex", command]);
        }
        gdb.arg("--args").arg(&self.path).args(arguments).env("MALLOC_ARENA_MAX", "1");
        let output = gdb.current_dir(&self.folder).output().unwrap();
        let printed =
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let core = self.folder.path().join("core");
        let bytes = std::fs::read(&core).expect(&printed);
        std::fs::remove_file(core).unwrap();
        (bytes, printed)
    }
}

/// A file of `fixtures/runtimes/made`.
pub fn made(name: &str) -> Vec<u8> {
    read(&format!("runtimes/made/{name}.zst"))
}

pub fn names(frames: &[Frame]) -> Vec<&str> {
    frames.iter().filter_map(|frame| frame.function.as_deref()).collect()
}
