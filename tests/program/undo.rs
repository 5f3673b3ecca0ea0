//! Tests that undo is checked like any other plan: against holds, dependencies, conflicts, and
//! changes that another tool has made since.

use serde_json::json;
use test_support::{Coverage, assert_same, tiered_tests};

use crate::sandbox::Sandbox;
use crate::systems::{SystemSample, every_system, some_systems};

tiered_tests!(
    undo_refuses_a_package_installed_or_removed_since_and_skip_bypasses_it,
    undo_respects_a_hold,
);

fn undo_refuses_a_package_installed_or_removed_since_and_skip_bypasses_it(coverage: Coverage) {
    for sample in some_systems(coverage, 0) {
        let sandbox = sample.sandbox();
        let app = sample.app;
        let other = sample.other;
        sandbox.run_ok(&format!("install {other} -y"));
        sandbox.run_ok(&format!("install {app} -y"));
        sandbox.run_ok(&format!("remove {app} -y"));
        sandbox.run_as_another_tool(&format!("install {app}"));
        sandbox
            .assert_refused("undo -y", "has been installed since")
            .assert_prints(app)
            .assert_prints("pawl undo --skip");
        sandbox.run_as_another_tool(&format!("remove {app}"));
        sandbox.run_ok("undo --skip -y");
        sandbox.run_ok("history").assert_prints(&format!("remove {app}  (skipped)"));
        let refusal = sandbox
            .assert_refused("undo -y --json", &format!("{app} has been removed since then"))
            .json();
        assert_eq!(
            [&refusal["problems"][0]["kind"], &refusal["problems"][0]["package"]],
            ["not-installed", app]
        );
    }
}

#[test]
fn undo_refuses_a_package_whose_version_has_changed_since() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_svardos_package("ed", "1", "", &["PROGS/ED/ED.EXE"]);
    sandbox.run_ok("install ed -y");
    sandbox.add_svardos_package("ed", "2", "", &["PROGS/ED/ED.EXE"]);
    sandbox.run_as_another_tool("upgrade");
    sandbox.assert_refused("undo -y", "it installed ed 1, but the version is now 2");
}

fn undo_respects_a_hold(coverage: Coverage) {
    for sample in some_systems(coverage, 1) {
        let sandbox = sample.sandbox();
        let app = sample.app;
        sandbox.run_ok(&format!("install {} -y", sample.other));
        let before = sandbox.files("root");
        sandbox.run_ok(&format!("install {app} -y"));
        sandbox.run_ok(&format!("hold {app}"));
        sandbox
            .assert_refused("undo -y", &format!("{app} is held at"))
            .assert_prints(&format!("pawl undo --unhold {app}"));
        sandbox.run_ok(&format!("undo -y --unhold {app}"));
        assert_same(&before, &sandbox.files("root"));
        assert_eq!(sandbox.run_ok("disk --json").json()["held"], json!([]));
    }
}

#[test]
fn undo_refuses_to_remove_a_dependency_of_a_later_package() {
    for (system_index, library, dependent) in
        [(0, "lib-radio", "app-chat"), (1, "libreel", "cinder"), (3, "libsay", "proverb")]
    {
        let Some(sandbox) = every_system().get(system_index).map(SystemSample::sandbox) else {
            continue;
        };
        sandbox.run_ok(&format!("install {library} -y"));
        sandbox.run_as_another_tool(&format!("install {dependent}"));
        sandbox.assert_refused("undo -y", &format!("{dependent} would be missing its dependency"));
    }
}

#[test]
fn undo_refuses_to_restore_a_package_that_conflicts_with_a_later_one() {
    let sandbox = every_system()[1].sandbox();
    sandbox.run_ok("install seal1 -y");
    sandbox.run_ok("remove seal1 -y");
    sandbox.run_as_another_tool("install seal2");
    sandbox.assert_refused("undo -y", "seal1 would conflict with seal2");
}

#[test]
fn undo_may_restore_a_state_that_was_already_broken() {
    let sandbox = every_system()[0].sandbox();
    sandbox.run_ok("install app-clock --no-deps -y");
    sandbox.run_ok("install core -y");
    sandbox.run_ok("undo -y").assert_prints(
        "app-clock would be missing its dependency core, as it was before that transaction",
    );
}
