//! Unpacking, from archives built here.

use std::io::{Cursor, Write};

use base64::Engine;

use super::*;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn tar(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Each member as `name=content`, with `!` after a damaged one.
fn listing(bytes: &[u8], limits: &Limits) -> Result<Vec<String>, String> {
    let folder = tempfile::tempdir().unwrap();
    let input = folder.path().join("input");
    std::fs::write(&input, bytes).unwrap();
    let show = |member: Member| {
        let content = std::fs::read(member.path()).unwrap();
        let mark = if member.damage.is_some() { "!" } else { "" };
        format!("{}={}{mark}", member.name, String::from_utf8_lossy(&content).trim_end())
    };
    let members =
        unpack(&input, limits, folder.path()).map(|all| all.into_iter().map(show).collect());
    assert_eq!(folder.path().read_dir().unwrap().count(), 1, "only the input is left");
    members.map_err(|error| error.to_string())
}

fn list(bytes: &[u8]) -> Vec<String> {
    listing(bytes, &Limits::default()).unwrap()
}

#[test]
fn reads_concatenated_streams_of_every_codec() {
    let mut lz4 = lz4_flex::frame::FrameEncoder::new(Vec::new());
    lz4.write_all(b"ab").unwrap();
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    bzip2.write_all(b"ab").unwrap();
    let (zstd, xz) = (zstd::encode_all(&b"ab"[..], 1), liblzma::encode_all(&b"ab"[..], 1));
    for packed in
        [gzip(b"ab"), zstd.unwrap(), xz.unwrap(), bzip2.finish().unwrap(), lz4.finish().unwrap()]
    {
        assert!(is_container(&packed));
        assert_eq!(list(&packed.repeat(2)), ["=abab"]);
    }
}

#[test]
fn names_members_by_their_path_through_nested_archives() {
    let inner = zip(&[("../../a.log", b"a"), ("b.gz", &gzip(b"b"))]);
    let bundle = gzip(&tar(&[("logs/inner.zip", &inner), ("c", b"c")]));
    assert_eq!(list(&bundle), ["logs/inner.zip/../../a.log=a", "logs/inner.zip/b.gz=b", "c=c"]);
    assert_eq!(list(b"plain"), ["=plain"]);
}

#[test]
fn keeps_zeros_at_the_end() {
    assert_eq!(list(&gzip(&[0; 200_000]))[0].len(), 200_001);
}

#[test]
fn saves_what_it_can_of_a_cut_archive() {
    let files: [(&str, &[u8]); 2] = [("a", b"first"), ("b", b"second")];
    assert_eq!(list(&tar(&files)[..1539])[..2], ["a=first", "b=sec!"]);
    let whole = zip(&files);
    assert_eq!(list(&whole[..whole.len() - 30]), ["a=first", "b=second", "=!"]);
    assert!(
        listing(&gzip(b"text")[..11], &Limits::default())
            .unwrap_err()
            .contains("gzip data is damaged")
    );
}

#[test]
fn names_what_it_cannot_open() {
    let mut locked = zip(&[("a", b"a")]);
    let directory = locked.windows(4).position(|magic| magic == b"PK\x01\x02").unwrap();
    locked[directory + 8] |= 1;
    assert!(listing(&locked, &Limits::default()).unwrap_err().contains("password-protected"));
    let seven = b"7z\xbc\xaf\x27\x1c";
    assert!(listing(seven, &Limits::default()).unwrap_err().contains("7z"));
    assert_eq!(list(&tar(&[("x.7z", seven), ("a", b"a")])), ["x.7z=!", "a=a"]);
}

#[test]
fn a_bundle_may_reach_a_limit_and_is_refused_just_past_it() {
    let bundle = gzip(&tar(&[("a", &gzip(&[b'a'; 1000])), ("b", b"b")]));
    let exact = Limits { depth: 3, members: 2, expanded_bytes: 1001, ..Limits::default() };
    assert!(listing(&bundle, &exact).is_ok());
    for (limits, name) in [
        (Limits { depth: 2, ..exact }, "`depth`"),
        (Limits { members: 1, ..exact }, "`members`"),
        (Limits { expanded_bytes: 1000, ..exact }, "`expanded_bytes`"),
    ] {
        assert!(listing(&bundle, &limits).unwrap_err().contains(name), "{name}");
    }
}

#[test]
fn a_small_upload_may_fill_only_so_much_disk_and_zeros_take_none() {
    let limits = Limits { expansion: 1, ..Limits::default() };
    let packed = |byte, size| zstd::encode_all(vec![byte; size].as_slice(), 1).unwrap();
    assert!(listing(&packed(b'-', 4 << 20), &limits).is_ok());
    assert!(listing(&packed(b'-', (4 << 20) + 1), &limits).unwrap_err().contains("`expansion`"));
    assert!(listing(&packed(0, 5 << 20), &limits).is_ok());
}

#[test]
fn opens_a_mail_and_its_attachments() {
    let base64 = |bytes: &[u8]| base64::engine::general_purpose::STANDARD.encode(bytes);
    let mail = format!(
        "From: a@example.com\nContent-Type: multipart/mixed; boundary=b\n\n\
         --b\nContent-Transfer-Encoding: quoted-printable\n\nx =3D=\n 1\n\
         --b\nContent-Type: application/gzip; name=a.gz\nContent-Transfer-Encoding: base64\n\n{}\n--b--\n",
        base64(&gzip(b"a"))
    );
    assert_eq!(list(mail.as_bytes()), ["=x = 1", "a.gz=a"]);
    let (text, body) = ("some text".repeat(9), base64("some text".repeat(9).as_bytes()));
    assert_eq!(
        list(format!("{}\r\n{}\r\n", &body[..76], &body[76..]).as_bytes()),
        [format!("={text}")]
    );
}
