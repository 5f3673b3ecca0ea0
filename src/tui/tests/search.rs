//! Finding packages in the browser: the search field, the groups and the sources' problems.

use crossterm::event::Event;
use proptest::prelude::*;
use test_support::{Coverage, tiered_tests};

use super::browser::Browser;
use crate::testing::world::{TestWorld, sample};

tiered_tests!(no_query_makes_the_search_panic);

#[test]
fn filters_and_their_values_are_completed() {
    let mut browser = Browser::demo(80, 24, "");
    browser.press("/").shows(" is:  licence:  source:  provides:  needs:  file:");
    browser.press("pro").shows("/ provides: ").press("\t").shows(" cmd:  lib:");
    browser.press("cmd:ea\t").shows("/ provides:cmd:easel ").shows("1 of 22");
    browser.press(" !is:\t\t").shows("!is:upgradable").press("\x1b2/c\tg\t").shows("/ cat:games ");
    // With nothing left to complete, Tab goes to the list.
    browser.press("\t").shows("i install");
}

#[test]
fn a_row_shows_what_it_matched_and_a_spelling_correction_is_reported() {
    let mut browser = Browser::demo(80, 24, "");
    browser.press("/scripts").shows("Matched in description: …Brushes are small scripts,");
    browser.press("\x1b/file:apps/cind").shows("file: apps/cinder").shows("1 of 22");
    browser.press("\x1b/quaryr").shows("showing results for \"quarry\"").shows("  quarry ");
}

#[test]
fn the_games_are_found_through_the_groups() {
    let mut browser = Browser::demo(80, 24, "");
    browser.press("2f").shows("2  Games").press("\r").shows("/ cat:games").shows("2 of 9");
    browser.press("espace").shows("1 of 9").shows("nebula");
}

#[test]
fn the_sources_problems_are_grouped_by_cause_and_lead_to_their_packages() {
    let world = TestWorld::new("kiss");
    let needing = |name: &str, need: &str| crate::systems::Sample {
        requires: vec![need.into()],
        ..sample(name, "1-1", &[])
    };
    let mut samples = vec![needing("a", "b"), needing("b", "a"), needing("lib", "lost")];
    samples.extend((1..=5).map(|number| needing(&format!("user{number}"), "lib")));
    world.publish_samples(&samples);
    let mut browser = Browser::of(&world, 80);
    let screen = browser.press("!").shows("▸ 3 more").screen();
    let places = ["Nothing provides lost  6 packages", "a and b depend on each other  2 packages"]
        .map(|words| screen.find(words));
    assert!(places[0].is_some() && places[0] < places[1], "{screen}");
    browser.press("jjj\r").shows("user5 depends on lib").press("\r").shows("╭ user3 ─");
    browser
        .press("\x1b")
        .shows("╭ Problems")
        .shows("user5 depends on lib")
        .press("\x1b")
        .shows("8 of 8");
}

fn no_query_makes_the_search_panic(coverage: Coverage) {
    let pieces = [
        "\"",
        " ",
        "\\",
        "!",
        "'",
        "^",
        "$",
        "*",
        "-",
        "_",
        ":",
        "/",
        "e",
        "ink",
        "ies",
        "İ",
        "ß",
        "日",
        "\u{301}",
        ".so",
        "file:",
        "licence:",
        "provides:",
        "needs:",
        "is:",
        "cat:",
    ];
    let browser = std::cell::RefCell::new(Browser::demo(100, 12, ""));
    let result = crate::testing::deterministic_runner(coverage.pick(60, 600)).run(
        &prop::collection::vec(prop::sample::select(pieces.to_vec()), 1..8),
        |pieces| {
            let mut browser = browser.borrow_mut();
            browser.press("\x1b\x1b").send(Event::Paste(pieces.concat()));
            prop_assert!(browser.screen().contains(" of 22"));
            browser.press("\t").backend();
            Ok(())
        },
    );
    result.unwrap();
}
