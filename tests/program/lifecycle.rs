//! Real packages of every system installed, upgraded, removed and undone, from both faces.

use test_support::{Files, assert_same, copy, corpus};

use crate::hpkg::Hpkg;
use crate::sandbox::{PAWL, Sandbox};
use crate::terminal::Terminal;

/// A target, a package, and a script that lays out its older version in `repo` and then its newer.
struct Life {
    sandbox: Sandbox,
    name: &'static str,
    offer: [String; 2],
}

fn life(start: Option<&str>, options: &str, name: &'static str, offer: [String; 2]) -> Life {
    let sandbox = Sandbox::new(&format!("--root root --source repo {options}"));
    start.into_iter().for_each(|part| copy(&corpus(part), &sandbox.path("root")));
    Life { sandbox, name, offer }
}

fn lives() -> [Life; 4] {
    let corpus = corpus("").display().to_string();
    let link = |part: &str| format!("ln -sfn '{corpus}/{part}' repo");
    let add = |file: &str| format!("mkdir -p repo; cp '{corpus}'/{file} repo");
    // The corpus has one version of each Haiku package, so an empty one stands in for an older.
    let older = Hpkg::new("tipster 1.0.0").by("Haiku Project");
    let haiku = life(
        Some("haiku/volume"),
        &format!("--source '{corpus}/haiku/base'"),
        "tipster",
        ["mv older repo".into(), add("haiku/tipster-*.hpkg")],
    );
    haiku.sandbox.write(&format!("older/{}", older.file()), older.bytes());
    // It has no build scripts, and only one version of each recipe.
    let recipe = format!(
        "mkdir repo; cp -R '{corpus}/kiss/community-fork/core/zlib' repo; cd repo/zlib; chmod -R u+w .; rm sources checksums
        printf '#!/bin/sh -e\\nmkdir -p $1/usr/lib; echo $2 > $1/usr/lib/libz.so\\n' > build"
    );
    [
        life(None, "", "app-claw", [link("claw/repo-r7"), link("claw/repo")]),
        life(
            Some("svardos/disk"),
            "",
            "dosmid",
            [add("svardos/repo/dosmid-0.9.2.svp"), add("svardos/repo/dosmid.svp")],
        ),
        life(None, "", "zlib", [recipe, "echo 99 1 > repo/zlib/version".into()]),
        haiku,
    ]
}

impl Life {
    /// `change` is given each command, and the key that does the same in the browser.
    fn live(&self, change: impl Fn(&str, &str)) {
        let mut states: Vec<Files> = vec![self.sandbox.files("root")];
        for (stage, (command, key)) in
            [("install", "i"), ("upgrade", "u"), ("remove", "d")].into_iter().enumerate()
        {
            if let Some(script) = self.offer.get(stage) {
                self.sandbox.shell(script);
            }
            change(&format!("{command} {}", self.name), key);
            let now = self.sandbox.files("root");
            assert!(states.last() != Some(&now), "{command} {} changed nothing", self.name);
            assert_eq!(
                self.sandbox.installed().contains(&self.name.to_owned()),
                command != "remove"
            );
            states.push(now);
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
fn corpus_from_the_command_line() {
    for life in lives() {
        life.live(|command, _| _ = life.sandbox.ok(&format!("{command} -y")));
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_from_the_browser() {
    for life in lives() {
        life.live(|_, key| {
            let mut terminal =
                Terminal::start(&life.sandbox, &PAWL, &format!("browse {}", life.name));
            terminal
                .press("", " Files ")
                .press(key, " go back")
                .press("", "apply")
                .press("y", "Done");
            terminal.press("q", "").ends_restored();
        });
    }
}
