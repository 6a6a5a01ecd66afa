//! One suite of promises, run against every back end. `scripts/test` starts the servers and
//! includes the ignored tests.

#[cfg(feature = "pravega")]
mod pravega;
mod promises;
mod rig;

macro_rules! contract {
    ($(#[$attribute:meta])? $backend:ident) => {
        mod $backend {
            contract!(@each $(#[$attribute])? $backend:
                reads_back_what_was_appended
                a_rolled_back_transaction_publishes_nothing
                a_batch_that_was_not_saved_comes_again
                only_one_of_two_readers_saves_a_batch
                shares_cover_every_event_once
                concurrent_publishers_lose_nothing
                a_stage_counts_repeated_events_once_despite_failures
                truncation_waits_for_the_slowest_reader
                a_reader_behind_a_truncation_is_told_of_the_gap
            );
        }
    };
    (@each #[$attribute:meta] $backend:ident: $($promise:ident)*) => {
        $(contract!(@one #[$attribute] $backend $promise);)*
    };
    (@each $backend:ident: $($promise:ident)*) => {
        $(contract!(@one $backend $promise);)*
    };
    (@one $(#[$attribute:meta])? $backend:ident $promise:ident) => {
        #[tokio::test(flavor = "multi_thread")]
        $(#[$attribute])?
        async fn $promise() {
            crate::promises::$promise(crate::rig::Rig::$backend().await).await;
        }
    };
}

contract!(on_sqlite);
contract!(
    #[ignore = "needs PostgreSQL"]
    on_postgres
);
#[cfg(feature = "pravega")]
contract!(
    #[ignore = "needs Pravega and PostgreSQL"]
    on_pravega
);
