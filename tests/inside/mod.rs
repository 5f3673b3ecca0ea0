//! Tests that need pawl's insides: the planner, the fault points, the parsers and the screens.

#![allow(clippy::unwrap_used, clippy::expect_used)]

mod browser;
#[path = "../common/mod.rs"]
#[allow(dead_code, reason = "the program's tests use the rest")]
mod common;
mod confinement;
mod corpus;
mod faults;
mod finding;
mod full_disks;
mod haiku_format;
mod images;
mod layers;
mod libsolv;
mod machine;
mod parsers;
mod recovery;
mod screens;
mod solver_cases;
mod solver_properties;
mod stored_formats;
mod sweep;
mod undo_properties;
mod viewing;
mod waiting_plans;
mod world;

/// The same cases on every run, so that a failure can be repeated.
fn seeded(cases: u32) -> proptest::test_runner::TestRunner {
    use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
    let config =
        Config { cases, failure_persistence: None, max_shrink_iters: 300, ..Config::default() };
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha))
}
