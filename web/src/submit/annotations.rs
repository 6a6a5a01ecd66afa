//! A report's annotations, and the fields that each client's conventions put in them.

use std::collections::BTreeMap;

use crash::Fields;
use serde_json::{Map, Value};

use super::label;

#[derive(Default)]
pub struct Annotations(BTreeMap<String, String>);

impl Annotations {
    /// Adds one text, or each member of a JSON object. Gives false if the JSON is no object.
    pub fn add(&mut self, name: &str, bytes: &[u8], is_json: bool) -> bool {
        if !is_json {
            self.0.insert(name.to_owned(), String::from_utf8_lossy(bytes).into_owned());
            return true;
        }
        let Ok(members) = serde_json::from_slice::<Map<_, _>>(bytes) else { return false };
        self.0.extend(members.into_iter().filter_map(|(name, value)| match value {
            Value::Null => None,
            Value::String(text) => Some((name, text)),
            other => Some((name, other.to_string())),
        }));
        true
    }

    /// Annotations go before the query, of which nothing else is kept: it holds the token.
    pub fn into_fields(mut self, query: &str) -> Fields {
        self.join_split_values();
        let query: BTreeMap<_, _> = url::form_urlencoded::parse(query.as_bytes()).collect();
        let first = |names: &[&str], parameter: &str| {
            let annotated = |name: &&str| self.0.get(*name).map(String::as_str);
            let texts = names.iter().filter_map(annotated);
            let texts = texts.chain(query.get(parameter).map(|it| &**it));
            texts.chain(annotated(&parameter)).map(label).find(|text| !text.is_empty())
        };
        Fields {
            // Electron's `prod` and `ver` describe Electron itself.
            product: first(&["_productName", "ProductName", "prod"], "product"),
            version: first(&["_version", "Version", "ver"], "version"),
            customer: first(&["customer"], "customer"),
            case: first(&[], "case"),
            install_id: first(&["guid"], "guid"),
            annotations: self.0,
            ..Fields::default()
        }
    }

    /// Electron sends a long value as `key__1`, `key__2` and so on.
    fn join_split_values(&mut self) {
        let split = self.0.keys().filter_map(|key| key.strip_suffix("__1"));
        let split: Vec<_> =
            split.filter(|key| !self.0.contains_key(*key)).map(String::from).collect();
        for key in split {
            let value =
                (1..).map_while(|index| self.0.remove(&format!("{key}__{index}"))).collect();
            self.0.insert(key, value);
        }
    }
}
