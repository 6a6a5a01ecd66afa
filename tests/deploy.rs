//! The commands in `deploy/`, run as written but for their folders, addresses and buckets.

use std::process::Command;

use crate::harness::{Install, Run, S3Bucket, Server, java_log, repository, stackhasher};

/// The one-line argument lists in a file of `deploy/`.
fn commands(file: &str) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(repository().join("deploy").join(file)).unwrap();
    let lists = text.lines().filter_map(|line| {
        ["args: ", "command: ", "CMD "].iter().find_map(|key| line.trim().strip_prefix(key))
    });
    let commands: Vec<_> = lists.map(|list| serde_json::from_str(list).unwrap()).collect();
    assert!(!commands.is_empty(), "no command in {file}");
    commands
}

/// A container with its own `/data`, whose back ends come from its environment.
fn container(install: &Install, s3: &S3Bucket, arguments: &[String]) -> Command {
    let data = install.path(crate::harness::unique_name());
    let mut command = stackhasher();
    command.args(arguments.iter().map(|argument| match argument.as_str() {
        "/data" => data.display().to_string(),
        "0.0.0.0:8080" => "127.0.0.1:0".to_owned(),
        other => other.replace("s3://crashes/", &s3.url("")),
    }));
    for setting in install.backends.chunks(2) {
        command.env(setting[0].replace("--", "STACKHASHER_").to_uppercase(), &setting[1]);
    }
    command
}

#[test]
#[ignore = "needs PostgreSQL and Pravega"]
fn the_kubernetes_manifests_import_process_and_export() {
    let (install, s3) =
        (Install::on_defaults().with_postgres().with_s3().with_pravega(), S3Bucket::new());
    let run = |name| container(&install, &s3, &commands(&format!("kubernetes/{name}.yaml"))[0]);
    let pods =
        ["web", "symbolicate", "bucket", "archive"].map(|role| Server::start(&mut run(role)));
    s3.put("incoming/a.log", java_log("stock", 0));
    for job in ["jobs/import", "jobs/export"] {
        run(job).env("STACKHASHER_SERVER", &pods[0].url).succeeds();
    }
    assert_eq!(pods[0].settled()["crashes"], 1);
    assert!(s3.keys("archive/").iter().any(|key| key.ends_with(".jsonl.zst")));
    for pod in pods {
        assert_eq!(pod.get("/readyz")["ready"], true);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_compose_services_process_an_upload() {
    let (install, s3) = (Install::on_defaults().with_postgres().with_s3(), S3Bucket::new());
    let ours = commands("compose.yaml").into_iter().filter(|arguments| arguments[0] == "serve");
    let services: Vec<_> =
        ours.map(|it| Server::start(&mut container(&install, &s3, &it))).collect();
    assert_eq!(services[0].crash_of("", java_log("stock", 0))["format"], "java");
}

#[test]
fn the_image_s_command_processes_an_upload() {
    let (install, s3) = (Install::on_defaults(), S3Bucket::new());
    let server = Server::start(&mut container(&install, &s3, &commands("Dockerfile")[0]));
    assert_eq!(server.crash_of("", java_log("stock", 0))["format"], "java");
}
