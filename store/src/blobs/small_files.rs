//! Storing small files in groups, so that those which arrive together share a sync.

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crash::BlobHash;
use tokio::sync::oneshot;

use super::files;
use super::journal::{self, Journal};
use crate::DataFolder;

const MOST_AT_ONCE: usize = 256;
/// Starting and settling a journal costs more than syncing fewer files one by one.
const FEWEST_TOGETHER: usize = 4;
/// How long a journal takes new files.
const JOURNAL_TIME: Duration = Duration::from_secs(1);

/// Its threads end when it is dropped.
pub struct SmallFiles(mpsc::Sender<(SmallFile, Answer)>);

type Answer = oneshot::Sender<io::Result<()>>;

pub struct SmallFile {
    pub hash: BlobHash,
    pub bytes: Arc<Vec<u8>>,
    pub home: PathBuf,
}

impl SmallFiles {
    pub fn start(folder: &Arc<DataFolder>) -> Self {
        let (sender, queue) = mpsc::channel();
        // Intake waits when the disk has fallen this many journals behind.
        let (closed, to_settle) = mpsc::sync_channel::<Journal>(2);
        let writer = GroupWriter { can_journal: journal::is_possible(folder), open: None, closed };
        let folder = Arc::downgrade(folder);
        std::thread::spawn(move || writer.serve(&folder, &queue));
        std::thread::spawn(move || {
            for error in to_settle.into_iter().filter_map(|journal| journal.settle().err()) {
                tracing::error!("cannot sync the data folder; the next start mends it: {error}");
            }
        });
        Self(sender)
    }

    /// Returns once the file is in its home, and would survive a power cut.
    pub async fn keep(&self, file: SmallFile) -> io::Result<()> {
        let (answer, outcome) = oneshot::channel();
        self.0.send((file, answer)).ok();
        outcome.await.map_err(io::Error::other)?
    }
}

struct GroupWriter {
    can_journal: bool,
    /// The journal that takes files, and until when.
    open: Option<(Journal, Instant)>,
    closed: SyncSender<Journal>,
}

impl GroupWriter {
    /// The folder is held weakly, so that its lock goes with its last user.
    fn serve(mut self, folder: &Weak<DataFolder>, queue: &Receiver<(SmallFile, Answer)>) {
        while let Some(first) = self.next(queue)
            && let Some(folder) = folder.upgrade()
        {
            let group = std::iter::once(first).chain(queue.try_iter()).take(MOST_AT_ONCE);
            let (group, answers): (Vec<_>, Vec<Answer>) = group.unzip();
            let is_journaled = self.journal(&folder, &group);
            let write = if is_journaled { files::write_unsynced } else { files::write_durably };
            let outcomes =
                group.iter().map(|file| write(&file.bytes, &file.home, folder.scratch()));
            // Answers that go out together share the commit that follows.
            for (answer, outcome) in answers.into_iter().zip(Vec::from_iter(outcomes)) {
                answer.send(outcome).ok();
            }
        }
        self.close();
    }

    fn next<T>(&mut self, queue: &Receiver<T>) -> Option<T> {
        let left =
            self.open.as_ref().and_then(|(_, end)| end.checked_duration_since(Instant::now()));
        match left.map(|left| queue.recv_timeout(left)) {
            Some(Ok(request)) => Some(request),
            Some(Err(RecvTimeoutError::Disconnected)) => None,
            Some(Err(RecvTimeoutError::Timeout)) | None => {
                self.close();
                queue.recv().ok()
            }
        }
    }

    /// Tells whether the group is durable in a journal. If not, each file has its own try.
    fn journal(&mut self, folder: &DataFolder, group: &[SmallFile]) -> bool {
        if self.open.is_none() && self.can_journal && group.len() >= FEWEST_TOGETHER {
            self.open =
                Journal::create(folder).ok().map(|new| (new, Instant::now() + JOURNAL_TIME));
        }
        let Some((journal, _)) = &mut self.open else { return false };
        let appended = journal.append(group.iter().map(|file| (&file.hash, file.bytes.as_slice())));
        appended.inspect_err(|_| self.close()).is_ok()
    }

    fn close(&mut self) {
        if let Some((journal, _)) = self.open.take() {
            self.closed.send(journal).ok();
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_group_shares_a_journal_and_a_file_that_cannot_be_kept_fails_alone() {
        let root = tempfile::tempdir().unwrap();
        let folder = Arc::new(DataFolder::open(root.path()).unwrap());
        fs::write(root.path().join("no-folder"), "").unwrap();
        let (sender, queue) = mpsc::channel();
        let outcomes = ["a/1", "no-folder/2", "a/3", "b/4"].map(|name| {
            let (hash, home) = (BlobHash::of(name.as_bytes()), root.path().join(name));
            let (answer, outcome) = oneshot::channel();
            sender.send((SmallFile { hash, bytes: Arc::new(name.into()), home }, answer)).unwrap();
            outcome
        });
        drop(sender);
        let (closed, to_settle) = mpsc::sync_channel(1);
        GroupWriter { can_journal: true, open: None, closed }
            .serve(&Arc::downgrade(&folder), &queue);

        let are_kept = outcomes.map(|outcome| outcome.blocking_recv().unwrap().is_ok());
        assert_eq!(are_kept, [true, false, true, true]);
        assert_eq!(fs::read(root.path().join("b/4")).unwrap(), b"b/4");
        assert_eq!(folder.journals().read_dir().unwrap().count(), 1);
        to_settle.recv().unwrap().settle().unwrap();
        assert_eq!(folder.journals().read_dir().unwrap().count(), 0);
    }
}
