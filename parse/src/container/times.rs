//! When an entry of an archive was last written.

use std::io::Read;

use jiff::{Timestamp, civil::DateTime, tz::Offset};
use zip::{ExtraField, read::ZipFile};

/// Archivers write 0 where they keep no times.
pub fn of_tar(header: &tar::Header) -> Option<Timestamp> {
    let seconds = header.mtime().ok().filter(|seconds| *seconds != 0)?;
    Timestamp::from_second(seconds.try_into().ok()?).ok()
}

/// A zip's own field has no zone, and is taken as UTC. Its first day stands for no time.
pub fn of_zip(entry: &ZipFile<impl Read>) -> Option<Timestamp> {
    let exact = entry.extra_data_fields().find_map(|field| match field {
        ExtraField::ExtendedTimestamp(times) => times.mod_time(),
        _ => None,
    });
    if let Some(seconds) = exact {
        return Timestamp::from_second(seconds.into()).ok();
    }
    let at = entry.last_modified().filter(|at| *at != zip::DateTime::default())?;
    let [month, day, hour, minute, second] =
        [at.month(), at.day(), at.hour(), at.minute(), at.second()].map(u8::cast_signed);
    let local = DateTime::new(at.year().cast_signed(), month, day, hour, minute, second, 0);
    Offset::UTC.to_timestamp(local.ok()?).ok()
}
