//! `stackhasher agent`: each crash arrives once, whatever happens to files, agent and server.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::Command;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::harness::{Install, Run, Server, eventually, fixture_bytes, java_log, stackhasher};

/// A customer's machine, and the vendor's server.
struct Site {
    install: Install,
    server: Server,
}

impl Site {
    fn new() -> Self {
        Self::on(Install::new())
    }

    fn on(install: Install) -> Self {
        fs::create_dir(install.path("crashes")).unwrap();
        Self { server: install.start(), install }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.install.path("crashes").join(name)
    }

    fn append(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let mut file = File::options().create(true).append(true).open(self.path(name)).unwrap();
        file.write_all(bytes.as_ref()).unwrap();
    }

    fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    fn agent(&self, url: &str) -> Command {
        let mut agent = stackhasher();
        agent.env("STACKHASHER_SETTLE", "0.2");
        agent.args(["agent", "--server", url, "--watch"]).arg(self.path(""));
        agent.arg("--state").arg(self.install.path("state"));
        agent
    }

    /// Runs the agent over what is there, and gives the size of each bucket.
    #[track_caller]
    fn report(&self, flags: &[&str]) -> Vec<u64> {
        self.agent(&self.server.url).arg("--once").args(flags).succeeds();
        self.counts()
    }

    fn counts(&self) -> Vec<u64> {
        self.server.buckets().iter().map(|bucket| bucket["count"].as_u64().unwrap()).collect()
    }

    fn status(&self, name: &str) -> u64 {
        self.server.settled()[name].as_u64().unwrap()
    }

    fn wait_for_crashes(&self, count: u64) {
        eventually("the crashes have arrived", || (self.status("crashes") >= count).then_some(()));
    }

    fn spooled(&self) -> usize {
        let files = walkdir::WalkDir::new(self.install.path("state")).into_iter().flatten();
        files.filter(|file| file.path().parent().unwrap().ends_with("spool")).count()
    }
}

fn dump(bug: &str) -> Vec<u8> {
    fixture_bytes(&format!("crashes/windows-4.2.0-{bug}.dmp"))
}

#[test]
fn each_crash_arrives_once_although_the_server_and_the_agent_are_killed() {
    let mut site = Site::new();
    let url = site.server.url.clone();
    let agent = Server::spawn(&mut site.agent(&url));
    site.append("first.dmp", dump("divide"));
    site.append("app.log", java_log("stock", 1));
    site.wait_for_crashes(2);

    site.server.signal(rustix::process::Signal::KILL);
    site.append("second.dmp", dump("assert"));
    site.append("core.till.zst", fixture_bytes("crashes/linux-4.2.0-abort.core.zst"));
    site.append("app.log", java_log("stock", 1));
    eventually("three reports wait", || (site.spooled() >= 3).then_some(()));
    eventually("the agent has tried", || agent.log().contains("trying again").then_some(()));
    drop(agent);
    // Once a copy is recorded, the system may clean its crash folder.
    site.agent(&url).arg("--once").fails();
    fs::remove_file(site.path("second.dmp")).unwrap();
    site.append("app.log", java_log("price", 1));

    let agent = Server::spawn(&mut site.agent(&url));
    eventually("the agent has tried", || agent.log().contains("trying again").then_some(()));
    site.server = site.install.start_with(&["--listen", site.server.address()]);
    site.wait_for_crashes(6);
    drop(agent);
    site.report(&[]);
    assert_eq!((site.status("crashes"), site.status("uploads"), site.spooled()), (6, 6, 0));
    assert_eq!(fs::read(site.path("first.dmp")).unwrap(), dump("divide"));
}

#[test]
fn a_report_whose_answer_was_lost_is_not_counted_again() {
    let site = Site::new();
    site.append("app.log", java_log("stock", 1));
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let agent = Server::spawn(&mut site.agent(&proxy.local_addr().unwrap().to_string()));
    let (mut from, mut to) =
        (proxy.accept().unwrap().0, TcpStream::connect(site.server.address()).unwrap());
    let mut request = Vec::new();
    while !request.ends_with(&java_log("stock", 1)) {
        let mut byte = [0];
        from.read_exact(&mut byte).unwrap();
        request.extend(byte);
    }
    to.write_all(&request).unwrap();
    site.wait_for_crashes(1);
    drop(agent);
    site.append("app.log", java_log("price", 1));
    assert_eq!(site.report(&[]), [1, 1]);
}

#[test]
fn a_log_is_followed_through_every_kind_of_rotation() {
    let site = Site::new();
    let trace = java_log("stock", 1);
    site.append("app.log", &trace);
    assert_eq!(site.report(&[]), [1]);

    // Renamed with a crash unread, and begun anew with the very same words.
    site.append("app.log", java_log("stock", 2));
    site.rename("app.log", "app.log.1");
    site.append("app.log", &trace);
    assert_eq!(site.report(&[]), [3]);

    // Compressed, and copied and truncated.
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    packed.write_all(&fs::read(site.path("app.log.1")).unwrap()).unwrap();
    site.append("app.log.2.gz", packed.finish().unwrap());
    fs::copy(site.path("app.log"), site.path("app.log.1")).unwrap();
    File::create(site.path("app.log")).unwrap();
    assert_eq!(site.report(&[]), [3]);

    // A writer that does not append leaves zeros where the log was truncated.
    site.rename("app.log.2.gz", "app.log.3.gz");
    site.append("app.log", [vec![0; 100_000], trace].concat());
    assert_eq!(site.report(&[]), [4]);
}

#[test]
fn a_log_that_never_rests_gives_each_trace_whole() {
    let site = Site::new();
    let _agent = Server::spawn(&mut site.agent(&site.server.url));
    let trace = fixture_bytes("crashes/java-billing.log");
    let mut traces = 0;
    eventually("crashes arrive while the log is busy", || {
        site.append("app.log", [b"INFO billing\n", trace.as_slice(), b"INFO retry"].concat());
        traces += 1;
        let arrived = site.server.get("/api/v1/status")["crashes"].as_u64() > Some(10);
        site.append("app.log", "ing\n");
        arrived.then_some(())
    });
    site.wait_for_crashes(traces);
    assert_eq!(site.counts(), [traces]);
}

#[test]
fn half_a_file_waits_for_the_rest() {
    let site = Site::new();
    let log = fixture_bytes("crashes/java-billing.log");
    let core = fixture_bytes("crashes/linux-4.2.0-abort.core.zst");
    let files = [("a.dmp", dump("divide")), ("b.log", log), ("c.zst", core)];
    for (name, bytes) in &files {
        site.append(name, &bytes[..bytes.len() / 2]);
    }
    // This is examined last, so by its arrival the others have been seen at rest.
    site.append("d.log", java_log("stock", 1));
    let mut agent = site.agent(&site.server.url);
    let _agent = Server::spawn(agent.args(["--settle", "4"]));
    eventually("a report arrives", || {
        (site.server.get("/api/v1/status")["uploads"] != 0).then_some(())
    });
    for (name, bytes) in &files {
        site.append(name, &bytes[bytes.len() / 2..]);
    }
    site.wait_for_crashes(4);
    assert_eq!((site.status("crashes"), site.status("uploads")), (4, 4));
}

#[test]
fn only_crashes_are_sent_and_one_that_is_refused_holds_up_no_other() {
    let install = Install::on_defaults();
    install.configure("[intake]\nmax_upload = '100 KiB'");
    let site = Site::on(install);
    site.append("a-too-large.dmp", dump("divide"));
    site.append("b.dmp", fixture_bytes("crashes/linux-4.2.0-abort.dmp"));
    site.append("notes.txt", "nothing went wrong\n");
    site.append("till", fixture_bytes("symbols/linux-4.2.0/till"));
    fs::write(site.install.path("private.log"), java_log("private", 1)).unwrap();
    std::os::unix::fs::symlink(site.install.path("private.log"), site.path("link.log")).unwrap();
    assert_eq!(site.report(&["--spool-limit", "1 KiB"]), [1]);
    assert_eq!((site.status("uploads"), site.spooled()), (1, 0));
}

#[test]
fn reports_wait_for_a_valid_token() {
    let mut site = Site::on(Install::on_defaults());
    let create = |role| site.install.token(role, "test");
    let submit = create("submit");
    site.server.token = Some(create("read"));
    site.append("app.log", java_log("stock", 1));
    assert!(site.agent(&site.server.url).arg("--once").fails().contains("401"));
    assert_eq!(site.report(&["--token", &submit]), [1]);
    assert!(site.server.text("/metrics").contains("uploads_total{channel=\"call_home\"} 1"));
}

#[test]
fn with_extract_only_a_few_kilobytes_of_text_leave_the_machine() {
    let site = Site::on(Install::on_defaults());
    site.append("a.dmp", dump("divide"));
    site.append("copy-of-a.dmp", dump("divide"));
    site.append("app.log", [b"INFO password=hunter2\n".as_slice(), &java_log("stock", 1)].concat());
    assert_eq!(site.report(&["--extract"]), [1]);
    let blobs = walkdir::WalkDir::new(site.install.data().join("blobs")).into_iter().flatten();
    for blob in blobs.filter(|blob| blob.file_type().is_file()) {
        let text = fs::read_to_string(blob.path()).unwrap();
        assert!(text.len() < 10_000 && !text.contains("hunter2"), "{text}");
    }
}
