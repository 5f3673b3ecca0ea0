//! Runs each file in the `cases` folder: a repository, then requests with their expected plans.
//!
//! A package is `installed|offered NAME VERSION`, then clauses after semicolons: a relation such
//! as `requires b >= 2`, or a word such as `held`. A request is a line that starts with `>`.

use crate::plan::{Marks, Plan, Planner};
use crate::systems;
use crate::testing::world::{catalog_from_samples, parse_request, sample};

fn format_plan(plan: &Plan) -> Vec<String> {
    let steps = plan.steps.iter().map(|step| &step.summary).map(|step| {
        format!("{} {} {}: {}", step.action.verb(), step.name, step.display_versions(), step.reason)
    });
    let problems = plan.problems.iter().map(|problem| format!("problem: {problem}"));
    let resolutions = plan.resolutions.iter().map(|resolution| {
        format!(
            "way out: {} [{}]",
            resolution.title,
            resolution.request.to_cli_arguments(|_| None).join(" ")
        )
    });
    steps
        .chain(problems)
        .chain(resolutions)
        .chain(plan.notes.iter().map(|note| format!("note: {note}")))
        .collect()
}

/// Returns the request and the actual plan of each case whose plan is not as expected.
fn run_case_file(text: &str) -> Vec<String> {
    let (repository, requests) = text.split_once("\n>").unwrap();
    let mut system = "haiku";
    let mut marks = Marks::default();
    let mut installed = Vec::new();
    let mut offered = Vec::new();
    for line in repository.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let mut clauses = line.split("; ");
        let words: Vec<_> = clauses.next().unwrap().split(' ').collect();
        if words[0] == "rules" {
            system = words[1];
            continue;
        }
        let mut package = sample(words[1], words[2], &[]);
        for clause in clauses {
            match clause.split_once(' ').unwrap_or((clause, "")) {
                ("requires", rest) => package.requires.push(rest.into()),
                ("builds-with", rest) => package.build_requires.push(rest.into()),
                ("provides", rest) => package.provides.push(rest.into()),
                ("conflicts", rest) => package.conflicts.push(rest.into()),
                ("replaces", rest) => package.replaces.push(rest.into()),
                ("supplements", rest) => package.supplements.push(rest.into()),
                ("held", _) => _ = marks.held.insert(words[1].into()),
                ("automatic", _) => _ = marks.automatic.insert(words[1].into(), words[2].into()),
                (flag, _) => _ = package.fields.insert(flag.into(), String::new()),
            }
        }
        if words[0] == "installed" { &mut installed } else { &mut offered }.push(package);
    }
    let catalog = catalog_from_samples(
        &systems::by_id(system).unwrap().profile().rules,
        &installed,
        &offered,
    );
    let check = |case: &str| {
        let mut lines = case.lines().filter(|line| !line.is_empty());
        let request = lines.next().unwrap();
        let actual = format_plan(&Planner::new(&catalog, &marks).plan(&parse_request(request)));
        (!lines.eq(&actual)).then(|| format!(">{request}\n{}", actual.join("\n")))
    };
    requests.split("\n>").filter_map(check).collect()
}

#[test]
fn every_case_file_produces_its_expected_plans() {
    let files = crate::base::location::list_folder(
        concat!(env!("CARGO_MANIFEST_DIR"), "/src/plan/tests/cases").as_ref(),
    )
    .unwrap();
    assert!(!files.is_empty());
    let report = |file: &std::path::PathBuf| {
        run_case_file(&std::fs::read_to_string(file).unwrap())
            .into_iter()
            .map(|actual| format!("{} gave\n{actual}\n", file.display()))
            .collect::<String>()
    };
    let failures: String = files.iter().map(report).collect();
    assert!(failures.is_empty(), "{failures}");
}
