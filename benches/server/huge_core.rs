//! A real core, grown to 4 GiB.

use std::fs::{self, File};
use std::path::Path;

const BYTES: u64 = 4 << 30;
const CORE: &[u8] = include_bytes!("../../fixtures/crashes/linux-4.2.0-assert.core.zst");

/// Points the core's last segment at a hole after the end of the file.
pub fn write(path: &Path) -> std::io::Result<()> {
    let mut core = zstd::decode_all(CORE)?;
    let (length, count) = (core.len() as u64, u16::from_le_bytes([core[56], core[57]]));
    let fields = [length, 1 << 44, 0, BYTES, BYTES].map(u64::to_le_bytes);
    core[64 + 56 * (usize::from(count) - 1) + 8..][..40].copy_from_slice(fields.as_flattened());
    fs::write(path, core)?;
    File::options().write(true).open(path)?.set_len(length + BYTES)
}
