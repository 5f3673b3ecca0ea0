//! Compares the planner with an exhaustive search, on small random repositories.

use proptest::collection::vec;
use proptest::prelude::*;
use test_support::{Coverage, tiered_tests};

use crate::base::Monitor;
use crate::catalog::Catalog;
use crate::plan::{Marks, Planner, Step};
use crate::systems::{self, Sample};
use crate::testing::world::{catalog_from_samples, parse_request, sample};

tiered_tests!(solvability_matches_exhaustive_search_and_every_resolution_works);

const NAMES: [&str; 7] = ["a", "b", "c", "d", "e", "v", "w"];
/// The first five names are packages, and the others can only be provided.
const PACKAGE_COUNT: usize = 5;

fn arbitrary_repository() -> impl Strategy<Value = Vec<Sample>> {
    let relation = || {
        (0..NAMES.len(), prop::sample::select(&["", "", " >= 2", " < 2"][..]))
            .prop_map(|(name, bound)| format!("{}{bound}", NAMES[name]))
    };
    let provide = (PACKAGE_COUNT..NAMES.len(), 1..3)
        .prop_map(|(name, version)| format!("{} = {version}", NAMES[name]));
    let package = (
        vec(relation(), 0..3),
        prop::option::weighted(0.3, relation()),
        prop::option::weighted(0.4, provide),
    );
    vec(prop::option::weighted(0.8, package), PACKAGE_COUNT * 2).prop_map(|slots| {
        let fill = |(slot, package): (usize, Option<(_, Option<_>, Option<_>)>)| {
            let (requires, conflicts, provides) = package?;
            let plain = sample(NAMES[slot / 2], &(slot % 2 + 1).to_string(), &[]);
            Some(Sample {
                requires,
                conflicts: Vec::from_iter(conflicts),
                provides: Vec::from_iter(provides),
                ..plain
            })
        };
        slots.into_iter().enumerate().filter_map(fill).collect()
    })
}

/// Matches a relation independently of pawl's own code. The only versions are 1 and 2.
fn satisfies(package: &Sample, relation: &str) -> bool {
    let (name, bound) = relation.split_once(' ').unwrap_or((relation, ""));
    let own_provide = format!("{} = {}", package.name, package.version);
    package.provides.iter().chain([&own_provide]).any(|provide| {
        provide.starts_with(name)
            && (bound.is_empty() || provide.ends_with('2') == (bound == ">= 2"))
    })
}

fn is_consistent(set: &[&Sample]) -> bool {
    set.iter().all(|package| {
        package
            .requires
            .iter()
            .all(|requirement| set.iter().any(|other| satisfies(other, requirement)))
            && package.conflicts.iter().all(|conflict| {
                !set.iter().any(|other| other.name != package.name && satisfies(other, conflict))
            })
    })
}

/// Returns every consistent set of packages that has at most one version of each name.
fn consistent_sets(repository: &[Sample]) -> Vec<Vec<&Sample>> {
    let subsets = (0..1u32 << repository.len()).map(|bits| {
        repository
            .iter()
            .enumerate()
            .filter(|(index, _)| bits >> index & 1 == 1)
            .map(|(_, package)| package)
            .collect::<Vec<_>>()
    });
    subsets
        .filter(|set| set.windows(2).all(|pair| pair[0].name != pair[1].name) && is_consistent(set))
        .collect()
}

fn installed_after<'a>(
    repository: &'a [Sample],
    installed: &[&'a Sample],
    catalog: &Catalog,
    steps: &[Step],
) -> Vec<&'a Sample> {
    let unchanged = installed
        .iter()
        .copied()
        .filter(|package| !steps.iter().any(|step| step.summary.name == package.name));
    let new = steps.iter().filter_map(|step| step.incoming()).map(|id| catalog.package(id));
    unchanged
        .chain(new.map(|new| {
            repository
                .iter()
                .find(|package| package.name == new.name && package.version == new.version)
                .unwrap()
        }))
        .collect()
}

fn solvability_matches_exhaustive_search_and_every_resolution_works(coverage: Coverage) {
    let refusals = std::cell::Cell::new(0);
    let resolutions = std::cell::Cell::new(0);
    let cases = (
        arbitrary_repository(),
        any::<prop::sample::Index>(),
        vec(0..PACKAGE_COUNT, 1..3),
        any::<bool>(),
    );
    let count = coverage.pick(150, 3000);
    let result = crate::testing::deterministic_runner(count).run(
        &cases,
        |(repository, pick, requested, removing)| {
            let sets = consistent_sets(&repository);
            let installed = pick.get(&sets);
            let catalog = catalog_from_samples(
                &systems::ALL[0].profile().rules,
                &installed.iter().copied().cloned().collect::<Vec<_>>(),
                &repository,
            );
            let marks = Marks::default();
            let planner = Planner::new(&catalog, &marks);
            let names = requested.iter().map(|&name| NAMES[name]).collect::<Vec<_>>();
            let has = |set: &[&Sample], name: &str| set.iter().any(|package| package.name == name);
            // Installed packages must stay, and must not be downgraded without a request.
            let keeps_installed = |set: &[&Sample]| {
                installed.iter().all(|old| {
                    set.iter().any(|new| new.name == old.name && new.version >= old.version)
                })
            };
            let rest: Vec<_> = installed
                .iter()
                .copied()
                .filter(|package| !names.contains(&&*package.name))
                .collect();
            let possible = match removing {
                true => names.iter().all(|name| has(installed, name)) && is_consistent(&rest),
                false => sets
                    .iter()
                    .any(|set| keeps_installed(set) && names.iter().all(|name| has(set, name))),
            };
            let plan = planner.plan(&parse_request(&format!(
                "{} {}",
                if removing { "remove" } else { "install" },
                names.join(" ")
            )));
            prop_assert_eq!(plan.problems.is_empty(), possible, "{:?}", plan.problems);
            let result = installed_after(&repository, installed, &catalog, &plan.steps);
            prop_assert!(is_consistent(&result));
            prop_assert!(
                !possible
                    || names.iter().all(|name| has(&result, name) != removing)
                        && (removing || keeps_installed(&result))
            );
            for problem in &plan.problems {
                refusals.set(refusals.get() + 1);
                prop_assert!(
                    problem.package.is_some() && !problem.message.contains("these packages"),
                    "{problem}"
                );
            }
            for resolution in &plan.resolutions {
                resolutions.set(resolutions.get() + 1);
                let replanned = planner.plan(&resolution.request);
                prop_assert!(
                    replanned.problems.is_empty()
                        && is_consistent(&installed_after(
                            &repository,
                            installed,
                            &catalog,
                            &replanned.steps
                        )),
                    "{}",
                    resolution.title
                );
            }
            let refused = planner.refusals_of_sources(&Monitor::default()).unwrap();
            for offer in catalog.packages().filter(|offer| offer.row().installed().is_none()) {
                let fits = sets.iter().any(|set| {
                    keeps_installed(set)
                        && set.iter().any(|package| {
                            package.name == offer.name && package.version == offer.version
                        })
                });
                prop_assert_eq!(refused.contains_key(&offer.id), !fits);
            }
            Ok(())
        },
    );
    result.unwrap();
    assert!(
        refusals.get() > count / 6 && resolutions.get() > count / 15,
        "the cases must exercise refusals: {refusals:?}, {resolutions:?}"
    );
}
