//! Tests of the command-line interface: exit codes, JSON, and the commands common to all systems.

use serde_json::json;
use test_support::{assert_same, column};

use crate::sandbox::{Sandbox, with_unix_paths};

#[test]
fn commands_return_the_documented_exit_codes_and_json() {
    let sandbox = Sandbox::demo("Haiku");
    let found = sandbox.run_ok("search inkw --json").json();
    assert_eq!(
        [&found[0]["name"], &found[0]["version"], &found[0]["installed"]],
        ["inkwell", "2.4.1-1", "2.3.0-1"]
    );
    assert!(
        column(&sandbox.run_ok("search --json").json(), "name").contains(&"easel_source".into())
    );
    let plan = sandbox.run_ok("upgrade --dry-run --json").json();
    assert_eq!((&plan["steps"][0]["action"], &plan["problems"]), (&json!("upgrade"), &json!([])));
    let refusal = sandbox.run_with_exit_code(1, "install driftwood --json -y").json();
    assert_eq!(
        [&refusal["problems"][0]["kind"], &refusal["problems"][0]["package"]],
        ["unmet-dependency", "driftwood"]
    );
    assert_eq!(
        sandbox
            .run_with_exit_code(1, "show easle --json")
            .assert_prints("did you mean easel?")
            .json()["problems"][0]["kind"],
        "not-found"
    );
    sandbox.run_with_exit_code(1, "install tzbook").assert_prints("without a terminal");
    sandbox.run_ok("install seal1").assert_prints("Nothing to do");
    sandbox.run_with_exit_code(2, "install");
    sandbox.run_with_exit_code(2, "search is:nonsense");
    assert_eq!(sandbox.run_ok("install tzbook -y").stderr, "", "no progress in a pipe");
}

#[test]
fn filters_narrow_a_search() {
    let sandbox = Sandbox::demo("Haiku");
    let search = |query| column(&sandbox.run_ok(&format!("search --json {query}")).json(), "name");
    assert_eq!(search("is:upgradable"), ["inkwell"]);
    assert_eq!(search("is:broken"), ["barograph", "driftwood", "ferry", "seal2"]);
    assert_eq!(search("provides:cmd:seal"), ["seal1", "seal2"]);
    assert_eq!(search("is:installed source:orch seal")[0], "seal1");
    assert_eq!(search("easel")[..3], ["easel", "easel_brushes", "easel_source"]);
}

#[test]
fn sources_given_before_and_after_the_subcommand_are_combined() {
    let sandbox = Sandbox::new("");
    sandbox.add_claw_package("one", 1, &[], &[]);
    sandbox.shell("mv repo first");
    sandbox.add_claw_package("two", 1, &[], &[]);
    assert_eq!(
        column(&sandbox.run_ok("--source first search --json --source repo").json(), "name"),
        ["one", "two"]
    );
}

#[test]
fn install_reasons_and_holds_drive_why_upgrade_export_and_autoremove() {
    let sandbox = Sandbox::demo("Haiku");
    sandbox.run_ok("install cinder almanac -y");
    sandbox.run_ok("why libsqueeze").assert_prints(
        "cinder was installed explicitly, and depends on libreel, which depends on libsqueeze",
    );
    sandbox.run_ok("hold inkwell");
    sandbox.run_ok("upgrade -y").assert_prints("inkwell is held").assert_prints("Nothing to do");
    sandbox
        .run_with_exit_code(1, "upgrade inkwell -y")
        .assert_prints("pawl upgrade inkwell --unhold inkwell");
    sandbox.run_ok("install tzbook -y");
    let list = sandbox.run_ok("export").stdout;
    assert_eq!(
        list,
        "# pawl package list, format 1\nalmanac\ncinder\nhaiku\ninkwell\npostbag\nseal1\ntzbook\n"
    );
    sandbox.write("list", list);
    let other = sandbox.shell("$PAWL import list -y --root root --source demo/sources/Orchard >&2; $PAWL list --root root --json");
    assert_eq!(column(&other.json(), "name"), sandbox.installed());
    sandbox.run_ok("remove cinder almanac -y");
    assert_eq!(
        column(&sandbox.run_ok("autoremove -y --json").json()["steps"], "name"),
        ["libreel", "libsqueeze"]
    );
    sandbox.run_ok("undo -y");
    assert_eq!(
        column(&sandbox.run_ok("autoremove -n --json").json()["steps"], "name"),
        ["libreel", "libsqueeze"]
    );
    sandbox.shell("rm -r demo/data");
    sandbox.run_ok("autoremove -y").assert_prints("Nothing to do");
}

#[test]
fn undo_works_without_a_source_keeps_later_edits_and_respects_undo_limit() {
    let mut sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_claw_package("a", 1, &[], &["a.lua"]);
    sandbox.run_ok("install a -y");
    sandbox.write("root/a.lua", "edited");
    let edited = sandbox.files("root");
    sandbox.add_claw_package("a", 2, &[], &["a.lua", "b.lua"]);
    sandbox.run_ok("diff a").assert_prints("added    b.lua").assert_prints("-edited");
    sandbox.run_ok("upgrade -y");
    sandbox.shell("rm -r repo");
    sandbox.options = "--root root".into();
    sandbox.write("root/b.lua", "newer work");
    sandbox.assert_refused("undo -y", "b.lua was changed after that transaction");
    sandbox.write("root/b.lua", "a 2");
    sandbox.run_ok("undo -y").assert_prints("downgrade");
    assert_same(&edited, &sandbox.files("root"));
    sandbox.write("c.toml", "undo_limit = 10");
    sandbox
        .assert_refused("remove a -y --config c.toml", "a.lua would be lost")
        .assert_prints("pawl remove a --no-undo");
    sandbox.write("root/a.lua", "a 1");
    sandbox.run_ok("remove a -y --config c.toml").assert_prints("this change cannot be undone");
    sandbox.assert_refused("undo -y", "no longer kept");
}

#[test]
fn check_finds_a_file_with_two_owners() {
    let sandbox = Sandbox::new("--root root");
    sandbox.add_claw_package("a", 1, &[], &["same.lua"]);
    sandbox.add_claw_package("b", 1, &[], &["same.lua"]);
    test_support::copy(&sandbox.path("repo"), &sandbox.path("root"));
    sandbox.run_with_exit_code(1, "check").assert_prints("same.lua belongs to both a and b");
}

#[test]
fn target_and_source_commands_keep_config_comments_and_make_no_requests() {
    let sandbox = Sandbox::new("--config c.toml");
    let server = crate::server::Server::serving(&sandbox.path("root"));
    sandbox.write("c.toml", "# mine\n");
    sandbox.write("dos/SVARDOS/PKG.CFG", "");
    sandbox
        .run_ok("target add xt dos")
        .assert_prints("SvarDOS")
        .assert_prints("http://svardos.org/repo/");
    sandbox.write("c.toml", sandbox.read("c.toml").replace("system", "# the kind\nsystem"));
    sandbox.run_ok(&format!("source add {}", server.url));
    sandbox.run_ok("source add dos");
    sandbox.run_ok("source remove 1");
    sandbox.run_with_exit_code(1, "target add empty root").assert_prints("--system");
    sandbox.run_ok("target add empty root --system kiss");
    assert_eq!(column(&sandbox.run_ok("target list --json").json(), "system"), ["svardos", "kiss"]);
    sandbox.run_ok("target remove empty");
    let dos = sandbox.path("dos").display().to_string();
    assert_eq!(
        with_unix_paths(sandbox.read("c.toml")).replace("[ ", "[").replace('\'', "\""),
        format!(
            "# mine\nversion = 1\n\n[targets.xt]\nroot = \"{dos}\"\n# the kind\nsystem = \"svardos\"\nsources = [\"{dos}\"]\n"
        )
    );
    assert_eq!(server.requests(""), []);
}

#[test]
fn the_target_is_detected_from_a_subfolder_and_a_failed_detection_is_explained() {
    let sandbox = Sandbox::demo("Haiku");
    sandbox.shell("cd demo/targets/svardos/SVARDOS; $PAWL list").assert_prints("scribe");
    sandbox
        .shell("! $PAWL --root demo")
        .assert_prints(": looked for system/packages/ (Haiku)")
        .assert_prints("data/app-claw/");
    sandbox.shell("$PAWL list || echo $?").assert_prints("pawl target add").assert_prints("2");
}

#[test]
fn a_closed_pipe_is_not_an_error_and_man_completions_and_help_are_printed() {
    let sandbox = Sandbox::demo("Haiku");
    for line in ["search", "man", "completions zsh"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = crate::sandbox::RunOutput::capture(sandbox.command(line).stdout(writer));
        assert_eq!((output.code, &*output.stderr), (0, ""));
    }
    sandbox.run_ok("man").assert_prints(".SS autoremove").assert_prints("--cascade");
    ["bash", "zsh", "fish"].iter().for_each(|shell| {
        _ = sandbox.run_ok(&format!("completions {shell}")).assert_prints("upgradable")
    });
    sandbox.shell("$PAWL --help").assert_prints("Examples:");
}

#[test]
fn the_example_config_is_valid_with_every_setting_uncommented() {
    let sandbox = Sandbox::new("--config c.toml");
    let example = include_str!("../../config.example.toml");
    sandbox.write("c.toml", example);
    sandbox.run_ok("target list");
    // In the example, a disabled setting starts with `#`, and a real comment with `# `.
    let uncomment = |line: &'static str| {
        line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line)
    };
    sandbox.write("c.toml", example.lines().map(uncomment).collect::<Vec<_>>().join("\n"));
    assert_eq!(
        column(&sandbox.run_ok("target list --json").json(), "system"),
        ["svardos", "haiku", "claw", "kiss"]
    );
}

#[test]
fn a_damaged_history_entry_is_reported_and_can_be_deleted() {
    let sandbox = Sandbox::demo("Haiku");
    sandbox.run_ok("install almanac -y");
    sandbox.shell(": > \"$(find . -name entry.json | xargs grep -l almanac)\"");
    sandbox.assert_refused("history", "entry.json is damaged").assert_prints("move that file away");
    sandbox.shell("find . -name entry.json -empty -delete");
    sandbox.run_ok("install quarry -y");
    sandbox.run_ok("undo -y");
    assert!(!sandbox.installed().contains(&"quarry".to_owned()));
}

#[test]
fn undo_does_not_warn_about_a_dependency_that_it_restores() {
    let sandbox = Sandbox::demo("Haiku");
    sandbox.run_ok("install ferry --remove seal1 -y");
    assert!(!sandbox.run_ok("undo --dry-run").stderr.contains("missing its dependency"));
}

#[test]
fn the_debug_log_records_actions_and_hides_passwords() {
    let mut sandbox = Sandbox::demo("SvarDOS");
    let quiet = sandbox.run_ok("install burrow -n");
    sandbox.variables.push(("PAWL_LOG", "log".into()));
    let logged = sandbox.run_ok("install burrow -n");
    assert_eq!((logged.stdout, logged.stderr), (quiet.stdout, quiet.stderr));
    sandbox.run_ok("install burrow -y");
    sandbox.run_with_exit_code(1, "search --offline --source http://me:secret@127.0.0.1:1/repo");
    let log = sandbox.read("log").replace('\\', "/");
    for expected in [
        "INFO  cli: pawl ",
        "preflight of `install burrow`",
        "PAWLWORK.TMP/DONE",
        "exit status 1",
        "http://***@127.0.0.1:1/repo",
    ] {
        assert!(log.contains(expected), "no {expected} in:\n{log}");
    }
    assert!(!log.contains("secret"));
    sandbox.variables = vec![("PAWL_LOG", "no/such/folder".into())];
    sandbox.run_ok("list").assert_prints("warning: cannot write the log no/such/folder");
}

#[test]
fn history_ids_stay_consecutive_when_builds_split_a_plan() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_kiss_recipe("lib", 1, "", "put usr/lib/a 1");
    sandbox.add_kiss_recipe("app", 1, "lib", "put usr/bin/a 1");
    for command in ["install app", "remove app", "undo"] {
        sandbox.run_ok(&format!("{command} -y"));
    }
    let history = sandbox.run_ok("history --json").json();
    let ids: Vec<_> =
        history.as_array().unwrap().iter().map(|entry| entry["id"].as_u64().unwrap()).collect();
    assert_eq!(ids, [1, 2, 3]);
    assert_eq!(
        (&history[2]["undoes"], &history[2]["title"]),
        (&2.into(), &"undo 2 (remove app)".into())
    );
}

#[test]
fn a_problem_is_listed_once() {
    let sandbox = Sandbox::new("--root root --source repo --source again");
    sandbox.add_claw_package("a", 1, &[], &["apps/a"]);
    sandbox.add_claw_package("b", 1, &["absent"], &[]);
    sandbox.shell("cp -R repo again");
    sandbox.run_ok("install a -y");
    sandbox.shell("rm root/data/app-claw/a.1.c2p");
    for command in ["check", "verify", "check --available", "install absent absent -y"] {
        let report = sandbox.run_with_exit_code(1, &format!("{command} --json")).json();
        assert_eq!(report["problems"].as_array().unwrap().len(), 1, "{command}: {report}");
    }
}

#[test]
fn show_describes_the_installed_version_unless_there_is_an_upgrade() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_svardos_package("tool", "2", "", &[]);
    sandbox.run_ok("install tool -y");
    for (offered, described) in [("1", "2"), ("3", "3"), ("odd", "odd")] {
        sandbox.shell("rm repo/*");
        sandbox.add_svardos_package("tool", offered, "", &[]);
        assert_eq!(sandbox.run_ok("show tool --json").json()["version"], described);
    }
}
