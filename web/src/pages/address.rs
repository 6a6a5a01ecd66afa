//! Links that keep the filters of the page they are on.

use std::fmt::{self, Display};

use axum::http::Uri;
use url::form_urlencoded;

#[derive(Clone)]
pub struct Address {
    path: String,
    query: Vec<(String, String)>,
}

impl Address {
    /// Leaves out empty fields, and any token.
    pub fn of(uri: &Uri) -> Self {
        let pairs = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).into_owned();
        let query =
            pairs.filter(|(name, value)| !value.is_empty() && name != "token" && name != "key");
        Self { path: uri.path().to_owned(), query: query.collect() }
    }

    pub fn new(path: &str) -> Self {
        Self { path: path.to_owned(), query: Vec::new() }
    }

    /// Names can hold anything, so they go in the query.
    pub fn of_customer(name: &str) -> Self {
        Self::new("/customer").with("customer", name)
    }

    pub fn of_case(customer: Option<&str>, number: &str) -> Self {
        let page = Self::new("/case");
        customer.iter().fold(page, |page, name| page.with("customer", name)).with("case", number)
    }

    /// Without a version, that of the product.
    pub fn of_release(product: Option<&str>, version: Option<&str>) -> Self {
        let page = Self::new(if version.is_some() { "/releases/compare" } else { "/releases" });
        let fields = [("product", product), ("version", version)];
        fields
            .iter()
            .fold(page, |page, (name, it)| it.map_or(page.clone(), |it| page.with(name, it)))
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    /// Empty if the field is absent.
    pub fn get(&self, name: &str) -> &str {
        self.query.iter().find(|pair| pair.0 == name).map_or("", |pair| &pair.1)
    }

    pub fn fields(&self) -> &[(String, String)] {
        &self.query
    }

    /// The same query on another path, from the first page of results.
    pub fn at(&self, path: &str) -> Self {
        Self { path: path.to_owned(), ..self.without("cursor") }
    }

    /// Any change starts again at the first page of results.
    pub fn without(&self, name: &str) -> Self {
        let query = self.query.iter().filter(|pair| pair.0 != name && pair.0 != "cursor");
        Self { path: self.path.clone(), query: query.cloned().collect() }
    }

    pub fn with(&self, name: &str, value: impl Display) -> Self {
        let mut address = self.without(name);
        address.query.push((name.to_owned(), value.to_string()));
        address
    }

    pub fn for_all_time(&self) -> Self {
        self.without("days").without("from").without("to")
    }
}

impl Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let query =
            form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.query).finish();
        write!(f, "{}{}{query}", self.path, if query.is_empty() { "" } else { "?" })
    }
}
