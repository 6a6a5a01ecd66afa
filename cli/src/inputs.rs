//! The files that the paths on a command line stand for.

use std::path::{Path, PathBuf};

use walkdir::WalkDir;

pub struct Input {
    pub name: String,
    /// A regular file, or why there is none.
    pub path: Result<PathBuf, String>,
    /// It was found in a folder, so nobody has said that it holds a crash.
    pub in_folder: bool,
}

/// Every file under `paths`, in name order.
pub fn list(paths: &[PathBuf], scratch: &Path) -> Vec<Input> {
    let mut inputs = Vec::new();
    for (index, root) in paths.iter().enumerate() {
        let is_stdin = root.as_os_str() == "-";
        if is_stdin || root.metadata().is_ok_and(|it| !it.is_dir() && !it.is_file()) {
            let copy = scratch.join(format!("input-{index}"));
            let path = copy_stream(root, is_stdin, &copy).map(|()| copy).map_err(|e| e.to_string());
            inputs.push(Input { name: root.display().to_string(), path, in_folder: false });
            continue;
        }
        for entry in WalkDir::new(root).follow_links(true).sort_by_file_name() {
            match entry {
                Ok(entry) if !entry.file_type().is_file() => {}
                Ok(entry) => {
                    let (name, in_folder) = (entry.path().display().to_string(), entry.depth() > 0);
                    inputs.push(Input { name, path: Ok(entry.into_path()), in_folder });
                }
                Err(error) => {
                    let name = error.path().unwrap_or(root).display().to_string();
                    let cause = error.io_error().map_or(error.to_string(), ToString::to_string);
                    inputs.push(Input { name, path: Err(cause), in_folder: error.depth() > 0 });
                }
            }
        }
    }
    inputs
}

/// A pipe cannot be mapped.
fn copy_stream(path: &Path, is_stdin: bool, copy: &Path) -> std::io::Result<()> {
    let mut copy = std::fs::File::create(copy)?;
    match is_stdin {
        true => std::io::copy(&mut std::io::stdin(), &mut copy).map(drop),
        false => std::io::copy(&mut std::fs::File::open(path)?, &mut copy).map(drop),
    }
}
