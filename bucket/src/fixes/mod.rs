//! Which of a bug's fixes a version has, or would get by an upgrade.

mod edit;

use crash::{Fix, FixState, Release, Version, is_same_product};
pub use edit::{BadFix, adopt, merge, read_old, summed_up};

/// How a crash's version stands to the fixes. Each number is a place among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coverage {
    /// None is for its product.
    NoFix,
    /// Its version is unknown, or lacks the build number that decides.
    Unclear,
    /// It should have this fix.
    Has(usize),
    /// The earliest fix that cures it, unless all that would have failed.
    Lacks(Option<usize>),
}

struct Point {
    at: usize,
    version: Version,
    is_next: bool,
}

impl Point {
    fn of(at: usize, fix: &Fix) -> Option<Self> {
        let version = Version::of_label(fix.after.as_ref().unwrap_or(&fix.version))?;
        Some(Self { at, version, is_next: fix.after.is_some() })
    }

    fn order(&self) -> (Version, bool) {
        (self.version.clone(), self.is_next)
    }

    fn is_reached_by(&self, version: &Version) -> bool {
        match self.is_next {
            true => *version > self.version && !version.may_be(&self.version),
            false => *version >= self.version,
        }
    }
}

/// The fixes that count for a product. `products` are those that the bucket's crashes name: an
/// unnamed product, of a crash or of a fix, stands for the only one, if there is no second.
pub fn for_product<'a>(
    fixes: &'a [Fix],
    product: Option<&str>,
    products: &[String],
) -> Vec<(usize, &'a Fix)> {
    let in_force = fixes.iter().enumerate();
    let in_force =
        in_force.filter(|(_, it)| matches!(it.state, FixState::Holds | FixState::Failed));
    let (own, others): (Vec<_>, Vec<_>) = in_force.partition(|(_, fix)| is_for(fix, product));
    let of_others = others.iter().filter_map(|(_, fix)| fix.product.as_deref());
    let named = Vec::from_iter(of_others.chain(product).chain(products.iter().map(String::as_str)));
    let is_only_one = named.windows(2).all(|pair| is_same_product(pair[0], pair[1]));
    if own.is_empty() && is_only_one { others } else { own }
}

/// Whether [`for_product`] can depend on the bucket's products.
pub fn needs_products(fixes: &[Fix], product: Option<&str>) -> bool {
    for_product(fixes, product, &[]).iter().any(|(_, fix)| !is_for(fix, product))
}

fn is_for(fix: &Fix, product: Option<&str>) -> bool {
    is_same_product(fix.product.as_deref().unwrap_or_default(), product.unwrap_or_default())
}

pub fn coverage(fixes: &[Fix], release: &Release, products: &[String]) -> Coverage {
    let own = for_product(fixes, release.product.as_deref(), products);
    let mut points = Vec::from_iter(own.into_iter().filter_map(|(at, fix)| Point::of(at, fix)));
    points.sort_by_cached_key(Point::order);
    let version = release.version.as_deref().and_then(Version::of_label);
    let decides = |version: &Version| {
        !points.iter().any(|point| !point.is_next && version.lacks_build_of(&point.version))
    };
    let version = match version.filter(decides) {
        _ if points.is_empty() => return Coverage::NoFix,
        None => return Coverage::Unclear,
        Some(version) => version,
    };
    if let Some(at) = covering(&points, &version) {
        return Coverage::Has(at);
    }
    let cures = |point: &&Point| {
        !point.is_reached_by(&version)
            && fixes[point.at].state.holds()
            && (point.is_next || covering(&points, &point.version) == Some(point.at))
    };
    Coverage::Lacks(points.iter().find(cures).map(|point| point.at))
}

/// The last fix covers all that follows. An earlier one was made for a branch, and covers the
/// versions that are on it and nearer to it than to the next fix.
fn covering(points: &[Point], version: &Version) -> Option<usize> {
    let below = points.iter().rposition(|point| point.is_reached_by(version))?;
    let (own, Some(next)) = (&points[below], points.get(below + 1)) else {
        return Some(points[below].at);
    };
    let branch = own.version.depth().saturating_sub(1);
    let shared = |point: &Point| version.shared_depth(&point.version, branch.max(2));
    (shared(own) >= branch && shared(own) > shared(next)).then_some(own.at)
}

/// Marks the fix that a crash of this release contradicts. Tells whether it had held until now.
pub fn note_crash(fixes: &mut [Fix], release: &Release, products: &[String]) -> bool {
    match coverage(fixes, release, products) {
        Coverage::Has(at) if fixes[at].state.holds() => {
            (fixes[at].state, fixes[at].crashed_in) = (FixState::Failed, release.version.clone());
            true
        }
        _ => false,
    }
}

/// Notes on the fixes that hold which crash contradicts them, though whoever set them had seen it.
pub fn note_earlier_crashes(fixes: &mut [Fix], crashed: &[Release]) {
    let mut tried = fixes.to_vec();
    tried.iter_mut().for_each(|fix| fix.crashed_in = None);
    let products = products_of(crashed);
    for release in crashed {
        note_crash(&mut tried, release, &products);
    }
    for (fix, tried) in fixes.iter_mut().zip(tried).filter(|(fix, _)| fix.state.holds()) {
        fix.crashed_in = tried.crashed_in;
    }
}

/// Lets the failed fixes hold again that no crash of these releases contradicts.
pub fn review(fixes: &mut [Fix], releases: &[Release], products: &[String]) {
    for at in 0..fixes.len() {
        if fixes[at].state == FixState::Failed {
            let contradicts = |it: &&Release| coverage(fixes, it, products) == Coverage::Has(at);
            let mut versions = releases.iter().filter(contradicts).map(|it| &it.version).peekable();
            let first = versions.peek().copied();
            let crashed_in = versions.find(|it| **it == fixes[at].crashed_in).or(first).cloned();
            fixes[at].state = if crashed_in.is_some() { FixState::Failed } else { FixState::Holds };
            fixes[at].crashed_in = crashed_in.flatten();
        }
    }
}

/// The products that these releases name, each once.
pub fn products_of(releases: &[Release]) -> Vec<String> {
    let mut products: Vec<String> = Vec::new();
    for product in releases.iter().filter_map(|it| it.product.as_ref()) {
        if !products.iter().any(|known| is_same_product(known, product)) {
            products.push(product.clone());
        }
    }
    products
}
