//! E-mail as a container: its body and attachments, with their transfer encoding undone.

use std::io::{self, Read};

use base64::{engine::general_purpose::STANDARD, read::DecoderReader};
use mailparse::{MailParseError, ParsedMail};

/// A message is parsed in memory. Mail servers refuse far smaller ones.
pub const MAX_BYTES: u64 = 128 << 20;

/// Whether `head` opens with mail headers that announce parts or an encoded body.
pub fn is_mail(head: &[u8]) -> bool {
    let mut is_encoded = false;
    for (index, line) in head.split(|&byte| byte == b'\n').enumerate() {
        if line.trim_ascii().is_empty() {
            break;
        }
        let name = line.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || byte == b'-');
        let is_header = line.first().is_some_and(u8::is_ascii_alphabetic)
            && line.get(name.count()) == Some(&b':');
        let is_folded = index > 0 && line.first().is_some_and(u8::is_ascii_whitespace);
        if !(is_header || is_folded || line.starts_with(b"From ")) {
            return false;
        }
        let line = String::from_utf8_lossy(line).to_ascii_lowercase();
        is_encoded |= match line.split_once(':').map(|(name, value)| (name, value.trim())) {
            Some(("content-type", value)) => value.starts_with("multipart/"),
            Some(("content-transfer-encoding", value)) => {
                matches!(value, "base64" | "quoted-printable")
            }
            _ => false,
        };
    }
    is_encoded
}

/// Whether `head` is lines of base64, as a mail's body is when it is saved without its headers.
pub fn is_base64(head: &[u8]) -> bool {
    let mut lines = head.trim_ascii().split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
    let is_base64 = |byte: &u8| byte.is_ascii_alphanumeric() || b"+/=\r\n".contains(byte);
    let is_mixed = |line: &[u8]| {
        line.iter().any(|byte| (b'G'..=b'Z').contains(byte))
            && line.iter().any(u8::is_ascii_lowercase)
    };
    lines.next().is_some_and(|first| matches!(first.len(), 64 | 72 | 76) && is_mixed(first))
        && lines.next().is_some()
        && head.iter().all(is_base64)
}

pub fn base64_decoder(input: impl Read) -> impl Read {
    DecoderReader::new(WithoutLineEnds(input), &STANDARD)
}

struct WithoutLineEnds<R>(R);

impl<R: Read> Read for WithoutLineEnds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.0.read(buffer)?;
            let kept: Vec<u8> = buffer[..count]
                .iter()
                .copied()
                .filter(|byte| !byte.is_ascii_whitespace())
                .collect();
            if count == 0 || !kept.is_empty() {
                buffer[..kept.len()].copy_from_slice(&kept);
                return Ok(kept.len());
            }
        }
    }
}

/// The name and bytes of each part. The first part without a file name is the message itself.
pub fn parts(message: &[u8]) -> Result<Vec<(String, Vec<u8>)>, MailParseError> {
    let mut parts = Vec::new();
    collect(&mailparse::parse_mail(message)?, &mut parts)?;
    Ok(parts)
}

fn collect(mail: &ParsedMail, parts: &mut Vec<(String, Vec<u8>)>) -> Result<(), MailParseError> {
    if mail.subparts.is_empty() {
        let disposition = mail.get_content_disposition();
        let name = match disposition.params.get("filename").or(mail.ctype.params.get("name")) {
            Some(name) => name.clone(),
            None if parts.is_empty() => String::new(),
            None => format!("part {}", parts.len() + 1),
        };
        parts.push((name, mail.get_body_raw()?));
    }
    // Alternatives say the same thing, and the plainest comes first.
    let wanted = if mail.ctype.mimetype == "multipart/alternative" { 1 } else { usize::MAX };
    mail.subparts.iter().take(wanted).try_for_each(|part| collect(part, parts))
}
