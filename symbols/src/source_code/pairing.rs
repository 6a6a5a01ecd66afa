//! Which plain file is which of a build's sources, when only their paths can tell.

use super::{parts, shared_parts, single_best};

/// Where toolchains keep their own sources, whose names a program's files often have too.
const FOREIGN: [&str; 9] = [
    "/usr/include/",
    "/usr/lib/",
    "/usr/local/include/",
    "/usr/local/go/",
    "/rustc/",
    "/.cargo/registry/",
    "/.rustup/",
    "/go/pkg/mod/",
    "\\Program Files",
];

/// The place in `present` of the file that `wanted` is. `named` are all the build's files of that
/// name. Each of the pair must end more like the other than like any third.
pub fn pair(wanted: &str, named: &[&str], present: &[&str]) -> Option<usize> {
    let is_own = |path: &str| !FOREIGN.iter().any(|folder| path.contains(folder));
    let (at, found) = single_best(present.iter().enumerate(), |it| shared_parts(it.1, wanted))?;
    let own = named.iter().filter(|it| is_own(it));
    let is_mutual = single_best(own, |it| shared_parts(it, found)) == Some(&wanted);
    // A distribution's libraries have relative paths, so of those more than the name must agree.
    let is_absolute = wanted.starts_with('/') || wanted.get(1..2) == Some(":");
    let is_enough = is_absolute || shared_parts(found, wanted) >= parts(wanted).count().min(2);
    (is_mutual && is_enough).then_some(at)
}

/// Whether two files are called as two builds of one program would be.
pub fn is_same_program(a: &str, b: &str) -> bool {
    let letters = |path| crate::matching::name_key(path).replace(|c: char| !c.is_alphabetic(), "");
    letters(a) == letters(b)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_ending_wins_and_a_tie_gives_nothing() {
        let named = ["/ci/src/cart/util.c", "/ci/src/tax/util.c", "/ci/gen/util.c"];
        let present = ["up/src/tax/util.c", "up/src/cart/util.c"];
        assert_eq!(named.map(|it| pair(it, &named, &present)), [Some(1), Some(0), None]);
        assert_eq!(named.map(|it| pair(it, &named, &["up/util.c"])), [None; 3]);
        assert_eq!(named.map(|it| pair(it, &named, &["tax/util.c"])), [None, Some(0), None]);
        let windows = r"C:\CI\SRC\Cart.cpp";
        assert_eq!(pair(windows, &[windows], &["old/cart.cpp", "src/cart.cpp"]), Some(1));
    }

    #[test]
    fn a_library_s_file_is_not_taken_for_the_program_s() {
        let named = ["/ci/src/lib.rs", "/rustc/59807616/library/core/src/lib.rs"];
        assert_eq!(named.map(|it| pair(it, &named, &["up/src/lib.rs"])), [Some(0), None]);
        assert_eq!(pair("malloc/malloc.c", &["malloc/malloc.c"], &["src/malloc.c"]), None);
        assert_eq!(pair("main.c", &["main.c"], &["src/main.c"]), Some(0));
    }
}
