//! Horizontal bar charts. Widths are percentages, so that text keeps its size on any screen.

use api::releases::{BucketChange, ReleaseView};
use askama::Template;
use crash::BucketStatus as Status;
use records::buckets::Bucket;

use crate::pages::Address;
use crate::pages::text::{Quantity, Wording, percent, rate};
use records::tally::{Breakdown, Component, Counted, Dimension};

/// Narrower buckets join the rest of their component.
const NARROWEST_PERCENT: f64 = 0.8;
/// How many characters fit across a chart on a laptop.
const CHARS_ACROSS: f64 = 112.0;

#[derive(Template)]
#[template(path = "parts/bars.html")]
pub struct Bars {
    title: String,
    row_height: usize,
    bar_height: usize,
    bars: Vec<Bar>,
}

struct Bar {
    label: String,
    link: Option<String>,
    value: String,
    /// Said after the value, in a quieter voice.
    aside: String,
    segments: Vec<Segment>,
    /// Where the bar would end if it were like all crashes.
    usual: Option<f64>,
}

struct Segment {
    start: f64,
    width: f64,
    class: &'static str,
    link: Option<String>,
    title: String,
    label: String,
}

impl Bars {
    pub fn of_components(components: &[Component], here: &Address) -> Self {
        let scale = 100.0 / components.first().map_or(1, |it| it.count) as f64;
        let bars = components.iter().map(|component| {
            let link = here.with("component", &component.name).to_string();
            Bar {
                label: component.name.clone(),
                segments: divide(component, scale, &link),
                link: Some(link),
                value: component.count.grouped(),
                aside: format!("in {}", component.buckets.of("bucket")),
                usual: None,
            }
        });
        let title = "Crashes by component, each divided into its largest buckets".to_owned();
        Self { title, row_height: 56, bar_height: 24, bars: bars.collect() }
    }

    /// Each is a label, a link, its customers and its crashes. Customers of buckets do not add up,
    /// so the bars are not divided.
    pub fn of_customers(rows: Vec<(String, String, usize, i64)>) -> Self {
        let most = rows.iter().map(|it| it.2).fold(1, usize::max);
        let bars = rows.into_iter().map(|(label, link, customers, crashes)| {
            let (share, value) = (customers as f64 / most as f64, customers.of("customer"));
            Bar::plain(label.cut_to(80), link, share, value, crashes.of("crash"))
        });
        let title = "Customers affected".to_owned();
        Self { title, row_height: 46, bar_height: 14, bars: bars.collect() }
    }

    pub fn of_releases(releases: &[ReleaseView]) -> Self {
        let per_day = |it: &ReleaseView| it.crashes as f64 / it.days.max(1.0);
        let most = releases.iter().map(per_day).fold(f64::MIN_POSITIVE, f64::max);
        let bars = releases.iter().map(|it| {
            let link = Address::of_release(it.product.as_deref(), Some(&it.version)).to_string();
            let (share, value) = (per_day(it) / most, rate(per_day(it)));
            Bar::plain(it.version.cut_to(30), link, share, value, String::new())
        });
        let title = "Crashes per day, by release".to_owned();
        Self { title, row_height: 40, bar_height: 8, bars: bars.collect() }
    }

    pub fn of_changes(items: &[BucketChange], release: &Address) -> Self {
        let rates = items.iter().flat_map(|it| [it.rate, it.base_rate]);
        let most = rates.fold(f64::MIN_POSITIVE, f64::max);
        let bars = items.iter().map(|it| {
            let is_worse = matches!(it.change.as_str(), "new" | "grew");
            let label =
                format!("{}{}", if is_worse { "▲ " } else { "" }, short_name(&it.signature));
            let link = release.without("version").at(&format!("/buckets/{}", it.id)).to_string();
            let mut bar = Bar::plain(label, link, it.rate / most, rate(it.rate), it.change.clone());
            bar.segments[0].class = if is_worse { "excess" } else { "open" };
            Bar { usual: Some(100.0 * it.base_rate / most), ..bar }
        });
        let title = "Each bucket's rate in this release and in its base".to_owned();
        Self { title, row_height: 40, bar_height: 8, bars: bars.collect() }
    }

    pub fn of_buckets(buckets: &[Counted]) -> Self {
        let scale = 100.0 / buckets.first().map_or(1, |it| it.bucket.count) as f64;
        let bars = buckets.iter().map(|Counted { bucket, .. }| {
            let segment = Segment { label: String::new(), ..Segment::of(bucket, 0.0, scale) };
            Bar {
                label: bucket.signature.cut_to(80),
                link: segment.link.clone(),
                value: bucket.count.grouped(),
                aside: bucket.status.as_str().to_owned(),
                segments: vec![segment],
                usual: None,
            }
        });
        let title = "Crashes by bucket".to_owned();
        Self { title, row_height: 46, bar_height: 14, bars: bars.collect() }
    }

    pub fn of_shares(breakdown: &Breakdown, dimension: Dimension, here: &Address) -> Self {
        let bars = breakdown.values.iter().map(|it| {
            let label = match dimension {
                _ if it.value.is_empty() => "Unknown".to_owned(),
                Dimension::Os => it.value.as_system(),
                _ => it.value.cut_to(60),
            };
            let (share, usual) = (percent(it.share), percent(it.overall_share));
            let link = Some(&it.value).filter(|value| !value.is_empty());
            let link = link.map(|value| here.with(dimension.key(), value).to_string());
            let segment = Segment {
                start: 0.0,
                width: (it.share * 100.0).max(NARROWEST_PERCENT),
                class: if it.over_represented { "excess" } else { "open" },
                link: link.clone(),
                title: format!("{label}: {share} of this bucket, {usual} of its products' crashes"),
                label: String::new(),
            };
            Bar {
                label: if it.over_represented { format!("▲ {label}") } else { label },
                link,
                value: it.count.grouped(),
                aside: share,
                segments: vec![segment],
                usual: Some(it.overall_share * 100.0),
            }
        });
        let title = format!("Crashes by {}", dimension.key());
        Self { title, row_height: 40, bar_height: 8, bars: bars.collect() }
    }
}

impl Bar {
    /// One segment, whose length is a share from 0 to 1.
    fn plain(label: String, link: String, share: f64, value: String, aside: String) -> Self {
        let (title, link) = (format!("{label}: {value}"), Some(link));
        let (start, width, class) = (0.0, 100.0 * share, "open");
        let segment =
            Segment { start, width, class, link: link.clone(), title, label: String::new() };
        Self { label, link, value, aside, segments: vec![segment], usual: None }
    }
}

fn divide(component: &Component, scale: f64, link: &str) -> Vec<Segment> {
    let (mut segments, mut drawn) = (Vec::new(), 0);
    for Counted { bucket, .. } in &component.largest {
        if drawn > 0 && (bucket.count as f64) * scale < NARROWEST_PERCENT {
            break;
        }
        segments.push(Segment::of(bucket, drawn as f64 * scale, scale));
        drawn += bucket.count;
    }
    let (crashes, buckets) = (component.count - drawn, component.buckets - segments.len());
    if buckets > 0 {
        let (start, width) = (segments.iter().map(|it| it.width).sum(), crashes as f64 * scale);
        let label = fitting(&format!("{} more", buckets.grouped()), width);
        let title = format!("{} in {}", crashes.of("crash"), buckets.of("smaller bucket"));
        let link = Some(link.to_owned());
        segments.push(Segment { start, width, class: "rest", link, title, label });
    }
    segments
}

impl Segment {
    fn of(bucket: &Bucket, start: f64, scale: f64) -> Self {
        let width = (bucket.count as f64 * scale).max(NARROWEST_PERCENT / 2.0);
        let (status, crashes) = (bucket.status.as_str(), bucket.count.of("crash"));
        let sign = match bucket.status {
            Status::Open => "",
            Status::Resolved => "✓ ",
            Status::Ignored => "⊘ ",
        };
        let label = fitting(&format!("{sign}{}", short_name(&bucket.signature)), width);
        Self {
            start,
            width,
            class: status,
            link: Some(format!("/buckets/{}", bucket.id)),
            title: format!("{}\n{crashes}, {status}", bucket.signature),
            label: if label.is_empty() && width > 3.0 { sign.to_owned() } else { label },
        }
    }
}

/// As much of the text as fits, or none if that is too little to read.
fn fitting(text: &str, width: f64) -> String {
    let room = ((width / 100.0 * CHARS_ACROSS) as usize).saturating_sub(2);
    if room < text.chars().count().min(8) { String::new() } else { text.cut_to(room) }
}

/// The class and method of a signature's first frame.
fn short_name(signature: &str) -> &str {
    let is_frame = |part: &&str| !part.ends_with("Exception") && !part.ends_with("Error");
    let frame = signature.split(" | ").find(is_frame).unwrap_or(signature);
    let separator = if frame.contains("::") { "::" } else { "." };
    let qualifier = frame.rmatch_indices(separator).nth(1).filter(|_| !frame.contains("+0x"));
    qualifier.and_then(|(at, _)| frame.get(at + separator.len()..)).unwrap_or(frame)
}

#[cfg(test)]
mod tests {
    use super::short_name;

    #[test]
    fn a_segment_is_named_by_class_and_method() {
        assert_eq!(short_name("shop::Cart::add | shop::Till::scan"), "Cart::add");
        assert_eq!(short_name("java.io.IOException | com.example.Stock.take"), "Stock.take");
        assert_eq!(short_name("libfoo.so.6+0x1149"), "libfoo.so.6+0x1149");
    }
}
