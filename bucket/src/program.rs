//! Which program a crash is from, for signatures that any program could have.

use crash::{Crash, Frame};

use crate::call::Call;
use crate::name;
use crate::runtime::Runtime;
use crate::stack::Stack;

/// Names of files and folders that say nothing about their program.
const COMMON: [&str; 24] = [
    "main", "app", "lib", "src", "bin", "dist", "build", "test", "index", "server", "program",
    "cmd", "tmp", "opt", "srv", "usr", "var", "home", "root", "current", "releases", "release",
    "latest", "source",
];

/// `None` if the frames at `chosen` name a place that no other program has.
pub(crate) fn of(crash: &Crash, stack: &Stack, chosen: &[usize]) -> Option<String> {
    let mut own = stack.own().filter(|(at, _)| chosen.contains(at));
    let name = match (own.next(), own.next()) {
        (None, _) => crash.product.as_deref().map(Into::into).or_else(|| executable(crash)),
        (Some((_, only)), None) if is_unqualified(only) => holder(crash, only),
        _ => None,
    };
    name.map(|name| name::shortened(&name).to_owned())
}

/// The line in a log has only the source file to go by.
pub(crate) fn of_assertion(asserting: &Frame) -> Option<String> {
    asserting.function.as_deref().filter(|name| !name.contains("::"))?;
    let file = asserting.file.as_deref()?;
    let name = Some(name::file_stem(file)).filter(|it| is_telling(it)).or(lasting_folder(file));
    Some(name::shortened(name.unwrap_or(crash::base_name(file))).to_owned())
}

fn executable(crash: &Crash) -> Option<String> {
    Some(name::module(&crash.program()?.name).into_owned())
}

fn is_unqualified(call: &Call) -> bool {
    call.function.as_deref().is_some_and(|name| match call.runtime {
        Runtime::Native => !name.contains([':', '.', '[']),
        Runtime::Go => name.starts_with("main."),
        _ => false,
    })
}

/// The source comes first: logs name it too, and it stays when the executable is renamed.
fn holder(crash: &Crash, call: &Call) -> Option<String> {
    let path = call.path.as_deref().unwrap_or_default();
    let file = Some(name::file_stem(path)).filter(|it| is_telling(it));
    let folder = || lasting_folder(path).filter(|_| call.runtime == Runtime::Go);
    let module = || call.module.as_deref().or(crash.product.as_deref());
    file.or_else(folder)
        .or_else(module)
        .or(Some(name::file_stem(path)).filter(|it| it.len() == 1))
        .map(Into::into)
}

fn is_telling(name: &str) -> bool {
    name.len() > 1
        && name.contains(char::is_alphabetic)
        && !name.ends_with(':')
        && !COMMON.contains(&name)
}

/// The name that a file's folder has in every release: `till` for `/opt/till-4.2/`, and for
/// `/opt/till/releases/20260114/` too.
pub(crate) fn lasting_folder(path: &str) -> Option<&str> {
    let mut folders = path.rsplit('/').skip(1).map(without_version);
    let is_release = |it: &&str| matches!(*it, "" | "current" | "latest" | "releases" | "versions");
    folders.find(|it| !is_release(it)).filter(|it| is_telling(it))
}

/// Empty if the name is nothing but a version, a date or a commit.
fn without_version(folder: &str) -> &str {
    let is_version = |text: &str| {
        let part = text.split(['-', '_', '@', '.']).next().unwrap_or_default();
        let is_commit = part.len() >= 7 && part.bytes().all(|b| b.is_ascii_hexdigit());
        part.strip_prefix(['v', 'r']).unwrap_or(part).starts_with(|c: char| c.is_ascii_digit())
            || is_commit && part.contains(|c: char| c.is_ascii_digit())
    };
    let starts = folder.match_indices(['-', '_', '@', '.']).map(|(at, _)| (at, at + 1));
    let version = [(0, 0)].into_iter().chain(starts).find(|it| is_version(&folder[it.1..]));
    version.map_or(folder, |(end, _)| &folder[..end])
}
