//! Configuring the AWS SDK so that it talks only to what the operator named.

use std::time::Duration;

use aws_config::ecs::EcsCredentialsProvider;
use aws_config::environment::{
    EnvironmentVariableCredentialsProvider, EnvironmentVariableRegionProvider,
};
use aws_config::meta::credentials::CredentialsProviderChain;
use aws_config::meta::region::RegionProviderChain;
use aws_config::profile::{ProfileFileCredentialsProvider, ProfileFileRegionProvider};
use aws_config::provider_config::ProviderConfig;
use aws_config::retry::RetryConfig;
use aws_config::timeout::TimeoutConfig;
use aws_config::web_identity_token::WebIdentityTokenCredentialsProvider;
use aws_sdk_s3::Client;
use aws_sdk_s3::config::{RequestChecksumCalculation, ResponseChecksumValidation};
use aws_smithy_http_client::tls::{Provider, rustls_provider::CryptoMode};
use bytesize::ByteSize;
use serde::Deserialize;

/// What the usual `AWS_*` variables cannot say.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct S3Settings {
    /// Whether to ask EC2's metadata service for credentials and the region.
    pub instance_metadata: bool,
    /// Whether the bucket goes in the path. By default it does with a custom endpoint.
    pub path_style: Option<bool>,
    /// Caps the local copies of blobs that live in S3.
    pub cache_size: ByteSize,
}

impl Default for S3Settings {
    fn default() -> Self {
        Self { instance_metadata: false, path_style: None, cache_size: ByteSize::gib(10) }
    }
}

pub async fn connect(settings: &S3Settings) -> Client {
    let http = aws_smithy_http_client::Builder::new()
        .tls_provider(Provider::Rustls(CryptoMode::Ring))
        .build_https();
    let timeouts = TimeoutConfig::builder()
        .connect_timeout(Duration::from_secs(5))
        .read_timeout(Duration::from_secs(120));
    let mut loader = aws_config::from_env()
        .http_client(http.clone())
        .retry_config(RetryConfig::standard().with_max_attempts(3))
        .timeout_config(timeouts.build());
    if !settings.instance_metadata {
        let config = ProviderConfig::without_region().with_http_client(http);
        let region = RegionProviderChain::first_try(EnvironmentVariableRegionProvider::new())
            .or_else(ProfileFileRegionProvider::builder().configure(&config).build())
            .or_else("us-east-1")
            .region()
            .await;
        let credentials = credentials_without_metadata(&config.with_region(region.clone()));
        loader = loader.region(region).credentials_provider(credentials);
    }
    let shared = loader.load().await;
    let custom_endpoint =
        shared.endpoint_url().is_some() || std::env::var_os("AWS_ENDPOINT_URL_S3").is_some();
    let mut config = aws_sdk_s3::config::Builder::from(&shared)
        .force_path_style(settings.path_style.unwrap_or(custom_endpoint));
    if custom_endpoint {
        // Several S3-compatible stores reject the checksum trailers that the SDK adds unasked.
        config = config
            .request_checksum_calculation(RequestChecksumCalculation::WhenRequired)
            .response_checksum_validation(ResponseChecksumValidation::WhenRequired);
    }
    Client::from_conf(config.build())
}

/// The SDK's own chain, less its last step. Each of these acts only when configured.
fn credentials_without_metadata(config: &ProviderConfig) -> CredentialsProviderChain {
    let web_identity = WebIdentityTokenCredentialsProvider::builder().configure(config).build();
    CredentialsProviderChain::first_try(
        "Environment",
        EnvironmentVariableCredentialsProvider::new(),
    )
    .or_else("Profile", ProfileFileCredentialsProvider::builder().configure(config).build())
    .or_else("WebIdentity", web_identity)
    .or_else("Container", EcsCredentialsProvider::builder().configure(config).build())
}
