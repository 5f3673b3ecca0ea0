//! Tests of a rule that every writing command follows: it either leaves a user's file unchanged, or
//! names the file in its output and keeps it recoverable.

use std::collections::{BTreeMap, BTreeSet};

use test_support::{Coverage, Dice, Files, assert_same, column, tiered_tests};

use crate::sandbox::{RunOutput, Sandbox, is_windows};
use crate::systems::some_systems;

tiered_tests!(
    unpack_mirror_and_index_lose_no_user_file,
    pack_checksum_and_clean_lose_no_user_file,
    changes_to_a_target_lose_no_user_file,
);

/// The folders of the native tools' records. Writing there would only damage the package database.
const RECORD_FOLDERS: [&str; 4] =
    ["var/db/kiss", "data/app-claw", "APPINFO", "packages/administrative"];

/// Checks the rule for one command, by scattering user files in the folder that the command writes
/// to.
struct Trial<'a> {
    sandbox: &'a Sandbox,
    line: &'a str,
    folder: &'a str,
    /// Returns true if a user's file may be placed at this path, relative to `folder`.
    may_overwrite: &'a dyn Fn(&str) -> bool,
}

/// Returns the paths in a tree that are of this `kind`: `file` or `folder`.
fn paths_of(files: &Files, kind: &str) -> BTreeSet<String> {
    files
        .iter()
        .filter(|(_, state)| state.0.starts_with(kind))
        .map(|(path, _)| path.clone())
        .collect()
}

impl Trial<'_> {
    /// Runs the command among scattered files, once for each seed, and returns how many files it
    /// replaced or removed. Even seeds start from the original folder, and odd seeds from the
    /// result of a clean run. The folder is left as the clean run left it.
    fn run(&self, seeds: usize) -> usize {
        let Self { sandbox, folder, .. } = self;
        let save_state = |name: &str| {
            sandbox.shell(&format!("mkdir -p {folder}; rm -rf {name}; cp -a {folder} {name}"))
        };
        let restore_state =
            |name: &str| sandbox.shell(&format!("rm -r {folder}; cp -a {name} {folder}"));
        save_state("state0");
        sandbox.run_ok(self.line);
        save_state("state1");
        let mut layout = sandbox.files("state0");
        layout.extend(sandbox.files("state1"));
        let mut displaced = 0;
        for seed in 0..seeds {
            restore_state(&format!("state{}", seed % 2));
            let scattered = self.scatter(&layout, seed);
            displaced +=
                self.check(&scattered, &RunOutput::capture(&mut sandbox.command(self.line)));
        }
        restore_state("state1");
        displaced
    }

    /// Writes user files at the paths in `layout`, and a `NOTES.TXT` in each folder. Seed 0 uses
    /// all these paths, and other seeds about a third. Returns each file's path and contents.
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

    /// Asserts that each displaced file was named in the output, and was either copied to the
    /// `rescued` folder or is restored by undo. Returns the number of displaced files.
    fn check(&self, scattered: &BTreeMap<String, String>, output: &RunOutput) -> usize {
        let sandbox = self.sandbox;
        assert!(output.code <= 1, "{}: {output:?}", self.line);
        let is_in_place = |path: &str, text: &str| {
            std::fs::read(sandbox.path(path)).is_ok_and(|bytes| bytes == text.as_bytes())
        };
        let displaced: Vec<_> =
            scattered.iter().filter(|(path, text)| !is_in_place(path, text)).collect();
        let printed = format!("{}{}", output.stdout, output.stderr).to_lowercase();
        let home_files = sandbox.files("home");
        let mut has_undone = false;
        for (path, text) in &displaced {
            let name = path.rsplit('/').next().unwrap().to_lowercase();
            assert!(printed.contains(&name), "`{}` did not name {path}: {output:?}", self.line);
            let is_rescued = home_files
                .iter()
                .any(|(copy, state)| copy.contains("/rescued/") && state.1 == text.as_bytes());
            if !is_rescued && !std::mem::replace(&mut has_undone, true) {
                sandbox.run_ok("undo -y");
            }
            assert!(is_rescued || is_in_place(path, text), "`{}` lost {path}", self.line);
        }
        displaced.len()
    }
}

fn unpack_mirror_and_index_lose_no_user_file(coverage: Coverage) {
    for sample in some_systems(coverage, 0) {
        let sandbox = sample.sandbox();
        sandbox.run_ok(&format!("install {} -y", sample.tool));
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

fn pack_checksum_and_clean_lose_no_user_file(coverage: Coverage) {
    let sandbox = Sandbox::new("");
    sandbox.write_drafts();
    let run = |line: &str, folder, may_overwrite: &dyn Fn(&str) -> bool| {
        Trial { sandbox: &sandbox, line, folder, may_overwrite }.run(coverage.pick(1, 4))
    };
    for (draft, repository) in [("haiku", "hpkgs"), ("svardos", "svps")] {
        assert!(run(&format!("pack {draft} --output {repository}/"), repository, &|_| true) > 0);
    }
    run("pack claw --output basket/", "basket", &|_| true);
    if !is_windows() {
        sandbox.add_kiss_recipe("a", 1, "", "put usr/a a");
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

fn changes_to_a_target_lose_no_user_file(coverage: Coverage) {
    for sample in some_systems(coverage, 2) {
        let sandbox = sample.sandbox();
        sandbox.shell(&format!("rmdir root; cp -a demo/targets/{} root", sample.system));
        let may_overwrite = |path: &str| {
            !RECORD_FOLDERS.iter().any(|folder| path.contains(folder))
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
    sandbox.add_claw_package("app", 1, &[], &["apps/app.lua"]);
    for line in ["unpack app out", "mirror stick"] {
        sandbox.run_ok(&format!("{line} --dry-run"));
        assert!(!sandbox.exists("out") || line.starts_with("mirror"));
        assert!(!sandbox.exists("stick"));
        sandbox.run_ok(line);
    }
    sandbox
        .run_ok("mirror stick --dry-run")
        .assert_prints("0 packages to copy")
        .assert_prints("1 already there");
    sandbox.add_claw_package("app", 2, &[], &["apps/app.lua"]);
    for (line, folder) in [("unpack app out", "out"), ("mirror stick", "stick")] {
        sandbox.write(&format!("{folder}/apps/app.lua"), "mine");
        let before = sandbox.files(folder);
        sandbox
            .run_ok(&format!("{line} --dry-run"))
            .assert_prints("app.lua may contain your changes");
        assert_same(&sandbox.files(folder), &before);
    }
    let plan = sandbox.run_ok("mirror stick --dry-run --json").json();
    assert_eq!(
        (&plan["applied"], column(&plan["copied"], "version")),
        (&false.into(), vec!["2".into()])
    );
}

#[test]
fn pawls_own_output_is_replaced_without_a_backup_or_a_warning() {
    let sandbox = Sandbox::new("--source repo");
    for version in [1, 2] {
        sandbox.add_claw_package("app", version, &[], &["apps/app.lua"]);
        for line in ["unpack app out", "mirror stick"] {
            assert!(!sandbox.run_ok(line).stderr.contains("warning"), "{line}");
        }
        sandbox.shell("rm repo/data/app-claw/*.c2p");
    }
    assert_eq!(
        sandbox.read("out/apps/app.lua") + &sandbox.read("stick/apps/app.lua"),
        "app 2app 2"
    );
    assert!(!sandbox.exists("home/.local/share/pawl/rescued"));
}

#[test]
fn demo_does_not_overwrite_a_folder_that_resembles_an_unfinished_demo() {
    let sandbox = Sandbox::new("");
    sandbox.write("work/unfinished", "");
    sandbox.write("work/data/thesis.txt", "mine");
    sandbox.run_with_exit_code(1, "demo work").assert_prints("is not empty");
    assert_eq!(sandbox.read("work/data/thesis.txt"), "mine");
}

#[test]
fn pack_and_index_work_under_flock_and_through_a_symlinked_folder() {
    let sandbox = Sandbox::new("");
    sandbox.write_drafts();
    sandbox.shell("mkdir repo basket elsewhere; ln -s ../elsewhere basket/apps");
    sandbox.shell("flock repo $PAWL pack svardos --output repo/; flock repo $PAWL index repo");
    assert!(sandbox.read("repo/_index.json").contains("hello"));
    sandbox.run_ok("pack claw --output basket/");
    assert_eq!(sandbox.read("elsewhere/deep/hello.lua"), "hello, world\n");
}

#[test]
fn without_a_data_folder_a_replaced_file_is_saved_in_the_temporary_folder() {
    let sandbox = Sandbox::new("");
    sandbox.write_drafts();
    sandbox.write("home/.local", "not a folder");
    sandbox.write("hello.svp", "mine");
    let output =
        sandbox.shell("mkdir tmp; TMPDIR=$PWD/tmp $PAWL pack svardos --output hello.svp --json");
    assert_eq!(sandbox.read(output.json()["saved"][0]["copy"].as_str().unwrap()), "mine");
}
