//! Where this machine may have the binaries that a dump was made from.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crash::Module;

/// Crashpad knows a Linux library only by its soname. A wrong guess is harmless, since ids decide.
pub fn binaries(modules: &[Module]) -> Vec<PathBuf> {
    let named = modules.iter().filter_map(|module| module.path.as_deref()).map(Path::new);
    let mut folders: BTreeSet<_> = system_folders().collect();
    let program_folder = named.clone().next().and_then(Path::parent);
    folders.extend(program_folder.into_iter().flat_map(|it| [it.to_owned(), it.join("../lib")]));
    let unplaced = modules.iter().filter(|module| module.path.is_none());
    let guesses = unplaced.flat_map(|module| folders.iter().map(|it| it.join(&*module.name)));
    let files = named.map(Path::to_owned).chain(guesses).filter(|path| path.is_file());
    Vec::from_iter(BTreeSet::from_iter(files.filter_map(|path| path.canonicalize().ok())))
}

fn system_folders() -> impl Iterator<Item = PathBuf> {
    let roots = ["/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/local/lib"].map(PathBuf::from);
    let inside = roots.clone().into_iter().flat_map(|root| root.read_dir()).flatten().flatten();
    // Debian has one for each processor, such as `x86_64-linux-gnu`.
    let multiarch = inside.filter(|entry| entry.file_name().to_string_lossy().contains("-linux-"));
    roots.into_iter().chain(multiarch.map(|entry| entry.path()))
}
