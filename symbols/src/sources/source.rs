//! What the user wrote after `--symbols`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use url::Url;

use super::SourceSettings;
use super::http::HttpStore;
use super::layout::Layout;
use super::remotes::{Remote, Store};

/// A path or a URL. A fragment names the layouts of a store, as in `s3://b/p#symsrv+breakpad`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Source(Place);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Place {
    Path(PathBuf),
    Http(Url, Vec<Layout>),
    S3(String, Vec<Layout>),
}

impl Source {
    /// The files and folders among `sources`, which must exist.
    pub fn paths(sources: &[Self]) -> Result<Vec<PathBuf>> {
        let paths = sources.iter().filter_map(|source| match &source.0 {
            Place::Path(path) => Some(path),
            _ => None,
        });
        let check = |path: &PathBuf| {
            let absolute = path.metadata().and_then(|_| std::path::absolute(path));
            absolute.with_context(|| format!("cannot read symbols from {}", path.display()))
        };
        paths.map(check).collect()
    }

    /// Gives `None` for a file or folder. S3 gets a client and a runtime of its own.
    pub(super) fn store(&self, settings: &SourceSettings) -> Result<Option<Remote>> {
        self.store_with(settings, |url| {
            #[cfg(feature = "server")]
            return Ok(Box::new(super::s3::S3Store::alone(url, settings)?));
            #[cfg(not(feature = "server"))]
            bail!("cannot use {url}: this stackhasher was built without S3")
        })
    }

    /// Gives `None` for a file or folder. S3 is reached through the server's client.
    #[cfg(feature = "server")]
    pub fn store_on(&self, settings: &SourceSettings, s3: &store::S3) -> Result<Option<Remote>> {
        self.store_with(settings, |url| Ok(Box::new(super::s3::S3Store::on(s3, url, settings)?)))
    }

    fn store_with(
        &self,
        settings: &SourceSettings,
        open_s3: impl FnOnce(&str) -> Result<Box<dyn Store>>,
    ) -> Result<Option<Remote>> {
        Ok(match &self.0 {
            Place::Path(_) => None,
            // The rest of the URL can hold a secret, and the name ends up in crashes' notes.
            Place::Http(url, layouts) => Some(Remote {
                name: url.origin().ascii_serialization(),
                address: url.to_string(),
                layouts: layouts.clone(),
                store: Box::new(HttpStore::new(url.clone(), settings)),
            }),
            Place::S3(url, layouts) => Some(Remote {
                name: url.clone(),
                address: url.clone(),
                layouts: layouts.clone(),
                store: open_s3(url)?,
            }),
        })
    }
}

impl std::str::FromStr for Source {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let Some((scheme, _)) = text.split_once("://") else {
            return Ok(Self(Place::Path(text.into())));
        };
        let (url, named) = text.split_once('#').map_or((text, None), |(url, it)| (url, Some(it)));
        let named = named.map(|names| names.split('+').map(str::parse).collect()).transpose()?;
        Ok(Self(match scheme {
            "http" | "https" => {
                let url = url.parse().context("a symbol server's URL is malformed")?;
                Place::Http(url, named.unwrap_or_else(|| Layout::ON_SERVERS.to_vec()))
            }
            "s3" => Place::S3(url.to_owned(), named.unwrap_or_else(|| Layout::ALL.to_vec())),
            _ => bail!("symbols cannot come from {scheme}://: give a path, s3:// or http(s)://"),
        }))
    }
}

impl TryFrom<String> for Source {
    type Error = anyhow::Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place(text: &str) -> Result<Place, String> {
        text.parse::<Source>().map(|source| source.0).map_err(|error| error.to_string())
    }

    #[test]
    fn a_fragment_names_the_layouts() {
        assert_eq!(place("build/#1"), Ok(Place::Path("build/#1".into())));
        let layouts = vec![Layout::Symsrv, Layout::Breakpad];
        assert_eq!(place("s3://b/p#symsrv+breakpad"), Ok(Place::S3("s3://b/p".into(), layouts)));
        assert!(place("http://localhost/#nope").unwrap_err().contains("debuginfod"));
        assert!(place("ftp://localhost/").unwrap_err().contains("ftp://"));
    }
}
