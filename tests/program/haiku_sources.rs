//! Tests of how pawl chooses among Haiku repositories and packages: priorities, cached indexes,
//! vendors and version constraints.

use test_support::column;

use crate::hpkg::Hpkg;
use crate::sandbox::Sandbox;
use crate::server::Server;

const SETTINGS: &str = "root/system/settings/package-repositories";

fn volume(installed: &[Hpkg]) -> Sandbox {
    let sandbox = Sandbox::new("--root root");
    sandbox.preinstall_hpkgs("system", installed);
    sandbox
}

/// Writes a repository and registers it in the volume's own settings, followed by `extra_settings`.
fn add_repository(sandbox: &Sandbox, name: &str, extra_settings: &str, packages: &[Hpkg]) {
    sandbox.write_haiku_repo(name, packages);
    sandbox.write(
        &format!("{SETTINGS}/{name}"),
        format!(
            "cfgversion=2\nbaseurl=file://{}\n{extra_settings}\n",
            sandbox.path(name).display()
        ),
    );
}

/// Does a dry run of `command`, and returns `name version` for each step.
fn plan(sandbox: &Sandbox, command: &str) -> Vec<String> {
    let steps = &sandbox.run_ok(&format!("{command} -n --json")).json()["steps"];
    column(steps, "name")
        .iter()
        .zip(column(steps, "version"))
        .map(|(name, version)| format!("{name} {version}"))
        .collect()
}

#[test]
fn a_lower_priority_repository_is_used_only_if_the_preferred_one_is_outdated() {
    for (best, upgrade, sync) in [("1", &["app 3-1"][..], &["app 1-1"][..]), ("2", &[], &[])] {
        let sandbox = volume(&[Hpkg::new("app 2")]);
        add_repository(&sandbox, "Best", "priority=1", &[Hpkg::new(&format!("app {best}"))]);
        add_repository(&sandbox, "Another", "priority=2", &[Hpkg::new("app 3")]);
        assert_eq!(plan(&sandbox, "upgrade"), upgrade);
        assert_eq!(plan(&sandbox, "upgrade --sync"), sync);
        assert_eq!(plan(&sandbox, "upgrade app --sync"), sync);
    }
}

#[test]
fn adding_a_source_keeps_the_volumes_priorities_and_cached_indexes() {
    let mut sandbox = volume(&[Hpkg::new("lib 1")]);
    add_repository(&sandbox, "Hobby", "priority=9", &[Hpkg::new("lib 9")]);
    sandbox.write_haiku_repo("ports", &[Hpkg::new("lib 2")]);
    sandbox.write(&format!("{SETTINGS}/Ports"), "baseurl=http://127.0.0.1:1/ports\npriority=1\n");
    sandbox.shell("mkdir -p root/system/cache/package-repositories; cp ports/repo root/system/cache/package-repositories/Ports");
    sandbox.write_haiku_repo("third", &[Hpkg::new("other 1")]);
    sandbox.options = "--offline".into();
    sandbox.run_ok("target add h root");
    sandbox.run_ok("source add third");
    sandbox.run_ok("list --upgradable").assert_prints("1-1 > 2-1");
    sandbox.run_ok("show lib").assert_prints("2-1 (Ports)");
}

#[test]
fn repo_info_supplies_a_missing_priority_even_offline() {
    let sandbox = volume(&[]);
    add_repository(&sandbox, "Hobby", "", &[Hpkg::new("lib 9")]);
    sandbox.write("Hobby/repo.info", "priority 5\n");
    sandbox.write_haiku_repo("ports", &[Hpkg::new("lib 2")]);
    sandbox.write("ports/repo.info", "name Ports\npriority 1\n");
    let server = Server::serving(&sandbox.path("ports"));
    sandbox.write(&format!("{SETTINGS}/Ports"), format!("baseurl={}\n", server.url));
    assert_eq!(plan(&sandbox, "install lib"), ["lib 2-1"]);
    assert_eq!(sandbox.run_ok("show lib --offline --json").json()["version"], "2-1");
}

#[test]
fn the_volumes_cached_index_is_compared_by_checksum_not_by_time() {
    let sandbox = volume(&[]);
    let cache = "root/system/cache/package-repositories/R";
    let cache_version = |version: &str, date: &str| {
        sandbox.write_haiku_repo("old", &[Hpkg::new(&format!("app {version}"))]);
        sandbox.write(cache, std::fs::read(sandbox.path("old/repo")).unwrap());
        sandbox.shell(&format!("touch -d {date} {cache}"));
    };
    sandbox.write_haiku_repo("served", &[Hpkg::new("app 2")]);
    let server = Server::serving(&sandbox.path("served"));
    sandbox.write(&format!("{SETTINGS}/R"), format!("baseurl={}\n", server.url));
    cache_version("1", "tomorrow");
    sandbox.run_ok("refresh");
    sandbox.run_ok("search app").assert_prints("2-1");
    cache_version("3", "2001-01-01");
    sandbox.run_ok("search app").assert_prints("3-1");
}

#[test]
fn a_file_url_under_boot_is_resolved_on_the_volume() {
    let sandbox = volume(&[]);
    sandbox.write_haiku_repo("root/home/mine", &[Hpkg::new("app 1")]);
    sandbox.write(&format!("{SETTINGS}/Mine"), "baseurl=file:///boot/home/mine\n");
    sandbox.run_ok("install app -y");
}

#[test]
fn an_upgrade_does_not_change_vendor_unless_synced() {
    let sandbox = volume(&[Hpkg::new("ssl 3")]);
    add_repository(
        &sandbox,
        "R",
        "",
        &[Hpkg::new("ssl 9").with_vendor("Else"), Hpkg::new("app 1").requires("ssl >= 9")],
    );
    sandbox
        .run_ok("upgrade -y")
        .assert_prints("is from a different vendor, Else instead of Acme")
        .assert_prints("Nothing to do");
    sandbox
        .assert_refused("install app -y", "is from a different vendor")
        .assert_prints("pawl install app ssl=9-1");
    sandbox.run_ok("upgrade --sync -y").assert_prints("from a different vendor, Else");
}

#[test]
fn a_replaced_provider_is_not_chosen() {
    let sandbox = volume(&[]);
    let old = Hpkg::new("aold 1").provides("lib:x");
    let new = Hpkg::new("new 2").provides("lib:x").replaces("aold");
    add_repository(&sandbox, "R", "", &[old, new, Hpkg::new("app 1").requires("lib:x")]);
    assert_eq!(plan(&sandbox, "install app"), ["new 2-1", "app 1-1"]);
    assert_eq!(plan(&sandbox, "install lib:x"), ["new 2-1"]);
}

#[test]
fn install_accepts_version_constraints_and_remove_accepts_a_provided_name() {
    let sandbox = volume(&[]);
    let offers = [1, 2, 3].map(|version| {
        Hpkg::new(&format!("app {version}")).provides(&format!("cmd:app = 1{version}"))
    });
    add_repository(&sandbox, "R", "", &offers);
    for (constraint, chosen) in [
        ("app>=2", 3),
        ("app < 3", 2),
        ("app<=1", 1),
        ("app!=3", 2),
        ("app==2", 2),
        ("cmd:app<12", 1),
    ] {
        assert_eq!(plan(&sandbox, &format!("install '{constraint}'")), [format!("app {chosen}-1")]);
    }
    sandbox
        .assert_refused("install 'app>3' -y", "no source has app >3; available: 3-1, 2-1 and 1-1");
    sandbox.run_ok("install app=2 -y");
    sandbox.run_ok("install 'app>=2' -y").assert_prints("already installed");
    sandbox.run_ok("remove cmd:app -y");
    assert_eq!(sandbox.installed(), [""; 0]);
}

#[test]
fn the_default_sources_match_the_volumes_release() {
    let mut sandbox = volume(&[Hpkg::new("haiku r1~beta5_hrev57937_113")]);
    sandbox.options = "--offline".into();
    sandbox
        .run_ok("target add h root --usual")
        .assert_prints("/haiku/r1beta5/x86_64/current")
        .assert_prints("/haikuports/r1beta5/");
}
