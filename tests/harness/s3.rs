//! A bucket of its own on the test run's S3 server.

use aws_sdk_s3::Client;
use store::S3;
use tokio::runtime::Runtime;

use super::{setting, unique_name};

pub struct S3Bucket {
    pub name: String,
    pub client: Client,
    pub runtime: Runtime,
}

impl S3Bucket {
    pub fn new() -> Self {
        // The client reads its endpoint from there, and must never fall back to Amazon's.
        assert_eq!(setting("AWS_ENDPOINT_URL"), setting("TEST_S3_ENDPOINT"));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let client = runtime.block_on(async { S3::default().client().await.clone() });
        let name = unique_name();
        runtime.block_on(client.create_bucket().bucket(&name).send()).unwrap();
        Self { name, client, runtime }
    }

    pub fn url(&self, prefix: &str) -> String {
        format!("s3://{}/{prefix}", self.name)
    }

    pub fn put(&self, key: &str, bytes: Vec<u8>) {
        let put = self.client.put_object().bucket(&self.name).key(key).body(bytes.into());
        self.runtime.block_on(put.send()).unwrap();
    }

    pub fn get(&self, key: &str) -> Vec<u8> {
        let get = self.client.get_object().bucket(&self.name).key(key).send();
        self.runtime.block_on(async { get.await.unwrap().body.collect().await.unwrap().to_vec() })
    }

    pub fn keys(&self, prefix: &str) -> Vec<String> {
        let list = self.client.list_objects_v2().bucket(&self.name).prefix(prefix);
        let pages = self.runtime.block_on(list.into_paginator().send().try_collect()).unwrap();
        pages.iter().flat_map(|page| page.contents()).filter_map(|it| it.key.clone()).collect()
    }
}
