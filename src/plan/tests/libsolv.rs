//! Compares seeded random upgrades with libsolv's, over several repositories, priorities and
//! vendors.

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

/// Generates a package. The same name, version and vendor give the same package in every
/// repository. A package depends only on later names, and `f` may replace `a`.
fn random_package(seed: u64, name_index: usize, version: usize, vendor: usize) -> Sample {
    let mut dice = Dice::new(format!("{seed} {name_index} {version} {vendor}"));
    let mut package = sample(NAMES[name_index], &format!("{version}-1"), &[]);
    package.fields.insert("vendor".into(), format!("vendor{vendor}"));
    package.provides.push(format!("{} = {version}", NAMES[name_index]));
    if name_index + 2 < NAMES.len() && dice.one_in(3) {
        let needed = NAMES[name_index + 1 + dice.below(NAMES.len() - name_index - 2)];
        package.requires.push(format!("{needed} >= {}", 1 + dice.below(version)));
    }
    if NAMES[name_index] == "f" && !seed.is_multiple_of(3) {
        package.replaces.push("a".into());
    }
    package
}

fn random_case(seed: u64) -> Case {
    let mut dice = Dice::new(seed);
    let random_packages = |dice: &mut Dice, names: usize| {
        let present: Vec<_> = (0..names).filter(|_| !dice.one_in(3)).collect();
        let pick = |name_index| {
            random_package(seed, name_index, 1 + dice.below(4), usize::from(dice.one_in(5)))
        };
        present.into_iter().map(pick).collect::<Vec<_>>()
    };
    let installed = random_packages(&mut dice, NAMES.len() - 1);
    let sources = (0..2 + dice.below(2))
        .map(|_| (1 + dice.below(3) as u8, random_packages(&mut dice, NAMES.len())))
        .collect();
    Case { installed, sources, sync: dice.one_in(3) }
}

fn as_json(case: &Case) -> Value {
    let packages_json = |packages: &[Sample]| -> Value {
        let package_json = |package: &Sample| {
            json!({
            "name": package.name, "version": package.version, "vendor": package.field("vendor"),
            "provides": package.provides, "requires": package.requires, "replaces": package.replaces,
            })
        };
        packages.iter().map(package_json).collect()
    };
    let sources = case.sources.iter().map(
        |(priority, packages)| json!({ "priority": priority, "packages": packages_json(packages) }),
    );
    json!({
        "installed": packages_json(&case.installed),
        "sources": sources.collect::<Value>(),
        "sync": case.sync,
    })
}

fn build_listing(packages: &[Sample], priority: Option<u8>) -> Listing {
    let listed: Vec<_> =
        packages.iter().map(sample_attributes).map(encode::package_attribute).collect();
    let index = writer::encode_hpkr(b"", &listed, Compression::None).unwrap();
    let mut listing = hpkr::parse_index(&index, Location::Path("none".into())).unwrap();
    listing.priority = priority;
    listing
}

struct UpgradeOutcome {
    /// The name, version and vendor of each package that is installed afterwards.
    installed: BTreeSet<String>,
    /// True if some package did not get its first choice of version.
    used_fallback: bool,
}

/// Plans the upgrade. Returns `None` if the installed packages already have broken relations.
fn solve_with_pawl(case: &Case) -> Option<UpgradeOutcome> {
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
    let incoming = plan.steps.iter().filter_map(|step| Some(catalog.package(step.incoming()?)));
    let label = |package: Package<'_>| {
        format!("{} {} {}", package.name, package.version, package.vendor().unwrap())
    };
    let used_fallback = plan
        .notes
        .iter()
        .any(|note| note.contains("was skipped") || note.contains("was kept back"))
        || plan.steps.iter().any(|step| step.reason == StepReason::IncompatibleVersion);
    Some(UpgradeOutcome { installed: staying.chain(incoming).map(label).collect(), used_fallback })
}

#[test]
#[ignore = "needs Debian's python3-solv"]
fn tools_random_upgrades_match_libsolv() {
    let cases: Vec<_> = (0..SEED_COUNT).map(random_case).collect();
    let input_file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &input_file,
        cases.iter().map(|case| format!("{}\n", as_json(case))).collect::<String>(),
    )
    .unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/src/plan/tests/libsolv.py");
    let output = test_support::output(
        Command::new("/usr/bin/python3").arg(script).stdin(input_file.reopen().unwrap()),
    );
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let mut compared = 0;
    let mut tolerated = 0;
    let mut differing = Vec::new();
    for (case, line) in cases.iter().zip(str::from_utf8(&output.stdout).unwrap().lines()) {
        let expected: Option<BTreeSet<String>> = serde_json::from_str(line).unwrap();
        // Where libsolv asks the user what to give up, pawl leaves the package and says so.
        let Some(UpgradeOutcome { installed: actual, used_fallback }) = solve_with_pawl(case)
        else {
            continue;
        };
        let Some(expected) = expected else { continue };
        compared += 1;
        // When a downgrade conflicts with another package's first choice, either may win.
        if actual != expected && case.sync && used_fallback {
            tolerated += 1;
        } else if actual != expected {
            differing.push(format!("{}\npawl: {actual:?}\nlibsolv: {expected:?}", as_json(case)));
        }
    }
    println!("{compared} compared; in {tolerated} another package gave way");
    assert!(compared > SEED_COUNT / 2 && tolerated < compared / 100);
    assert!(differing.is_empty(), "{}", differing.join("\n\n"));
}
