//! Tests of the queue, of quitting, and of what a result says.

use super::browser::Browser;
use crate::systems::Sample;
use crate::testing::world::{TestWorld, sample};

/// Returns a CLAW target where `app`, which needs `lib`, and `tool` can be installed.
fn small_world() -> TestWorld {
    let world = TestWorld::new("claw");
    let app =
        Sample { requires: vec!["lib".into()], ..sample("app", "1", &[("apps/app.lua", "a")]) };
    world.publish_samples(&[
        app,
        sample("lib", "1", &[("libs/lib.lua", "l")]),
        sample("tool", "1", &[("apps/tool.lua", "t")]),
    ]);
    world
}

#[test]
fn quitting_with_a_queue_asks_first_unless_it_is_ctrl_c() {
    let world = small_world();
    let mut browser = Browser::of(&world, 80);
    browser.press(" q").shows("Quit and discard 1 queued change?");
    browser.press("i").lacks("Confirm").shows("confirm (1)");
    assert!(!browser.inner.app.should_exit());
    assert!(browser.press("qy").inner.app.should_exit());
    assert!(Browser::of(&world, 80).press(" ").press_ctrl('c').inner.app.should_exit());
    assert!(Browser::of(&world, 80).press("q").inner.app.should_exit());
}

#[test]
fn the_queue_can_be_listed_trimmed_and_cleared() {
    let world = small_world();
    let mut browser = Browser::of(&world, 80);
    browser.shows("space queue install").press(" ").shows("space unqueue").press("G ");
    browser.press("/is:queued\r").shows("2 of 3").lacks("About lib");
    browser.press("c").shows("Install 3").press("d").shows("lib cannot be dropped on its own");
    browser.press("jd").shows("Dropped app.").shows("Install 1").press("n").shows("1 of 3");
    browser.press("C").shows("Cleared the queue.").shows("0 of 3").lacks("confirm");
    browser.press("U").shows("There is nothing to upgrade.").lacks("confirm");
}

#[test]
fn one_package_can_be_dropped_from_an_upgrade_of_all() {
    let world = small_world();
    world.run("install app tool");
    world.publish_samples(&[
        sample("lib", "2", &[("libs/lib.lua", "2")]),
        sample("tool", "2", &[("apps/tool.lua", "2")]),
    ]);
    let mut browser = Browser::of(&world, 80);
    browser.press("U").shows("Queued 2 upgrades").shows("confirm (2)");
    browser.press("cd").shows("Dropped lib.").press("y").shows("Upgraded tool.");
}

#[test]
fn a_result_offers_undo_only_for_itself_and_names_unused_dependencies() {
    let world = small_world();
    let mut browser = Browser::of(&world, 80);
    browser.press("iy").shows("Installed app and lib.").shows("z undo");
    browser.press("\r").shows("space queue removal");
    browser.press("dy").shows("Removed app.").shows("No longer needed: lib. Press X");
    browser
        .press("zy")
        .shows("Undid a transaction: installed app.")
        .lacks("z undo")
        .lacks("No longer needed");
}

#[test]
fn a_haiku_removal_explains_that_it_frees_no_space() {
    let mut browser = Browser::demo(80, 24, "");
    browser.press("/inkwell\rdy").shows("No space was freed").shows("Press B");
    browser.press("B").shows("Confirm").shows("y apply").press("y").shows("Done").lacks("No space");
}

#[test]
fn the_queue_survives_a_change_that_finds_the_target_changed() {
    let world = small_world();
    let mut browser = Browser::of(&world, 80);
    browser.press(" c").shows("Install 2");
    world.run("install tool");
    browser.press("y").shows("Nothing was applied").press("n").shows("confirm (1)");
}

#[test]
fn space_on_a_version_in_the_panel_queues_that_version() {
    let mut browser = Browser::demo(80, 24, "");
    browser.press("2/scribe\ruy\r\rjjj");
    browser.press(" c").shows("downgrade");
}
