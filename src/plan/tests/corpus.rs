//! Compares the planner with recorded answers of libsolv and kiss, on real indexes.

use std::collections::BTreeSet;
use std::sync::Arc;

use test_support::{copy, corpus, json_lines};

use crate::base::Location;
use crate::catalog::RelationKind::{Conflicts, Requires};
use crate::operations::open::Snapshot;
use crate::testing::world::{TestWorld, parse_request};

fn open_with_sources(mut world: TestWorld, sources: &[&str]) -> Arc<Snapshot> {
    world.spec.sources =
        Some(sources.iter().map(|part| Location::Path(corpus(part)).into()).collect());
    world.load_snapshot().unwrap()
}

fn haiku_snapshot() -> Arc<Snapshot> {
    let world = TestWorld::new("haiku");
    copy(&corpus("haiku/volume"), &world.path("root"));
    open_with_sources(world, &["haiku/ports", "haiku/base"])
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_solvability_matches_libsolv_and_every_plan_is_consistent() {
    let snapshot = haiku_snapshot();
    let answers = json_lines(&corpus("haiku/libsolv-answers.jsonl"));
    let catalog = &snapshot.catalog;
    let graph = snapshot.catalog.graph();
    let mut identical = 0;
    assert_eq!(answers.len(), 1470);
    for answer in &answers {
        let name = answer["name"].as_str().unwrap();
        let plan = snapshot.planner().plan(&parse_request(&format!("install {name}")));
        assert_eq!(plan.problems.is_empty(), answer["problem"].is_null(), "{name}");
        let installed_after: BTreeSet<_> = plan
            .steps
            .iter()
            .map(|step| step.incoming().unwrap())
            .chain(catalog.installed().map(|package| package.id))
            .collect();
        for &id in &installed_after {
            assert!(
                graph.edges_of_kind(id, Requires).all(|edge| graph
                    .providers(edge)
                    .any(|other| installed_after.contains(&other))),
                "{name}"
            );
            assert!(
                graph.edges_of_kind(id, Conflicts).all(|edge| graph
                    .providers(edge)
                    .all(|other| other == id || !installed_after.contains(&other))),
                "{name}"
            );
        }
        let names: BTreeSet<_> = plan.steps.iter().map(|step| &*step.summary.name).collect();
        assert!(!plan.problems.is_empty() || names.contains(name));
        identical += usize::from(
            answer["install"].as_array().is_some_and(|expected| expected.iter().eq(&names)),
        );
    }
    println!("{identical} plans have the very packages of libsolv's");
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_build_order_matches_kiss() {
    let parts =
        ["core", "extra", "wayland", "community"].map(|part| format!("kiss/community-fork/{part}"));
    let snapshot = open_with_sources(TestWorld::new("kiss"), &parts.each_ref().map(String::as_str));
    let answers = json_lines(&corpus("kiss/build-order-answers.jsonl"));
    assert_eq!(answers.len(), 571);
    for answer in answers {
        let name = answer["name"].as_str().unwrap();
        let plan = snapshot.planner().plan(&parse_request(&format!("install {name}")));
        match name {
            "tuitube" => assert!(plan.problems[0].message.contains("youtube-dl")),
            "vmwh" => assert!(plan.problems[0].message.contains("xclip")),
            _ => assert_eq!(
                serde_json::json!(
                    plan.steps.iter().map(|step| &step.summary.name).collect::<Vec<_>>()
                ),
                answer["order"]
            ),
        }
    }
}
