//! The webhook: each event once, also through failures and restarts.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::{dated_log, id, triage};
use crate::harness::{Install, eventually, java_log};

#[derive(Default)]
struct Webhook {
    is_down: AtomicBool,
    has_refused: AtomicBool,
    accepted: Mutex<Vec<Value>>,
}

impl Webhook {
    fn start(install: &Install) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/secret-path", listener.local_addr().unwrap());
        install.configure(&format!(
            "[notify]\nwebhook = '{url}'\npublic_url = 'https://crashes.example/'"
        ));
        let webhook = Arc::new(Self::default());
        let serving = webhook.clone();
        std::thread::spawn(move || listener.incoming().for_each(|it| serving.answer(it.unwrap())));
        webhook
    }

    fn answer(&self, connection: TcpStream) {
        let mut reader = BufReader::new(&connection);
        let head = reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty());
        let length =
            head.filter_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).last();
        let body = serde_json::from_reader(reader.take(length.unwrap())).unwrap();
        let status = if self.is_down.load(SeqCst) {
            self.has_refused.store(true, SeqCst);
            503
        } else {
            self.accepted.lock().unwrap().push(body);
            200
        };
        write!(&connection, "HTTP/1.1 {status} \r\ncontent-length: 0\r\nconnection: close\r\n\r\n")
            .unwrap();
    }

    fn messages(&self, count: usize) -> Vec<Value> {
        eventually("the webhook is called", || {
            Some(self.accepted.lock().unwrap().clone()).filter(|all| all.len() >= count)
        })
    }
}

#[test]
fn each_event_is_sent_once_despite_failures_and_restarts() {
    let install = Install::new();
    install.start().crash_of("", dated_log("earlier", 0, 1));
    let webhook = Webhook::start(&install);
    webhook.is_down.store(true, SeqCst);
    let server = install.start();
    let bucket = server.crash_of("version=1", java_log("stock", 0))["bucket"].take();
    eventually("the call is refused", || webhook.has_refused.load(SeqCst).then_some(()));
    assert!(!server.log().contains("secret-path"));
    assert!(server.terminate().success());

    webhook.is_down.store(false, SeqCst);
    let server = install.start();
    let link = format!("<https://crashes.example/buckets/{}|", id(&bucket));
    assert!(webhook.messages(1)[0]["text"].as_str().unwrap().contains(&link));
    triage(&server, &bucket, json!({"status": "resolved", "fixed_in": "2"}));
    server.crash_of("version=2<!channel>", java_log("stock", 1));
    assert!(webhook.messages(2)[1]["text"].as_str().unwrap().contains("2&lt;!channel&gt;"));
    for serial in 2..15 {
        server.upload("version=2", java_log("stock", serial));
    }
    webhook.messages(3);
    assert!(server.terminate().success());

    // Events go out in order, so a repeat would come before this one.
    let server = install.start();
    server.crash_of("", java_log("billing", 0));
    let messages = webhook.messages(4);
    let events = Vec::from_iter(messages.iter().map(|it| &it["event"]));
    assert_eq!(events, ["new", "regressed", "spiking", "new"]);
    assert_eq!(messages[3]["bucket"]["component"], "com.example.billing");
}
