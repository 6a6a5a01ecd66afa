//! What the crashed program said about itself: annotations, its product and version, a message.

use crash::Crash;
use minidump::{
    Minidump, MinidumpAnnotation, MinidumpAssertion, MinidumpCrashpadInfo, MinidumpMacCrashInfo,
};

/// Electron's `prod` and `ver` describe Electron, so the application's own keys come first.
const PRODUCT_KEYS: [&str; 3] = ["_productName", "ProductName", "prod"];
const VERSION_KEYS: [&str; 3] = ["_version", "Version", "ver"];
const MESSAGE_KEYS: [&str; 4] = ["exceptionReason", "LOG_FATAL", "abort_message", "MozCrashReason"];

pub fn read(dump: &Minidump<&[u8]>, crash: &mut Crash) {
    if let Ok(info) = dump.get_stream::<MinidumpCrashpadInfo>() {
        crash.annotations = info.simple_annotations;
        let mut lines = Vec::new();
        for module in info.module_list {
            let objects = module.annotation_objects.into_iter().filter_map(|pair| match pair {
                (key, MinidumpAnnotation::String(value)) => Some((key, value)),
                _ => None,
            });
            for (key, value) in module.simple_annotations.into_iter().chain(objects) {
                crash.annotations.entry(key).or_insert(value);
            }
            lines.extend(module.list_annotations);
        }
        if !lines.is_empty() {
            crash.annotations.insert("list_annotations".to_owned(), lines.join("\n"));
        }
    }
    let first = |keys: &[&str]| {
        keys.iter().find_map(|key| crash.annotations.get(*key).filter(|v| !v.is_empty())).cloned()
    };
    crash.product = first(&PRODUCT_KEYS);
    crash.version = first(&VERSION_KEYS);
    crash.message = first(&MESSAGE_KEYS).or_else(|| mac_message(dump)).or_else(|| {
        dump.get_stream::<MinidumpAssertion>().ok()?.expression().filter(|text| !text.is_empty())
    });
}

fn mac_message(dump: &Minidump<&[u8]>) -> Option<String> {
    let info = dump.get_stream::<MinidumpMacCrashInfo>().ok()?;
    info.raw.iter().find_map(|record| record.message().map(str::to_owned))
}
