//! A relay in front of the S3 server that can fail, throttle or stall chosen requests.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::harness::{Install, S3Bucket, Server, eventually, setting};

pub enum Fate {
    Pass,
    /// No answer, for as long as the client waits.
    Stall,
    /// The connection is closed.
    Drop,
    Refuse(u16, &'static str),
}

type Rule = Box<dyn FnMut(&str) -> Fate + Send>;

/// Touches only requests for its bucket, so the blob store's go through.
#[derive(Clone)]
pub struct Proxy {
    url: String,
    bucket: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    rule: Option<Rule>,
    passed: Vec<String>,
    stalled: usize,
}

impl Proxy {
    pub fn new(bucket: &S3Bucket) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let proxy = Self { url, bucket: bucket.name.clone(), state: Arc::default() };
        let accepting = proxy.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let proxy = accepting.clone();
                std::thread::spawn(move || proxy.relay(client).ok());
            }
        });
        proxy
    }

    /// Starts a server that reaches S3 through here.
    pub fn start(&self, install: &Install) -> Server {
        Server::start(install.command("serve").env("AWS_ENDPOINT_URL", &self.url))
    }

    /// `rule` sees each request's line and headers.
    pub fn rule(&self, rule: impl FnMut(&str) -> Fate + Send + 'static) {
        let mut state = self.state.lock().unwrap();
        state.rule = Some(Box::new(rule));
        state.stalled = 0;
    }

    pub fn mend(&self) {
        self.rule(|_| Fate::Pass);
    }

    /// Stalls the requests that have all of `words`, after letting `first` of them through.
    pub fn stall(&self, words: &'static [&str], mut first: usize) {
        self.rule(move |request| match (has_all(request, words), first) {
            (false, _) => Fate::Pass,
            (true, 0) => Fate::Stall,
            (true, _) => {
                first -= 1;
                Fate::Pass
            }
        });
    }

    pub fn wait_for_stall(&self) {
        eventually("a request stalls", || (self.state.lock().unwrap().stalled > 0).then_some(()));
    }

    /// A kill -9 once a request has stalled, and a new server.
    pub fn kill_at_stall(&self, server: Server, install: &Install) -> Server {
        self.wait_for_stall();
        drop(server);
        self.mend();
        self.start(install)
    }

    /// How many requests with all of `words` have reached S3.
    pub fn count(&self, words: &[&str]) -> usize {
        self.state.lock().unwrap().passed.iter().filter(|request| has_all(request, words)).count()
    }

    fn relay(&self, mut client: TcpStream) -> std::io::Result<()> {
        let mut server =
            TcpStream::connect(setting("TEST_S3_ENDPOINT").trim_start_matches("http://"))?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        let (mut answers, mut back) = (server.try_clone()?, client.try_clone()?);
        std::thread::spawn(move || {
            std::io::copy(&mut answers, &mut back).ok();
            back.shutdown(Shutdown::Both).ok();
        });
        let mut buffer = vec![0; 256 << 10];
        while let length @ 1.. = client.read(&mut buffer).unwrap_or(0) {
            match self.judge(&buffer[..length]) {
                Fate::Pass => server.write_all(&buffer[..length])?,
                Fate::Stall => _ = std::io::copy(&mut client, &mut std::io::sink()),
                Fate::Drop => break,
                Fate::Refuse(status, code) => {
                    let body = format!("<Error><Code>{code}</Code><Message>no</Message></Error>");
                    let head = format!("content-length: {}\r\nconnection: close", body.len());
                    write!(client, "HTTP/1.1 {status} No\r\n{head}\r\n\r\n{body}")?;
                    break;
                }
            }
        }
        server.shutdown(Shutdown::Both)
    }

    /// A client waits for each answer, so a request always begins a read.
    fn judge(&self, bytes: &[u8]) -> Fate {
        let text = String::from_utf8_lossy(&bytes[..bytes.len().min(4096)]);
        let head = text.split("\r\n\r\n").next().unwrap();
        if !head
            .split_once(" /")
            .is_some_and(|(verb, path)| verb.len() < 7 && path.starts_with(&self.bucket))
        {
            return Fate::Pass;
        }
        let mut state = self.state.lock().unwrap();
        let fate = state.rule.as_mut().map_or(Fate::Pass, |rule| rule(head));
        match fate {
            Fate::Pass => state.passed.push(head.to_owned()),
            Fate::Stall => state.stalled += 1,
            Fate::Drop | Fate::Refuse(..) => {}
        }
        fate
    }
}

fn has_all(request: &str, words: &[&str]) -> bool {
    words.iter().all(|word| request.contains(word))
}
