//! Tests of building KISS packages from source, and of becoming root for the commit.

use sha2::{Digest, Sha256};
use test_support::{assert_same, column};

use crate::kiss::sandbox;
use crate::sandbox::{Sandbox, eventually};
use crate::server::Server;

/// Returns a file's checksum as the community fork of kiss writes it: 33 bytes of BLAKE3, in hex.
fn blake3(sandbox: &Sandbox, file: &str) -> String {
    let mut checksum = [0; 33];
    blake3::Hasher::new()
        .update(&std::fs::read(sandbox.path(file)).unwrap())
        .finalize_xof()
        .fill(&mut checksum);
    checksum.map(|byte| format!("{byte:02x}")).concat()
}

#[test]
fn a_library_from_a_server_and_a_program_from_git_are_built_and_run() {
    let sandbox = sandbox();
    sandbox.write("src/answer-1/answer.c", "int answer(void) { return 42; }");
    sandbox.write(
        "git/ask.c",
        "#include <stdio.h>\nint answer(void);\nint main(void) { printf(\"%d\\n\", answer()); }",
    );
    sandbox.shell("tar -C src -czf src/answer-1.tar.gz answer-1; cd git; git init -qb side; git add .; git -c user.name=t -c user.email=t@example.org commit -qm one");
    let server = Server::serving(&sandbox.path("src"));
    sandbox.add_kiss_recipe(
        "answer",
        1,
        "",
        "mkdir -p usr/lib; $CC -g -shared -fPIC -o usr/lib/libanswer.so \"$OLDPWD/answer.c\"",
    );
    sandbox.write("repo/answer/sources", format!("{}/answer-1.tar.gz\n", server.url));
    sandbox.write("repo/answer/checksums", "0".repeat(66));
    sandbox.add_kiss_recipe(
        "ask",
        1,
        "",
        "mkdir -p usr/bin; $CC -o usr/bin/ask \"$OLDPWD/ask.c\" -L\"$KISS_ROOT/usr/lib\" -lanswer",
    );
    sandbox
        .write("repo/ask/sources", format!("git+file://{}@side\n", sandbox.path("git").display()));
    sandbox.assert_refused("install answer ask -y", "has the wrong checksum");

    sandbox.write("repo/answer/checksums", blake3(&sandbox, "src/answer-1.tar.gz"));
    sandbox.run_ok("install answer ask -y");
    assert_eq!(sandbox.shell("LD_LIBRARY_PATH=root/usr/lib root/usr/bin/ask").stdout, "42\n");
    assert_eq!(
        sandbox.read("root/var/db/kiss/installed/ask/depends"),
        "answer\n",
        "found from the binary"
    );
    assert!(
        memchr::memmem::find(&sandbox.files("root")["usr/lib/libanswer.so"].1, b".debug_info")
            .is_none(),
        "stripped"
    );
    sandbox.run_ok("undo -y");
    assert_eq!(sandbox.files("root").len(), 0, "undo takes back both commits");
}

#[test]
fn the_original_flavour_expands_source_markers_and_sets_destdir() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("a", 7, "", "cp -R \"$OLDPWD\" \"$DESTDIR/work\"");
    sandbox.write("repo/a/files/a-7.txt", "seven");
    sandbox.write("repo/a/files/VERSION", "kept");
    sandbox.write("repo/a/tree/deep/f", "f");
    sandbox.write(
        "repo/a/sources",
        "# note\nfiles/PACKAGE-VERSION.txt sub/dir\ntree\nfiles/\\VERSION\n",
    );
    sandbox.write(
        "repo/a/checksums",
        Sha256::digest("seven").iter().map(|byte| format!("{byte:02x}")).collect::<String>()
            + "\nSKIP\n",
    );
    sandbox.run_ok("install a -y").assert_prints("its checksum is SKIP");
    assert_eq!(
        ["sub/dir/a-7.txt", "deep/f", "VERSION"]
            .map(|path| sandbox.read(&format!("root/work/{path}"))),
        ["seven", "f", "kept"]
    );
}

#[test]
fn the_leading_folder_is_stripped_from_source_archives_of_every_compression() {
    let sandbox = sandbox();
    let tar = crate::packages::tar(&[("top/top/f", "inner")]);
    let mut bz2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    std::io::Write::write_all(&mut bz2, &tar).unwrap();
    sandbox.write("repo/a/s.tar.bz2", bz2.finish().unwrap());
    sandbox.write("repo/a/s.tar.zst", zstd::encode_all(&tar[..], 1).unwrap());
    for extension in ["xz", "lz", "lzma"] {
        sandbox.write(
            &format!("repo/a/s.tar.{extension}"),
            std::fs::read(format!(
                "{}/tests/fixtures/top.tar.{extension}",
                env!("CARGO_MANIFEST_DIR")
            ))
            .unwrap(),
        );
    }
    let extensions = ["bz2", "zst", "xz", "lz", "lzma"];
    sandbox.add_kiss_recipe("a", 1, "", "cp -R \"$OLDPWD\" work; test -z \"$DESTDIR\"");
    sandbox.write(
        "repo/a/sources",
        extensions.map(|extension| format!("s.tar.{extension} {extension}\n")).concat(),
    );
    sandbox.write(
        "repo/a/checksums",
        extensions
            .map(|extension| blake3(&sandbox, &format!("repo/a/s.tar.{extension}")) + "\n")
            .concat(),
    );
    sandbox.run_ok("install a -y");
    assert_eq!(
        extensions.map(|extension| sandbox.read(&format!("root/work/{extension}/top/f"))),
        ["inner"; 5]
    );
}

#[test]
fn a_failed_build_skips_only_its_dependents_and_a_rerun_builds_them() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe(
        "bad",
        1,
        "layout",
        "printf '\\033]0;title\\007\\033[31mlast words\\n'; false",
    );
    sandbox.add_kiss_recipe("child", 1, "bad", "");
    sandbox.add_kiss_recipe("apart", 1, "", "");
    let output = sandbox
        .run_with_exit_code(1, "install child apart -y")
        .assert_prints("building bad failed")
        .assert_prints("last words")
        .assert_prints("skipped because a dependency failed to build: child");
    assert!(!output.stderr.contains('\x1b'));
    let log = output
        .stderr
        .lines()
        .find_map(|line| line.strip_prefix("hint: the full log is in "))
        .unwrap();
    assert!(sandbox.read(log).contains("last words"));
    assert_eq!(sandbox.installed(), ["apart", "layout"]);
    sandbox.add_kiss_recipe("bad", 1, "layout", "");
    assert_eq!(
        column(&sandbox.run_ok("install child apart -y --json").json()["steps"], "name"),
        ["bad", "child"]
    );
}

#[test]
fn a_build_locks_the_target_and_sigint_kills_all_its_processes() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe(
        "slow",
        1,
        "",
        &format!(
            "sleep 600 & echo $! > {0}.new; mv {0}.new {0}; wait",
            sandbox.path("pid").display()
        ),
    );
    let mut first = sandbox
        .command("install slow -y")
        .stdout(std::process::Stdio::null())
        .stderr(std::process::Stdio::null())
        .spawn()
        .unwrap();
    eventually(|| "the build".into(), || sandbox.exists("pid"));
    sandbox
        .assert_refused("install layout -y", &format!("is in use by process {}", first.id()))
        .assert_prints("install slow");
    sandbox.shell(&format!("kill -INT {}", first.id()));
    assert_eq!(test_support::wait(&mut first).code(), Some(1));
    let state = format!("/proc/{}/stat", sandbox.read("pid").trim());
    eventually(
        || "the build's child to end".into(),
        || std::fs::read_to_string(&state).map_or(true, |state| state.contains(") Z ")),
    );
    assert_eq!(sandbox.files("root").len(), 0);
}

#[test]
fn a_plan_is_not_applied_if_the_target_changed_during_the_build() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe(
        "a",
        1,
        "",
        "put \"$KISS_ROOT/var/db/kiss/installed/native/version\" '1 1'; put usr/a a",
    );
    sandbox
        .run_with_exit_code(1, "install a -y")
        .assert_prints("the target has changed since this was planned");
    assert!(!sandbox.exists("root/usr"));
}

#[test]
fn the_users_hooks_are_called_as_kiss_calls_them() {
    let mut sandbox = sandbox();
    sandbox.write_script(
        "hook",
        &format!(
            "echo $1 $2 >> {}\n[ $1 != post-build ] || rm -r \"$3/usr/share\"",
            sandbox.path("calls").display()
        ),
    );
    sandbox.add_kiss_recipe("a", 1, "", "put usr/share/doc d; put usr/a a");
    sandbox.variables.push(("KISS_HOOK", sandbox.path("hook").display().to_string()));
    sandbox.run_ok("install a -y");
    assert!(sandbox.exists("root/usr/a") && !sandbox.exists("root/usr/share"));
    sandbox.run_ok("remove a -y");
    assert_eq!(
        sandbox.read("calls").replace(" a\n", " "),
        "queue-status pre-build post-build post-package pre-install post-install pre-remove "
    );
}

#[test]
fn refresh_pulls_a_checkout_and_diff_shows_the_recipe() {
    let mut sandbox = sandbox();
    let commit = "git add .; git -c user.name=t -c user.email=t@example.org commit -qm change";
    sandbox.shell(&format!("cd repo; git init -q; {commit}; git clone -q . ../clone"));
    sandbox.options = "--root root --source clone".into();
    sandbox.run_ok("install layout -y");
    sandbox.shell(&format!("cd repo; echo '2 1' > layout/version; {commit}"));
    sandbox.run_ok("refresh");
    sandbox.run_ok("diff layout").assert_prints("-1 1").assert_prints("+2 1");
}

/// Makes the `root` folder read-only, and sets `KISS_SU` to a fake `sudo` that asks for the
/// password `sesame` and makes the folder writable while its command runs.
///
/// Returns the path of a script that starts pawl. The superuser can write anywhere, so if the tests
/// run as root, the script runs pawl as another user, who is given the sandbox.
pub fn require_password(sandbox: &mut Sandbox) -> String {
    let root = sandbox.path("root").display().to_string();
    sandbox.write_script("helper", &format!("printf 'Password: ' >&2; read -r word; [ \"$word\" = sesame ]; [ \"$1 $2 $3\" = '-u root --' ]; shift 3\nchmod u+w {root}; \"$@\"; chmod u-w {root}"));
    sandbox.variables.push(("KISS_SU", sandbox.path("helper").display().to_string()));
    let as_user = if rustix::process::geteuid().is_root() {
        "setpriv --reuid 65534 --regid 65534 --clear-groups"
    } else {
        ""
    };
    sandbox.write_script("pawl-as-user", &format!("exec {as_user} ./pawl \"$@\""));
    sandbox.shell("cp $PAWL pawl; [ $(id -u) != 0 ] || chown -R 65534:65534 .; chmod u-w root");
    sandbox.path("pawl-as-user").display().to_string()
}

#[test]
fn only_the_commit_runs_with_elevated_privileges() {
    let mut sandbox = sandbox();
    sandbox.add_kiss_recipe("a", 1, "", "test ! -w \"$KISS_ROOT\"; put usr/a a");
    let pawl = require_password(&mut sandbox);
    let options = sandbox.options.clone();
    sandbox
        .shell(&format!("echo wrong | {pawl} install a -y {options} || echo refused"))
        .assert_prints("did not let pawl apply the change as root")
        .assert_prints("refused");
    let before = sandbox.files("root");
    sandbox.shell(&format!("echo sesame | {pawl} install a -y {options}"));
    assert_eq!(sandbox.read("root/usr/a"), "a\n");
    sandbox.shell(&format!("echo sesame | {pawl} undo -y {options}"));
    assert_same(&before, &sandbox.files("root"));
}

#[test]
fn the_history_marks_a_transaction_that_failed_part_way() {
    let sandbox = Sandbox::new("--system kiss --root root --source repo");
    sandbox.add_kiss_recipe("lib", 1, "", "mkdir -p $1/opt; echo > $1/opt/lib");
    sandbox.add_kiss_recipe("app", 1, "lib", "exit 1");
    sandbox.run_with_exit_code(1, "install app -y");
    sandbox.run_ok("history").assert_prints("(failed after 1 of 2 steps)");
}
