//! Tests of what guides a newcomer on the command line: help, aliases, hints and result lines.

use test_support::column;

use crate::sandbox::{PAWL, Sandbox};
use crate::terminal::Terminal;

/// Creates a sandbox whose source has two SvarDOS packages, each with a `README.TXT`.
fn dos_sandbox() -> Sandbox {
    let sandbox = Sandbox::new("--root root --source repo --system svardos");
    sandbox.add_svardos_package("one", "1.0", "", &["PROGS/ONE/README.TXT"]);
    sandbox.add_svardos_package("two", "1.0", "", &["PROGS/TWO/README.TXT"]);
    sandbox
}

#[test]
fn the_help_groups_commands_and_the_manuals_know_the_aliases() {
    let sandbox = Sandbox::new("");
    let help = sandbox
        .run_ok("--help")
        .assert_prints("Install and remove packages:\n  install ")
        .assert_prints("[aliases: uninstall, rm]")
        .assert_prints("--offline");
    assert!(!help.stdout.contains('\x1b'));
    sandbox.run_ok("man").assert_prints(".SS remove\n.nf\n[aliases: uninstall, rm]");
    sandbox.run_ok("completions fish").assert_prints("uninstall");
}

#[test]
fn the_help_of_search_lists_filters_that_work() {
    let sandbox = dos_sandbox();
    let help = sandbox.run_ok("search --help").assert_prints("!word").stdout;
    for filter in ["provides:", "needs:", "file:", "licence:", "source:", "cat:", "hw:"] {
        assert!(help.contains(&format!("\n  {filter}")), "{filter}");
    }
    for state in ["installed", "available", "upgradable", "held", "broken", "source"] {
        assert!(help.contains(state), "{state}");
        sandbox.run_ok(&format!("search is:{state}"));
    }
}

#[test]
fn an_alias_does_the_same_as_its_command() {
    let sandbox = dos_sandbox();
    sandbox.run_ok("install one -y");
    let output = |line| sandbox.run_ok(line).stdout;
    assert_eq!(output("uninstall one -n"), output("remove one -n"));
    assert_eq!(output("rm one -n"), output("remove one -n"));
    assert_eq!(output("info one"), output("show one"));
    assert_eq!(output("ls"), output("list"));
    assert_eq!(output("find two"), output("search two"));
}

#[test]
fn kittenos_is_an_alias_for_claw() {
    let sandbox = Sandbox::new("--config c.toml");
    sandbox.run_ok("target add neo root --system kittenos");
    let config = sandbox.read("c.toml");
    assert!(config.contains("\"claw\""), "{config}");
    sandbox.write("c.toml", config.replace("\"claw\"", "\"kittenos\""));
    assert_eq!(column(&sandbox.run_ok("target list --json").json(), "system"), ["claw"]);
}

#[test]
fn update_explains_refresh_and_upgrade() {
    let sandbox = dos_sandbox();
    for line in ["update", "update one", "update -y", "update --help"] {
        sandbox
            .run_with_exit_code(2, line)
            .assert_prints("`pawl refresh`")
            .assert_prints("`pawl upgrade`");
    }
}

#[test]
fn a_version_after_an_at_sign_gets_a_hint() {
    let sandbox = dos_sandbox();
    for line in ["install one@1.0 -y", "install one@1.0 --json", "show one@1.0", "mirror m one@1.0"]
    {
        sandbox.assert_refused(line, "write one=1.0");
    }
    let missing_tarball = sandbox.run_with_exit_code(1, "install one@1-1.tar.gz -y");
    assert!(!missing_tarball.stderr.contains("one=1"), "{missing_tarball:?}");
}

#[test]
fn owner_lists_every_file_with_a_bare_name() {
    let sandbox = dos_sandbox();
    sandbox.run_ok("install one two -y");
    let owners = sandbox.run_ok("owner readme.txt --json").json();
    assert_eq!(column(&owners, "name"), ["one", "two"]);
    let text = sandbox.run_ok("owner README.TXT").stdout.to_lowercase();
    assert!(text.starts_with("one 1.0  c:\\") && text.ends_with("two\\readme.txt\n"), "{text}");
    sandbox.assert_refused("owner ME.TXT", "pawl search file:ME.TXT");
    Sandbox::demo("Haiku").run_ok("owner Inkwell").assert_prints("inkwell 2.3.0-1  apps/Inkwell");
}

#[test]
fn a_change_ends_by_saying_what_happened() {
    let sandbox = dos_sandbox();
    sandbox.run_ok("install one -y").assert_prints("Done. Installed one.\n");
    sandbox
        .run_ok("install two --remove one -y")
        .assert_prints("Done. Installed two; removed one.");
    sandbox
        .run_ok("undo -y")
        .assert_prints("Done. Undid a transaction: installed one; removed two.");
}

#[test]
fn mirror_asks_when_its_folder_is_named_like_a_package() {
    let sandbox = dos_sandbox();
    Terminal::start(&sandbox, &PAWL, "mirror one")
        .wait_for("pawl mirror DIR one")
        .wait_for("[y/N]")
        .press_and_wait("\r", "nothing was changed");
    assert!(!sandbox.exists("one"));
    // A script is never asked.
    sandbox.run_ok("mirror one");
    assert!(sandbox.exists("one"));
}

#[test]
fn a_plan_names_its_sources_and_a_removal_names_what_is_now_unused() {
    let sandbox = Sandbox::new("--system claw --root root --source repo --source other");
    sandbox.add_claw_package("lib", 1, &[], &[]);
    sandbox.shell("mv repo other");
    sandbox.add_claw_package("app", 1, &["lib"], &[]);
    sandbox.run_ok("install app -y").assert_prints("(from other)").assert_prints("(from repo)");
    sandbox.run_ok("remove app -y").assert_prints("no longer needed: lib");
}
