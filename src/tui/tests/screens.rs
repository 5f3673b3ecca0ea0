//! The browser's screens, and the flows that change a target.

use crossterm::event::{Event, MouseButton, MouseEventKind};
use proptest::prelude::*;
use ratatui::layout::Size;
use test_support::{Coverage, tiered_tests, write};

use super::browser::Browser;
use crate::config::Config;
use crate::testing::world::{TestWorld, sample};
use crate::tui::{App, InitialView};

tiered_tests!(no_keys_clicks_or_sizes_make_it_panic);

#[test]
fn snapshots() {
    let screens = [
        ("list", 80, ""),
        ("search_wide", 120, "/ink\r"),
        ("panel", 80, "/ferry\r\r"),
        ("needs", 80, "/kine\r\r\tjl"),
        ("changes", 80, "/inkw\r\r\t\t\t\t"),
        ("confirm", 80, "2/nebula\ri"),
        ("step_files", 80, "2/scribe\ru\r"),
        ("suggestions", 80, "/ferry\r \x1b/quarry\ri"),
        ("queue_confirm", 80, "2/nebula\r /squeak\r c"),
        ("quit_question", 80, "2 q"),
        ("add_target", 80, "a"),
        ("source_problems", 80, "!"),
        ("files", 80, "2\r\t"),
        ("viewer", 80, "2r"),
        ("viewer_hex", 80, "2\r\tjj\r"),
        ("help", 80, "?"),
        ("groups", 80, "2f"),
        ("no_match", 80, "/zzz\r"),
        // These change a target, so they come last.
        ("result", 80, "2/squeak\riy"),
        ("problems", 80, "3/core\rDy!"),
    ];
    let mut browser = Browser::demo(80, 24, "");
    for (name, width, keys) in screens {
        browser = browser.restart_demo(width);
        insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(name, browser.press(keys).screen());
        });
    }
}

#[test]
fn matches_are_highlighted() {
    let backend = Browser::demo(80, 24, "").press("/kscp").backend();
    let marked = (0..30)
        .map(|x| &backend.buffer()[(x, 2)])
        .filter(|cell| cell.modifier.contains(ratatui::style::Modifier::UNDERLINED));
    assert_eq!(marked.map(|cell| cell.symbol()).collect::<String>(), "kscp");
}

#[test]
fn a_resolution_is_chosen_with_one_key_and_undone_through_confirm() {
    let mut browser = Browser::demo(80, 24, "");
    browser
        .press("/ferry\riy")
        .shows("Suggestions")
        .press("1y")
        .shows("Installed ferry and seal2; removed seal1.")
        .shows("● ferry");
    browser
        .press("\rH")
        .shows("install ferry --remove seal1")
        .press("z")
        .shows("Undo")
        .press("y\r")
        .shows("! ferry");
}

#[test]
fn the_queue_marks_what_would_conflict_with_it_and_going_back_leaves_it_as_it_was() {
    let mut browser = Browser::demo(80, 24, "");
    browser
        .press("/seal\r")
        .shows("! seal2")
        .press(" ")
        .shows("! seal2")
        .press("j ")
        .shows("+ seal2")
        .shows("− seal1")
        .shows("c confirm (2)");
    browser
        .press("\x1b")
        .shows("  ferry")
        .press("gi")
        .shows("almanac")
        .press("n")
        .shows("c confirm (2)");
    browser
        .press("Uc")
        .shows("upgrade   inkwell")
        .press("y\r/inkw\r=")
        .shows("= inkwell")
        .press("d")
        .shows("Unhold inkwell");
}

#[test]
fn dependencies_are_followed_and_esc_comes_back_and_never_quits() {
    let mut browser = Browser::demo(80, 24, "");
    browser
        .press("/kine\r\r\tj\r")
        .shows("╭ libreel")
        .press("\t")
        .shows("cinder")
        .press("\x1b")
        .shows("╭ kinescope");
    assert!(!browser.press("\x1b\x1b\x1b\x1b").shows("22 of 22").inner.app.should_exit());
    assert!(browser.press("q").inner.app.should_exit());
}

#[test]
fn the_mouse_selects_opens_scrolls_and_switches() {
    let click = MouseEventKind::Down(MouseButton::Left);
    let mut browser = Browser::demo(120, 24, "");
    browser
        .mouse(click, 8, 4)
        .shows("╭ cinder")
        .mouse(MouseEventKind::ScrollDown, 8, 4)
        .shows("╭ easel_brushes");
    browser.mouse(click, 81, 1).shows("easel == 5.2.0").mouse(click, 20, 0).shows("burrow");
}

#[test]
fn keys_and_colours_follow_the_config_and_ascii_is_only_ascii() {
    let mut browser =
        Browser::demo(80, 24, "[keys]\ninstall = ['+', 'ctrl-g']\n[colors]\naccent = '#102030'");
    assert_eq!(
        browser.shows("+ install").backend().buffer()[(0, 5)].fg,
        ratatui::style::Color::Rgb(16, 32, 48)
    );
    browser.press("i").shows("22 of 22").press("+").shows("Confirm").press("?").shows("+ ^g");
    let mut browser = Browser::demo(120, 24, "ascii = true");
    assert!(["", "/kine\r\r\t", "2i"].iter().all(|keys| browser.press(keys).screen().is_ascii()));
    let mistyped = Config::parse(b"\n[keys]\ninstal = 'x'", "c.toml".into()).unwrap();
    let error = App::new(&mistyped, vec![Default::default()], InitialView::List, None, |_| {})
        .err()
        .unwrap();
    assert_eq!(
        (&*error.message, error.hint.as_deref()),
        ("c.toml, line 3: `instal` is not an action", Some("did you mean `install`?"))
    );
}

#[test]
fn odd_characters_keep_the_columns_straight_and_are_escaped() {
    let world = TestWorld::new("claw");
    let mut samples = ["日本語のとても長いパッケージの名前", "cafe\u{301}", "plain"]
        .map(|name| sample(name, "7", &[]));
    samples[2].summary = "\x1b[2Jboo".into();
    world.publish_samples(&samples);
    let mut browser = Browser::of(&world, 80);
    let backend = browser.shows("^[[2Jboo").backend();
    let columns = [2, 3, 4].map(|y| (0..80).find(|&x| backend.buffer()[(x, y)].symbol() == "7"));
    assert!(columns[0].is_some() && columns == [columns[0]; 3]);
}

#[test]
fn a_cycle_is_marked_and_the_list_sorts() {
    let world = TestWorld::new("claw");
    let [mut a, mut b] = [sample("a", "1", &[]), sample("b", "1", &[("big", &"x".repeat(5000))])];
    a.requires = vec!["b".into()];
    b.requires = vec!["a".into()];
    world.publish_samples(&[a, b]);
    let mut browser = Browser::of(&world, 120);
    browser
        .press("\r\tl")
        .shows("a  circular dependency")
        .press("\x1bss")
        .shows("by size")
        .shows("╭ a ─")
        .press("g")
        .shows("╭ b ─")
        .press("Iy\rss")
        .shows("by state")
        .press("g")
        .shows("╭ b ─");
}

#[test]
fn a_package_is_copied_onto_another_disk_and_deleted_from_it() {
    let mut world = TestWorld::new("claw");
    world.publish_samples(&[
        sample("core", "1", &[("init.lua", "")]),
        crate::systems::Sample {
            requires: vec!["core".into()],
            ..sample("app", "1", &[("app.lua", "")])
        },
    ]);
    world.run("install app");
    std::fs::create_dir(world.path("floppy")).unwrap();
    world.spec.sources = Some(vec![crate::base::Location::Path(world.path("floppy")).into()]);
    let on_floppy = || ["app.lua", "init.lua"].map(|file| world.path("floppy").join(file).exists());
    let mut browser = Browser::of(&world, 80);
    browser
        .press("\rj")
        .shows("A Copy  p Copy alone")
        .press("p")
        .shows("Confirm: floppy")
        .press("y\r")
        .shows("d Delete");
    assert_eq!(on_floppy(), [true, false]);
    browser.press("jdy\rjAy");
    assert_eq!((on_floppy(), world.path("root/app.lua").exists()), ([true, true], true));
}

#[test]
fn a_failure_is_shown_and_a_stale_plan_is_made_again() {
    let world = TestWorld::new("claw");
    world.publish_samples(&[sample("a", "1", &[("a.lua", "")]), sample("b", "1", &[])]);
    let mut browser = Browser::of(&world, 80);
    browser.press("i");
    world.run("install b");
    browser.press("y").shows("Nothing was applied, because the target changed");
    write(world.path("root/a.lua"), "mine");
    browser
        .press("y")
        .shows("Failed")
        .shows("a.lua exists")
        .press("j")
        .shows("Failed")
        .press("\r")
        .shows("c confirm (1)");
}

#[test]
fn an_alternative_is_swapped() {
    Browser::demo(80, 24, "")
        .press("4/tally\riy\rv")
        .shows("Alternative: tally")
        .press("\ry\rv")
        .shows("Alternative: toolbox");
}

#[test]
fn a_disk_is_added_from_the_demo() {
    let mut browser = Browser::demo(100, 24, "");
    let folder = browser.folder.path().to_owned();
    write(folder.join("my drive/SVARDOS/APPINFO/MINE.LSM"), "version: 1");
    write(folder.join("photos/cat.jpg"), "");
    browser
        .press("a")
        .send(Event::Paste(format!("{}/pho", folder.display())))
        .press("\t\r")
        .shows("looked for");
    browser
        .press("\x1ba")
        .send(Event::Paste(format!("{}/my", folder.display())))
        .press("\t\r")
        .shows("SvarDOS, with 1 package")
        .shows("[ ] http://svardos.org/repo/");
    browser
        .press("↓")
        .send(Event::Paste(format!("{}/demo/sources/Shoe", folder.display())))
        .press("\t\r↓kiss\r")
        .shows("a target named kiss already exists")
        .send(Event::Paste("me".into()))
        .press("\r\r")
        .shows("6 kissme")
        .shows("● mine")
        .shows("burrow");
    let saved = std::fs::read_to_string(folder.join("saved.toml")).unwrap();
    assert!(saved.contains("my drive") && saved.contains("Shoebox") && !saved.contains("http"));
}

fn no_keys_clicks_or_sizes_make_it_panic(coverage: Coverage) {
    let keys: Vec<_> =
        "jkgG/\r\r\t\x1b\x1blhsiduUc 1234nx=!HzvSL?RIDXAp[]é日rrfwbeNCBq".chars().collect();
    let event = (prop::sample::select(keys), 0..130u16, 0..40u16, 0..8u8);
    let result = crate::testing::deterministic_runner(coverage.pick(2, 25)).run(
        &prop::collection::vec(event, 120),
        |events| {
            let mut browser = Browser::demo(80, 24, "");
            for (key, x, y, how) in events {
                match how {
                    0 => browser.size = Size::new(x, y),
                    1 => browser.size = Size::new(x % 12, y % 7),
                    2 => {
                        _ = browser.mouse(
                            [MouseEventKind::Down(MouseButton::Left), MouseEventKind::ScrollDown]
                                [usize::from(x % 2)],
                            x,
                            y,
                        )
                    }
                    _ => _ = browser.press(&key.to_string()),
                }
                browser.wait_for_jobs();
                prop_assert_eq!(browser.backend().buffer().area.as_size(), browser.size);
            }
            Ok(())
        },
    );
    result.unwrap();
}

#[test]
fn clearing_a_search_keeps_the_selected_package() {
    for keys in ["/quarry\x1b", "/quarry\r\x1b"] {
        let screen = Browser::demo(110, 30, "").press(keys).screen();
        assert!(screen.contains("22 of 22") && screen.contains("quarry ─ Info"), "{screen}");
    }
}

#[test]
fn a_source_with_old_and_current_versions_is_not_marked_as_older() {
    let world = TestWorld::new("svardos");
    world.publish_samples(&["1", "2"].map(|version| sample("a", version, &[("progs/a", version)])));
    world.run("install a");
    Browser::of(&world, 80).shows("● a");
}

#[test]
fn confirm_offers_to_go_on_without_undo() {
    let world = TestWorld::in_memory("claw");
    world.publish_samples(&[sample("a", "1", &[("a.lua", "")])]);
    world.run("install a");
    world.write_target_file("a.lua", "mine");
    world.set_free_space("data", 0);
    let mut browser = Browser::of(&world, 80);
    browser.press("d").shows("a.lua would be lost").press("y").shows("1  Continue without undo");
    assert!(world.files().contains_key("a.lua"));
    browser
        .press("1")
        .shows("will be deleted permanently")
        .shows("This cannot be undone")
        .press("y")
        .shows("Removed a.");
    assert!(!world.files().contains_key("a.lua"));
}

#[test]
fn a_data_folder_that_fills_up_after_confirm_leads_back_to_it() {
    let world = TestWorld::in_memory("claw");
    world.publish_samples(&[sample("a", "1", &[("a.lua", "")])]);
    world.run("install a");
    world.write_target_file("a.lua", "mine");
    let mut browser = Browser::of(&world, 80);
    browser.press("d").shows("undo brings it back");
    world.set_free_space("data", 0);
    browser.press("y").shows("Nothing was applied").shows("This cannot be undone");
    assert!(world.files().contains_key("a.lua"));
}

#[test]
fn a_disk_that_is_swapped_under_the_browser_is_read_again_before_confirm() {
    let world = TestWorld::new("claw");
    world.publish_samples(&[sample("a", "1", &[("a.lua", "")])]);
    world.run("install a");
    let mut browser = Browser::of(&world, 80);
    std::fs::rename(world.path("root"), world.path("away")).unwrap();
    browser.press("z").shows("cannot open").press("n");
    std::fs::create_dir(world.path("root")).unwrap();
    browser
        .press("z")
        .shows("there is no transaction to undo")
        .shows("a different disk used to be");
    std::fs::rename(world.path("away"), world.path("root")).unwrap();
    browser
        .press("nz")
        .shows("Undo transaction 1")
        .press("y")
        .shows("Undid a transaction: removed a.");
}

#[test]
fn a_system_without_dependencies_has_no_tabs_for_them_and_upgrades_keep_the_columns() {
    let mut browser = Browser::demo(120, 24, "");
    browser.press("2").shows("burrow ─ Info  Files ─").press("1");
    let screen = browser.screen();
    let column = |words| {
        screen
            .lines()
            .find_map(|line| Some(line[..line.find(words)?].chars().count()).filter(|at| *at < 60))
    };
    assert_eq!(column("Burns audio").unwrap(), column("A plain text").unwrap(), "{screen}");
}

#[test]
fn a_step_unfolds_into_the_files_that_really_change() {
    let world = TestWorld::new("kiss");
    let files = |old: &'static str, text| [("etc/a.conf", text), ("usr/bin/a", text), (old, text)];
    world.publish_samples(&[sample("a", "1-1", &files("usr/old", "1"))]);
    world.run("install a");
    world.write_target_file("etc/a.conf", "mine");
    let mut browser = Browser::of(&world, 80);
    browser.press("d\r").shows("will be freed").shows("removes  /usr/old");
    assert!(!browser.screen().contains("removes  /etc/a.conf"));
    world.publish_samples(&[sample("a", "2-1", &files("usr/new", "2"))]);
    browser.press("nRu\r").shows("unknown until built").shows("not known until it is built");
    // The undo leaves the built package in the cache.
    browser.press("y\rz\r").shows("adds     /usr/old").shows("removes  /etc/a.conf.new");
    browser.press("y\ru\r").shows("adds     /etc/a.conf.new").shows("replaces /usr/bin/a");
    browser.shows("removes  /usr/old").press("h").shows("▸ upgrade");

    let mut browser = Browser::demo(80, 24, "");
    browser.press("/inkw\ru\r").shows("replaces apps/Inkwell").shows(" more will be used");
}

#[test]
fn a_hold_is_shown_in_its_own_tab_though_the_user_has_moved_on() {
    let mut browser = Browser::demo(80, 24, "");
    browser.press("21/inkw\r").burst("=2").press("1").shows("= inkwell");
}

#[test]
fn the_queue_is_sent_to_a_mirror_in_place_of_the_target() {
    let mut browser = Browser::demo(80, 24, "");
    let stick = browser.folder.path().join("stick");
    browser
        .press("M")
        .shows("Nothing is queued")
        .press("/cinder\r M")
        .shows("Which folder should cinder be copied");
    browser
        .send(Event::Paste(stick.display().to_string()))
        .press("\r")
        .shows("Copied ")
        .shows("+ cinder");
    assert!(
        stick.join("repo").is_file() && stick.join("packages/cinder-3.1.0-2-x86_64.hpkg").is_file()
    );
    browser.press("\rcM\r").shows("Copied 0 packages");
}
