//! Makes crashes of the reports in one file.

use std::cmp::Reverse;

use crash::identity::{Account, Evidence, group};
use crash::{Crash, Fields, Report};

/// Each crash is its best report, and stands where its first report stood.
pub fn join(reports: Vec<(Crash, Evidence)>, fields: &Fields) -> Vec<Crash> {
    let accounts = reports.iter().map(|(crash, evidence)| {
        vec![Account {
            reading: &crash.id,
            upload: "",
            name: &fields.name,
            customer: fields.customer.as_deref(),
            install_id: fields.install_id.as_deref(),
            evidence,
        }]
    });
    let sets = group(&accounts.collect::<Vec<_>>());
    let ranks: Vec<u8> = reports.iter().map(|(_, evidence)| evidence.rank()).collect();
    let listed = |(mut crash, _): (Crash, _)| {
        let (source, format) = (crash.source.clone(), crash.format.clone());
        crash.reports = vec![Report { upload: None, source, format }];
        Some(crash)
    };
    let mut crashes: Vec<Option<Crash>> = reports.into_iter().map(listed).collect();
    for mut set in sets {
        let first = set[0];
        set.sort_by_key(|index| Reverse(ranks[*index]));
        crashes[first] =
            set.iter().filter_map(|index| crashes[*index].take()).reduce(|mut best, mut lesser| {
                best.borrow_from(&lesser);
                best.reports.append(&mut lesser.reports);
                best
            });
    }
    crashes.into_iter().flatten().collect()
}
