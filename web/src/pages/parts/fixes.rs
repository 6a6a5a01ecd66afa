//! The fields in which a person says where a bug is fixed.

use askama::Template;
use crash::{Fix, is_same_product};

use crate::pages::text::Wording;

#[derive(Template)]
#[template(path = "parts/fixes.html")]
pub struct FixForm {
    products: Vec<Product>,
}

struct Product {
    /// Empty for the crashes that name none.
    name: String,
    /// With commas between.
    versions: String,
    /// The version that a fix in the next release comes after.
    next_after: Option<String>,
}

impl FixForm {
    /// `crashed` are the products that the bucket's crashes name.
    pub fn new(fixes: &[Fix], crashed: &[String]) -> Self {
        let mut names: Vec<&str> = Vec::new();
        let fixed = fixes.iter().map(|fix| fix.product.as_deref().unwrap_or_default());
        for name in crashed.iter().map(String::as_str).chain(fixed) {
            if !names.iter().any(|known| is_same_product(known, name)) {
                names.push(name);
            }
        }
        names.extend(names.is_empty().then_some(""));
        let product = |name: &str| {
            let is_own =
                |fix: &&Fix| is_same_product(fix.product.as_deref().unwrap_or_default(), name);
            let own = fixes.iter().filter(is_own);
            let versions = own.clone().filter(|fix| fix.after.is_none()).map(|fix| &*fix.version);
            Product {
                name: name.to_owned(),
                versions: Vec::from_iter(versions).join(", "),
                next_after: own.filter(|fix| fix.state.holds()).find_map(|fix| fix.after.clone()),
            }
        };
        Self { products: names.into_iter().map(product).collect() }
    }
}
