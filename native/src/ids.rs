//! The spelling of debug ids and code ids, as `crash::Module` defines it.

use symbolic_common::DebugId;

const LOWER: &[u8; 16] = b"0123456789abcdef";

/// In lower case.
pub fn hex(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len() * 2 + 1);
    for byte in bytes {
        text.extend([byte >> 4, byte & 15].map(|digit| char::from(LOWER[usize::from(digit)])));
    }
    text
}

/// In Breakpad's form.
pub fn debug_id(id: DebugId) -> String {
    match id.appendix() {
        // The same text as below, in a fraction of the time.
        0 if !id.is_pdb20() => debug_id_of_uuid(&hex(id.uuid().as_bytes())),
        _ => id.breakpad().to_string(),
    }
}

/// Tools write zeros where there is no id.
#[inline]
pub fn is_zero(id: &str) -> bool {
    id.bytes().all(|digit| digit == b'0')
}

/// As Microsoft's symbol servers spell it.
pub fn pe_code_id(time_stamp: u32, image_size: u32) -> String {
    format!("{time_stamp:08X}{image_size:x}")
}

/// Breakpad reads the first 16 bytes of an ELF build id as a little-endian GUID.
pub fn debug_id_of_build_id(build_id: &str) -> String {
    let mut digits = [b'0'; 33];
    digits[..32].iter_mut().zip(build_id.bytes()).for_each(|(digit, given)| *digit = given);
    let (pairs, _) = digits.as_chunks_mut::<2>();
    for field in [0..4, 4..6, 6..8] {
        pairs[field].reverse();
    }
    digits.make_ascii_uppercase();
    String::from_utf8_lossy(&digits).into_owned()
}

/// Stands for the build id of a Go program that has only Go's own, which is a long text.
pub fn build_id_of_go(note: &[u8]) -> Option<String> {
    let hash = (!note.is_empty()).then(|| crash::BlobHash::of(note))?;
    hash.as_str().get(..40).map(str::to_owned)
}

/// A Mach-O UUID, with an age of zero.
pub fn debug_id_of_uuid(uuid: &str) -> String {
    uuid.to_ascii_uppercase() + "0"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_build_id_is_swapped_cut_and_padded() {
        let long = debug_id_of_build_id("180a373d6afbabf0eb1f09be1bc45bd796a71085");
        assert_eq!(long, "3D370A18FB6AF0ABEB1F09BE1BC45BD70");
        let short = debug_id_of_build_id(&hex(&[0x10, 0xfa, 0xa6, 0xbb, 0xaa, 0xb8, 0x3d, 0xb3]));
        assert_eq!(short, "BBA6FA10B8AAB33D00000000000000000");
    }
}
