//! Listing a product's releases, and comparing two of them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use anyhow::Result;
use api::Filter;
use api::releases::{BucketChange, CompareParams, Comparison, ReleaseView};
use crash::{BucketId, Release, Version};
use records::tally::{InRelease, ReleaseTotals, Selection, Sort, Tally};

use super::{Buckets, Refused};
use crate::trend::{self, Observed, Reach, Tallied};

impl Buckets {
    /// By product, the latest version first.
    pub async fn releases(&self, tally: &Tally, product: Option<&str>) -> Result<Vec<ReleaseView>> {
        Ok(self.all_releases(tally, product).await?.into_iter().map(|it| it.0).collect())
    }

    async fn all_releases(
        &self,
        tally: &Tally,
        product: Option<&str>,
    ) -> Result<Vec<(ReleaseView, Reach)>> {
        let filter = Filter { product: product.map(Into::into), ..Filter::default() };
        let mut all = tally.select(&filter, |it| it.releases()).await?;
        let mut built = records::symbols::files::releases(self.db()).await?;
        built.retain(|it| product.is_none() || it.product.as_deref() == product);
        let key = |it: &Release| {
            let order = it.version.as_deref().and_then(Version::of_label);
            (
                it.product.clone(),
                Reverse(order.clone()),
                it.version.clone().filter(|_| order.is_none()),
            )
        };
        let with_symbols = std::collections::BTreeSet::from_iter(built.iter().map(key));
        all.extend(
            built.into_iter().map(|release| ReleaseTotals { release, ..Default::default() }),
        );
        all.sort_by_cached_key(|it| key(&it.release));
        all.dedup_by_key(|it| key(&it.release));
        let view = |it: ReleaseTotals| {
            let knows_customers = 2 * it.nameless <= it.crashes;
            let reach =
                Reach { days: it.days, customers: if knows_customers { it.customers } else { 0 } };
            let has_symbols = with_symbols.contains(&key(&it.release));
            let ReleaseTotals { crashes, buckets, customers, days, first_seen, last_seen, .. } = it;
            let view = ReleaseView {
                product: it.release.product,
                version: it.release.version?,
                crashes,
                buckets,
                customers,
                days,
                first_seen,
                last_seen,
                has_symbols,
            };
            Some((view, reach))
        };
        Ok(all.into_iter().filter_map(view).collect())
    }

    /// Gives all of the product's releases too.
    pub async fn compare(
        &self,
        tally: &Tally,
        CompareParams { product, version, base }: &CompareParams,
    ) -> Result<(Comparison, Vec<ReleaseView>)> {
        let product = product.as_deref().map(str::trim).filter(|it| !it.is_empty());
        let mut all = self.all_releases(tally, product).await?;
        all.retain(|it| it.0.product.as_deref() == product);
        let find = |version: &str| {
            let order = Version::of_label(version);
            let is_it =
                |it: &str| it == version || order.is_some() && Version::of_label(it) == order;
            let unknown = || Refused::NoSuchRelease(Release::new(product, Some(version)));
            all.iter().position(|it| is_it(&it.0.version)).ok_or_else(unknown)
        };
        let later = find(version.trim())?;
        let earlier = match base.as_deref().map(str::trim).filter(|it| !it.is_empty()) {
            Some(base) => Some(find(base)?),
            // A patch of an old branch can be younger than the release.
            None => (later + 1..all.len())
                .filter(|&at| all[at].0.crashes > 0)
                .min_by_key(|&at| all[at].0.first_seen > all[later].0.first_seen),
        };
        let filter = Filter { product: product.map(Into::into), ..Filter::default() };
        let (base, version) = (earlier.map(|at| &all[at]), &all[later]);
        let comparison = tally.select(&filter, |it| compare(it, base, version)).await?;
        Ok((comparison, all.into_iter().map(|it| it.0).collect()))
    }
}

fn compare(
    selection: &Selection,
    base: Option<&(ReleaseView, Reach)>,
    (version, reach): &(ReleaseView, Reach),
) -> Comparison {
    let buckets_in = |it: &ReleaseView| {
        selection.buckets_in(&Release::new(it.product.as_deref(), Some(&it.version)))
    };
    let mut sides = BTreeMap::<BucketId, [Option<InRelease>; 2]>::new();
    for (side, release) in [base.map(|it| &it.0), Some(version)].into_iter().enumerate() {
        for counted in release.map(buckets_in).unwrap_or_default() {
            let id = counted.bucket.id.clone();
            sides.entry(id).or_default()[side] = Some(counted);
        }
    }
    let old = seen_before(selection, version);
    let tallied = |side: &Option<InRelease>| Tallied {
        crashes: side.as_ref().map_or(0, |it| it.crashes),
        largest_shares: [0, 1]
            .map(|at| side.as_ref().and_then(|it| it.shares.get(at)).map_or(0, |it| *it)),
    };
    let observed = Vec::from_iter(sides.iter().map(|(id, [before, now])| Observed {
        base: tallied(before),
        version: tallied(now),
        is_old: old.contains(id),
    }));
    // Against no release at all, every bucket is new.
    let base_reach = base.map_or(*reach, |it| it.1);
    let changes = trend::changes(base_reach, *reach, &observed);
    let exposures = trend::exposures(base_reach, *reach);
    let rate =
        |count: u64, side: usize| if count == 0 { 0.0 } else { count as f64 / exposures[side] };
    let mut items = Vec::new();
    for (([before, now], seen), change) in sides.into_values().zip(observed).zip(changes) {
        let customers = now.as_ref().map_or(0, |it| it.shares.len() as u64);
        let (base_count, count) = (seen.base.crashes, seen.version.crashes);
        let item = now.or(before).map(|InRelease { bucket, .. }| BucketChange {
            id: bucket.id,
            signature: bucket.signature,
            component: bucket.component,
            change: <&str>::from(change).to_owned(),
            base_rate: rate(base_count, 0),
            rate: rate(count, 1),
            base_count,
            count,
            customers,
        });
        items.extend(item.map(|item| (change, item)));
    }
    items.sort_by_key(|(change, it)| (*change, Reverse((it.count, it.base_count))));
    let knows_customers = base_reach.customers > 0 && reach.customers > 0;
    Comparison {
        base: base.map(|it| it.0.clone()),
        version: version.clone(),
        unit: if knows_customers { "customer-day" } else { "day" }.to_owned(),
        items: items.into_iter().map(|it| it.1).collect(),
    }
}

/// The buckets that an earlier version of the product has had.
fn seen_before(selection: &Selection, release: &ReleaseView) -> HashSet<BucketId> {
    let own = Version::of_label(&release.version);
    let (all, _) = selection.buckets(None, Sort::Count, 0..usize::MAX);
    let earlier = all.into_iter().filter(|counted| {
        let mut ranges = counted.versions.iter().filter(|it| it.product == release.product);
        ranges.any(|it| Version::of_label(&it.first) < own)
    });
    earlier.map(|it| it.bucket.id).collect()
}
