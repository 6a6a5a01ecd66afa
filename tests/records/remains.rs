//! What an erasure leaves in the raw bytes of the data folder.

use super::{assert_clean, erase, on_disk, original, retention, together};
use crate::harness::{Install, S3Bucket, Server, dated_dump, eventually, logged_trace, unreadable};
use crate::jobs::{counts, run};

const MESSAGE: &str = "quincejelly";
const CASE: &str = "case-medlar";
/// Part of the name of each of the customer's files.
const NAME: &str = "sloegin";
const ATTACHED: &str = "damsonjam";
const SECRETS: [&str; 4] = [MESSAGE, CASE, NAME, ATTACHED];

/// Has the customer's text pass through every way in, an archive, and two dry runs.
fn serve_a_customer(install: &Install, s3: &S3Bucket) -> Server {
    let server = install.start();
    let labels = format!("customer=Acme&case={CASE}");
    let log = |bug, serial| logged_trace(bug, serial, &format!("no {MESSAGE} left"));
    // The first crash of a bucket that stays, and the first sending of a dump that stays.
    let warm = server.upload(&format!("name={NAME}.log&{labels}"), log("cart", 0));
    server.crash_of(&format!("name={NAME}.dmp&{labels}"), dated_dump(0));
    server.crash_of("name=b.log&customer=Bolt", logged_trace("cart", 1, "no item"));
    server.crash_of("name=b.dmp&customer=Bolt", dated_dump(0));
    run(&server, &format!("export {}", s3.url("out")));
    run(&server, &retention(install, "warm"));
    assert_eq!(original(&server, &warm), Ok(log("cart", 0)));

    together(8, 40, |serial| {
        server.upload(&format!("name={NAME}-{serial}.log&{labels}"), log("basket", 10 + serial))
    });
    server.upload(&format!("name={NAME}.png&{labels}"), unreadable(ATTACHED));
    let (dump, notes) = (format!("{NAME}-2.dmp"), format!("{NAME}.txt"));
    let report = server.report(&labels, (&dump, &dated_dump(1)), (&notes, ATTACHED.as_bytes()));
    report.send().unwrap().error_for_status().unwrap();
    s3.put(&format!("in/Acme/{CASE}/{NAME}.log"), log("printer", 2));
    run(&server, &format!("import {} --pattern {{customer}}/{{case}}/", s3.url("in")));
    assert_eq!(counts(&server), [47, 45, 1]);

    run(&server, &format!("export {}", s3.url("out")));
    run(&server, &format!("{} --dry-run", retention(install, "cold")));
    run(&server, "erase --customer Acme --dry-run");
    let found = on_disk(install, &SECRETS);
    assert!(found.iter().any(|(word, _)| *word == MESSAGE), "the search itself is blind");
    server
}

fn assert_nothing_remains_after(stop: fn(Server)) {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = serve_a_customer(&install, &s3);
    assert_eq!(erase(&server, "Acme"), "erased 45 uploads and 44 crashes");
    stop(server);
    assert_eq!(on_disk(&install, &SECRETS), []);

    assert_eq!(counts(&install.start()), [2, 2, 0]);
    assert_eq!(on_disk(&install, &SECRETS), []);
    assert_clean(&install);
}

#[test]
fn no_file_has_the_customers_text_after_a_stop() {
    assert_nothing_remains_after(|server| assert!(server.terminate().success()));
}

#[test]
fn no_file_has_the_customers_text_after_a_kill_as_soon_as_the_job_is_done() {
    assert_nothing_remains_after(drop);
}

#[test]
fn a_case_that_was_given_to_an_import_goes_too() {
    let (install, s3) = (Install::new(), S3Bucket::new());
    let server = install.start();
    s3.put("in/a.log", logged_trace("cart", 0, "no item"));
    run(&server, &format!("import {} --customer Acme --case {CASE}", s3.url("in")));
    assert_eq!(counts(&server), [1, 1, 0]);
    erase(&server, "Acme");
    assert!(server.terminate().success());
    assert_eq!(on_disk(&install, &[CASE]), []);
}

/// A journal lasts about a second, so a busy machine may take several rounds to kill within one.
#[test]
fn a_restart_brings_no_original_back_from_a_journal() {
    let install = Install::on_defaults();
    let start = || install.start_with(&["--roles", "web,archive"]);
    let mut server = start();
    for _ in 0..4 {
        eventually("a journal has the customer's files", || {
            together(32, 32, |serial| {
                server.upload("name=a.log&customer=Acme", logged_trace("cart", serial, MESSAGE))
            });
            on_disk(&install, &[MESSAGE]).into_iter().find(|(_, it)| it.starts_with("journals"))
        });
        erase(&server, "Acme");
        drop(server);
        server = start();
        assert_eq!(install.stored_files(), 0, "erased originals are back");
        assert_eq!(on_disk(&install, &[MESSAGE]), []);
    }
    assert_clean(&install);
}
