//! The controls that narrow a page. Their state is the page's address.

use askama::Template;
use bucket::compare_versions;
use crash::{BucketStatus as Status, Kind};

use crate::pages::Address;
use crate::pages::text::{Quantity, Wording};
use records::tally::{Dimension, Selection};

const MOST_CHOICES: usize = 200;
const PERIODS: [(&str, &str); 5] = [
    ("1", "Last 24 hours"),
    ("7", "Last 7 days"),
    ("30", "Last 30 days"),
    ("90", "Last 90 days"),
    ("365", "Last year"),
];
/// Each field that narrows a page, and what to call it.
const FIELDS: [(&str, &str); 15] = [
    ("q", "Search"),
    ("days", "Days"),
    ("from", "From"),
    ("to", "To"),
    ("product", "Product"),
    ("version", "Version"),
    ("os", "System"),
    ("kind", "Kind"),
    ("status", "Status"),
    ("customer", "Customer"),
    ("case", "Case"),
    ("component", "Component"),
    ("bucket", "Bucket"),
    ("only", "Only"),
    ("thorough", "Every message"),
];

#[derive(Template)]
#[template(path = "parts/filters.html")]
pub struct Filters {
    here: Address,
    menus: Vec<Menu>,
    customers: Vec<String>,
    /// The fields that have no control here, and that sending the form must keep.
    kept: Vec<(String, String)>,
    chips: Chips,
}

struct Menu {
    name: &'static str,
    label: &'static str,
    /// The choice that does not narrow.
    any: &'static str,
    /// Values, and how they read.
    choices: Vec<(String, String)>,
}

impl Filters {
    pub fn new(selection: &Selection, here: &Address) -> Self {
        let mut versions = selection.choices(Dimension::Version);
        versions.truncate(5 * MOST_CHOICES);
        versions.sort_by(|a, b| compare_versions(b, a));
        let menu = |name, label, any, mut values: Vec<&str>, read: fn(&str) -> String| {
            values.truncate(MOST_CHOICES);
            let chosen = Some(here.get(name)).filter(|it| !it.is_empty() && !values.contains(it));
            let choices = values.into_iter().chain(chosen).map(|it| (it.to_owned(), read(it)));
            Menu { name, label, any, choices: choices.collect() }
        };
        let (products, systems) =
            (selection.choices(Dimension::Product), selection.choices(Dimension::Os));
        let menus = vec![
            menu("days", "Time", "All time", PERIODS.map(|it| it.0).into(), period),
            menu("product", "Product", "All products", products, |it| it.cut_to(40)),
            menu("version", "Version", "All versions", versions, |it| it.cut_to(40)),
            menu("os", "System", "All systems", systems, str::as_system),
            menu("kind", "Kind", "All kinds", Kind::ALL.map(Kind::as_str).into(), |it| {
                it.replace(',', ", ").capitalized()
            }),
            menu(
                "status",
                "Status",
                "Any status",
                Status::ALL.map(Status::as_str).into(),
                str::capitalized,
            ),
        ];
        let has_control = |name: &str| name == "customer" || menus.iter().any(|it| it.name == name);
        let mut kept = here.without("cursor").fields().to_vec();
        kept.retain(|(name, _)| !has_control(name));
        let mut chips = Chips::new(selection, here);
        chips.chips.retain(|chip| !has_control(chip.name));
        let customers = selection.choices(Dimension::Customer).into_iter().take(MOST_CHOICES);
        let customers = customers.map(Into::into).collect();
        Self { here: here.clone(), menus, customers, kept, chips }
    }
}

fn period(days: &str) -> String {
    let named = PERIODS.iter().find(|period| period.0 == days);
    named.map_or_else(|| format!("Last {days} days"), |period| period.1.to_owned())
}

/// The filters in force, each with a way to remove it, and what the period hides.
#[derive(Template)]
#[template(path = "parts/chips.html")]
pub struct Chips {
    here: Address,
    chips: Vec<Chip>,
    is_narrowed: bool,
    outside_period: usize,
}

struct Chip {
    name: &'static str,
    label: &'static str,
}

impl Chips {
    pub fn new(selection: &Selection, here: &Address) -> Self {
        let set = FIELDS.into_iter().filter(|(name, _)| !here.get(name).is_empty());
        let chips: Vec<_> = set.map(|(name, label)| Chip { name, label }).collect();
        let (is_narrowed, outside_period) = (!chips.is_empty(), selection.outside_period);
        Self { here: here.clone(), chips, is_narrowed, outside_period }
    }
}
