//! Changing a bug's fixes: by hand, by a merge, and from the one version of earlier releases.

use crash::{Fix, FixState, NotAVersion, Release, Version, compare_versions};

use super::{Point, is_for, note_crash, products_of};

const MOST_FIXES: usize = 200;
const LABEL_BYTES: usize = 255;

#[derive(Debug, thiserror::Error)]
pub enum BadFix {
    #[error(
        "`{0}` is no version: {1}. Give one such as 4.3.0; `fixes` takes one for each branch, and \
         the version `next` for the next release"
    )]
    NoVersion(String, NotAVersion),
    #[error("the bucket has crashes of {}, so say which product a fix is for", .0.join(" and "))]
    NoProduct(Vec<String>),
    #[error("no version of {0} is known yet, so say which one the next release comes `after`")]
    NoLatest(String),
    #[error("`after` goes only with the version `next`")]
    StrayAfter,
    #[error(
        "there may be {MOST_FIXES} fixes, and a product, a version or `fixed_in` may have {LABEL_BYTES} bytes"
    )]
    TooLarge,
}

/// The fixes that a person has asked for, each in the state that it had. `crashed` are the releases
/// of the bucket's crashes, and `known` all that the server has heard of.
pub fn adopt(
    old: &[Fix],
    wanted: &[Fix],
    crashed: &[Release],
    known: &[Release],
) -> Result<Vec<Fix>, BadFix> {
    let is_long = |fix: &Fix| {
        let texts = [&fix.product, &fix.after].into_iter().flatten().chain([&fix.version]);
        texts.map(String::len).max() > Some(LABEL_BYTES)
    };
    if wanted.len() > MOST_FIXES || wanted.iter().any(is_long) {
        return Err(BadFix::TooLarge);
    }
    let mut fixes: Vec<Fix> = Vec::new();
    for fix in wanted {
        let mut new = Fix::new(product_for(fix, crashed)?.as_deref(), fix.version.trim());
        if new.version.eq_ignore_ascii_case(Fix::NEXT) {
            new.version = Fix::NEXT.to_owned();
            new.after = Some(last_without(fix, &new, old, known)?);
        } else if fix.after.is_some() {
            return Err(BadFix::StrayAfter);
        } else {
            check(&new.version)?;
        }
        if let Some(kept) = old.iter().find(|it| is_same(it, &new)) {
            new = Fix { product: new.product, version: new.version, ..kept.clone() };
        }
        if !fixes.iter().any(|it| is_same(it, &new)) {
            fixes.push(new);
        }
    }
    let added = fixes.iter().filter(|fix| !old.iter().any(|it| is_same(it, fix)));
    let added = Vec::from_iter(added.cloned());
    replace_failed(&mut fixes, &added);
    sort(&mut fixes);
    Ok(fixes)
}

fn check(version: &str) -> Result<Version, BadFix> {
    Version::parse(version).map_err(|why| BadFix::NoVersion(version.to_owned(), why))
}

fn product_for(fix: &Fix, crashed: &[Release]) -> Result<Option<String>, BadFix> {
    let mut products = products_of(crashed);
    match fix.product.as_deref().map(str::trim).filter(|it| !it.is_empty()) {
        Some(product) => Ok(Some(product.to_owned())),
        None if products.len() < 2 => Ok(products.pop()),
        None if crashed.iter().any(|it| it.product.is_none()) => Ok(None),
        None => Err(BadFix::NoProduct(products)),
    }
}

/// The version that a fix in the next release comes after.
fn last_without(asked: &Fix, new: &Fix, old: &[Fix], known: &[Release]) -> Result<String, BadFix> {
    if let Some(after) = &asked.after {
        return check(after).map(|_| after.trim().to_owned());
    }
    let holding = old.iter().filter(|it| it.state.holds() && is_for(it, new.product.as_deref()));
    let versions = known.iter().filter(|it| is_for(new, it.product.as_deref()));
    let versions = versions.filter_map(|it| it.version.as_ref());
    let latest = versions.filter_map(|it| Some((Version::of_label(it)?, it))).max().map(|it| it.1);
    let last = holding.filter_map(|it| it.after.as_ref()).next().or(latest);
    let product = || new.product.clone().unwrap_or_else(|| "this product".to_owned());
    last.cloned().ok_or_else(|| BadFix::NoLatest(product()))
}

fn order(fix: &Fix) -> Option<(Version, bool)> {
    Point::of(0, fix).as_ref().map(Point::order)
}

fn is_same(a: &Fix, b: &Fix) -> bool {
    is_for(a, b.product.as_deref()) && order(a) == order(b)
}

fn sort(fixes: &mut [Fix]) {
    fixes.sort_by_cached_key(|fix| (fix.product.as_deref().map(str::to_lowercase), order(fix)));
}

/// A new fix takes the place of the earlier ones that did not hold.
fn replace_failed(fixes: &mut [Fix], new: &[Fix]) {
    for fix in fixes.iter_mut().filter(|it| !it.state.holds()) {
        let is_later = |it: &Fix| is_for(it, fix.product.as_deref()) && order(it) > order(fix);
        if new.iter().any(|it| it.state.holds() && is_later(it)) {
            fix.state = FixState::Replaced;
        }
    }
}

/// The fixes of two buckets that become one. Each comes with the releases of its crashes, which
/// the other's fixes are held to. `source_id` marks those that an unmerge takes away again.
pub fn merge(
    (target, in_target): (&[Fix], &[Release]),
    (source, in_source): (&[Fix], &[Release]),
    source_id: &str,
) -> Vec<Fix> {
    let products = products_of(&[in_target, in_source].concat());
    let held_to = |fixes: &[Fix], releases: &[Release]| {
        let mut fixes = fixes.to_vec();
        for release in releases {
            note_crash(&mut fixes, release, &products);
        }
        fixes
    };
    let (mut ours, mut theirs) = (held_to(target, in_source), held_to(source, in_target));
    let only_in = |one: &[Fix], other: &[Fix]| {
        Vec::from_iter(one.iter().filter(|a| !other.iter().any(|b| is_same(a, b))).cloned())
    };
    let (only_ours, only_theirs) = (only_in(&ours, &theirs), only_in(&theirs, &ours));
    replace_failed(&mut ours, &only_theirs);
    replace_failed(&mut theirs, &only_ours);
    let from = |fix: Fix| Fix { merged_from: fix.merged_from.or(Some(source_id.into())), ..fix };
    let brought = only_in(&theirs, &ours);
    ours.extend(brought.into_iter().map(from));
    sort(&mut ours);
    ours
}

/// What `fixed_in` stands for in a bucket with crashes of these releases. Earlier releases took any
/// text, so a list counts as its versions, and other words as no fix.
pub fn read_old(fixed_in: &str, crashed: &[Release]) -> Vec<Fix> {
    let mut products = Vec::from_iter(products_of(crashed).into_iter().map(Some));
    let has_unnamed = crashed.iter().any(|it| it.product.is_none());
    if products.is_empty() || products.len() > 1 && has_unnamed {
        products.push(None);
    }
    let versions = match Version::parse(fixed_in) {
        Ok(_) => vec![fixed_in],
        Err(_) if fixed_in.to_lowercase().contains(Fix::NEXT) => vec![Fix::NEXT],
        Err(_) => fixed_in.split([',', ';', '/', ' ']).filter(|it| check(it).is_ok()).collect(),
    };
    let for_product = |product: &Option<String>| {
        Vec::from_iter(versions.iter().map(|it| Fix::new(product.as_deref(), it)))
    };
    products.iter().flat_map(for_product).collect()
}

/// The last fixed version, if it is the same for every product.
pub fn summed_up(fixes: &[Fix]) -> Option<String> {
    let is_last = |fix: &&Fix| {
        !fixes.iter().any(|it| is_for(it, fix.product.as_deref()) && order(it) > order(fix))
    };
    let last = Vec::from_iter(fixes.iter().filter(is_last));
    let first = last.first()?;
    let agrees =
        |fix: &&Fix| fix.after.is_none() && compare_versions(&fix.version, &first.version).is_eq();
    last.iter().all(agrees).then(|| first.version.clone())
}
