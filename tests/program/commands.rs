//! What the command line promises: exit codes, JSON, and the commands that span all systems.

use serde_json::json;
use test_support::{assert_same, column};

use crate::sandbox::{Sandbox, with_unix_paths};

#[test]
fn exit_codes_and_json_shapes() {
    let sandbox = Sandbox::demo("Haiku");
    let found = sandbox.ok("search inkw --json").json();
    assert_eq!(
        [&found[0]["name"], &found[0]["version"], &found[0]["installed"]],
        ["inkwell", "2.4.1-1", "2.3.0-1"]
    );
    assert!(column(&sandbox.ok("search --json").json(), "name").contains(&"easel_source".into()));
    let plan = sandbox.ok("upgrade --dry-run --json").json();
    assert_eq!((&plan["steps"][0]["action"], &plan["problems"]), (&json!("upgrade"), &json!([])));
    let refusal = sandbox.exits(1, "install driftwood --json -y").json();
    assert_eq!(
        [&refusal["problems"][0]["kind"], &refusal["problems"][0]["package"]],
        ["unmet-dependency", "driftwood"]
    );
    assert_eq!(
        sandbox.exits(1, "show easle --json").says("did you mean easel?").json()["problems"][0]["kind"],
        "not-found"
    );
    sandbox.exits(1, "install tzbook").says("no terminal to ask on");
    sandbox.ok("install seal1").says("Nothing to do");
    sandbox.exits(2, "install");
    sandbox.exits(2, "search is:nonsense");
    assert_eq!(sandbox.ok("install tzbook -y").err, "", "no progress in a pipe");
}

#[test]
fn filters_narrow_a_search() {
    let sandbox = Sandbox::demo("Haiku");
    let found = |query| column(&sandbox.ok(&format!("search --json {query}")).json(), "name");
    assert_eq!(found("is:upgradable"), ["inkwell"]);
    assert_eq!(found("is:broken"), ["barograph", "driftwood", "ferry", "seal2"]);
    assert_eq!(found("provides:cmd:seal"), ["seal1", "seal2"]);
    assert_eq!(found("is:installed source:orch seal")[0], "seal1");
    assert_eq!(found("easel")[..3], ["easel", "easel_brushes", "easel_source"]);
}

#[test]
fn sources_add_up_on_both_sides_of_the_command() {
    let sandbox = Sandbox::new("");
    sandbox.claw("one", 1, &[], &[]);
    sandbox.shell("mv repo first");
    sandbox.claw("two", 1, &[], &[]);
    assert_eq!(
        column(&sandbox.ok("--source first search --json --source repo").json(), "name"),
        ["one", "two"]
    );
}

#[test]
fn reasons_holds_autoremove_and_lists() {
    let sandbox = Sandbox::demo("Haiku");
    sandbox.ok("install cinder almanac -y");
    sandbox
        .ok("why libsqueeze")
        .says("cinder was asked for, and needs libreel, which needs libsqueeze");
    sandbox.ok("hold inkwell");
    sandbox.ok("upgrade -y").says("inkwell is held").says("Nothing to do");
    sandbox.exits(1, "upgrade inkwell -y").says("pawl upgrade inkwell --unhold inkwell");
    sandbox.ok("install tzbook -y");
    let list = sandbox.ok("export").out;
    assert_eq!(
        list,
        "# pawl package list, format 1\nalmanac\ncinder\nhaiku\ninkwell\npostbag\nseal1\ntzbook\n"
    );
    sandbox.write("list", list);
    let other = sandbox.shell("$PAWL import list -y --root root --source demo/sources/Orchard >&2; $PAWL list --root root --json");
    assert_eq!(column(&other.json(), "name"), sandbox.installed());
    sandbox.ok("remove cinder almanac -y");
    assert_eq!(
        column(&sandbox.ok("autoremove -y --json").json()["steps"], "name"),
        ["libreel", "libsqueeze"]
    );
    sandbox.ok("undo -y");
    assert_eq!(
        column(&sandbox.ok("autoremove -n --json").json()["steps"], "name"),
        ["libreel", "libsqueeze"]
    );
    sandbox.shell("rm -r demo/data");
    sandbox.ok("autoremove -y").says("Nothing to do");
}

#[test]
fn undo_needs_no_source_refuses_to_overwrite_and_has_a_limit() {
    let mut sandbox = Sandbox::new("--root root --source repo");
    sandbox.claw("a", 1, &[], &["a.lua"]);
    sandbox.ok("install a -y");
    sandbox.write("root/a.lua", "edited");
    let edited = sandbox.files("root");
    sandbox.claw("a", 2, &[], &["a.lua", "b.lua"]);
    sandbox.ok("diff a").says("added    b.lua").says("-edited");
    sandbox.ok("upgrade -y");
    sandbox.shell("rm -r repo");
    sandbox.options = "--root root".into();
    sandbox.write("root/b.lua", "newer work");
    sandbox.refuses("undo -y", "b.lua has changed since");
    sandbox.write("root/b.lua", "a 2");
    sandbox.ok("undo -y").says("downgrade");
    assert_same(&edited, &sandbox.files("root"));
    sandbox.write("c.toml", "undo_limit = 10");
    sandbox
        .refuses("remove a -y --config c.toml", "a.lua would be lost")
        .says("pawl remove a --no-undo");
    sandbox.write("root/a.lua", "a 1");
    sandbox.ok("remove a -y --config c.toml").says("this change cannot be undone");
    sandbox.refuses("undo -y", "no longer kept");
}

#[test]
fn check_finds_a_file_with_two_owners() {
    let sandbox = Sandbox::new("--root root");
    sandbox.claw("a", 1, &[], &["same.lua"]);
    sandbox.claw("b", 1, &[], &["same.lua"]);
    test_support::copy(&sandbox.path("repo"), &sandbox.path("root"));
    sandbox.exits(1, "check").says("same.lua belongs to both a and b");
}

#[test]
fn target_and_source_keep_the_configs_comments_and_contact_nothing() {
    let sandbox = Sandbox::new("--config c.toml");
    let server = crate::server::Server::of(&sandbox.path("root"));
    sandbox.write("c.toml", "# mine\n");
    sandbox.write("dos/SVARDOS/PKG.CFG", "");
    sandbox.ok("target add xt dos").says("SvarDOS").says("http://svardos.org/repo/");
    sandbox.write("c.toml", sandbox.read("c.toml").replace("system", "# the kind\nsystem"));
    sandbox.ok(&format!("source add {}", server.url));
    sandbox.ok("source add dos");
    sandbox.ok("source remove 1");
    sandbox.exits(1, "target add empty root").says("--system");
    sandbox.ok("target add empty root --system kiss");
    assert_eq!(column(&sandbox.ok("target list --json").json(), "system"), ["svardos", "kiss"]);
    sandbox.ok("target remove empty");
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
fn a_disk_is_found_from_inside_and_another_folder_says_what_was_looked_for() {
    let sandbox = Sandbox::demo("Haiku");
    sandbox.shell("cd demo/targets/svardos/SVARDOS; $PAWL list").says("scribe");
    sandbox
        .shell("! $PAWL --root demo")
        .says("it looked for system/packages/ (Haiku)")
        .says("data/app-claw/");
    sandbox.shell("$PAWL list || echo $?").says("pawl target add").says("2");
}

#[test]
fn a_closed_pipe_ends_quietly_and_the_manuals_are_printed() {
    let sandbox = Sandbox::demo("Haiku");
    for line in ["search", "man", "completions zsh"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ran = crate::sandbox::Ran::of(sandbox.command(line).stdout(writer));
        assert_eq!((ran.code, &*ran.err), (0, ""));
    }
    sandbox.ok("man").says(".SS autoremove").says("--cascade");
    ["bash", "zsh", "fish"]
        .iter()
        .for_each(|shell| _ = sandbox.ok(&format!("completions {shell}")).says("upgradable"));
    sandbox.shell("$PAWL --help").says("Examples:");
}

#[test]
fn the_example_config_is_valid_with_every_line_switched_on() {
    let sandbox = Sandbox::new("--config c.toml");
    let example = include_str!("../../config.example.toml");
    sandbox.write("c.toml", example);
    sandbox.ok("target list");
    let setting = |line: &'static str| {
        line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line)
    };
    sandbox.write("c.toml", example.lines().map(setting).collect::<Vec<_>>().join("\n"));
    assert_eq!(
        column(&sandbox.ok("target list --json").json(), "system"),
        ["svardos", "haiku", "claw", "kiss"]
    );
}

#[test]
fn a_damaged_history_entry_is_named_and_can_be_put_aside() {
    let sandbox = Sandbox::demo("Haiku");
    sandbox.ok("install almanac -y");
    sandbox.shell(": > \"$(find . -name entry.json | xargs grep -l almanac)\"");
    sandbox.refuses("history", "entry.json is damaged").says("move that file away");
    sandbox.shell("find . -name entry.json -empty -delete");
    sandbox.ok("install quarry -y");
    sandbox.ok("undo -y");
    assert!(!sandbox.installed().contains(&"quarry".to_owned()));
}

#[test]
fn undo_warns_only_of_needs_that_it_does_not_meet_again() {
    let sandbox = Sandbox::demo("Haiku");
    sandbox.ok("install ferry --remove seal1 -y");
    assert!(!sandbox.ok("undo --dry-run").err.contains("left without"));
}

#[test]
fn the_debug_log_tells_what_was_done_and_hides_passwords() {
    let mut sandbox = Sandbox::demo("SvarDOS");
    let quiet = sandbox.ok("install burrow -n");
    sandbox.variables.push(("PAWL_LOG", "log".into()));
    let logged = sandbox.ok("install burrow -n");
    assert_eq!((logged.out, logged.err), (quiet.out, quiet.err));
    sandbox.ok("install burrow -y");
    sandbox.exits(1, "search --offline --source http://me:secret@127.0.0.1:1/repo");
    let log = sandbox.read("log").replace('\\', "/");
    for words in [
        "INFO  cli: pawl ",
        "preflight of `install burrow`",
        "PAWLWORK.TMP/DONE",
        "exit status 1",
        "http://***@127.0.0.1:1/repo",
    ] {
        assert!(log.contains(words), "no {words} in:\n{log}");
    }
    assert!(!log.contains("secret"));
    sandbox.variables = vec![("PAWL_LOG", "no/such/folder".into())];
    sandbox.ok("list").says("warning: cannot write the log no/such/folder");
}

#[test]
fn history_numbers_do_not_skip_where_builds_split_a_plan() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.kiss("lib", 1, "", "put usr/lib/a 1");
    sandbox.kiss("app", 1, "lib", "put usr/bin/a 1");
    for command in ["install app", "remove app", "undo"] {
        sandbox.ok(&format!("{command} -y"));
    }
    let history = sandbox.ok("history --json").json();
    let ids: Vec<_> =
        history.as_array().unwrap().iter().map(|one| one["id"].as_u64().unwrap()).collect();
    assert_eq!(ids, [1, 2, 3]);
    assert_eq!(
        (&history[2]["undoes"], &history[2]["title"]),
        (&2.into(), &"undo 2 (remove app)".into())
    );
}

#[test]
fn a_problem_is_listed_once() {
    let sandbox = Sandbox::new("--root root --source repo --source again");
    sandbox.claw("a", 1, &[], &["apps/a"]);
    sandbox.claw("b", 1, &["absent"], &[]);
    sandbox.shell("cp -R repo again");
    sandbox.ok("install a -y");
    sandbox.shell("rm root/data/app-claw/a.1.c2p");
    for command in ["check", "verify", "check --available", "install absent absent -y"] {
        let found = sandbox.exits(1, &format!("{command} --json")).json();
        assert_eq!(found["problems"].as_array().unwrap().len(), 1, "{command}: {found}");
    }
}

#[test]
fn show_describes_the_installed_version_unless_there_is_an_upgrade() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.svp("tool", "2", "", &[]);
    sandbox.ok("install tool -y");
    for (offered, described) in [("1", "2"), ("3", "3"), ("odd", "odd")] {
        sandbox.shell("rm repo/*");
        sandbox.svp("tool", offered, "", &[]);
        assert_eq!(sandbox.ok("show tool --json").json()["version"], described);
    }
}
