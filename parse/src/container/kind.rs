//! Tells containers apart by their first bytes, and opens the compressed ones.

use std::io::{self, BufRead, BufReader, Read};

use liblzma::{bufread::XzDecoder, stream};

/// Enough to reach the header that names a mail's encoding.
pub const HEAD_BYTES: usize = 16 << 10;

/// The most that an xz or zstd header may make a decoder allocate, as a power of two.
const WINDOW_LOG: u32 = 28;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Compressed(Codec),
    Zip,
    Tar,
    Mail,
    Unsupported(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Codec {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    Lz4,
    Base64,
}

impl Kind {
    pub fn of(head: &[u8]) -> Option<Self> {
        Some(match head {
            [0x1f, 0x8b, 8, ..] => Self::Compressed(Codec::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Self::Compressed(Codec::Zstd)
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Self::Compressed(Codec::Xz),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, ..] => Self::Compressed(Codec::Bzip2),
            [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => {
                Self::Compressed(Codec::Lz4)
            }
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            [b'P', b'K', 7, 8, ..] => Self::Unsupported("a zip archive split into several files"),
            [b'7', b'z', 0xbc, 0xaf, 0x27, 0x1c, ..] => Self::Unsupported("a 7z archive"),
            [b'R', b'a', b'r', b'!', 0x1a, 7, ..] => Self::Unsupported("a RAR archive"),
            [b'M', b'S', b'C', b'F', 0, 0, 0, 0, ..] => {
                Self::Unsupported("a cabinet (.cab) archive")
            }
            [b'L', b'Z', b'I', b'P', 1, ..] => Self::Unsupported("lzip compression"),
            [0x1f, 0x9d, ..] => Self::Unsupported("Unix compress (.Z)"),
            _ if is_tar(head) => Self::Tar,
            _ if super::mail::is_mail(head) => Self::Mail,
            _ if super::mail::is_base64(head) => Self::Compressed(Codec::Base64),
            _ => return None,
        })
    }
}

/// The oldest tar format has no magic, but every one has a checksum.
fn is_tar(head: &[u8]) -> bool {
    let Some(block) = head.get(..512) else { return false };
    let mut header = tar::Header::new_old();
    header.as_mut_bytes().copy_from_slice(block);
    let stated = header.cksum().ok();
    header.set_cksum();
    stated.is_some() && stated == header.cksum().ok()
}

impl Codec {
    /// Each decoder reads on through streams that were concatenated.
    pub fn decoder<'a>(self, input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
        let input = BufReader::with_capacity(64 << 10, input);
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?;
                decoder.window_log_max(WINDOW_LOG)?;
                Box::new(decoder)
            }
            Self::Xz => {
                let stream =
                    stream::Stream::new_stream_decoder(1 << WINDOW_LOG, stream::CONCATENATED)?;
                Box::new(XzDecoder::new_stream(input, stream))
            }
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
            Self::Lz4 => Box::new(Lz4Frames(lz4_flex::frame::FrameDecoder::new(input))),
            Self::Base64 => Box::new(super::mail::base64_decoder(input)),
        })
    }
}

/// lz4_flex reports the end of each frame as the end of the input.
struct Lz4Frames<R: BufRead>(lz4_flex::frame::FrameDecoder<R>);

impl<R: BufRead> Read for Lz4Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.0.read(buffer)?;
            if count > 0 || buffer.is_empty() || self.0.get_mut().fill_buf()?.is_empty() {
                return Ok(count);
            }
        }
    }
}
