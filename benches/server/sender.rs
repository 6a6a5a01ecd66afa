//! A bare HTTP client, so that sending takes little of the CPU that the server is measured on.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;

const CONNECTIONS: usize = 32;

pub struct Connection(BufReader<TcpStream>);

impl Connection {
    pub fn open(address: &str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(stream))
    }

    /// Gives the upload's id.
    pub fn upload(&mut self, query: &str, file: &[u8]) -> String {
        let answer = self.request("POST", &format!("/api/v1/uploads?name=crash.dmp&{query}"), file);
        answer["id"].as_str().unwrap_or_else(|| panic!("{answer}")).to_owned()
    }

    pub fn request(&mut self, method: &str, path: &str, body: &[u8]) -> Value {
        let length = body.len();
        let head = format!(
            "{method} {path} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {length}\r\n\r\n"
        );
        self.0.get_mut().write_all(&[head.as_bytes(), body].concat()).unwrap();
        let headers = (&mut self.0).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
        let lengths =
            headers.filter_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut answer = vec![0; lengths.last().expect("an answer with a length")];
        self.0.read_exact(&mut answer).unwrap();
        serde_json::from_slice(&answer).unwrap()
    }
}

pub fn send_all(address: &str, files: &[Vec<u8>]) {
    send_all_to(address, "", files);
}

pub fn send_all_to(address: &str, query: &str, files: &[Vec<u8>]) {
    let next = AtomicUsize::new(0);
    std::thread::scope(|scope| {
        for _ in 0..CONNECTIONS {
            scope.spawn(|| {
                let mut connection = Connection::open(address);
                while let Some(file) = files.get(next.fetch_add(1, Ordering::Relaxed)) {
                    connection.upload(query, file);
                }
            });
        }
    });
}
