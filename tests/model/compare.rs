//! Asking the server everything that the model has an answer to.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;

use serde_json::Value;

use super::driver::Driver;
use super::files::{BUGS, CASES, CUSTOMERS, DUMPS, File, LOGS, Sending, Trace, labels};
use super::state::{Crash, Model, Records, crashes_in};
use crate::harness::Server;

/// Stands for the component of a provisional bucket, of which each dump has its own.
const UNNAMED: &str = "no symbols";

struct Comparison<'a> {
    server: &'a Server,
    records: &'a Records,
    ids: &'a BTreeMap<Sending, String>,
    differences: Vec<String>,
}

pub fn assert_agreement(driver: &Driver, model: &Model) {
    let differences = driver.with(|server, install| {
        let (ids, records) = (&driver.ids.lock().unwrap(), &model.live);
        let mut comparison = Comparison { server, records, ids, differences: Vec::new() };
        server.settled();
        comparison.uploads();
        comparison.counts();
        comparison.search();
        let check = install.command("check").output().unwrap();
        if !check.status.success() {
            let printed = [check.stdout, check.stderr].concat();
            comparison.differences.push(format!("check: {}", String::from_utf8_lossy(&printed)));
        }
        comparison.differences
    });
    assert!(differences.is_empty(), "the server differs:\n{}", differences.join("\n"));
}

impl Comparison<'_> {
    fn expect<T: PartialEq + Debug>(&mut self, what: &str, server: T, model: T) {
        if server != model {
            self.differences
                .push(format!("{what}: the server has {server:?}, the model {model:?}"));
        }
    }

    fn get(&self, path: &str) -> Value {
        self.server.get(&format!("/api/v1/{path}"))
    }

    fn items(&self, list: &str) -> Vec<Value> {
        self.get(list)["items"].as_array().unwrap().clone()
    }

    fn uploads(&mut self) {
        for (sending, id) in self.ids {
            let path = format!("/api/v1/uploads/{id}");
            let is_stored = self.records.uploads.contains(sending);
            let view = self.server.download(&path).map(|body| {
                let upload: Value = serde_json::from_slice(&body).unwrap();
                (upload["state"].clone(), upload["crashes"].as_array().unwrap().len())
            });
            let crashes = crashes_in(sending).len();
            let state = Value::from(if crashes == 0 { "failed" } else { "done" });
            let expected = is_stored.then_some((state, crashes)).ok_or(404);
            self.expect(&format!("the state and crashes of {sending:?}"), view, expected);

            let attached = sending.attachment.map(|file| ("attachments/0", file));
            for (part, file) in attached.into_iter().chain([("original", sending.file)]) {
                let bytes = self.server.download(&format!("{path}/{part}"));
                let is_whole = bytes.map(|bytes| bytes == file.bytes());
                let expected = is_stored.then_some(true).ok_or(404);
                self.expect(&format!("the {part} of {sending:?}"), is_whole, expected);
            }
        }
    }

    fn counts(&mut self) {
        let Records { uploads, .. } = self.records;
        let (all, status) = (self.records.crashes(|_| true), self.get("status"));
        let failed = uploads.iter().filter(|it| crashes_in(it).is_empty()).count();
        let totals = [uploads.len(), all.len(), self.buckets_of(&all).len(), failed];
        for (name, total) in ["uploads", "crashes", "buckets", "failed"].into_iter().zip(totals) {
            self.expect(&format!("the status, {name}"), number(&status[name]), total);
        }

        for customer in CUSTOMERS.map(Some).into_iter().chain([None]) {
            for case in CASES.map(Some).into_iter().chain([None]) {
                let passes = |it: &Sending| {
                    (customer.is_none() || customer == it.customer)
                        && (case.is_none() || case == it.case)
                };
                let (crashes, filter) = (self.records.crashes(passes), labels(customer, case));
                let list = format!("crashes?{filter}");
                self.expect(&list, number(&self.get(&list)["total"]), crashes.len());
                let (list, sent) =
                    (format!("uploads?{filter}"), self.records.present().filter(passes));
                self.expect(&list, number(&self.get(&list)["total"]), sent.count());
                let list = format!("buckets?{filter}");
                self.expect(&list, self.listed(&list), self.buckets_of(&crashes));
            }
        }

        let is_gone = |name: &&str| self.records.present().all(|it| it.customer != Some(name));
        let shown = [self.get("crashes"), self.get("breakdown")].map(|it| it.to_string()).concat();
        let named = CUSTOMERS.into_iter().filter(is_gone).filter(|name| shown.contains(name));
        self.expect("customers that are named and have no upload", named.collect(), Vec::new());
    }

    /// A message or a frame finds its bucket, for as long as a crash there has it.
    fn search(&mut self) {
        let records = self.records;
        let all = records.crashes(|_| true);
        for trace in (0..LOGS).flat_map(Trace::all_in) {
            let exists = all.iter().any(|it| matches!(it, Crash::Logged(it, _) if *it == trace));
            for manner in ["", "&thorough=true"] {
                self.finds(&format!("{}{manner}", trace.message()), exists.then_some(trace.bug()));
            }
        }
        for bug in BUGS {
            if all.iter().any(|it| matches!(it, Crash::Logged(trace, _) if trace.bug() == bug)) {
                self.finds(&format!("{bug}Dispatcher.deliver"), Some(bug));
            }
        }
    }

    fn finds(&mut self, query: &str, bug: Option<&'static str>) {
        let list = format!("buckets?q={query}");
        let found = self.listed(&list).into_iter().map(|(component, _)| component).collect();
        self.expect(&list, found, Vec::from_iter(bug.map(|bug| self.component_of(bug))));
    }

    /// The component and count of each bucket in a list.
    fn listed(&self, list: &str) -> Vec<(String, usize)> {
        let entry = |bucket: &Value| {
            let component = bucket["component"].as_str().filter(|_| bucket["provisional"] == false);
            (component.unwrap_or(UNNAMED).to_owned(), number(&bucket["count"]))
        };
        let mut entries = Vec::from_iter(self.items(list).iter().map(entry));
        entries.sort();
        entries
    }

    /// The model's answer to [`Self::listed`].
    fn buckets_of(&self, crashes: &BTreeSet<Crash>) -> Vec<(String, usize)> {
        let mut counts = BTreeMap::new();
        for crash in crashes {
            let bucket = match *crash {
                Crash::Logged(trace, _) => (self.component_of(trace.bug()), 0),
                Crash::Dump(dump) if self.is_named(dump) => (DUMPS[dump].component.to_owned(), 0),
                Crash::Dump(dump) => (UNNAMED.to_owned(), dump),
            };
            *counts.entry(bucket).or_default() += 1;
        }
        counts.into_iter().map(|((component, _), count)| (component, count)).collect()
    }

    fn component_of(&self, bug: &'static str) -> String {
        format!("com.example.{}", self.records.holder(bug))
    }

    /// Takes the server's word for a dump that may have been cold when its symbols came.
    fn is_named(&self, dump: usize) -> bool {
        let Records { uploads, symbols, cooled, .. } = self.records;
        let is_provisional = || {
            let sending = uploads.iter().find(|it| it.file == File::Dump(dump))?;
            let id = &self.get(&format!("uploads/{}", self.ids[sending]))["crashes"][0];
            let crash = self.items("crashes").into_iter().find(|it| it["id"] == *id)?;
            self.get(&format!("buckets/{}", crash["bucket_id"].as_str()?))["provisional"].as_bool()
        };
        symbols.contains(&DUMPS[dump].build)
            && !(cooled.contains(&dump) && is_provisional() == Some(true))
    }
}

fn number(value: &Value) -> usize {
    value.as_u64().unwrap() as usize
}
