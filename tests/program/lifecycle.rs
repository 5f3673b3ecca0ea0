//! Installs, upgrades, removes and undoes a real package of every system, both from the command
//! line and from the browser.

use test_support::{Files, assert_same, copy, corpus};

use crate::hpkg::Hpkg;
use crate::sandbox::{PAWL, Sandbox};
use crate::terminal::Terminal;

/// A target, and a package to take through its lifecycle.
struct Scenario {
    sandbox: Sandbox,
    name: &'static str,
    /// Shell scripts that put the package's older version, and then its newer one, in `repo`.
    setup_scripts: [String; 2],
}

/// Creates a scenario. `initial_disk` is a folder of the corpus, or `None` for an empty target.
fn scenario(
    initial_disk: Option<&str>,
    options: &str,
    name: &'static str,
    setup_scripts: [String; 2],
) -> Scenario {
    let sandbox = Sandbox::new(&format!("--root root --source repo {options}"));
    initial_disk.into_iter().for_each(|part| copy(&corpus(part), &sandbox.path("root")));
    Scenario { sandbox, name, setup_scripts }
}

fn scenarios() -> [Scenario; 4] {
    let corpus = corpus("").display().to_string();
    let link = |part: &str| format!("ln -sfn '{corpus}/{part}' repo");
    let add = |file: &str| format!("mkdir -p repo; cp '{corpus}'/{file} repo");
    // The corpus has one version of each Haiku package, so an empty package acts as the older one.
    let older = Hpkg::new("tipster 1.0.0").with_vendor("Haiku Project");
    let haiku = scenario(
        Some("haiku/volume"),
        &format!("--source '{corpus}/haiku/base'"),
        "tipster",
        ["mv older repo".into(), add("haiku/tipster-*.hpkg")],
    );
    haiku.sandbox.write(&format!("older/{}", older.file_name()), older.bytes());
    // The corpus has no KISS build scripts and one version of each recipe, so the test makes its
    // own.
    let recipe = format!(
        "mkdir repo; cp -R '{corpus}/kiss/community-fork/core/zlib' repo; cd repo/zlib; chmod -R u+w .; rm sources checksums
        printf '#!/bin/sh -e\\nmkdir -p $1/usr/lib; echo $2 > $1/usr/lib/libz.so\\n' > build"
    );
    [
        scenario(None, "", "app-claw", [link("claw/repo-r7"), link("claw/repo")]),
        scenario(
            Some("svardos/disk"),
            "",
            "dosmid",
            [add("svardos/repo/dosmid-0.9.2.svp"), add("svardos/repo/dosmid.svp")],
        ),
        scenario(None, "", "zlib", [recipe, "echo 99 1 > repo/zlib/version".into()]),
        haiku,
    ]
}

impl Scenario {
    /// Installs, upgrades and removes the package, then undoes each step and compares the files.
    /// `change` performs one step, given both its command and its key in the browser.
    fn run(&self, change: impl Fn(&str, &str)) {
        let mut states: Vec<Files> = vec![self.sandbox.files("root")];
        for (stage, (command, key)) in
            [("install", "i"), ("upgrade", "u"), ("remove", "d")].into_iter().enumerate()
        {
            if let Some(script) = self.setup_scripts.get(stage) {
                self.sandbox.shell(script);
            }
            change(&format!("{command} {}", self.name), key);
            let current = self.sandbox.files("root");
            assert!(states.last() != Some(&current), "{command} {} changed nothing", self.name);
            assert_eq!(
                self.sandbox.installed().contains(&self.name.to_owned()),
                command != "remove"
            );
            states.push(current);
        }
        states.pop();
        for earlier in states.iter().rev() {
            change("undo", "z");
            assert_same(earlier, &self.sandbox.files("root"));
        }
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_install_upgrade_remove_and_undo_work_from_the_command_line() {
    for scenario in scenarios() {
        scenario.run(|command, _| _ = scenario.sandbox.run_ok(&format!("{command} -y")));
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_install_upgrade_remove_and_undo_work_from_the_browser() {
    for scenario in scenarios() {
        scenario.run(|_, key| {
            let mut terminal =
                Terminal::start(&scenario.sandbox, &PAWL, &format!("browse {}", scenario.name));
            terminal
                .wait_for(" Files ")
                .press_and_wait(key, " go back")
                .wait_for("apply")
                .press_and_wait("y", "Done");
            terminal.press_and_wait("q", "").assert_exits_and_restores();
        });
    }
}
