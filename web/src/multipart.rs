//! Reads a multipart body, compressed or not, in constant memory.
//! The `multer` crate buffers all that is ready, which behind a decompressor has no bound.

use std::io;
use std::pin::Pin;

use anyhow::anyhow;
use async_compression::tokio::bufread::{GzipDecoder, ZlibDecoder};
use axum::body::{Body, HttpBody};
use axum::http::{HeaderMap, StatusCode, header};
use bytes::{Buf, Bytes, BytesMut};
use bytesize::ByteSize;
use futures_util::TryStreamExt;
use ingest::TooLarge;
use memchr::memmem::{self, Finder};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio_util::io::StreamReader;

use crate::error::{ApiError, ApiResult};
use crate::server::Stalled;

const READ_BYTES: usize = 32 << 10;
const HEADER_BYTES: usize = 16 << 10;

pub struct Multipart {
    input: Pin<Box<dyn AsyncRead + Send>>,
    buffer: BytesMut,
    delimiter: Finder<'static>,
    expanded: u64,
    limit: ByteSize,
}

/// A part's headers.
#[derive(Debug, Default, PartialEq)]
pub struct Part {
    pub name: String,
    /// As the client wrote it, so never to be used as a path.
    pub file_name: Option<String>,
    pub is_json: bool,
}

impl Multipart {
    /// `limit` holds for the body once it is decompressed.
    pub fn new(headers: &HeaderMap, body: Body, limit: ByteSize) -> ApiResult<Self> {
        let text = |name| headers.get(name).and_then(|it| it.to_str().ok()).unwrap_or_default();
        let boundary = parameter(text(header::CONTENT_TYPE), "boundary");
        let boundary = boundary.filter(|it| !it.is_empty()).ok_or_else(|| {
            ApiError::bad_request("the Content-Type must be multipart/form-data, with a boundary")
        })?;
        if body.size_hint().lower() > limit.as_u64() {
            return Err(too_large(limit));
        }
        // Compressed bytes that expand to nothing must end too.
        let sent = StreamReader::new(body.into_data_stream().map_err(io::Error::other))
            .take(limit.as_u64().saturating_mul(2));
        let input: Pin<Box<dyn AsyncRead + Send>> =
            match text(header::CONTENT_ENCODING).to_ascii_lowercase().as_str() {
                "" | "identity" => Box::pin(sent),
                "gzip" | "x-gzip" => {
                    let mut decoder = GzipDecoder::new(sent);
                    decoder.multiple_members(true);
                    Box::pin(decoder)
                }
                "deflate" => Box::pin(ZlibDecoder::new(sent)),
                other => {
                    let message = format!("the Content-Encoding `{other}` is unknown; use gzip");
                    return Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
                }
            };
        let delimiter = Finder::new(format!("\r\n--{boundary}").as_bytes()).into_owned();
        // The first delimiter has no line end before it.
        Ok(Self { input, buffer: "\r\n".into(), delimiter, expanded: 0, limit })
    }

    /// Skips what is left of the current part. After `None` the body has been read to its end.
    pub async fn next_part(&mut self) -> ApiResult<Option<Part>> {
        while self.chunk().await?.is_some() {}
        self.buffer.advance(self.delimiter.needle().len());
        loop {
            if self.buffer.starts_with(b"--") {
                // A compressed body's checksum comes last.
                while self.read().await? {
                    self.buffer.clear();
                }
                return Ok(None);
            }
            match memmem::find(&self.buffer, b"\r\n\r\n") {
                Some(end) if end <= HEADER_BYTES => {
                    let headers = self.buffer.split_to(end + 4);
                    return Ok(Some(Part::from_headers(&String::from_utf8_lossy(&headers))));
                }
                _ if self.buffer.len() > HEADER_BYTES => {
                    return Err(ApiError::bad_request("a part's headers are longer than 16 KiB"));
                }
                _ => self.read_expected().await?,
            }
        }
    }

    /// The next bytes of the current part.
    pub async fn chunk(&mut self) -> ApiResult<Option<Bytes>> {
        loop {
            let length = match self.delimiter.find(&self.buffer) {
                Some(0) => return Ok(None),
                Some(start) => start,
                None => self.buffer.len().saturating_sub(self.delimiter.needle().len()),
            };
            if length > 0 {
                return Ok(Some(self.buffer.split_to(length).freeze()));
            }
            self.read_expected().await?;
        }
    }

    async fn read_expected(&mut self) -> ApiResult<()> {
        match self.read().await? {
            true => Ok(()),
            false => Err(ApiError::bad_request("the body ends before its closing boundary")),
        }
    }

    /// Gives false at the end of the body.
    async fn read(&mut self) -> ApiResult<bool> {
        // A decompressor can be ready for a long time on end.
        tokio::task::consume_budget().await;
        self.buffer.reserve(READ_BYTES);
        let count = self.input.read_buf(&mut self.buffer).await.map_err(unreadable)?;
        self.expanded += count as u64;
        if self.expanded > self.limit.as_u64() {
            return Err(too_large(self.limit));
        }
        Ok(count > 0)
    }
}

fn too_large(limit: ByteSize) -> ApiError {
    anyhow!(TooLarge { what: "the body, once decompressed,".to_owned(), limit }).into()
}

fn unreadable(error: io::Error) -> ApiError {
    let error = anyhow!(error);
    match error.chain().any(|cause| cause.is::<Stalled>()) {
        true => error.into(),
        false => ApiError::bad_request(format!("the body is damaged or cut short: {error}")),
    }
}

impl Part {
    fn from_headers(headers: &str) -> Self {
        let mut part = Self::default();
        for (header, value) in headers.lines().filter_map(|line| line.split_once(':')) {
            if header.eq_ignore_ascii_case("content-disposition") {
                part.name = parameter(value, "name").unwrap_or_default().to_owned();
                part.file_name = parameter(value, "filename").map(Into::into);
            } else if header.eq_ignore_ascii_case("content-type") {
                part.is_json = value.trim().to_ascii_lowercase().starts_with("application/json");
            }
        }
        part
    }
}

/// A parameter of `kind; a="1"; b=2`. A backslash escapes nothing: Breakpad sends Windows paths.
fn parameter<'a>(header: &'a str, wanted: &str) -> Option<&'a str> {
    let mut rest = header;
    loop {
        let (before, after) = rest.split_once('=')?;
        let value;
        (value, rest) = match after.strip_prefix('"') {
            Some(quoted) => quoted.split_once("\";").or_else(|| quoted.rsplit_once('"'))?,
            None => after.split_once(';').unwrap_or((after, "")),
        };
        if before.rsplit(';').next()?.trim().eq_ignore_ascii_case(wanted) {
            return Some(value.trim());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn read(body: &[u8], piece: usize) -> ApiResult<Vec<(Part, Vec<u8>)>> {
        let pieces: Vec<io::Result<_>> = body.chunks(piece).map(|it| Ok(it.to_vec())).collect();
        let kind = "multipart/mixed; charset=utf-8; Boundary=\"b=1\"".parse().unwrap();
        let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, kind)]);
        let body = Body::from_stream(futures_util::stream::iter(pieces));
        let mut multipart = Multipart::new(&headers, body, ByteSize::kib(1))?;
        let mut parts = Vec::new();
        while let Some(part) = multipart.next_part().await? {
            let mut bytes = Vec::new();
            while let Some(chunk) = multipart.chunk().await? {
                bytes.extend(chunk);
            }
            parts.push((part, bytes));
        }
        Ok(parts)
    }

    const BODY: &[u8] = b"preamble\r\n--b=1\r\n\
        content-disposition: form-data; filename=\"C:\\a; name=x\\\"; name=dump\r\n\r\n\
        one\r\n--b=\r\n\r\n--b=1 \r\n\r\n\r\n--b=1--";

    #[tokio::test]
    async fn parts_are_the_same_however_the_body_is_divided() {
        let dump = || Part {
            name: "dump".into(),
            file_name: Some("C:\\a; name=x\\".into()),
            is_json: false,
        };
        for piece in 1..BODY.len() {
            let expected = [(dump(), b"one\r\n--b=\r\n".to_vec()), (Part::default(), Vec::new())];
            assert_eq!(read(BODY, piece).await.unwrap(), expected);
        }
    }

    #[tokio::test]
    async fn a_body_cut_anywhere_is_refused() {
        for end in 0..BODY.len() {
            assert_eq!(read(&BODY[..end], 7).await.unwrap_err().status, StatusCode::BAD_REQUEST);
        }
    }
}
