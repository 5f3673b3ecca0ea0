//! Undo is a plan like any other.

use serde_json::json;
use test_support::{Coverage, assert_same, tiered_tests};

use crate::sandbox::Sandbox;
use crate::systems::{Sample, every_system, some_systems};

tiered_tests!(
    it_refuses_by_name_a_package_that_has_come_or_gone_since_and_can_pass_over_it,
    it_heeds_a_hold,
);

fn it_refuses_by_name_a_package_that_has_come_or_gone_since_and_can_pass_over_it(
    coverage: Coverage,
) {
    for sample in some_systems(coverage, 0) {
        let sandbox = sample.sandbox();
        let app = sample.app;
        let other = sample.other;
        sandbox.ok(&format!("install {other} -y"));
        sandbox.ok(&format!("install {app} -y"));
        sandbox.ok(&format!("remove {app} -y"));
        sandbox.as_another_tool(&format!("install {app}"));
        sandbox.refuses("undo -y", "has been installed since").says(app).says("pawl undo --skip");
        sandbox.as_another_tool(&format!("remove {app}"));
        sandbox.ok("undo --skip -y");
        sandbox.ok("history").says(&format!("remove {app}  (passed over)"));
        let refusal =
            sandbox.refuses("undo -y --json", &format!("{app} has been removed since")).json();
        assert_eq!(
            [&refusal["problems"][0]["kind"], &refusal["problems"][0]["package"]],
            ["not-installed", app]
        );
    }
}

#[test]
fn it_refuses_a_version_that_has_changed_since() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.svp("ed", "1", "", &["PROGS/ED/ED.EXE"]);
    sandbox.ok("install ed -y");
    sandbox.svp("ed", "2", "", &["PROGS/ED/ED.EXE"]);
    sandbox.as_another_tool("upgrade");
    sandbox.refuses("undo -y", "it left ed at 1, and it is 2 now");
}

fn it_heeds_a_hold(coverage: Coverage) {
    for sample in some_systems(coverage, 1) {
        let sandbox = sample.sandbox();
        let app = sample.app;
        sandbox.ok(&format!("install {} -y", sample.other));
        let before = sandbox.files("root");
        sandbox.ok(&format!("install {app} -y"));
        sandbox.ok(&format!("hold {app}"));
        sandbox
            .refuses("undo -y", &format!("{app} is held at"))
            .says(&format!("pawl undo --unhold {app}"));
        sandbox.ok(&format!("undo -y --unhold {app}"));
        assert_same(&before, &sandbox.files("root"));
        assert_eq!(sandbox.ok("disk --json").json()["held"], json!([]));
    }
}

#[test]
fn it_leaves_nothing_that_came_since_without_what_it_needs() {
    for (sample, library, user) in
        [(0, "lib-radio", "app-chat"), (1, "libreel", "cinder"), (3, "libsay", "proverb")]
    {
        let Some(sandbox) = every_system().get(sample).map(Sample::sandbox) else { continue };
        sandbox.ok(&format!("install {library} -y"));
        sandbox.as_another_tool(&format!("install {user}"));
        sandbox.refuses("undo -y", &format!("{user} would be left without"));
    }
}

#[test]
fn it_brings_back_no_package_that_conflicts_with_one_that_came_since() {
    let sandbox = every_system()[1].sandbox();
    sandbox.ok("install seal1 -y");
    sandbox.ok("remove seal1 -y");
    sandbox.as_another_tool("install seal2");
    sandbox.refuses("undo -y", "seal1 would conflict with seal2");
}

#[test]
fn it_may_bring_back_what_was_wrong_before() {
    let sandbox = every_system()[0].sandbox();
    sandbox.ok("install app-clock --no-deps -y");
    sandbox.ok("install core -y");
    sandbox.ok("undo -y").says("app-clock would be left without core, as before");
}
