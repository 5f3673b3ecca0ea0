//! Tests of `pawl mirror`, which copies packages and their dependencies to a folder or an image.

use test_support::{Files, assert_same, column};

use crate::hpkg::Hpkg;
use crate::sandbox::Sandbox;
use crate::server::{Reply, Server};
use crate::systems::every_system;

impl Sandbox {
    /// Runs `pawl mirror`, and returns the names of the packages that it copied.
    #[track_caller]
    fn run_mirror(&self, arguments: &str) -> Vec<String> {
        column(&self.run_ok(&format!("mirror {arguments} --json")).json()["copied"], "name")
    }

    /// Returns a mirror's files without its manifest, which must exist.
    fn mirrored_files(&self, folder: &str) -> Files {
        let mut files = self.files(folder);
        assert!(files.remove(".pawl-mirror").is_some());
        files
    }

    /// Returns the names of all packages in `source`.
    fn offered_by(&self, source: &str) -> Vec<String> {
        column(&self.run_ok(&format!("search --source {source} --json")).json(), "name")
    }
}

/// Returns `app` in this version, an old and a new provider of its library, and an unrelated
/// package.
fn haiku_packages(version: u32) -> [Hpkg; 4] {
    [
        Hpkg::new(&format!("app {version}")).requires("lib:z >= 2").requires("haiku"),
        Hpkg::new("old_z 1").provides("lib:z = 1"),
        Hpkg::new("other 1"),
        Hpkg::new("z 1").provides("lib:z = 2"),
    ]
}

#[test]
fn a_mirror_includes_installed_dependencies_and_later_copies_only_changes() {
    let sandbox = Sandbox::new("");
    sandbox.write_haiku_repo("www", &haiku_packages(1));
    sandbox.preinstall_hpkgs("system", &haiku_packages(1)[3..]);
    let server = Server::serving(&sandbox.path("www"));
    let source = format!("--root root --source {}", server.url);
    sandbox
        .run_ok(&format!("mirror stick app {source}"))
        .assert_prints("Copied 2 packages")
        .assert_prints("no source has haiku");
    assert_eq!(sandbox.offered_by(&Server::serving(&sandbox.path("stick")).url), ["app", "z"]);

    sandbox.write_haiku_repo("www", &haiku_packages(2));
    sandbox.run_ok("clean");
    assert_eq!(sandbox.run_mirror(&format!("stick app {source}")), ["app"]);
    assert_eq!(server.requests("z-1").len(), 1);
    sandbox.write("stick/packages/z-1-1-any.hpkg", "damaged");
    assert_eq!(
        sandbox.run_mirror(&format!("stick --source stick {source}")),
        ["old_z", "other", "z"]
    );
    assert!(sandbox.run_mirror(&format!("stick {source}")).is_empty());
    sandbox
        .run_with_exit_code(1, &format!("mirror other nothing {source}"))
        .assert_prints("no package named nothing");
    assert!(!sandbox.exists("other"));
}

#[test]
fn a_failed_mirror_keeps_its_index_and_the_next_run_resumes() {
    let sandbox = Sandbox::new("");
    sandbox.write_haiku_repo("www", &haiku_packages(1));
    let server = Server::serving(&sandbox.path("www"));
    let mirror = |names| format!("mirror stick {names} --source {}", server.url);
    sandbox.run_ok(&mirror("other"));
    let index = sandbox.read_bytes("stick/repo");

    server.set_handler(|request| {
        request.path.contains("/z-1").then(|| Reply::Body(b"tampered".into()))
    });
    sandbox
        .run_with_exit_code(1, &mirror(""))
        .assert_prints("wrong checksum")
        .assert_prints("are unchanged. Run the command again");
    assert!(
        sandbox.read_bytes("stick/repo") == index
            && !sandbox.exists("stick/packages/z-1-1-any.hpkg")
    );

    let bytes = haiku_packages(1)[3].bytes();
    server.set_handler(move |request| {
        (request.path.contains("/z-1") && request.earlier_requests == 0)
            .then(|| Reply::Cut(bytes.clone(), 50))
    });
    sandbox.run_ok(&mirror("")).assert_prints("Copied 1 package");
    assert_eq!(server.requests(".hpkg"), [None, Some(50)]);
    assert_eq!(sandbox.offered_by("stick").len(), 4);
}

#[test]
fn a_claw_mirror_updates_atomically_and_refuses_to_write_to_a_kittenos_disk() {
    let sandbox = Sandbox::new("");
    sandbox.add_claw_package("app", 1, &["lib"], &["apps/app.lua"]);
    sandbox.add_claw_package("lib", 1, &[], &["libs/lib.lua"]);
    let server = Server::serving(&sandbox.path("repo"));
    let source = format!("--source {}", server.url);
    assert_eq!(sandbox.run_mirror(&format!("stick app {source}")), ["app", "lib"]);
    assert_same(&sandbox.files("repo"), &sandbox.mirrored_files("stick"));

    sandbox.shell("rm repo/data/app-claw/app.1.c2p");
    sandbox.add_claw_package("app", 2, &["lib"], &["apps/app.lua", "apps/new.lua"]);
    let before = sandbox.mirrored_files("stick");
    server.set_handler(|request| {
        request.path.contains("new.lua").then(|| Reply::Status("404 Not Found", String::new()))
    });
    sandbox.run_with_exit_code(1, &format!("mirror stick {source}"));
    assert_same(&before, &sandbox.mirrored_files("stick"));
    server.set_handler(|_| None);
    assert_eq!(sandbox.run_mirror(&format!("stick {source}")), ["app"]);
    assert!(server.requests("lib.lua").is_empty());
    assert_same(&sandbox.files("repo"), &sandbox.mirrored_files("stick"));

    sandbox.run_ok("install app -y --root root --source stick");
    sandbox.assert_refused("mirror root --source repo", "is a KittenOS target");
}

#[test]
fn svardos_packages_are_mirrored_to_an_indexed_folder_or_atomically_to_an_image() {
    let mut sandbox = Sandbox::with_image("360K");
    sandbox.options.clear();
    ["1", "2"]
        .iter()
        .for_each(|version| sandbox.add_svardos_package("app", version, "", &["PROGS/APP/A"]));
    sandbox.run_ok("index repo");
    sandbox.run_mirror(&format!("stick --source {}", Server::serving(&sandbox.path("repo")).url));
    assert_same(&sandbox.files("repo"), &sandbox.mirrored_files("stick"));

    assert_eq!(sandbox.run_mirror("a.img --source repo"), ["app"]);
    assert!(sandbox.run_mirror("a.img --source repo").is_empty());
    sandbox.run_mirror("a.img/OLD app=1 --source repo");
    sandbox.run_ok("show app --source a.img").assert_prints("app 2");
    sandbox.run_mirror("back --source a.img/OLD");
    assert!(sandbox.read_bytes("back/app-1.svp") == sandbox.read_bytes("repo/app-1.svp"));

    sandbox.add_svardos_package("small", "1", "", &[]);
    sandbox.add_svardos_package("big", "1", &" ".repeat(400_000), &[]);
    sandbox.assert_refused_on_image("mirror a.img --source repo", "free, but this change needs");
    sandbox.run_with_exit_code(1, "mirror b.img --source repo").assert_prints("pawl image new");
    sandbox.add_claw_package("app", 1, &[], &[]);
    sandbox.assert_refused_on_image("mirror a.img --source repo --system claw", "must be a folder");
    sandbox
        .run_with_exit_code(1, "mirror stick --source repo --system claw")
        .assert_prints("contains packages for SvarDOS");
}

#[test]
fn a_kiss_mirror_includes_recipes_and_downloads_for_offline_builds() {
    let sandbox = Sandbox::new("");
    let server = Server::serving(&sandbox.path("www"));
    sandbox.write("www/one", "downloaded");
    sandbox.shell("git init -q up; cd up; echo cloned > two; git add .; git -c user.name=a -c user.email=a@b commit -qm a");
    sandbox.add_kiss_recipe("app", 1, "tool make", "put usr/a \"$(cat \"$OLDPWD/sub/one\")\"");
    sandbox.add_kiss_recipe("tool", 1, "", "put usr/t \"$(cat \"$OLDPWD/two\")\"");
    sandbox.add_kiss_recipe("other", 1, "", "");
    sandbox.write("repo/app/sources", format!("{}/one sub\n", server.url));
    sandbox.write("repo/app/README", "");
    sandbox.write("repo/tool/sources", format!("git+file://{}\n", sandbox.path("up").display()));
    sandbox.run_ok("checksum repo/app");
    assert_eq!(sandbox.run_mirror("stick app --source repo"), ["app", "tool"]);
    assert_eq!(sandbox.read("stick/.cache/kiss/sources/app/sub/one"), "downloaded");

    sandbox.shell("rm -r home repo/app/README");
    sandbox.run_mirror("stick app --source repo");
    assert_same(&sandbox.files("repo/app"), &sandbox.files("stick/app"));
    sandbox.shell("rm -r home");
    server.set_handler(|_| None);
    sandbox.run_mirror("stick app --source repo");
    sandbox.shell("rm -r home up");
    sandbox.run_ok("install app -y --root root --source stick --offline");
    assert_eq!(
        [sandbox.read("root/usr/a"), sandbox.read("root/usr/t")],
        ["downloaded\n", "cloned\n"]
    );
    assert!(server.requests("one").is_empty());
    sandbox
        .run_with_exit_code(1, "mirror repo --source stick")
        .assert_prints("is not part of the mirror");
    sandbox
        .run_with_exit_code(1, "mirror repo/other/in other --source repo")
        .assert_prints("is a recipe");

    sandbox.write("stick/other/thesis", "mine");
    sandbox
        .run_with_exit_code(1, "mirror stick other --source repo")
        .assert_prints("stick/other would be overwritten");
    sandbox.shell("mv stick/other stick/mine; chmod -x repo/other/build");
    sandbox.run_mirror("stick other --source repo");
    sandbox.shell("chmod +x repo/other/build");
    assert_eq!(sandbox.run_mirror("stick other --source repo"), ["other"]);
    sandbox.shell("test -x stick/other/build; rm -r stick/other; $PAWL index stick; mv stick/mine stick/other");
    sandbox
        .run_with_exit_code(1, "mirror stick other --source repo")
        .assert_prints("stick/other would be overwritten");
}

#[test]
fn a_mirror_replaces_only_files_that_it_wrote() {
    let sandbox = Sandbox::new("");
    sandbox.add_claw_package("a", 1, &[], &["apps/same.lua", "apps/old.lua"]);
    sandbox.write("draft/apps/same.lua", "mine");
    sandbox
        .run_with_exit_code(1, "mirror draft --source repo")
        .assert_prints("is not part of the mirror");
    assert_eq!(
        (sandbox.read("draft/apps/same.lua"), sandbox.files("draft").len()),
        ("mine".into(), 2)
    );

    sandbox.run_mirror("stick --source repo");
    sandbox.shell("rm -r repo");
    sandbox.add_claw_package("b", 1, &[], &["apps/same.lua"]);
    sandbox.write("repo/apps/same.lua", "of b");
    sandbox
        .run_with_exit_code(1, "mirror stick --source repo")
        .assert_prints("b and a have different files");
    sandbox.add_claw_package("a", 2, &[], &["apps/a.lua"]);
    assert_eq!(sandbox.run_mirror("stick b a --source repo"), ["b", "a"]);
    assert!(sandbox.read("stick/apps/same.lua") == "of b" && !sandbox.exists("stick/apps/old.lua"));
}

#[test]
fn a_mirror_refuses_to_write_into_a_system_or_over_an_unrelated_file() {
    let sandbox = Sandbox::new("");
    sandbox.write_haiku_repo("www", &haiku_packages(1));
    sandbox.preinstall_hpkgs("system", &haiku_packages(1)[3..]);
    let before = sandbox.files("root");
    sandbox
        .run_with_exit_code(1, "mirror root/system --source www")
        .assert_prints("the installed packages of a Haiku system");
    sandbox
        .run_with_exit_code(1, "mirror root --root root --source www")
        .assert_prints("is the target itself");
    assert_same(&before, &sandbox.files("root"));
    sandbox.write("notes/repo", "mine");
    sandbox
        .run_with_exit_code(1, "mirror notes --source www")
        .assert_prints("would be overwritten by the index");
}

#[test]
fn a_svardos_mirror_keeps_the_older_version_of_a_file_with_the_same_name() {
    let sandbox = Sandbox::new("--source repo");
    for version in ["1.0", "2.0"] {
        sandbox.add_svardos_package("tool", version, "", &["PROGS/TOOL/TOOL.COM"]);
        sandbox.shell("mv repo/tool-*.svp repo/tool.svp");
        assert_eq!(sandbox.run_mirror("stick"), ["tool"]);
        assert!(sandbox.run_mirror("stick").is_empty());
    }
    for version in ["1.0", "2.0"] {
        sandbox.shell(&format!("$PAWL --source stick unpack tool={version} out"));
        assert!(
            sandbox
                .files("out")
                .values()
                .any(|state| state.1 == format!("tool {version}").as_bytes())
        );
    }
}

#[test]
fn a_package_deleted_from_a_mirror_can_be_mirrored_again() {
    for sample in every_system() {
        let sandbox = sample.sandbox();
        let line = format!("stick {} {}", sample.app, sample.tool);
        sandbox.run_mirror(&line);
        let complete = sandbox.mirrored_files("stick");
        sandbox.shell(&format!(
            "cd stick; rm -rf {0} {0}*.svp packages/{0}-* data/app-claw/{0}.*",
            sample.app
        ));
        sandbox.run_ok("index stick");
        assert_eq!(sandbox.run_mirror(&line), [sample.app], "{}", sample.system);
        assert_same(&sandbox.mirrored_files("stick"), &complete);
    }
}
