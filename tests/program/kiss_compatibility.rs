//! Tests that pawl behaves like kiss: its `KISS_*` variables, user hooks and git checkouts, and the
//! unusual input that it accepts.

use std::io::Write;

use test_support::column;

use crate::kiss::sandbox;
use crate::packages::tar;
use crate::sandbox::{PAWL, Sandbox, require_root};
use crate::terminal::Terminal;

const COMMIT: &str = "git add .; git -c user.name=t -c user.email=t@example.org commit -qm change";

/// Creates a KISS sandbox whose `KISS_HOOK` is a script with this body.
fn with_hook(body: &str) -> Sandbox {
    let mut sandbox = sandbox();
    sandbox.write_script("hook", body);
    sandbox.variables.push(("KISS_HOOK", sandbox.path("hook").display().to_string()));
    sandbox
}

#[test]
fn read_only_folders_keep_their_mode_through_a_hook_for_an_ordinary_user() {
    let sandbox = with_hook("[ $1 != pre-install ] || [ $(stat -c %a \"$3/proc\") = 555 ]");
    sandbox.add_kiss_recipe(
        "a",
        1,
        "",
        "put usr/sealed/f x; chmod 555 usr/sealed; mkdir -m 555 proc",
    );
    sandbox.run_ok_unprivileged("install a -y");
    let files = sandbox.files("root");
    assert_eq!([&*files["proc"].0, &files["usr/sealed"].0], ["folder 555"; 2]);
    assert_eq!(sandbox.files("tmp").len() + sandbox.files("home/.cache/kiss/proc").len(), 0);
    sandbox.shell("chmod -R u+w root");
}

#[test]
fn a_hook_can_read_the_terminal_from_the_command_line_and_the_browser() {
    let with_prompting_hook = |redirect: &str| {
        with_hook(&format!(
            "[ $1 = pre-build ] || exit 0; printf 'Which? '; read word {redirect}; echo $word > \"$HOME/answer\""
        ))
    };
    for redirect in ["", "< /dev/tty"] {
        let sandbox = with_prompting_hook(redirect);
        Terminal::start(&sandbox, &PAWL, "install layout -y")
            .wait_for("Which?")
            .press_and_wait("this\r", "Done.");
        assert_eq!(sandbox.read("home/answer"), "this\n");

        let sandbox = with_prompting_hook(redirect);
        let mut browser = Terminal::start(&sandbox, &PAWL, "");
        browser
            .wait_for("layout")
            .press_and_wait("i", "y apply")
            .press_and_wait("y", "needs the terminal")
            .wait_for("Which?");
        browser
            .press_and_wait("that\r", "Installed layout")
            .press_and_wait("q", "")
            .assert_exits_and_restores();
        assert_eq!(sandbox.read("home/answer"), "that\n");
    }
}

#[test]
fn a_build_script_needs_no_shebang_and_kiss_debug_keeps_the_build_folder() {
    let mut sandbox = sandbox();
    sandbox.write("repo/layout/build", "mkdir \"$1/opt\"; : > left\n");
    sandbox.variables.push(("KISS_DEBUG", "1".into()));
    sandbox.run_ok("install layout -y").assert_prints("its build folders are kept in");
    assert!(sandbox.exists("root/opt"));
    sandbox.shell("test -f home/.cache/kiss/proc/*/build/layout/left");
}

#[test]
fn kiss_compress_selects_which_tarball_is_built_and_reused() {
    let mut sandbox = sandbox();
    let extensions = ["gz", "bz2", "lz", "lzma", "xz", "zst"];
    for is_cached in [false, true] {
        for extension in extensions {
            sandbox.variables = vec![("KISS_COMPRESS", extension.into())];
            sandbox.add_kiss_recipe(
                "a",
                1,
                "",
                &format!("put usr/f {}", if is_cached { "later" } else { extension }),
            );
            sandbox.run_ok(if is_cached {
                "install a --reinstall -y"
            } else {
                "install a --rebuild -y"
            });
            assert_eq!(sandbox.read("root/usr/f").trim(), extension);
            assert!(sandbox.exists(&format!("home/.cache/kiss/bin/a@1-1.tar.{extension}")));
        }
    }
    sandbox.variables = vec![("KISS_COMPRESS", "rar".into())];
    sandbox.assert_refused("install layout -y", "KISS_COMPRESS is rar");
}

#[test]
fn kiss_get_is_used_for_downloads_and_its_result_is_verified() {
    let mut sandbox = sandbox();
    sandbox.add_kiss_recipe("a", 1, "", "cp \"$OLDPWD/notes\" .");
    sandbox.write("repo/a/sources", "ftp://127.0.0.1/notes\n");
    sandbox.write("repo/a/checksums", "0".repeat(66));
    sandbox.write_script("bin/curl", "[ $1 = -fLo ]; echo $3 > \"$2\"");
    sandbox.variables.push(("KISS_GET", sandbox.path("bin/curl").display().to_string()));
    sandbox.assert_refused("install a -y", "has the wrong checksum");
    sandbox.write("repo/a/checksums", "SKIP\n");
    sandbox.assert_refused("install a -y --offline", "is not in the cache");
    sandbox.run_ok("install a -y");
    assert_eq!(sandbox.read("root/notes"), "ftp://127.0.0.1/notes\n");
}

#[test]
fn a_cached_tarballs_detected_dependencies_are_required_unless_kiss_force_is_set() {
    let mut sandbox = with_hook(
        "[ $1$2 != post-buildapp ] || echo lib > \"$3/var/db/kiss/installed/app/depends\"",
    );
    sandbox.add_kiss_recipe("lib", 1, "", "");
    sandbox.add_kiss_recipe("app", 1, "", "");
    sandbox.run_ok("install lib app -y");
    sandbox.run_ok("remove app lib -y");
    let steps = &sandbox.run_ok("install app -n --json --system kiss").json()["steps"];
    assert_eq!(
        [column(steps, "name"), column(steps, "reason")],
        [["lib", "app"], ["needed by app", "asked for"]]
    );

    sandbox.shell("mv repo/lib away");
    sandbox
        .assert_refused("install app -y", "the build of app depends on lib, which no source has");
    sandbox.variables.push(("KISS_FORCE", "1".into()));
    sandbox.run_ok("install app -y").assert_prints("KISS_FORCE is set");
}

#[test]
fn kiss_force_allows_removing_a_required_package() {
    let mut sandbox = sandbox();
    sandbox.add_kiss_recipe("app", 1, "layout", "");
    sandbox.run_ok("install app -y");
    sandbox.variables.push(("KISS_FORCE", "1".into()));
    sandbox.run_ok("remove layout -y");
    assert_eq!(sandbox.installed(), ["app"]);
}

#[test]
fn a_package_that_left_the_repositories_is_rebuilt_from_its_record() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe("a", 1, "", "put etc/a 1");
    sandbox.run_ok("install a -y");
    let before = sandbox.files("root");
    sandbox.shell("rm -r repo/a root/etc/a");
    sandbox.run_ok("install a --rebuild -y").assert_prints("to be built");
    assert!(before == sandbox.files("root"));
}

#[test]
fn a_stale_checksum_does_not_decide_the_flavour() {
    let sandbox = sandbox();
    sandbox.shell(&format!("mkdir code; cd code; git init -q; : > file; {COMMIT}"));
    sandbox.write("repo/layout/checksums", "a".repeat(66));
    sandbox.add_kiss_recipe("a", 1, "", "test -z \"$DESTDIR\"; put etc/a 1");
    sandbox.write("repo/a/sources", format!("git+file://{}\n", sandbox.path("code").display()));
    sandbox.write("repo/a/checksums", "a".repeat(64));
    sandbox.run_ok("install a -y");
    assert_eq!(sandbox.read("root/var/db/kiss/installed/a/etcsums").trim().len(), 66);
}

#[test]
fn a_source_archive_may_have_unusual_names_and_trailing_padding() {
    let sandbox = sandbox();
    let mut archive = tar(&[
        ("top/caf?", "1"),
        ("top/back\\slash", "2"),
        ("top/PAWLWORK.TMP", "3"),
        ("/rooted", "4"),
    ]);
    // Make the first name invalid UTF-8, and repair its header's checksum.
    archive["top/caf".len()] = 0xe9;
    let mut header = tar::Header::from_byte_slice(&archive[..512]).clone();
    header.set_cksum();
    archive[..512].copy_from_slice(header.as_bytes());
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(&archive).unwrap();
    sandbox.write("repo/a/s.tgz", [packed.finish().unwrap(), vec![0; 512]].concat());
    sandbox.add_kiss_recipe(
        "a",
        1,
        "",
        "cat \"$OLDPWD\"/caf* \"$OLDPWD\"/back* \"$OLDPWD\"/PAWL* \"$OLDPWD/rooted\" > all",
    );
    sandbox.write("repo/a/sources", "s.tgz\n");
    sandbox.write("repo/a/checksums", "SKIP\n");
    sandbox.run_ok("install a -y");
    assert_eq!(sandbox.read("root/all"), "1234");
}

/// Creates a sandbox with two sources in one git checkout, `clone`, whose upstream has a new
/// message of the day. Each call of the user's hook is logged to the file `calls`.
fn sandbox_with_checkout() -> Sandbox {
    let mut sandbox = with_hook("echo $* >> \"$HOME/../calls\"");
    sandbox.shell(&format!("mkdir home up; cp -R repo up/core; mv repo up/extra; cd up; git init -q; {COMMIT}; git clone -q . ../clone; echo Hello all > MOTD; {COMMIT}"));
    sandbox.options = "--root root --source clone/core --source clone/extra".into();
    sandbox
}

#[test]
fn refresh_pulls_a_checkout_once_and_shows_its_message() {
    let sandbox = sandbox_with_checkout();
    assert_eq!(sandbox.run_ok("refresh").stdout.matches("Hello all").count(), 1);
    let user = sandbox.shell("id -un").stdout;
    assert_eq!(sandbox.read("calls"), format!("pre-update 0 {user}post-update\n"));
}

#[test]
#[ignore = "needs root"]
fn root_refresh_pulls_a_checkout_as_its_owner() {
    require_root();
    let mut sandbox = sandbox_with_checkout();
    sandbox.shell("chown -R 65534 clone");
    sandbox.write_script("helper", "echo $1 $2 $3 $4 >> \"$HOME/../calls\"; false");
    sandbox.variables.push(("KISS_SU", sandbox.path("helper").display().to_string()));
    sandbox.run_with_exit_code(1, "refresh").assert_prints("as its owner nobody");
    assert!(sandbox.read("calls").ends_with("pre-update 1 nobody\n-u nobody -- git\n"));
}

#[test]
fn ctrl_c_at_a_hooks_prompt_cancels_the_plan_and_the_terminal_echoes_again() {
    let sandbox = with_hook("[ $1$2 = pre-builda ] || exit 0; stty -echo; echo Ready; read word");
    for name in ["a", "b"] {
        sandbox.add_kiss_recipe(name, 1, "", "");
    }
    // After pawl fails, this wrapper prints `[echo]` or `[-echo]` for the terminal's echo setting.
    sandbox.write_script(
        "both",
        "\"$@\" || stty -a | tr ' ' '\\n' | grep -x -- '-\\?echo' | sed 's/.*/[&]/'",
    );
    let wrapper = sandbox.path("both").display().to_string();
    Terminal::start(&sandbox, &wrapper, &format!("{} install a b -y", *PAWL))
        .wait_for("Ready")
        .press_and_wait("\x03", "[echo]");
    assert_eq!(sandbox.files("root").len(), 0);
}

#[test]
fn a_build_that_is_stopped_and_continued_succeeds() {
    let sandbox = sandbox();
    // SIGCONT is sent repeatedly, because a signal that arrives before the stop would be lost.
    sandbox.add_kiss_recipe(
        "a",
        1,
        "",
        "(while sleep 0.3; do kill -CONT $$; done) & kill -STOP $$; kill $!",
    );
    sandbox.run_ok("install a -y");
}

#[test]
fn a_source_archive_may_name_a_file_twice() {
    let sandbox = sandbox();
    sandbox.add_kiss_recipe(
        "a",
        1,
        "",
        "cat \"$OLDPWD/f\" \"$OLDPWD/same\" \"$OLDPWD/turns/f\" > all",
    );
    sandbox.shell(
        "mkdir s; echo 1 > s/f; ln s/f s/same; : > s/turns; tar cf repo/a/s.tar s s/f s/same
rm s/turns; mkdir s/turns; echo 2 > s/turns/f; tar rf repo/a/s.tar s/turns",
    );
    sandbox.write("repo/a/sources", "s.tar\n");
    sandbox.write("repo/a/checksums", "SKIP\n");
    sandbox.run_ok("install a -y");
    assert_eq!(sandbox.read("root/all"), "1\n1\n2\n");
}
