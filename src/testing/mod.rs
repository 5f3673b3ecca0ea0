//! The harness that unit tests in every module share.
//!
//! A [`world::World`] is a target with a source of sample packages. It can run on a
//! [`machine::Machine`], whose in-memory disks fail on demand, and [`sweep::sweep`] uses that to
//! interrupt a command at each disk call in turn.

mod layers;
pub mod machine;
pub mod sweep;
pub mod world;

/// The same cases on every run, so that a failure can be repeated.
pub fn deterministic_runner(cases: u32) -> proptest::test_runner::TestRunner {
    use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
    let config =
        Config { cases, failure_persistence: None, max_shrink_iters: 300, ..Config::default() };
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha))
}
