//! The harness that unit tests in every module share.
//!
//! A [`world::TestWorld`] is a target with a source of sample packages. It can run on a
//! [`machine::FakeMachine`], whose in-memory disks fail on demand, and [`sweep::sweep_command`]
//! uses that to interrupt a command at each disk call in turn.

mod layers;
pub mod machine;
pub mod sweep;
pub mod world;

/// Returns a proptest runner that makes the same cases on every run, so a failure can be repeated.
pub fn deterministic_runner(cases: u32) -> proptest::test_runner::TestRunner {
    use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
    let config =
        Config { cases, failure_persistence: None, max_shrink_iters: 300, ..Config::default() };
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha))
}
