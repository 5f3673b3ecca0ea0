//! Which of Haiku's repositories and packages a request goes by.

use test_support::column;

use crate::hpkg::Hpkg;
use crate::sandbox::Sandbox;
use crate::server::Server;

const SETTINGS: &str = "root/system/settings/package-repositories";

fn volume(installed: &[Hpkg]) -> Sandbox {
    let sandbox = Sandbox::new("--root root");
    sandbox.shelve("system", installed);
    sandbox
}

/// A repository that the volume names. `more` is added to its settings.
fn name(sandbox: &Sandbox, name: &str, more: &str, packages: &[Hpkg]) {
    sandbox.hpkr(name, packages);
    sandbox.write(
        &format!("{SETTINGS}/{name}"),
        format!("cfgversion=2\nbaseurl=file://{}\n{more}\n", sandbox.path(name).display()),
    );
}

/// `name version` for each step.
fn plan(sandbox: &Sandbox, command: &str) -> Vec<String> {
    let steps = &sandbox.ok(&format!("{command} -n --json")).json()["steps"];
    column(steps, "name")
        .iter()
        .zip(column(steps, "version"))
        .map(|(name, version)| format!("{name} {version}"))
        .collect()
}

#[test]
fn the_next_repository_is_asked_only_where_the_best_has_older_versions() {
    for (best, upgrade, sync) in [("1", &["app 3-1"][..], &["app 1-1"][..]), ("2", &[], &[])] {
        let sandbox = volume(&[Hpkg::new("app 2")]);
        name(&sandbox, "Best", "priority=1", &[Hpkg::new(&format!("app {best}"))]);
        name(&sandbox, "Another", "priority=2", &[Hpkg::new("app 3")]);
        assert_eq!(plan(&sandbox, "upgrade"), upgrade);
        assert_eq!(plan(&sandbox, "upgrade --sync"), sync);
        assert_eq!(plan(&sandbox, "upgrade app --sync"), sync);
    }
}

#[test]
fn priorities_and_cached_indexes_outlive_an_added_source() {
    let mut sandbox = volume(&[Hpkg::new("lib 1")]);
    name(&sandbox, "Hobby", "priority=9", &[Hpkg::new("lib 9")]);
    sandbox.hpkr("ports", &[Hpkg::new("lib 2")]);
    sandbox.write(&format!("{SETTINGS}/Ports"), "baseurl=http://127.0.0.1:1/ports\npriority=1\n");
    sandbox.shell("mkdir -p root/system/cache/package-repositories; cp ports/repo root/system/cache/package-repositories/Ports");
    sandbox.hpkr("third", &[Hpkg::new("other 1")]);
    sandbox.options = "--offline".into();
    sandbox.ok("target add h root");
    sandbox.ok("source add third");
    sandbox.ok("list --upgradable").says("1-1 > 2-1");
    sandbox.ok("show lib").says("2-1 (Ports)");
}

#[test]
fn repo_info_gives_the_priority_that_the_settings_lack_also_from_a_server_that_has_gone() {
    let sandbox = volume(&[]);
    name(&sandbox, "Hobby", "", &[Hpkg::new("lib 9")]);
    sandbox.write("Hobby/repo.info", "priority 5\n");
    sandbox.hpkr("ports", &[Hpkg::new("lib 2")]);
    sandbox.write("ports/repo.info", "name Ports\npriority 1\n");
    let server = Server::of(&sandbox.path("ports"));
    sandbox.write(&format!("{SETTINGS}/Ports"), format!("baseurl={}\n", server.url));
    assert_eq!(plan(&sandbox, "install lib"), ["lib 2-1"]);
    assert_eq!(sandbox.ok("show lib --offline --json").json()["version"], "2-1");
}

#[test]
fn haikus_cached_index_is_told_from_a_newer_one_by_its_checksum() {
    let sandbox = volume(&[]);
    let cache = "root/system/cache/package-repositories/R";
    let cache_version = |version: &str, date: &str| {
        sandbox.hpkr("old", &[Hpkg::new(&format!("app {version}"))]);
        sandbox.write(cache, std::fs::read(sandbox.path("old/repo")).unwrap());
        sandbox.shell(&format!("touch -d {date} {cache}"));
    };
    sandbox.hpkr("served", &[Hpkg::new("app 2")]);
    let server = Server::of(&sandbox.path("served"));
    sandbox.write(&format!("{SETTINGS}/R"), format!("baseurl={}\n", server.url));
    cache_version("1", "tomorrow");
    sandbox.ok("refresh");
    sandbox.ok("search app").says("2-1");
    cache_version("3", "2001-01-01");
    sandbox.ok("search app").says("3-1");
}

#[test]
fn a_file_address_under_boot_is_on_the_volume() {
    let sandbox = volume(&[]);
    sandbox.hpkr("root/home/mine", &[Hpkg::new("app 1")]);
    sandbox.write(&format!("{SETTINGS}/Mine"), "baseurl=file:///boot/home/mine\n");
    sandbox.ok("install app -y");
}

#[test]
fn an_upgrade_keeps_to_the_vendor_and_says_so() {
    let sandbox = volume(&[Hpkg::new("ssl 3")]);
    name(&sandbox, "R", "", &[Hpkg::new("ssl 9").by("Else"), Hpkg::new("app 1").needs("ssl >= 9")]);
    sandbox
        .ok("upgrade -y")
        .says("is from another vendor, Else instead of Acme")
        .says("Nothing to do");
    sandbox.refuses("install app -y", "is from another vendor").says("pawl install app ssl=9-1");
    sandbox.ok("upgrade --sync -y").says("from another vendor, Else");
}

#[test]
fn a_provider_that_another_replaces_is_not_chosen() {
    let sandbox = volume(&[]);
    let old = Hpkg::new("aold 1").provides("lib:x");
    let new = Hpkg::new("new 2").provides("lib:x").replaces("aold");
    name(&sandbox, "R", "", &[old, new, Hpkg::new("app 1").needs("lib:x")]);
    assert_eq!(plan(&sandbox, "install app"), ["new 2-1", "app 1-1"]);
    assert_eq!(plan(&sandbox, "install lib:x"), ["new 2-1"]);
}

#[test]
fn a_request_may_have_a_bound_and_a_removal_a_provided_name() {
    let sandbox = volume(&[]);
    let offers = [1, 2, 3].map(|version| {
        Hpkg::new(&format!("app {version}")).provides(&format!("cmd:app = 1{version}"))
    });
    name(&sandbox, "R", "", &offers);
    for (bound, chosen) in [
        ("app>=2", 3),
        ("app < 3", 2),
        ("app<=1", 1),
        ("app!=3", 2),
        ("app==2", 2),
        ("cmd:app<12", 1),
    ] {
        assert_eq!(plan(&sandbox, &format!("install '{bound}'")), [format!("app {chosen}-1")]);
    }
    sandbox.refuses("install 'app>3' -y", "no source has app >3; there is 3-1, 2-1 and 1-1");
    sandbox.ok("install app=2 -y");
    sandbox.ok("install 'app>=2' -y").says("already installed");
    sandbox.ok("remove cmd:app -y");
    assert_eq!(sandbox.installed(), [""; 0]);
}

#[test]
fn the_usual_sources_are_those_of_the_volumes_release() {
    let mut sandbox = volume(&[Hpkg::new("haiku r1~beta5_hrev57937_113")]);
    sandbox.options = "--offline".into();
    sandbox
        .ok("target add h root --usual")
        .says("/haiku/r1beta5/x86_64/current")
        .says("/haikuports/r1beta5/");
}
