//! Sending one file to a server: a small one whole, a large one in parts that survive a break.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::time::Duration;

use crash::{BlobHash, UploadId};
use reqwest::Method;
use reqwest::blocking::RequestBuilder;

use super::Client;
use crate::error::{Error, Result};
use crate::uploads::{Accepted, FinishParams, PartParams, Receipt, UploadParams};

const PART_BYTES: u64 = 8 << 20;
/// Enough for a part at 5 kB/s, or for the server to join the parts of the largest file.
const REQUEST_LIMIT: Duration = Duration::from_secs(30 * 60);

/// A file to send. Sending it again, from any process, continues where the last try stopped.
pub struct FileUpload {
    file: File,
    size: u64,
    hash: Option<BlobHash>,
    params: UploadParams,
}

impl FileUpload {
    /// The server knows a large file's parts by its hash. Without `hash` this reads it through.
    pub fn new(file: File, hash: Option<BlobHash>, params: UploadParams) -> Result<Self> {
        let size = file.metadata()?.len();
        let hash = match hash {
            _ if size <= PART_BYTES => None,
            None => {
                Some(blake3::Hasher::new().update_reader((&file).take(size))?.finalize().into())
            }
            known => known,
        };
        Ok(Self { file, size, hash, params })
    }

    /// Tells `progress` how many bytes the server holds.
    pub fn send(&self, client: &Client, mut progress: impl FnMut(u64)) -> Result<UploadId> {
        let Some(hash) = &self.hash else {
            let request = self.described(client, "uploads").body(self.part(0)?);
            return client.send(request).map(|Accepted { id, .. }| id);
        };
        let route = format!("partial-uploads/{hash}");
        // The second round is for parts that the server lost, and the third only asks.
        for _ in 0..3 {
            let finish = self.described(client, &route).query(&FinishParams { size: self.size });
            let mut receipt = client.send(finish)?;
            loop {
                let received = match receipt {
                    Receipt::Accepted { id } => return Ok(id),
                    Receipt::Partial { received } => received,
                };
                progress(received);
                if received >= self.size {
                    break;
                }
                let put =
                    client.request(Method::PUT, &route).query(&PartParams { start: received });
                receipt = client.send(put.timeout(REQUEST_LIMIT).body(self.part(received)?))?;
            }
        }
        Err(Error::FileChanged)
    }

    fn part(&self, start: u64) -> Result<Vec<u8>> {
        let length = PART_BYTES.min(self.size - start);
        let mut part = Vec::with_capacity(length as usize);
        (&self.file).seek(SeekFrom::Start(start))?;
        (&self.file).take(length).read_to_end(&mut part)?;
        if part.len() as u64 == length { Ok(part) } else { Err(Error::FileChanged) }
    }

    fn described(&self, client: &Client, route: &str) -> RequestBuilder {
        client.request(Method::POST, route).timeout(REQUEST_LIMIT).query(&self.params)
    }
}
