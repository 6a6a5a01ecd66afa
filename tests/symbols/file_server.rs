//! A symbol server on loopback that notes what it is asked, and can be made to fail.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

pub struct FileServer {
    pub url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Clone, Copy, Default)]
pub enum Health {
    #[default]
    Up,
    Failing,
    Silent,
}

#[derive(Default)]
struct State {
    files: HashMap<String, Vec<u8>>,
    requests: Vec<String>,
    health: Health,
    unanswered: Vec<TcpStream>,
}

impl FileServer {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/store", listener.local_addr().unwrap());
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        std::thread::spawn(move || {
            listener.incoming().flatten().for_each(|connection| answer(connection, &shared));
        });
        Self { url, state }
    }

    pub fn put(&self, path: &str, bytes: Vec<u8>) {
        self.state.lock().unwrap().files.insert(path.to_owned(), bytes);
    }

    pub fn set(&self, health: Health) {
        let mut state = self.state.lock().unwrap();
        state.health = health;
        state.unanswered.clear();
    }

    pub fn requests(&self) -> Vec<String> {
        self.state.lock().unwrap().requests.clone()
    }
}

fn answer(mut connection: TcpStream, state: &Mutex<State>) {
    let lines = BufReader::new(&connection).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let Some(path) = head.first().and_then(|line| line.split(' ').nth(1)) else { return };
    let path = path.trim_start_matches("/store/");
    let mut state = state.lock().unwrap();
    state.requests.push(path.to_owned());
    let (status, body) = match (state.health, state.files.get(path)) {
        (Health::Up, Some(bytes)) => (200, bytes.as_slice()),
        (Health::Up, None) => (404, [].as_slice()),
        (Health::Failing, _) => (503, [].as_slice()),
        (Health::Silent, _) => return state.unanswered.push(connection),
    };
    let size = body.len();
    let head =
        format!("HTTP/1.1 {status} -\r\nContent-Length: {size}\r\nConnection: close\r\n\r\n");
    connection.write_all(&[head.as_bytes(), body].concat()).ok();
}
