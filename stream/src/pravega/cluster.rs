//! The Pravega client, contained. It hangs and panics on ordinary failures, so every call runs on
//! the client's own runtime under a time limit, where either becomes an error.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use pravega_client::client_factory::ClientFactory;
use pravega_client_config::credentials::Credentials;
use pravega_client_config::{ClientConfig, ClientConfigBuilder};
use pravega_client_retry::retry_policy::RetryWithBackoff;
use pravega_client_shared::{ScaleType, Scaling, Scope};
use tokio::sync::OnceCell;
use tokio_util::task::AbortOnDropHandle;

use crate::{PravegaSettings, ScaleBy};

const CALL_LIMIT: Duration = Duration::from_secs(15);

pub struct Cluster {
    address: String,
    pub scope: Scope,
    pub scaling: Scaling,
    config: ClientConfig,
    /// Never dropped: it owns a runtime, and dropping that inside async code panics.
    factory: OnceCell<&'static ClientFactory>,
}

impl Cluster {
    pub fn new(url: &str, settings: &PravegaSettings) -> Result<Arc<Self>> {
        let (host, port, scope) = split_url(url).with_context(|| {
            format!(
                "`{url}` is not of the form pravega://HOST:PORT/SCOPE, with a scope of letters, \
                 digits, dots and dashes"
            )
        })?;
        ensure!(settings.min_segments > 0, "pravega.min_segments must be at least 1");
        let address = format!("{host}:{port}");
        Ok(Arc::new(Self {
            config: client_config(&address, settings)?,
            address,
            scope: Scope::from(scope.to_owned()),
            scaling: scaling(settings),
            factory: OnceCell::new(),
        }))
    }

    /// Runs `call`, described by `what`, on the client's runtime.
    pub async fn call<T, F>(
        &self,
        what: &str,
        call: impl FnOnce(&'static ClientFactory) -> F,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let contained = async {
            let factory = self.factory().await?;
            let task = AbortOnDropHandle::new(factory.runtime().spawn(call(factory)));
            task.await.map_err(|failure| anyhow!("the client failed: {failure}"))?
        };
        let outcome = tokio::time::timeout(CALL_LIMIT, contained).await;
        outcome
            .unwrap_or_else(|_| Err(anyhow!("no answer in {} seconds", CALL_LIMIT.as_secs())))
            .with_context(|| format!("Pravega at {} could not {what}", self.address))
    }

    async fn factory(&self) -> Result<&'static ClientFactory> {
        let create = || {
            let config = self.config.clone();
            // The constructor blocks when authentication is on.
            tokio::task::spawn_blocking(move || {
                let mut runtime = tokio::runtime::Builder::new_multi_thread();
                let runtime =
                    runtime.worker_threads(2).thread_name("pravega").enable_all().build()?;
                let factory = ClientFactory::new_with_runtime(config, runtime);
                anyhow::Ok(&*Box::leak(Box::new(factory)))
            })
        };
        self.factory.get_or_try_init(|| async { create().await? }).await.copied()
    }
}

fn split_url(url: &str) -> Option<(&str, u16, &str)> {
    let (address, scope) = url.strip_prefix("pravega://")?.split_once('/')?;
    let (host, port) = address.rsplit_once(':')?;
    let scope = scope.trim_end_matches('/');
    let allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '.';
    let valid = !host.is_empty() && !scope.is_empty() && scope.chars().all(allowed);
    valid.then_some((host, port.parse().ok()?, scope))
}

fn client_config(address: &str, settings: &PravegaSettings) -> Result<ClientConfig> {
    let read = |path: &std::path::Path| {
        std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
    };
    let certificates = settings.tls_certificates.as_deref().map(read).transpose()?;
    let credentials = match (&settings.username, &settings.password, &settings.keycloak) {
        (None, None, None) => None,
        (Some(name), Some(password), None) => {
            Some(Credentials::basic(name.clone(), password.clone()))
        }
        (None, None, Some(path)) => {
            let json = read(path)?;
            let parse = || Credentials::keycloak_from_json_string(&json, false);
            let parsed = std::panic::catch_unwind(parse).ok();
            Some(parsed.with_context(|| format!("{} is not a keycloak.json", path.display()))?)
        }
        _ => bail!("give pravega.username with pravega.password, or pravega.keycloak alone"),
    };
    let uri = match certificates {
        Some(_) => format!("tls://{address}"),
        // The client tries only a name's last address, which for localhost may be the IPv6 one.
        None => format!("tcp://{address}").replace("//localhost:", "//127.0.0.1:"),
    };
    ClientConfigBuilder::default()
        .controller_uri(uri.as_str())
        .is_tls_enabled(certificates.is_some())
        .trustcerts(Vec::from_iter(certificates))
        .is_auth_enabled(credentials.is_some())
        .credentials(
            credentials.unwrap_or_else(|| Credentials::basic(String::new(), String::new())),
        )
        .retry_policy(RetryWithBackoff::default_setting().max_attempt(4))
        .request_timeout(CALL_LIMIT)
        .build()
        .map_err(|error| anyhow!("the Pravega settings are not valid: {error}"))
}

fn scaling(settings: &PravegaSettings) -> Scaling {
    let min_num_segments = settings.min_segments.into();
    let scale_type = match settings.scale_by {
        ScaleBy::Fixed => return Scaling { min_num_segments, ..Scaling::default() },
        ScaleBy::EventRate => ScaleType::ByRateInEventsPerSec,
        ScaleBy::DataRate => ScaleType::ByRateInKbytesPerSec,
    };
    let (target_rate, scale_factor) = (settings.target_rate.into(), settings.scale_factor.into());
    Scaling { scale_type, target_rate, scale_factor, min_num_segments }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_a_url_without_port_or_scope() {
        assert_eq!(split_url("pravega://h:9090/crashes"), Some(("h", 9090, "crashes")));
        for bad in ["pravega://h/crashes", "pravega://h:9090/", "tcp://h:1/a", "pravega://h:1/a_b"]
        {
            assert_eq!(split_url(bad), None, "{bad}");
        }
    }

    #[test]
    fn certificates_and_a_password_turn_on_tls_and_authentication() {
        let pem = tempfile::NamedTempFile::new().unwrap();
        let settings = PravegaSettings {
            tls_certificates: Some(pem.path().to_owned()),
            username: Some("name".into()),
            password: Some("secret".into()),
            ..PravegaSettings::default()
        };
        let config = client_config("localhost:9090", &settings).unwrap();
        assert!(config.is_tls_enabled && config.is_auth_enabled);
        assert!(client_config("h:1", &PravegaSettings { password: None, ..settings }).is_err());
    }
}
