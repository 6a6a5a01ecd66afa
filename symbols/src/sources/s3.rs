//! A symbol store in an S3 bucket.

use std::io::Write;
use std::time::Duration;

use anyhow::Result;
use store::{S3, S3Url, describe_s3_error};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::time::timeout;

use super::SourceSettings;
use super::remotes::{Failure, Store};

pub struct S3Store {
    s3: S3,
    base: S3Url,
    timeout: Duration,
    runtime: Handle,
    _own_runtime: Option<Runtime>,
}

impl S3Store {
    /// For a program that has no runtime.
    pub fn alone(url: &str, settings: &SourceSettings) -> Result<Self> {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let entered = runtime.enter();
        let store = Self::on(&S3::default(), url, settings)?;
        drop(entered);
        Ok(Self { _own_runtime: Some(runtime), ..store })
    }

    /// Works on the current runtime.
    pub fn on(s3: &S3, url: &str, settings: &SourceSettings) -> Result<Self> {
        Ok(Self {
            s3: s3.clone(),
            base: url.parse()?,
            timeout: Duration::from_secs(settings.timeout_seconds.into()),
            runtime: Handle::current(),
            _own_runtime: None,
        })
    }

    async fn download(&self, url: S3Url, into: &mut dyn Write) -> Result<(), Failure> {
        let silent = |_| Failure::Down("it does not answer".to_owned());
        let get = self.s3.client().await.get_object().bucket(url.bucket).key(url.key);
        let mut body = match timeout(self.timeout, Box::pin(get.send())).await.map_err(silent)? {
            Ok(object) => object.body,
            Err(error) if error.as_service_error().is_some_and(|it| it.is_no_such_key()) => {
                return Err(Failure::Absent);
            }
            Err(error) => {
                let failure = match error.as_service_error() {
                    Some(_) => Failure::ThisFile,
                    None => Failure::Down,
                };
                return Err(failure(format!("{:#}", describe_s3_error(error))));
            }
        };
        while let Some(bytes) = timeout(self.timeout, body.next()).await.map_err(silent)? {
            into.write_all(&bytes.map_err(std::io::Error::other)?)?;
        }
        Ok(())
    }
}

impl Store for S3Store {
    fn fetch(&self, path: &str, into: &mut dyn Write) -> Result<(), Failure> {
        self.runtime.block_on(self.download(self.base.join(path), into))
    }
}
