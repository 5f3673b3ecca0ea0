//! Seeded random upgrades over several repositories, priorities and vendors, beside libsolv.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::{Value, json};
use test_support::Dice;

use crate::base::Location;
use crate::catalog::{Catalog, Listing, Package};
use crate::plan::{Marks, Planner, StepReason};
use crate::systems::haiku::tests::sample_attributes;
use crate::systems::haiku::{encode, heap::Compression, hpkr, writer};
use crate::systems::{self, Sample};
use crate::testing::world::{parse_request, sample};

const SEED_COUNT: u64 = 2000;
const NAMES: [&str; 6] = ["a", "b", "c", "d", "e", "f"];

struct Case {
    installed: Vec<Sample>,
    sources: Vec<(u8, Vec<Sample>)>,
    sync: bool,
}

/// A name, a version and a vendor stand for one package, whichever repository has it. It needs only
/// later names, and `f` may replace `a`.
fn random_package(seed: u64, at: usize, version: usize, vendor: usize) -> Sample {
    let mut dice = Dice::new(format!("{seed} {at} {version} {vendor}"));
    let mut package = sample(NAMES[at], &format!("{version}-1"), &[]);
    package.fields.insert("vendor".into(), format!("vendor{vendor}"));
    package.provides.push(format!("{} = {version}", NAMES[at]));
    if at + 2 < NAMES.len() && dice.one_in(3) {
        let needed = NAMES[at + 1 + dice.below(NAMES.len() - at - 2)];
        package.requires.push(format!("{needed} >= {}", 1 + dice.below(version)));
    }
    if NAMES[at] == "f" && !seed.is_multiple_of(3) {
        package.replaces.push("a".into());
    }
    package
}

fn random_case(seed: u64) -> Case {
    let mut dice = Dice::new(seed);
    let some = |dice: &mut Dice, names: usize| {
        let present: Vec<_> = (0..names).filter(|_| !dice.one_in(3)).collect();
        let pick = |at| random_package(seed, at, 1 + dice.below(4), usize::from(dice.one_in(5)));
        present.into_iter().map(pick).collect::<Vec<_>>()
    };
    let installed = some(&mut dice, NAMES.len() - 1);
    let sources = (0..2 + dice.below(2))
        .map(|_| (1 + dice.below(3) as u8, some(&mut dice, NAMES.len())))
        .collect();
    Case { installed, sources, sync: dice.one_in(3) }
}

fn as_json(case: &Case) -> Value {
    let all = |packages: &[Sample]| -> Value {
        let one = |package: &Sample| {
            json!({
            "name": package.name, "version": package.version, "vendor": package.field("vendor"),
            "provides": package.provides, "requires": package.requires, "replaces": package.replaces,
            })
        };
        packages.iter().map(one).collect()
    };
    let sources = case
        .sources
        .iter()
        .map(|(priority, packages)| json!({ "priority": priority, "packages": all(packages) }));
    json!({ "installed": all(&case.installed), "sources": sources.collect::<Value>(), "sync": case.sync })
}

fn build_listing(packages: &[Sample], priority: Option<u8>) -> Listing {
    let listed: Vec<_> =
        packages.iter().map(sample_attributes).map(encode::package_attribute).collect();
    let index = writer::encode_hpkr(b"", &listed, Compression::None).unwrap();
    let mut listing = hpkr::parse_index(&index, Location::Path("none".into())).unwrap();
    listing.priority = priority;
    listing
}

/// What is installed afterwards, and whether a first choice gave way. `None` if the volume was
/// broken before.
fn solve_with_pawl(case: &Case) -> Option<(BTreeSet<String>, bool)> {
    let sources =
        case.sources.iter().map(|(priority, packages)| build_listing(packages, Some(*priority)));
    let rules = &systems::by_id("haiku").unwrap().profile().rules;
    let catalog =
        Catalog::new(rules, build_listing(&case.installed, None), sources.collect(), None);
    let marks = Marks::default();
    let planner = Planner::new(&catalog, &marks);
    if !planner.broken_relations().is_empty() {
        return None;
    }
    let plan = planner.plan(&parse_request(if case.sync { "upgrade --sync" } else { "upgrade" }));
    assert_eq!(plan.problems, []);
    let staying = catalog
        .installed()
        .filter(|old| plan.steps.iter().all(|step| step.outgoing() != Some(old.id)));
    let coming = plan.steps.iter().filter_map(|step| Some(catalog.package(step.incoming()?)));
    let label = |package: Package<'_>| {
        format!("{} {} {}", package.name, package.version, package.vendor().unwrap())
    };
    let gave_way = plan
        .notes
        .iter()
        .any(|note| note.contains("passed over") || note.contains("left as it is"))
        || plan.steps.iter().any(|step| step.reason == StepReason::IncompatibleVersion);
    Some((staying.chain(coming).map(label).collect(), gave_way))
}

#[test]
#[ignore = "needs Debian's python3-solv"]
fn tools_random_upgrades_end_as_with_libsolv() {
    let cases: Vec<_> = (0..SEED_COUNT).map(random_case).collect();
    let questions = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &questions,
        cases.iter().map(|case| format!("{}\n", as_json(case))).collect::<String>(),
    )
    .unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/src/plan/tests/libsolv.py");
    let ran = test_support::output(
        Command::new("/usr/bin/python3").arg(script).stdin(questions.reopen().unwrap()),
    );
    assert!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));

    let mut compared = 0;
    let mut chose_otherwise = 0;
    let mut differing = Vec::new();
    for (case, line) in cases.iter().zip(str::from_utf8(&ran.stdout).unwrap().lines()) {
        let theirs: Option<BTreeSet<String>> = serde_json::from_str(line).unwrap();
        // Where libsolv asks the user what to give up, pawl leaves the package and says so.
        let Some(((ours, gave_way), theirs)) = solve_with_pawl(case).zip(theirs) else { continue };
        compared += 1;
        // When a downgrade and another package's first choice exclude each other, either may give way.
        if ours != theirs && case.sync && gave_way {
            chose_otherwise += 1;
        } else if ours != theirs {
            differing.push(format!("{}\npawl: {ours:?}\nlibsolv: {theirs:?}", as_json(case)));
        }
    }
    println!("{compared} compared; in {chose_otherwise} another package gave way");
    assert!(compared > SEED_COUNT / 2 && chose_otherwise < compared / 100);
    assert!(differing.is_empty(), "{}", differing.join("\n\n"));
}
