//! Chromium, driven through chromedriver.

use std::process::{Child, Command};

use fantoccini::elements::Element;
use fantoccini::{Client, ClientBuilder, Locator};
use hyper_util::client::legacy::connect::HttpConnector;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::harness::{Server, eventually, fixture};

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
    --disable-background-networking --disable-component-update --disable-dev-shm-usage \
    --window-size=1280,1000";

/// Each action waits until the page allows it.
pub struct Browser {
    runtime: Runtime,
    client: Client,
    driver: Child,
    url: String,
    _profile: TempDir,
}

impl Browser {
    pub fn new(server: &Server) -> Self {
        let profile = TempDir::new().unwrap();
        let log = profile.path().join("driver.log");
        let mut command = Command::new("chromedriver");
        command.arg("--port=0").env("TMPDIR", profile.path());
        let driver = command.stdout(std::fs::File::create(&log).unwrap()).spawn().unwrap();
        let port: u16 = eventually("chromedriver listens", || {
            let log = std::fs::read_to_string(&log).ok()?;
            log.split_once("successfully on port ")?.1.split_once('.')?.0.parse().ok()
        });
        let mut flags: Vec<_> = FLAGS.split_whitespace().collect();
        flags.extend(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
        let capabilities = [("goog:chromeOptions".to_owned(), json!({"args": flags}))];
        let runtime = Runtime::new().unwrap();
        let client = runtime.block_on(async {
            let mut builder = ClientBuilder::new(HttpConnector::new());
            builder.capabilities(capabilities.into_iter().collect());
            builder.connect(&format!("http://127.0.0.1:{port}")).await.unwrap()
        });
        Self { runtime, client, driver, url: server.url.clone(), _profile: profile }
    }

    pub fn open(&self, path: &str) {
        self.runtime.block_on(self.client.goto(&format!("{}{path}", self.url))).unwrap();
    }

    pub fn sign_in(&self, token: &str) {
        self.fill("[name=token]", token);
        self.click("main button");
        self.sees("#sign-out", "Sign out");
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.with(selector, async |element| element.click().await.ok());
    }

    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        self.with(selector, async |element| {
            element.clear().await.ok()?;
            element.send_keys(text).await.ok()
        });
    }

    /// As a paste does: typing a tab would leave the field.
    pub fn paste(&self, selector: &str, text: &str) {
        self.run("document.querySelector(arguments[0]).value = arguments[1]", &[selector, text]);
    }

    #[track_caller]
    pub fn choose_files(&self, selector: &str, fixtures: &[&str]) {
        let paths = Vec::from_iter(fixtures.iter().map(|it| fixture(it).display().to_string()));
        self.with(selector, async |element| element.send_keys(&paths.join("\n")).await.ok());
    }

    #[track_caller]
    pub fn select(&self, selector: &str, value: &str) {
        self.with(selector, async |element| element.select_by_value(value).await.ok());
    }

    /// Waits until the first match shows `text`, and gives all that it shows.
    #[track_caller]
    pub fn sees(&self, selector: &str, text: &str) -> String {
        self.with(selector, async |element| {
            element.text().await.ok().filter(|it| it.contains(text))
        })
    }

    pub fn run(&self, script: &str, arguments: &[&str]) -> Value {
        let arguments = arguments.iter().map(|&it| it.into()).collect();
        self.runtime.block_on(self.client.execute(script, arguments)).unwrap()
    }

    #[track_caller]
    fn with<T>(&self, selector: &str, action: impl AsyncFn(Element) -> Option<T>) -> T {
        let attempt = async || action(self.client.find(Locator::Css(selector)).await.ok()?).await;
        eventually(&format!("{selector} is as expected"), || self.runtime.block_on(attempt()))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let text = self.client.execute("return document.body.innerText", Vec::new());
            eprintln!("--- the page\n{:?}", self.runtime.block_on(text));
        }
        self.runtime.block_on(self.client.clone().close()).ok();
        self.driver.kill().ok();
        self.driver.wait().ok();
    }
}
