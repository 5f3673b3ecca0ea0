//! Tests of a target's sources in the browser: having none, and adding and removing them.

use std::path::Path;

use crossterm::event::Event;
use ratatui::layout::Size;
use test_support::write;

use super::browser::Browser;
use crate::config::Config;
use crate::systems::{self, Sample};
use crate::testing::world::sample;

/// Opens the browser on the targets of `config`, in a folder with a DOS drive `c` and the sources
/// `one` and `two`.
fn browser_with(config: &str) -> Browser {
    let folder = test_support::scratch_folder();
    write(folder.path().join("c/SVARDOS/APPINFO/MINE.LSM"), "version: 1");
    for name in ["one", "two"] {
        let package = sample(&format!("from{name}"), "1", &[(&format!("PROGS/{name}/A.TXT"), "a")]);
        systems::by_id("svardos")
            .unwrap()
            .write_samples(&folder.path().join(name), &[package])
            .unwrap();
    }
    let file = folder.path().join("config.toml");
    write(&file, format!("data_folder = 'data'\ncache_folder = 'cache'\n{config}"));
    let mut config = Config::load(Some(&file), false).unwrap();
    config.environment.offline = true;
    let mut browser = Browser::new(&config, Size::new(80, 24), folder);
    browser.inner.app.config_path = Some(file);
    browser
}

fn paste(path: &Path) -> Event {
    Event::Paste(path.display().to_string())
}

#[test]
fn sources_are_added_and_removed_from_the_sources_page() {
    let mut browser = browser_with("[targets.dos]\nroot = 'c'\n");
    let folder = browser.folder.path().to_owned();
    browser.shows("No sources to install from. Press S to add one.");
    browser.press("S\r");
    insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!("change_sources", browser.screen());
    });
    browser.press("\t").send(paste(&folder.join("missing"))).press("\r").shows("✗");
    browser.press_ctrl('u').send(paste(&folder.join("one"))).press("\r").shows("[x] /");
    // A source that is typed but not entered is added by the first press on Save.
    browser.send(paste(&folder.join("two"))).press("↓\r\r");
    browser.shows("fromone").shows("fromtwo").lacks("No sources");
    browser.press("/fromtwo\ri").shows("from two;").press("n\x1b");

    browser.press("S\r ↓↓↓↓\r").shows("fromtwo").lacks("fromone");
    let saved = std::fs::read_to_string(folder.join("config.toml")).unwrap();
    assert!(
        saved.contains("two") && !saved.contains("one\"") && !saved.contains("http"),
        "{saved}"
    );
    assert_eq!(browser.inner.app.tabs.len(), 1);
}

#[test]
fn adding_a_folder_that_is_already_a_target_updates_that_target() {
    let mut browser = browser_with("[targets.dos]\nroot = 'c'\nsources = ['one']\n");
    let folder = browser.folder.path().to_owned();
    browser.press("a").send(paste(&folder.join("c"))).press("\r");
    browser.shows("This is already your target dos.").lacks("Target name");
    browser.press("↓↓").send(paste(&folder.join("two"))).press("\r\r\r");
    browser.shows("fromone").shows("fromtwo");
    assert_eq!(browser.inner.app.tabs.len(), 1);
}

#[test]
fn a_haiku_source_without_a_target_assumes_the_base_system() {
    let folder = test_support::scratch_folder();
    let needing = |name, requirement: &str| Sample {
        requires: vec![requirement.into()],
        ..sample(name, "1-1", &[("bin/x", "x")])
    };
    let packages = [
        needing("fine", "haiku >= r1"),
        needing("headers", "haiku_devel"),
        needing("lost", "lib:libgone"),
    ];
    systems::by_id("haiku").unwrap().write_samples(&folder.path().join("repo"), &packages).unwrap();
    let mut config = Config::parse(
        b"data_folder = 'data'\ncache_folder = 'cache'",
        folder.path().join("c.toml"),
    )
    .unwrap();
    let source = crate::base::Location::Path(folder.path().join("repo")).into();
    config.targets = vec![crate::operations::open::TargetSpec {
        sources: Some(vec![source]),
        ..Default::default()
    }];
    let mut browser = Browser::new(&config, Size::new(80, 24), folder);
    browser
        .shows("the base system (haiku) is assumed")
        .shows("✗ lost")
        .lacks("✗ fine")
        .lacks("✗ headers");
    browser.press("!").shows("1 package cannot be installed");
}

#[test]
fn keys_typed_while_a_path_is_checked_are_not_lost() {
    let mut browser = browser_with("[targets.dos]\nroot = 'c'\nsources = ['one']\n");
    let folder = browser.folder.path().display().to_string();
    browser.press("a").type_ahead(&format!("{folder}/c\r↓↓{folder}/two\r\r\r"));
    browser.shows("with 2 sources").shows("fromone").shows("fromtwo");
    browser
        .press("a")
        .type_ahead(&format!("{folder}/missing/c\r↓↓more\r"))
        .shows("✗")
        .lacks("more");
}

#[test]
fn an_empty_list_points_to_the_sources_page() {
    let mut browser = browser_with("[targets.dos]\nroot = 'c'\nsources = ['empty']\n");
    let folder = browser.folder.path().to_owned();
    std::fs::remove_file(folder.join("c/SVARDOS/APPINFO/MINE.LSM")).unwrap();
    std::fs::create_dir(folder.join("empty")).unwrap();
    browser.press("R").shows("The sources have no packages for this target. Press S");
}

#[test]
fn the_form_creates_a_missing_folder_or_image() {
    let mut browser = browser_with("[targets.dos]\nroot = 'c'\nsources = ['one']\n");
    let folder = browser.folder.path().to_owned();
    let typed = folder.display();
    browser.press("a").burst(&format!("{typed}/new\r")).shows("The folder does not exist yet");
    assert!(!folder.join("new").exists());
    browser.press("\r↓↓↓↓↓↓\r").lacks("Add a target");
    assert!(folder.join("new").is_dir());

    browser.press("a").burst(&format!("{typed}/new.img\r"));
    insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, { insta::assert_snapshot!("image_sizes", browser.screen()) });
    browser.press("\r↓").burst(&format!("{typed}/one\r")).press("↓ ").shows("[x] Make it bootable");
    browser.press("↓↓\r").shows("there is no package named kernledr");
    assert!(!folder.join("new.img").exists());
    browser.press("↑↑ ↓↓\r").lacks("Add a target").shows("fromone");
    assert_eq!(folder.join("new.img").metadata().unwrap().len(), 1440 << 10);
}

#[test]
fn the_sources_form_and_refresh_allow_for_a_config_that_has_changed() {
    let mut browser = browser_with("[targets.dos]\nroot = 'c'\nsources = ['one', 'two']\n");
    let file = browser.folder.path().join("config.toml");
    let original = std::fs::read_to_string(&file).unwrap();
    browser.press("S\r");
    write(&file, original.replace("'one', 'two'", "'two'"));
    browser.press(" ↓↓↓↓\r").shows("fromtwo").lacks("fromone");

    write(&file, original);
    browser.press("R").shows("This target differs in your config");
}

#[test]
fn text_typed_on_a_checkbox_goes_into_the_path_field() {
    let mut browser = browser_with("[targets.dos]\nroot = 'c'\nsources = ['one']\n");
    let typed = browser.folder.path().join("two").display().to_string();
    browser.press("S\r").burst(&typed).press("\r\r\r").shows("fromone").shows("fromtwo");
}
