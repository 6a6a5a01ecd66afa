//! Chromium, driven through chromedriver. The few WebDriver calls are made by hand: a client crate
//! changes the features of shared dependencies, so that tests and binary would each build them all.

use std::process::{Child, Command};

use reqwest::Method;
use reqwest::blocking::Client;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Server, eventually, fixture};

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
    --disable-background-networking --disable-component-update --disable-dev-shm-usage \
    --window-size=1280,1000";

/// Each action waits until the page allows it.
pub struct Browser {
    http: Client,
    /// The address of the WebDriver session.
    session: String,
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
        let wanted =
            json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}});
        let (http, session) = (server.http.clone(), format!("http://127.0.0.1:{port}/session"));
        let mut browser =
            Self { http, session, driver, url: server.url.clone(), _profile: profile };
        let opened = browser.post("", wanted).unwrap();
        browser.session += &format!("/{}", opened["sessionId"].as_str().unwrap());
        browser
    }

    pub fn open(&self, path: &str) {
        self.post("/url", json!({"url": format!("{}{path}", self.url)})).unwrap();
    }

    pub fn sign_in(&self, token: &str) {
        self.fill("[name=token]", token);
        self.click("main button");
        self.sees("#sign-out", "Sign out");
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.with(selector, |element| self.post(&format!("{element}/click"), json!({})).ok());
    }

    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        self.with(selector, |element| {
            self.post(&format!("{element}/clear"), json!({})).ok()?;
            self.type_into(element, text)
        });
    }

    /// As a paste does: typing a tab would leave the field.
    pub fn paste(&self, selector: &str, text: &str) {
        self.run("document.querySelector(arguments[0]).value = arguments[1]", &[selector, text]);
    }

    #[track_caller]
    pub fn choose_files(&self, selector: &str, fixtures: &[&str]) {
        let paths = Vec::from_iter(fixtures.iter().map(|it| fixture(it).display().to_string()));
        self.with(selector, |element| self.type_into(element, &paths.join("\n")));
    }

    #[track_caller]
    pub fn select(&self, selector: &str, value: &str) {
        self.click(&format!("{selector} option[value='{value}']"));
    }

    /// Waits until the first match shows `text`, and gives all that it shows.
    #[track_caller]
    pub fn sees(&self, selector: &str, text: &str) -> String {
        self.with(selector, |element| {
            let shown = self.call(Method::GET, &format!("{element}/text"), None).ok()?;
            shown.as_str().filter(|it| it.contains(text)).map(str::to_owned)
        })
    }

    pub fn run(&self, script: &str, arguments: &[&str]) -> Value {
        self.post("/execute/sync", json!({"script": script, "args": arguments})).unwrap()
    }

    fn type_into(&self, element: &str, text: &str) -> Option<Value> {
        self.post(&format!("{element}/value"), json!({ "text": text })).ok()
    }

    /// Gives `action` the path of the first match, until it succeeds.
    #[track_caller]
    fn with<T>(&self, selector: &str, action: impl Fn(&str) -> Option<T>) -> T {
        eventually(&format!("{selector} is as expected"), || {
            let query = json!({"using": "css selector", "value": selector});
            let found = self.post("/element", query).ok()?;
            action(&format!("/element/{}", found.as_object()?.values().next()?.as_str()?))
        })
    }

    fn post(&self, path: &str, body: Value) -> Result<Value, String> {
        self.call(Method::POST, path, Some(body))
    }

    fn call(&self, method: Method, path: &str, body: Option<Value>) -> Result<Value, String> {
        let request = self.http.request(method, format!("{}{path}", self.session));
        let request = body.iter().fold(request, |request, body| request.json(body));
        let response = request.send().map_err(|error| error.to_string())?;
        let succeeded = response.status().is_success();
        let value = response.json::<Value>().map_err(|error| error.to_string())?["value"].take();
        if succeeded { Ok(value) } else { Err(value.to_string()) }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let script = json!({"script": "return document.body.innerText", "args": []});
            eprintln!("--- the page\n{:?}", self.post("/execute/sync", script));
        }
        self.call(Method::DELETE, "", None).ok();
        self.driver.kill().ok();
        self.driver.wait().ok();
    }
}
