//! Sending one file to a server: a small one whole, a large one in parts that survive a break.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use crash::{BlobHash, Channel, Fields, UploadId};
use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde::{Deserialize, Serialize};

use crate::Client;

const PART_BYTES: u64 = 8 << 20;
/// Enough for a part at 5 kB/s, or for the server to join the parts of the largest file.
const REQUEST_LIMIT: Duration = Duration::from_secs(30 * 60);

/// How far the server has got with a file.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub enum Standing {
    Accepted { id: UploadId },
    Partial { received: u64 },
}

/// A file to send. Sending it again, from any process, continues where the last try stopped.
pub struct Outgoing<'a> {
    file: File,
    size: u64,
    hash: Option<BlobHash>,
    fields: &'a Fields,
    channel: Channel,
}

impl<'a> Outgoing<'a> {
    /// The server knows a large file's parts by its hash. Without `hash` this reads it through.
    pub fn new(
        file: File,
        hash: Option<BlobHash>,
        fields: &'a Fields,
        channel: Channel,
    ) -> Result<Self> {
        let size = file.metadata()?.len();
        let hash = match hash {
            _ if size <= PART_BYTES => None,
            None => {
                Some(blake3::Hasher::new().update_reader((&file).take(size))?.finalize().into())
            }
            known => known,
        };
        Ok(Self { file, size, hash, fields, channel })
    }

    /// Tells `progress` how many bytes the server holds.
    pub fn send(&self, client: &Client, mut progress: impl FnMut(u64)) -> Result<UploadId> {
        let Some(hash) = &self.hash else {
            let request = self.described(client, "/api/v1/uploads").body(self.part(0)?);
            let Standing::Accepted { id } = client.send(request)? else {
                bail!("the server did not accept the file");
            };
            return Ok(id);
        };
        let path = format!("/api/v1/partial-uploads/{hash}");
        // The second round is for parts that the server lost, and the third only asks.
        for _ in 0..3 {
            let finish = self.described(client, &path).query(&[("size", self.size)]);
            let mut standing = client.send(finish)?;
            loop {
                let received = match standing {
                    Standing::Accepted { id } => return Ok(id),
                    Standing::Partial { received } => received,
                };
                progress(received);
                if received >= self.size {
                    break;
                }
                let put = client.request(Method::PUT, &path).query(&[("start", received)]);
                standing = client.send(put.timeout(REQUEST_LIMIT).body(self.part(received)?))?;
            }
        }
        Err(Changed.into())
    }

    fn part(&self, start: u64) -> Result<Vec<u8>> {
        let length = PART_BYTES.min(self.size - start);
        let mut part = Vec::with_capacity(length as usize);
        (&self.file).seek(SeekFrom::Start(start))?;
        (&self.file).take(length).read_to_end(&mut part)?;
        ensure!(part.len() as u64 == length, Changed);
        Ok(part)
    }

    fn described(&self, client: &Client, path: &str) -> RequestBuilder {
        let Fields { name, product, version, customer, case, install_id, modules, .. } =
            self.fields;
        let modules: Vec<_> = modules.iter().map(ToString::to_string).collect();
        let modules = modules.join(",");
        client.request(Method::POST, path).timeout(REQUEST_LIMIT).query(&[
            ("name", Some(name.as_str())),
            ("product", product.as_deref()),
            ("version", version.as_deref()),
            ("customer", customer.as_deref()),
            ("case", case.as_deref()),
            ("install_id", install_id.as_deref()),
            ("module", Some(modules.as_str()).filter(|list| !list.is_empty())),
            ("call_home", (self.channel == Channel::CallHome).then_some("true")),
        ])
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the file changed while it was being sent")]
struct Changed;
