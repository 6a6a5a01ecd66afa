//! A steady stream of uploads that notes which were acknowledged.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::JoinHandle;
use std::time::Duration;

use reqwest::Method;

use super::{Server, eventually, java_log};

const BUGS: [&str; 3] = ["stock", "billing", "printing"];
const MOST_UPLOADS: usize = 3000;
const PAUSE: Duration = Duration::from_millis(20);

/// Like a careful client, it sends each file until it gets an answer of 2xx.
pub struct Load {
    acknowledged: Arc<AtomicUsize>,
    stop: Arc<AtomicBool>,
    sender: Option<JoinHandle<()>>,
}

impl Load {
    pub fn start(server: &Server) -> Self {
        let (acknowledged, stop) = (Arc::<AtomicUsize>::default(), Arc::<AtomicBool>::default());
        let request = server.request(Method::POST, "/api/v1/uploads?name=load.log");
        let (count, stopped) = (acknowledged.clone(), stop.clone());
        let sender = std::thread::spawn(move || {
            for serial in (0..MOST_UPLOADS).take_while(|_| !stopped.load(SeqCst)) {
                let log = java_log(BUGS[serial % BUGS.len()], serial);
                eventually("an upload is accepted", || {
                    let answer = request.try_clone().unwrap().body(log.clone()).send().ok()?;
                    answer.status().is_success().then_some(())
                });
                count.fetch_add(1, SeqCst);
                std::thread::sleep(PAUSE);
            }
        });
        Self { acknowledged, stop, sender: Some(sender) }
    }

    pub fn acknowledged(&self) -> usize {
        self.acknowledged.load(SeqCst)
    }

    #[track_caller]
    pub fn wait_for_more(&self, uploads: usize) {
        // On a slow machine the sender may have finished.
        let goal = (self.acknowledged() + uploads).min(MOST_UPLOADS);
        eventually("more uploads are accepted", || (self.acknowledged() >= goal).then_some(()));
    }

    /// Stops sending, and checks that each acknowledged upload is one crash in its bug's bucket.
    #[track_caller]
    pub fn assert_counted_once(mut self, server: &Server) {
        self.stop.store(true, SeqCst);
        self.sender.take().unwrap().join().unwrap();
        let (sent, status) = (self.acknowledged(), server.settled());
        assert_eq!([&status["uploads"], &status["crashes"], &status["failed"]], [sent, sent, 0]);
        let counts: Vec<_> =
            server.buckets().iter().map(|bucket| bucket["count"].clone()).collect();
        let expected = (0..BUGS.len()).map(|bug| (sent - bug).div_ceil(BUGS.len()));
        assert_eq!(counts, expected.collect::<Vec<_>>());
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.stop.store(true, SeqCst);
    }
}
