//! A crash's product and version, from what the symbols of its build were sent as.

use std::sync::Arc;

use crash::{Crash, Module, Release, SymbolStatus, compare_versions};
use symbols::{Library, Wanted};

/// Programs that only run the code of others, so that a library tells whose process it is.
const HOSTS: [&str; 8] =
    ["java", "javaw", "python", "pythonw", "node", "ruby", "dotnet", "app_process"];

/// Call it once the frames are named.
pub fn find(library: &Library, crash: &mut Crash) {
    let releases = |module: &Module| library.releases(&Wanted::of(module, crash));
    let by_id =
        |module: &Module| Some(module).filter(|it| it.has_id()).map(releases).unwrap_or_default();
    let said = Release::new(crash.product.as_deref(), crash.version.as_deref());
    let program = crash.program();
    let is_in_use = |module: &&Module| {
        matches!(module.symbols, Some(SymbolStatus::Found | SymbolStatus::Partial))
            && !module.is_from_system()
    };
    let built = choose(
        &program.map(by_id).unwrap_or_default(),
        &Vec::from_iter(crash.modules.iter().filter(is_in_use).map(by_id)),
        &said,
        program.is_some_and(is_host),
    );
    let guessed = crash.modules.iter().map(|module| {
        let by_name = module.symbols == Some(SymbolStatus::MatchedByName);
        let all = if by_name { releases(module) } else { Arc::default() };
        let nearest = all.iter().find(|it| !it.contradicts(&said)).or(all.first());
        nearest.and_then(|it| it.version.as_deref()).map(Into::into)
    });
    for (at, version) in Vec::from_iter(guessed).into_iter().enumerate() {
        crash.modules[at].symbols_version = version;
    }
    if let Some((built, others)) = built {
        crash.also_built_as = others;
        built.overrule(&mut crash.product, &mut crash.version);
        crash.built_as = Some(built);
    }
}

fn is_host(program: &Module) -> bool {
    let name = program.name.to_ascii_lowercase();
    let name = name.trim_end_matches(".exe");
    HOSTS.contains(&name.trim_end_matches(|c: char| c == '.' || c.is_ascii_digit()))
}

/// A file that did not change can be part of several releases, and a library of several products.
/// Gives the other versions that it may be too.
fn choose(
    program: &[Release],
    libraries: &[Arc<[Release]>],
    said: &Release,
    is_hosted: bool,
) -> Option<(Release, Vec<String>)> {
    let of_libraries = || libraries.iter().flat_map(|it| it.iter());
    let product = match program {
        [] if is_hosted => product_among(of_libraries(), said)?,
        // The label names the product, and its libraries can then tell the version.
        [] => {
            let is_said = |it: &&Release| it.product.is_some() && !it.is_of_other_product(said);
            said.product.as_ref().and(of_libraries().find(is_said))?.product.clone()
        }
        _ => product_among(program.iter(), said)?,
    };
    let chosen = Release { product, version: None };
    let versions = |all: &[Release], is_program: bool| {
        let is_own = |it: &&Release| {
            !it.is_of_other_product(&chosen)
                && (is_program || it.product.is_some() == chosen.product.is_some())
        };
        let mut own = Vec::from_iter(all.iter().filter(is_own).filter_map(|it| it.version.clone()));
        own.sort_by(|a, b| compare_versions(a, b));
        own
    };
    let mut parts = Vec::from_iter(libraries.iter().map(|all| versions(all, false)));
    parts.push(versions(program, true));
    parts.retain(|versions| !versions.is_empty());
    // A process is no older than its newest part.
    let newest = parts.into_iter().max_by(|a, b| compare_versions(&a[0], &b[0]));
    let candidates = newest.into_iter().flatten();
    let all = Vec::from_iter(candidates.map(|it| Release { version: Some(it), ..chosen.clone() }));
    if let Some(as_said) = all.iter().find(|it| said.version.is_some() && !it.contradicts(said)) {
        return Some((as_said.clone(), Vec::new()));
    }
    // The earliest cannot make a regression of a crash that is none.
    let earliest = all.first().cloned().unwrap_or(chosen);
    let mut others = Vec::from_iter(
        all.into_iter().filter(|it| it.contradicts(&earliest)).filter_map(|it| it.version),
    );
    others.dedup();
    (!earliest.is_unknown()).then_some((earliest, others))
}

/// `None` if several remain, and `Some(None)` if none of the releases names one.
fn product_among<'a>(
    releases: impl Iterator<Item = &'a Release>,
    said: &Release,
) -> Option<Option<String>> {
    let named = Vec::from_iter(releases.filter(|it| it.product.is_some()));
    let Some(first) = named.first() else { return Some(None) };
    let is_alone = !named.iter().any(|other| other.is_of_other_product(first));
    let as_said = named.iter().find(|it| said.product.is_some() && !it.is_of_other_product(said));
    Some(as_said.or(is_alone.then_some(first))?.product.clone())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn releases(text: &str) -> Vec<Release> {
        let each = text.split_whitespace().map(|it| it.split_once('/').unwrap());
        each.map(|(product, version)| Release::new(Some(product), Some(version))).collect()
    }

    #[test]
    fn shared_and_unchanged_files_do_not_mislead() {
        for (program, library, said, is_hosted, expected) in [
            ("till/1.2", "", "/", false, "till/1.2"),
            ("till/1.2", "", "office/9", false, "till/1.2"),
            ("/1.2", "office/9", "/", false, "/1.2"),
            ("till/1.10 till/1.9", "", "/", false, "till/1.9"),
            ("till/1.10 till/1.9", "", "till/1.10", false, "till/1.10"),
            ("till/1.0", "till/1.1 office/9", "/", false, "till/1.1"),
            ("till/1.1", "till/1.0", "/", false, "till/1.1"),
            ("till/1 office/9", "", "/", false, ""),
            ("till/1 office/9", "", "Office/", false, "office/9"),
            ("", "till/3.3", "/", false, ""),
            ("", "till/3.3", "office/12.4", false, ""),
            ("", "till/3.3", "till/", false, "till/3.3"),
            ("", "till/3.3", "/", true, "till/3.3"),
        ] {
            let libraries = [releases(library).into()];
            let chosen = choose(&releases(program), &libraries, &releases(said)[0], is_hosted);
            assert_eq!(
                chosen.map(|it| it.0),
                releases(expected).pop(),
                "{program}, {library}, {said}"
            );
        }
    }
}
