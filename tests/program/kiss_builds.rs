//! Sources, builds, and becoming root.

use sha2::{Digest, Sha256};
use test_support::{assert_same, column};

use crate::kiss::sandbox;
use crate::sandbox::{Sandbox, eventually};
use crate::server::Server;

fn blake3(sandbox: &Sandbox, file: &str) -> String {
    let mut sum = [0; 33];
    blake3::Hasher::new()
        .update(&std::fs::read(sandbox.path(file)).unwrap())
        .finalize_xof()
        .fill(&mut sum);
    sum.map(|byte| format!("{byte:02x}")).concat()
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
    let server = Server::of(&sandbox.path("src"));
    sandbox.kiss(
        "answer",
        1,
        "",
        "mkdir -p usr/lib; $CC -g -shared -fPIC -o usr/lib/libanswer.so \"$OLDPWD/answer.c\"",
    );
    sandbox.write("repo/answer/sources", format!("{}/answer-1.tar.gz\n", server.url));
    sandbox.write("repo/answer/checksums", "0".repeat(66));
    sandbox.kiss(
        "ask",
        1,
        "",
        "mkdir -p usr/bin; $CC -o usr/bin/ask \"$OLDPWD/ask.c\" -L\"$KISS_ROOT/usr/lib\" -lanswer",
    );
    sandbox
        .write("repo/ask/sources", format!("git+file://{}@side\n", sandbox.path("git").display()));
    sandbox.refuses("install answer ask -y", "has the wrong checksum");

    sandbox.write("repo/answer/checksums", blake3(&sandbox, "src/answer-1.tar.gz"));
    sandbox.ok("install answer ask -y");
    assert_eq!(sandbox.shell("LD_LIBRARY_PATH=root/usr/lib root/usr/bin/ask").out, "42\n");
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
    sandbox.ok("undo -y");
    assert_eq!(sandbox.files("root").len(), 0, "undo takes back both commits");
}

#[test]
fn the_original_kiss_fills_in_markers_and_sets_destdir() {
    let sandbox = sandbox();
    sandbox.kiss("a", 7, "", "cp -R \"$OLDPWD\" \"$DESTDIR/work\"");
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
    sandbox.ok("install a -y").says("its checksum is SKIP");
    assert_eq!(
        ["sub/dir/a-7.txt", "deep/f", "VERSION"]
            .map(|path| sandbox.read(&format!("root/work/{path}"))),
        ["seven", "f", "kept"]
    );
}

#[test]
fn source_archives_lose_their_top_folder_in_every_compression() {
    let sandbox = sandbox();
    let tar = crate::packages::tar(&[("top/top/f", "inner")]);
    let mut bz2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    std::io::Write::write_all(&mut bz2, &tar).unwrap();
    sandbox.write("repo/a/s.tar.bz2", bz2.finish().unwrap());
    sandbox.write("repo/a/s.tar.zst", zstd::encode_all(&tar[..], 1).unwrap());
    for ending in ["xz", "lz", "lzma"] {
        sandbox.write(
            &format!("repo/a/s.tar.{ending}"),
            std::fs::read(format!(
                "{}/tests/fixtures/top.tar.{ending}",
                env!("CARGO_MANIFEST_DIR")
            ))
            .unwrap(),
        );
    }
    let endings = ["bz2", "zst", "xz", "lz", "lzma"];
    sandbox.kiss("a", 1, "", "cp -R \"$OLDPWD\" work; test -z \"$DESTDIR\"");
    sandbox.write(
        "repo/a/sources",
        endings.map(|ending| format!("s.tar.{ending} {ending}\n")).concat(),
    );
    sandbox.write(
        "repo/a/checksums",
        endings.map(|ending| blake3(&sandbox, &format!("repo/a/s.tar.{ending}")) + "\n").concat(),
    );
    sandbox.ok("install a -y");
    assert_eq!(
        endings.map(|ending| sandbox.read(&format!("root/work/{ending}/top/f"))),
        ["inner"; 5]
    );
}

#[test]
fn a_failed_build_skips_its_dependents_and_the_rest_is_resumed() {
    let sandbox = sandbox();
    sandbox.kiss("bad", 1, "layout", "printf '\\033]0;title\\007\\033[31mlast words\\n'; false");
    sandbox.kiss("child", 1, "bad", "");
    sandbox.kiss("apart", 1, "", "");
    let ran = sandbox
        .exits(1, "install child apart -y")
        .says("building bad failed")
        .says("last words")
        .says("skipped for want of what failed: child");
    assert!(!ran.err.contains('\x1b'));
    let log =
        ran.err.lines().find_map(|line| line.strip_prefix("hint: the whole log is ")).unwrap();
    assert!(sandbox.read(log).contains("last words"));
    assert_eq!(sandbox.installed(), ["apart", "layout"]);
    sandbox.kiss("bad", 1, "layout", "");
    assert_eq!(
        column(&sandbox.ok("install child apart -y --json").json()["steps"], "name"),
        ["bad", "child"]
    );
}

#[test]
fn a_cancel_ends_the_whole_build_and_a_second_pawl_is_told_who_holds_the_target() {
    let sandbox = sandbox();
    sandbox.kiss(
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
    eventually(|| "the build".into(), || sandbox.has("pid"));
    sandbox
        .refuses("install layout -y", &format!("is held by process {}", first.id()))
        .says("install slow");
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
fn a_plan_whose_target_changed_meanwhile_is_not_applied() {
    let sandbox = sandbox();
    sandbox.kiss(
        "a",
        1,
        "",
        "put \"$KISS_ROOT/var/db/kiss/installed/native/version\" '1 1'; put usr/a a",
    );
    sandbox.exits(1, "install a -y").says("the target has changed since this was planned");
    assert!(!sandbox.has("root/usr"));
}

#[test]
fn the_users_hooks_are_called_as_kiss_calls_them() {
    let mut sandbox = sandbox();
    sandbox.script(
        "hook",
        &format!(
            "echo $1 $2 >> {}\n[ $1 != post-build ] || rm -r \"$3/usr/share\"",
            sandbox.path("calls").display()
        ),
    );
    sandbox.kiss("a", 1, "", "put usr/share/doc d; put usr/a a");
    sandbox.variables.push(("KISS_HOOK", sandbox.path("hook").display().to_string()));
    sandbox.ok("install a -y");
    assert!(sandbox.has("root/usr/a") && !sandbox.has("root/usr/share"));
    sandbox.ok("remove a -y");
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
    sandbox.ok("install layout -y");
    sandbox.shell(&format!("cd repo; echo '2 1' > layout/version; {commit}"));
    sandbox.ok("refresh");
    sandbox.ok("diff layout").says("-1 1").says("+2 1");
}

/// Makes `root` unwritable to pawl, and gives it a helper that asks for a password and lifts that.
/// Root can write anywhere, so under root pawl runs as another user, in a folder that is theirs.
pub fn needing_a_password(sandbox: &mut Sandbox) -> String {
    let root = sandbox.path("root").display().to_string();
    sandbox.script("helper", &format!("printf 'Password: ' >&2; read -r word; [ \"$word\" = sesame ]; [ \"$1 $2 $3\" = '-u root --' ]; shift 3\nchmod u+w {root}; \"$@\"; chmod u-w {root}"));
    sandbox.variables.push(("KISS_SU", sandbox.path("helper").display().to_string()));
    let as_user = if rustix::process::geteuid().is_root() {
        "setpriv --reuid 65534 --regid 65534 --clear-groups"
    } else {
        ""
    };
    sandbox.script("pawl-as-user", &format!("exec {as_user} ./pawl \"$@\""));
    sandbox.shell("cp $PAWL pawl; [ $(id -u) != 0 ] || chown -R 65534:65534 .; chmod u-w root");
    sandbox.path("pawl-as-user").display().to_string()
}

#[test]
fn only_the_commit_is_elevated() {
    let mut sandbox = sandbox();
    sandbox.kiss("a", 1, "", "test ! -w \"$KISS_ROOT\"; put usr/a a");
    let pawl = needing_a_password(&mut sandbox);
    let options = sandbox.options.clone();
    sandbox
        .shell(&format!("echo wrong | {pawl} install a -y {options} || echo refused"))
        .says("did not let pawl commit as root")
        .says("refused");
    let before = sandbox.files("root");
    sandbox.shell(&format!("echo sesame | {pawl} install a -y {options}"));
    assert_eq!(sandbox.read("root/usr/a"), "a\n");
    sandbox.shell(&format!("echo sesame | {pawl} undo -y {options}"));
    assert_same(&before, &sandbox.files("root"));
}
