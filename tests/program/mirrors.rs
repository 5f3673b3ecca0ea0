//! `pawl mirror`.

use test_support::{Files, assert_same, column};

use crate::hpkg::Hpkg;
use crate::sandbox::Sandbox;
use crate::server::{Reply, Server};
use crate::systems::every_system;

impl Sandbox {
    /// The packages that it copies.
    #[track_caller]
    fn mirror(&self, arguments: &str) -> Vec<String> {
        column(&self.ok(&format!("mirror {arguments} --json")).json()["copied"], "name")
    }

    fn mirrored(&self, folder: &str) -> Files {
        let mut files = self.files(folder);
        assert!(files.remove(".pawl-mirror").is_some());
        files
    }

    fn offered_by(&self, source: &str) -> Vec<String> {
        column(&self.ok(&format!("search --source {source} --json")).json(), "name")
    }
}

fn haiku_packages(version: u32) -> [Hpkg; 4] {
    [
        Hpkg::new(&format!("app {version}")).needs("lib:z >= 2").needs("haiku"),
        Hpkg::new("old_z 1").provides("lib:z = 1"),
        Hpkg::new("other 1"),
        Hpkg::new("z 1").provides("lib:z = 2"),
    ]
}

#[test]
fn a_mirror_gets_what_is_needed_whatever_is_installed_and_then_only_what_has_changed() {
    let sandbox = Sandbox::new("");
    sandbox.hpkr("www", &haiku_packages(1));
    sandbox.shelve("system", &haiku_packages(1)[3..]);
    let server = Server::of(&sandbox.path("www"));
    let source = format!("--root root --source {}", server.url);
    sandbox
        .ok(&format!("mirror stick app {source}"))
        .says("Copied 2 packages")
        .says("no source has haiku");
    assert_eq!(sandbox.offered_by(&Server::of(&sandbox.path("stick")).url), ["app", "z"]);

    sandbox.hpkr("www", &haiku_packages(2));
    sandbox.ok("clean");
    assert_eq!(sandbox.mirror(&format!("stick app {source}")), ["app"]);
    assert_eq!(server.requests("z-1").len(), 1);
    sandbox.write("stick/packages/z-1-1-any.hpkg", "damaged");
    assert_eq!(sandbox.mirror(&format!("stick --source stick {source}")), ["old_z", "other", "z"]);
    assert!(sandbox.mirror(&format!("stick {source}")).is_empty());
    sandbox.exits(1, &format!("mirror other nothing {source}")).says("no package named nothing");
    assert!(!sandbox.has("other"));
}

#[test]
fn a_mirror_that_fails_keeps_its_index_and_the_next_run_goes_on() {
    let sandbox = Sandbox::new("");
    sandbox.hpkr("www", &haiku_packages(1));
    let server = Server::of(&sandbox.path("www"));
    let mirror = |names| format!("mirror stick {names} --source {}", server.url);
    sandbox.ok(&mirror("other"));
    let index = sandbox.bytes("stick/repo");

    server.answer(|request| request.path.contains("/z-1").then(|| Reply::Body(b"tampered".into())));
    sandbox.exits(1, &mirror("")).says("wrong checksum").says("offered has changed");
    assert!(sandbox.bytes("stick/repo") == index && !sandbox.has("stick/packages/z-1-1-any.hpkg"));

    let bytes = haiku_packages(1)[3].bytes();
    server.answer(move |request| {
        (request.path.contains("/z-1") && request.repeat == 0)
            .then(|| Reply::Cut(bytes.clone(), 50))
    });
    sandbox.ok(&mirror("")).says("Copied 1 package");
    assert_eq!(server.requests(".hpkg"), [None, Some(50)]);
    assert_eq!(sandbox.offered_by("stick").len(), 4);
}

#[test]
fn a_claw_mirror_follows_new_versions_at_once_and_spares_a_disk() {
    let sandbox = Sandbox::new("");
    sandbox.claw("app", 1, &["lib"], &["apps/app.lua"]);
    sandbox.claw("lib", 1, &[], &["libs/lib.lua"]);
    let server = Server::of(&sandbox.path("repo"));
    let source = format!("--source {}", server.url);
    assert_eq!(sandbox.mirror(&format!("stick app {source}")), ["app", "lib"]);
    assert_same(&sandbox.files("repo"), &sandbox.mirrored("stick"));

    sandbox.shell("rm repo/data/app-claw/app.1.c2p");
    sandbox.claw("app", 2, &["lib"], &["apps/app.lua", "apps/new.lua"]);
    let before = sandbox.mirrored("stick");
    server.answer(|request| {
        request.path.contains("new.lua").then(|| Reply::Status("404 Not Found", String::new()))
    });
    sandbox.exits(1, &format!("mirror stick {source}"));
    assert_same(&before, &sandbox.mirrored("stick"));
    server.answer(|_| None);
    assert_eq!(sandbox.mirror(&format!("stick {source}")), ["app"]);
    assert!(server.requests("lib.lua").is_empty());
    assert_same(&sandbox.files("repo"), &sandbox.mirrored("stick"));

    sandbox.ok("install app -y --root root --source stick");
    sandbox.refuses("mirror root --source repo", "is a KittenOS disk");
}

#[test]
fn svardos_packages_go_to_a_folder_with_an_index_or_all_at_once_to_an_image() {
    let mut sandbox = Sandbox::with_image("360K");
    sandbox.options.clear();
    ["1", "2"].iter().for_each(|version| sandbox.svp("app", version, "", &["PROGS/APP/A"]));
    sandbox.ok("index repo");
    sandbox.mirror(&format!("stick --source {}", Server::of(&sandbox.path("repo")).url));
    assert_same(&sandbox.files("repo"), &sandbox.mirrored("stick"));

    assert_eq!(sandbox.mirror("a.img --source repo"), ["app"]);
    assert!(sandbox.mirror("a.img --source repo").is_empty());
    sandbox.mirror("a.img/OLD app=1 --source repo");
    sandbox.ok("show app --source a.img").says("app 2");
    sandbox.mirror("back --source a.img/OLD");
    assert!(sandbox.bytes("back/app-1.svp") == sandbox.bytes("repo/app-1.svp"));

    sandbox.svp("small", "1", "", &[]);
    sandbox.svp("big", "1", &" ".repeat(400_000), &[]);
    sandbox.spares_the_image("mirror a.img --source repo", "free, and this needs");
    sandbox.exits(1, "mirror b.img --source repo").says("pawl image new");
    sandbox.claw("app", 1, &[], &[]);
    sandbox.spares_the_image("mirror a.img --source repo --system claw", "must be a folder");
    sandbox.exits(1, "mirror stick --source repo --system claw").says("holds packages of SvarDOS");
}

#[test]
fn a_kiss_mirror_carries_recipes_and_downloads_to_a_machine_with_no_network() {
    let sandbox = Sandbox::new("");
    let server = Server::of(&sandbox.path("www"));
    sandbox.write("www/one", "downloaded");
    sandbox.shell("git init -q up; cd up; echo cloned > two; git add .; git -c user.name=a -c user.email=a@b commit -qm a");
    sandbox.kiss("app", 1, "tool make", "put usr/a \"$(cat \"$OLDPWD/sub/one\")\"");
    sandbox.kiss("tool", 1, "", "put usr/t \"$(cat \"$OLDPWD/two\")\"");
    sandbox.kiss("other", 1, "", "");
    sandbox.write("repo/app/sources", format!("{}/one sub\n", server.url));
    sandbox.write("repo/app/README", "");
    sandbox.write("repo/tool/sources", format!("git+file://{}\n", sandbox.path("up").display()));
    sandbox.ok("checksum repo/app");
    assert_eq!(sandbox.mirror("stick app --source repo"), ["app", "tool"]);
    assert_eq!(sandbox.read("stick/.cache/kiss/sources/app/sub/one"), "downloaded");

    sandbox.shell("rm -r home repo/app/README");
    sandbox.mirror("stick app --source repo");
    assert_same(&sandbox.files("repo/app"), &sandbox.files("stick/app"));
    sandbox.shell("rm -r home");
    server.answer(|_| None);
    sandbox.mirror("stick app --source repo");
    sandbox.shell("rm -r home up");
    sandbox.ok("install app -y --root root --source stick --offline");
    assert_eq!(
        [sandbox.read("root/usr/a"), sandbox.read("root/usr/t")],
        ["downloaded\n", "cloned\n"]
    );
    assert!(server.requests("one").is_empty());
    sandbox.exits(1, "mirror repo --source stick").says("no mirror put it there");
    sandbox.exits(1, "mirror repo/other/in other --source repo").says("is a recipe");

    sandbox.write("stick/other/thesis", "mine");
    sandbox.exits(1, "mirror stick other --source repo").says("stick/other is in the way");
    sandbox.shell("mv stick/other stick/mine; chmod -x repo/other/build");
    sandbox.mirror("stick other --source repo");
    sandbox.shell("chmod +x repo/other/build");
    assert_eq!(sandbox.mirror("stick other --source repo"), ["other"]);
    sandbox.shell("test -x stick/other/build; rm -r stick/other; $PAWL index stick; mv stick/mine stick/other");
    sandbox.exits(1, "mirror stick other --source repo").says("stick/other is in the way");
}

#[test]
fn a_mirror_replaces_only_what_it_has_written() {
    let sandbox = Sandbox::new("");
    sandbox.claw("a", 1, &[], &["apps/same.lua", "apps/old.lua"]);
    sandbox.write("draft/apps/same.lua", "mine");
    sandbox.exits(1, "mirror draft --source repo").says("no mirror put it there");
    assert_eq!(
        (sandbox.read("draft/apps/same.lua"), sandbox.files("draft").len()),
        ("mine".into(), 2)
    );

    sandbox.mirror("stick --source repo");
    sandbox.shell("rm -r repo");
    sandbox.claw("b", 1, &[], &["apps/same.lua"]);
    sandbox.write("repo/apps/same.lua", "of b");
    sandbox.exits(1, "mirror stick --source repo").says("b and a have different files");
    sandbox.claw("a", 2, &[], &["apps/a.lua"]);
    assert_eq!(sandbox.mirror("stick b a --source repo"), ["b", "a"]);
    assert!(sandbox.read("stick/apps/same.lua") == "of b" && !sandbox.has("stick/apps/old.lua"));
}

#[test]
fn a_mirror_never_goes_among_a_systems_own_packages() {
    let sandbox = Sandbox::new("");
    sandbox.hpkr("www", &haiku_packages(1));
    sandbox.shelve("system", &haiku_packages(1)[3..]);
    let before = sandbox.files("root");
    sandbox.exits(1, "mirror root/system --source www").says("a Haiku system's own packages");
    sandbox.exits(1, "mirror root --root root --source www").says("is the target itself");
    assert_same(&before, &sandbox.files("root"));
    sandbox.write("notes/repo", "mine");
    sandbox.exits(1, "mirror notes --source www").says("in the way of the index");
}

#[test]
fn a_svardos_mirror_keeps_the_older_version_of_a_file_with_the_same_name() {
    let sandbox = Sandbox::new("--source repo");
    for version in ["1.0", "2.0"] {
        sandbox.svp("tool", version, "", &["PROGS/TOOL/TOOL.COM"]);
        sandbox.shell("mv repo/tool-*.svp repo/tool.svp");
        assert_eq!(sandbox.mirror("stick"), ["tool"]);
        assert!(sandbox.mirror("stick").is_empty());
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
fn a_package_that_was_dropped_can_be_mirrored_again() {
    for sample in every_system() {
        let sandbox = sample.sandbox();
        let line = format!("stick {} {}", sample.app, sample.tool);
        sandbox.mirror(&line);
        let whole = sandbox.mirrored("stick");
        sandbox.shell(&format!(
            "cd stick; rm -rf {0} {0}*.svp packages/{0}-* data/app-claw/{0}.*",
            sample.app
        ));
        sandbox.ok("index stick");
        assert_eq!(sandbox.mirror(&line), [sample.app], "{}", sample.system);
        assert_same(&sandbox.mirrored("stick"), &whole);
    }
}
