//! Multipart bodies: the parts are the same however the body is divided.
#![no_main]

use axum::body::Body;
use axum::http::{HeaderMap, header};
use futures_util::FutureExt;
use web::fuzzing::{Multipart, Part};

async fn read(body: &[u8], piece: usize) -> Option<Vec<(Part, Vec<u8>)>> {
    let encoding = if body.starts_with(b"\x1f\x8b") { "gzip" } else { "identity" };
    let headers = HeaderMap::from_iter([
        (header::CONTENT_TYPE, "multipart/form-data; boundary=b".parse().unwrap()),
        (header::CONTENT_ENCODING, encoding.parse().unwrap()),
    ]);
    let pieces: Vec<std::io::Result<_>> = body.chunks(piece).map(|it| Ok(it.to_vec())).collect();
    let body = Body::from_stream(futures_util::stream::iter(pieces));
    let mut multipart = Multipart::new(&headers, body, bytesize::ByteSize::kib(16)).ok()?;
    let mut parts = Vec::new();
    while let Some(part) = multipart.next_part().await.ok()? {
        let mut bytes = Vec::new();
        while let Some(chunk) = multipart.chunk().await.ok()? {
            bytes.extend(chunk);
        }
        parts.push((part, bytes));
    }
    Some(parts)
}

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let [whole, divided] = [usize::MAX, 7].map(|piece| read(body, piece).now_or_never().unwrap());
    assert_eq!(whole, divided);
});
