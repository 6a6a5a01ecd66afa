//! What only Pravega does: segments that split and merge, and streams that are created anew.

use stream::{PravegaSettings, PravegaStream, Reader, ScaleBy, Share, Stream, Streams};

use crate::rig::{Rig, TOPIC, new_postgres, next, setting};

fn new_scope() -> String {
    format!("pravega://{}/t{}", setting("TEST_PRAVEGA"), store::random_id())
}

fn settings() -> PravegaSettings {
    PravegaSettings { min_segments: 2, scale_by: ScaleBy::EventRate, ..PravegaSettings::default() }
}

impl Rig {
    pub async fn on_pravega() -> Self {
        Self::on_scope(new_postgres().await, &new_scope())
    }

    fn on_scope(db: store::Db, url: &str) -> Self {
        Self::around(Streams::pravega(db, &[TOPIC], url, &settings()).unwrap())
    }
}

async fn shards(stream: &PravegaStream) -> Vec<u64> {
    stream.tail().await.unwrap().into_keys().collect()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Pravega and PostgreSQL"]
async fn follows_a_split_and_a_merge_and_truncates_behind_them() {
    let url = new_scope();
    let rig = Rig::on_scope(new_postgres().await, &url);
    let stream = PravegaStream::connect(&url, &settings(), TOPIC.name).unwrap();
    let mut reader = rig.consumer("a").await;
    rig.publish(0..50).await;
    stream.scale(&shards(&stream).await[..1], &[(0.0, 0.25), (0.25, 0.5)]).await.unwrap();
    rig.publish(50..100).await;
    let split = shards(&stream).await;
    assert_eq!(split.len(), 3);
    stream.scale(&split[1..], &[(0.0, 0.5)]).await.unwrap();
    rig.publish(100..150).await;
    let cut = stream.tail().await.unwrap();
    assert_eq!(cut.len(), 2);

    assert_eq!(rig.streams.lag().await.unwrap()[0].sealed_shards, 1);
    assert!(!rig.streams.truncate_if_read(TOPIC, &cut).await.unwrap());
    assert_eq!(rig.drain(&mut reader, Share::ALL).await, Vec::from_iter(0..150));
    rig.publish(150..160).await;
    assert!(rig.streams.truncate_if_read(TOPIC, &cut).await.unwrap());
    let mut late = rig.consumer("late").await;
    assert_eq!(rig.drain(&mut late, Share::ALL).await, Vec::from_iter(150..160));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Pravega and PostgreSQL"]
async fn a_stream_that_was_created_anew_is_a_gap() {
    let db = new_postgres().await;
    let old = Rig::on_scope(db.clone(), &new_scope());
    let mut reader: Reader = old.consumer("a").await;
    old.publish(0..50).await;
    old.drain(&mut reader, Share::ALL).await;
    drop(old);

    let new = Rig::on_scope(db, &new_scope());
    let mut reader = new.reader("a");
    let first = next(&mut reader).await;
    assert!(first.gap && new.save(&first).await);
    new.publish(50..55).await;
    assert_eq!(new.drain(&mut reader, Share::ALL).await, Vec::from_iter(50..55));
}
