//! The rule for every command that writes: a user's file is left as it was, or else the command
//! names it and it can be recovered.

use std::collections::{BTreeMap, BTreeSet};

use test_support::{Coverage, Dice, Files, assert_same, column, tiered_tests};

use crate::sandbox::{Ran, Sandbox, is_windows};
use crate::systems::some_systems;

tiered_tests!(
    unpack_mirror_and_index_lose_no_scattered_file,
    pack_checksum_and_clean_lose_no_scattered_file,
    changes_to_a_target_lose_no_scattered_file,
);

/// The native tools' records. Overwriting one makes a damaged database, not a user's file.
const RECORDS: [&str; 4] = ["var/db/kiss", "data/app-claw", "APPINFO", "packages/administrative"];

/// A command, and the folder in which it writes.
struct Trial<'a> {
    sandbox: &'a Sandbox,
    line: &'a str,
    folder: &'a str,
    /// Whether the user may have written at a path that exists, or will.
    may_overwrite: &'a dyn Fn(&str) -> bool,
}

fn paths_of(files: &Files, kind: &str) -> BTreeSet<String> {
    files
        .iter()
        .filter(|(_, state)| state.0.starts_with(kind))
        .map(|(path, _)| path.clone())
        .collect()
}

impl Trial<'_> {
    /// Runs the command among scattered files, once for each seed. Returns how many it displaced.
    /// Even seeds start from the folder as it was, and odd ones from the result of an earlier run.
    fn run(&self, seeds: usize) -> usize {
        let Self { sandbox, folder, .. } = self;
        let keep = |name: &str| {
            sandbox.shell(&format!("mkdir -p {folder}; rm -rf {name}; cp -a {folder} {name}"))
        };
        let reset = |name: &str| sandbox.shell(&format!("rm -r {folder}; cp -a {name} {folder}"));
        keep("state0");
        sandbox.ok(self.line);
        keep("state1");
        let mut layout = sandbox.files("state0");
        layout.extend(sandbox.files("state1"));
        let mut displaced = 0;
        for seed in 0..seeds {
            reset(&format!("state{}", seed % 2));
            let scattered = self.scatter(&layout, seed);
            displaced += self.check(&scattered, &Ran::of(&mut sandbox.command(self.line)));
        }
        reset("state1");
        displaced
    }

    /// Writes files at paths that the command uses, and beside them. The first seed takes them all.
    fn scatter(&self, layout: &Files, seed: usize) -> BTreeMap<String, String> {
        let mut dice = Dice::new(format!("{} {seed}", self.line));
        let mut paths = paths_of(layout, "file");
        paths.extend(paths_of(layout, "folder").iter().map(|folder| format!("{folder}/NOTES.TXT")));
        paths.insert("NOTES.TXT".into());
        let mut scattered = BTreeMap::new();
        for path in paths {
            if (self.may_overwrite)(&path) && (seed == 0 || dice.one_in(3)) {
                let path = format!("{}/{path}", self.folder);
                let text = format!("my own {path}, for {} with seed {seed}", self.line);
                self.sandbox.write(&path, &text);
                scattered.insert(path, text);
            }
        }
        scattered
    }

    fn check(&self, scattered: &BTreeMap<String, String>, ran: &Ran) -> usize {
        let sandbox = self.sandbox;
        assert!(ran.code <= 1, "{}: {ran:?}", self.line);
        let is_in_place = |path: &str, text: &str| {
            std::fs::read(sandbox.path(path)).is_ok_and(|bytes| bytes == text.as_bytes())
        };
        let displaced: Vec<_> =
            scattered.iter().filter(|(path, text)| !is_in_place(path, text)).collect();
        let said = format!("{}{}", ran.out, ran.err).to_lowercase();
        let data = sandbox.files("home");
        let mut has_undone = false;
        for (path, text) in &displaced {
            let name = path.rsplit('/').next().unwrap().to_lowercase();
            assert!(said.contains(&name), "`{}` did not name {path}: {ran:?}", self.line);
            let is_rescued = data
                .iter()
                .any(|(copy, state)| copy.contains("/rescued/") && state.1 == text.as_bytes());
            if !is_rescued && !std::mem::replace(&mut has_undone, true) {
                sandbox.ok("undo -y");
            }
            assert!(is_rescued || is_in_place(path, text), "`{}` lost {path}", self.line);
        }
        displaced.len()
    }
}

fn unpack_mirror_and_index_lose_no_scattered_file(coverage: Coverage) {
    for sample in some_systems(coverage, 0) {
        let sandbox = sample.sandbox();
        sandbox.ok(&format!("install {} -y", sample.tool));
        let run = |line: &str, folder, may_overwrite: &dyn Fn(&str) -> bool| {
            Trial { sandbox: &sandbox, line, folder, may_overwrite }.run(coverage.pick(2, 6))
        };
        assert!(run(&format!("unpack {} out", sample.tool), "out", &|_| true) > 0);
        let displaced =
            run(&format!("mirror stick {}", sample.app), "stick", &|path| path != ".pawl-mirror");
        assert!(displaced > 0 || !coverage.pick(false, true), "{}", sample.system);
        run("index stick", "stick", &|path| path != ".pawl-mirror");
    }
}

fn pack_checksum_and_clean_lose_no_scattered_file(coverage: Coverage) {
    let sandbox = Sandbox::new("");
    sandbox.drafts();
    let run = |line: &str, folder, may_overwrite: &dyn Fn(&str) -> bool| {
        Trial { sandbox: &sandbox, line, folder, may_overwrite }.run(coverage.pick(1, 4))
    };
    for (draft, repository) in [("haiku", "hpkgs"), ("svardos", "svps")] {
        assert!(run(&format!("pack {draft} --output {repository}/"), repository, &|_| true) > 0);
    }
    run("pack claw --output basket/", "basket", &|_| true);
    if !is_windows() {
        sandbox.kiss("a", 1, "", "put usr/a a");
        sandbox.write("repo/a/sources", "file\n");
        sandbox.write("repo/a/file", "text");
        assert!(run("checksum repo/a", "repo/a", &|path| path == "checksums") > 0);
        assert!(run("pack repo/a --output tarballs/", "tarballs", &|_| true) > 0);
    }
    sandbox.write("c.toml", "cache_folder = 'shared'");
    for folder in ["packages", "replies", "derived", "indexes", "file-lists"] {
        sandbox.write(&format!("shared/{folder}/mine/hello-1.svp"), "");
    }
    sandbox.write("shared/packages/d41d8cd98f00b204e980.hpkg", "");
    assert_eq!(run("--config c.toml clean", "shared", &|_| true), 0);
}

fn changes_to_a_target_lose_no_scattered_file(coverage: Coverage) {
    for sample in some_systems(coverage, 2) {
        let sandbox = sample.sandbox();
        sandbox.shell(&format!("rmdir root; cp -a demo/targets/{} root", sample.system));
        let may_overwrite = |path: &str| {
            !RECORDS.iter().any(|folder| path.contains(folder))
                && !path.ends_with(".hpkg")
                && !path.ends_with(".CFG")
        };
        let mut displaced = 0;
        for line in [
            "upgrade -y".into(),
            format!("install {} -y", sample.app),
            format!("remove {} -y", sample.app),
        ] {
            let trial = Trial {
                sandbox: &sandbox,
                line: &line,
                folder: "root",
                may_overwrite: &may_overwrite,
            };
            displaced += trial.run(coverage.pick(1, 5));
        }
        assert!(displaced > 0 || sample.system == "haiku", "{}", sample.system);
    }
}

#[test]
fn a_dry_run_names_the_files_at_risk_and_writes_nothing() {
    let sandbox = Sandbox::new("--source repo");
    sandbox.claw("app", 1, &[], &["apps/app.lua"]);
    for line in ["unpack app out", "mirror stick"] {
        sandbox.ok(&format!("{line} --dry-run"));
        assert!(!sandbox.has("out") || line.starts_with("mirror"));
        assert!(!sandbox.has("stick"));
        sandbox.ok(line);
    }
    sandbox.ok("mirror stick --dry-run").says("0 packages to copy").says("1 already there");
    sandbox.claw("app", 2, &[], &["apps/app.lua"]);
    for (line, folder) in [("unpack app out", "out"), ("mirror stick", "stick")] {
        sandbox.write(&format!("{folder}/apps/app.lua"), "mine");
        let before = sandbox.files(folder);
        sandbox.ok(&format!("{line} --dry-run")).says("app.lua may be your own work");
        assert_same(&sandbox.files(folder), &before);
    }
    let plan = sandbox.ok("mirror stick --dry-run --json").json();
    assert_eq!(
        (&plan["applied"], column(&plan["copied"], "version")),
        (&false.into(), vec!["2".into()])
    );
}

#[test]
fn pawls_own_output_is_replaced_without_a_copy_or_a_warning() {
    let sandbox = Sandbox::new("--source repo");
    for version in [1, 2] {
        sandbox.claw("app", version, &[], &["apps/app.lua"]);
        for line in ["unpack app out", "mirror stick"] {
            assert!(!sandbox.ok(line).err.contains("warning"), "{line}");
        }
        sandbox.shell("rm repo/data/app-claw/*.c2p");
    }
    assert_eq!(
        sandbox.read("out/apps/app.lua") + &sandbox.read("stick/apps/app.lua"),
        "app 2app 2"
    );
    assert!(!sandbox.has("home/.local/share/pawl/rescued"));
}

#[test]
fn a_folder_that_only_looks_like_a_half_made_demo_is_left_alone() {
    let sandbox = Sandbox::new("");
    sandbox.write("work/unfinished", "");
    sandbox.write("work/data/thesis.txt", "mine");
    sandbox.exits(1, "demo work").says("is not empty");
    assert_eq!(sandbox.read("work/data/thesis.txt"), "mine");
}

#[test]
fn pack_and_index_work_under_a_scripts_lock_and_through_a_linked_folder() {
    let sandbox = Sandbox::new("");
    sandbox.drafts();
    sandbox.shell("mkdir repo basket elsewhere; ln -s ../elsewhere basket/apps");
    sandbox.shell("flock repo $PAWL pack svardos --output repo/; flock repo $PAWL index repo");
    assert!(sandbox.read("repo/_index.json").contains("hello"));
    sandbox.ok("pack claw --output basket/");
    assert_eq!(sandbox.read("elsewhere/deep/hello.lua"), "hello, world\n");
}

#[test]
fn without_a_data_folder_the_copy_goes_to_the_temporary_folder() {
    let sandbox = Sandbox::new("");
    sandbox.drafts();
    sandbox.write("home/.local", "not a folder");
    sandbox.write("hello.svp", "mine");
    let ran =
        sandbox.shell("mkdir tmp; TMPDIR=$PWD/tmp $PAWL pack svardos --output hello.svp --json");
    assert_eq!(sandbox.read(ran.json()["saved"][0]["copy"].as_str().unwrap()), "mine");
}
