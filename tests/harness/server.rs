//! A running server, and requests to it.

use std::process::{Child, Command, ExitStatus};

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::{PATIENCE, eventually, stackhasher};

/// Dropping it is a kill -9. Its log is printed if the test fails.
pub struct Server {
    process: Child,
    log: NamedTempFile,
    pub http: Client,
    /// Such as `http://127.0.0.1:41234`.
    pub url: String,
    /// Sent with every request and command.
    pub token: Option<String>,
}

impl Server {
    /// Runs `command`, and waits until it listens.
    pub fn start(command: &mut Command) -> Self {
        let mut server = Self::spawn(command);
        server.wait_until_listening();
        server
    }

    pub fn spawn(command: &mut Command) -> Self {
        #[expect(deprecated, reason = "the binary uses the same provider")]
        rustls::crypto::ring::default_provider().install_default().ok();
        let log = NamedTempFile::new().unwrap();
        command.env("STACKHASHER_LISTEN", "127.0.0.1:0");
        command
            .stdout(log.as_file().try_clone().unwrap())
            .stderr(log.as_file().try_clone().unwrap());
        let http = Client::builder().no_proxy().tls_certs_only([]).timeout(PATIENCE);
        let http = http.redirect(reqwest::redirect::Policy::none()).build().unwrap();
        Self { process: command.spawn().unwrap(), log, http, url: String::new(), token: None }
    }

    pub fn wait_until_listening(&mut self) {
        self.url = eventually("the server listens", || {
            assert_eq!(self.process.try_wait().unwrap(), None, "the server exited");
            let log = self.log();
            let (_, rest) = log.split_once("listening on ")?;
            Some(rest[..rest.find(['\n', '"'])?].to_owned())
        });
    }

    /// What `--listen` takes to start another server in this one's place.
    pub fn address(&self) -> &str {
        self.url.trim_start_matches("http://")
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into_owned()
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub fn terminate(mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.process.wait().unwrap()
    }

    /// A command that talks to this server, such as `upload` or `jobs list`.
    pub fn command(&self, words: &str) -> Command {
        let mut command = stackhasher();
        command.args(words.split(' ')).env("STACKHASHER_SERVER", &self.url);
        command.envs(self.token.iter().map(|token| ("STACKHASHER_TOKEN", token)));
        command
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}{path}", self.url));
        self.token.iter().fold(request, RequestBuilder::bearer_auth)
    }

    /// The body of a successful GET.
    #[track_caller]
    pub fn text(&self, path: &str) -> String {
        successful(self.request(Method::GET, path))
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        serde_json::from_str(&self.text(path)).unwrap()
    }

    /// Sends JSON, and gives the JSON of a successful answer.
    #[track_caller]
    pub fn send(&self, method: Method, path: &str, body: &Value) -> Value {
        let answer = successful(self.request(method, path).json(body));
        serde_json::from_str(&answer).unwrap_or(Value::Null)
    }

    /// Gives the upload's id. `query` is such as `name=app.log&customer=Acme`.
    #[track_caller]
    pub fn upload(&self, query: &str, bytes: Vec<u8>) -> String {
        let request = self.request(Method::POST, &format!("/api/v1/uploads?{query}")).body(bytes);
        let answer: Value = serde_json::from_str(&successful(request)).unwrap();
        answer["id"].as_str().unwrap().to_owned()
    }

    /// Uploads a file, and gives its first crash once that is in a bucket.
    #[track_caller]
    pub fn crash_of(&self, query: &str, bytes: Vec<u8>) -> Value {
        let upload = self.finished(&self.upload(query, bytes));
        let id = upload["crashes"][0].as_str().unwrap_or_else(|| panic!("no crash in {upload}"));
        self.get(&format!("/api/v1/crashes/{id}"))
    }

    /// An upload, once it is done or has failed.
    #[track_caller]
    pub fn finished(&self, upload: &str) -> Value {
        let path = format!("/api/v1/uploads/{upload}");
        eventually("the upload is finished", || {
            Some(self.get(&path)).filter(|it| it["state"] != "queued")
        })
    }

    /// The status, once nothing is pending.
    #[track_caller]
    pub fn settled(&self) -> Value {
        eventually("nothing is pending", || {
            Some(self.get("/api/v1/status")).filter(|it| it["pending"] == 0)
        })
    }

    /// The buckets, largest first, once nothing is pending.
    #[track_caller]
    pub fn buckets(&self) -> Vec<Value> {
        self.settled();
        self.get("/api/v1/buckets?limit=1000")["items"].as_array().unwrap().clone()
    }
}

#[track_caller]
fn successful(request: RequestBuilder) -> String {
    let response = request.send().unwrap();
    let (status, url) = (response.status(), response.url().clone());
    let body = response.text().unwrap();
    assert!(status.is_success(), "{url} answered {status}: {body}");
    body
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
        if std::thread::panicking() {
            eprintln!("--- log of the server at {}\n{}", self.url, self.log());
        }
    }
}
