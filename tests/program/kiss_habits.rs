//! kiss's variables, hooks and checkouts, and what it lets pass.

use std::io::Write;

use test_support::column;

use crate::kiss::sandbox;
use crate::packages::tar;
use crate::sandbox::{PAWL, Sandbox, require_root};
use crate::terminal::Terminal;

const COMMIT: &str = "git add .; git -c user.name=t -c user.email=t@example.org commit -qm change";

fn with_hook(body: &str) -> Sandbox {
    let mut sandbox = sandbox();
    sandbox.script("hook", body);
    sandbox.variables.push(("KISS_HOOK", sandbox.path("hook").display().to_string()));
    sandbox
}

#[test]
fn read_only_folders_outlast_a_hook_also_for_a_user_who_is_not_root() {
    let sandbox = with_hook("[ $1 != pre-install ] || [ $(stat -c %a \"$3/proc\") = 555 ]");
    sandbox.kiss("a", 1, "", "put usr/sealed/f x; chmod 555 usr/sealed; mkdir -m 555 proc");
    sandbox.ok_without_root("install a -y");
    let files = sandbox.files("root");
    assert_eq!([&*files["proc"].0, &files["usr/sealed"].0], ["folder 555"; 2]);
    assert_eq!(sandbox.files("tmp").len() + sandbox.files("home/.cache/kiss/proc").len(), 0);
    sandbox.shell("chmod -R u+w root");
}

#[test]
fn a_hook_gets_the_terminal_when_it_reads_it_in_both_faces() {
    let asking = |from: &str| {
        with_hook(&format!(
            "[ $1 = pre-build ] || exit 0; printf 'Which? '; read word {from}; echo $word > \"$HOME/answer\""
        ))
    };
    for from in ["", "< /dev/tty"] {
        let sandbox = asking(from);
        Terminal::start(&sandbox, &PAWL, "install layout -y")
            .press("", "Which?")
            .press("this\r", "Done.");
        assert_eq!(sandbox.read("home/answer"), "this\n");

        let sandbox = asking(from);
        let mut browser = Terminal::start(&sandbox, &PAWL, "");
        browser
            .press("", "layout")
            .press("i", "y apply")
            .press("y", "wants the terminal")
            .press("", "Which?");
        browser.press("that\r", "Install 1: layout").press("q", "").ends_restored();
        assert_eq!(sandbox.read("home/answer"), "that\n");
    }
}

#[test]
fn a_script_needs_no_first_line_and_kiss_debug_keeps_its_folder() {
    let mut sandbox = sandbox();
    sandbox.write("repo/layout/build", "mkdir \"$1/opt\"; : > left\n");
    sandbox.variables.push(("KISS_DEBUG", "1".into()));
    sandbox.ok("install layout -y").says("its build folders are kept in");
    assert!(sandbox.has("root/opt"));
    sandbox.shell("test -f home/.cache/kiss/proc/*/build/layout/left");
}

#[test]
fn kiss_compress_names_the_tarball_that_is_built_and_the_one_that_is_taken() {
    let mut sandbox = sandbox();
    let endings = ["gz", "bz2", "lz", "lzma", "xz", "zst"];
    for is_built in [false, true] {
        for ending in endings {
            sandbox.variables = vec![("KISS_COMPRESS", ending.into())];
            sandbox.kiss(
                "a",
                1,
                "",
                &format!("put usr/f {}", if is_built { "later" } else { ending }),
            );
            sandbox.ok(if is_built {
                "install a --reinstall -y"
            } else {
                "install a --rebuild -y"
            });
            assert_eq!(sandbox.read("root/usr/f").trim(), ending);
            assert!(sandbox.has(&format!("home/.cache/kiss/bin/a@1-1.tar.{ending}")));
        }
    }
    sandbox.variables = vec![("KISS_COMPRESS", "rar".into())];
    sandbox.refuses("install layout -y", "KISS_COMPRESS is rar");
}

#[test]
fn kiss_get_downloads_and_is_checked() {
    let mut sandbox = sandbox();
    sandbox.kiss("a", 1, "", "cp \"$OLDPWD/notes\" .");
    sandbox.write("repo/a/sources", "ftp://127.0.0.1/notes\n");
    sandbox.write("repo/a/checksums", "0".repeat(66));
    sandbox.script("bin/curl", "[ $1 = -fLo ]; echo $3 > \"$2\"");
    sandbox.variables.push(("KISS_GET", sandbox.path("bin/curl").display().to_string()));
    sandbox.refuses("install a -y", "has the wrong checksum");
    sandbox.write("repo/a/checksums", "SKIP\n");
    sandbox.refuses("install a -y --offline", "is not in the cache");
    sandbox.ok("install a -y");
    assert_eq!(sandbox.read("root/notes"), "ftp://127.0.0.1/notes\n");
}

#[test]
fn a_cached_tarball_brings_what_it_was_found_to_need_unless_kiss_force_is_set() {
    let mut sandbox = with_hook(
        "[ $1$2 != post-buildapp ] || echo lib > \"$3/var/db/kiss/installed/app/depends\"",
    );
    sandbox.kiss("lib", 1, "", "");
    sandbox.kiss("app", 1, "", "");
    sandbox.ok("install lib app -y");
    sandbox.ok("remove app lib -y");
    let steps = &sandbox.ok("install app -n --json --system kiss").json()["steps"];
    assert_eq!(
        [column(steps, "name"), column(steps, "reason")],
        [["lib", "app"], ["needed by app", "asked for"]]
    );

    sandbox.shell("mv repo/lib away");
    sandbox.refuses("install app -y", "the built app needs lib, which no source has");
    sandbox.variables.push(("KISS_FORCE", "1".into()));
    sandbox.ok("install app -y").says("KISS_FORCE is set");
}

#[test]
fn kiss_force_removes_what_is_needed() {
    let mut sandbox = sandbox();
    sandbox.kiss("app", 1, "layout", "");
    sandbox.ok("install app -y");
    sandbox.variables.push(("KISS_FORCE", "1".into()));
    sandbox.ok("remove layout -y");
    assert_eq!(sandbox.installed(), ["app"]);
}

#[test]
fn a_package_that_left_the_repositories_is_rebuilt_from_its_record() {
    let sandbox = sandbox();
    sandbox.kiss("a", 1, "", "put etc/a 1");
    sandbox.ok("install a -y");
    let before = sandbox.files("root");
    sandbox.shell("rm -r repo/a root/etc/a");
    sandbox.ok("install a --rebuild -y").says("to be built");
    assert!(before == sandbox.files("root"));
}

#[test]
fn a_checksum_that_is_left_over_does_not_decide_the_flavour() {
    let sandbox = sandbox();
    sandbox.shell(&format!("mkdir code; cd code; git init -q; : > file; {COMMIT}"));
    sandbox.write("repo/layout/checksums", "a".repeat(66));
    sandbox.kiss("a", 1, "", "test -z \"$DESTDIR\"; put etc/a 1");
    sandbox.write("repo/a/sources", format!("git+file://{}\n", sandbox.path("code").display()));
    sandbox.write("repo/a/checksums", "a".repeat(64));
    sandbox.ok("install a -y");
    assert_eq!(sandbox.read("root/var/db/kiss/installed/a/etcsums").trim().len(), 66);
}

#[test]
fn a_source_archive_may_hold_whatever_tar_unpacks() {
    let sandbox = sandbox();
    let mut archive = tar(&[
        ("top/caf?", "1"),
        ("top/back\\slash", "2"),
        ("top/PAWLWORK.TMP", "3"),
        ("/rooted", "4"),
    ]);
    archive["top/caf".len()] = 0xe9;
    let mut header = tar::Header::from_byte_slice(&archive[..512]).clone();
    header.set_cksum();
    archive[..512].copy_from_slice(header.as_bytes());
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(&archive).unwrap();
    sandbox.write("repo/a/s.tgz", [packed.finish().unwrap(), vec![0; 512]].concat());
    sandbox.kiss(
        "a",
        1,
        "",
        "cat \"$OLDPWD\"/caf* \"$OLDPWD\"/back* \"$OLDPWD\"/PAWL* \"$OLDPWD/rooted\" > all",
    );
    sandbox.write("repo/a/sources", "s.tgz\n");
    sandbox.write("repo/a/checksums", "SKIP\n");
    sandbox.ok("install a -y");
    assert_eq!(sandbox.read("root/all"), "1234");
}

/// Two sources in one git checkout, `clone`, whose upstream has a new message of the day.
fn sandbox_with_checkout() -> Sandbox {
    let mut sandbox = with_hook("echo $* >> \"$HOME/../calls\"");
    sandbox.shell(&format!("mkdir home up; cp -R repo up/core; mv repo up/extra; cd up; git init -q; {COMMIT}; git clone -q . ../clone; echo Hello all > MOTD; {COMMIT}"));
    sandbox.options = "--root root --source clone/core --source clone/extra".into();
    sandbox
}

#[test]
fn refresh_pulls_a_checkout_once_and_shows_its_message() {
    let sandbox = sandbox_with_checkout();
    assert_eq!(sandbox.ok("refresh").out.matches("Hello all").count(), 1);
    let user = sandbox.shell("id -un").out;
    assert_eq!(sandbox.read("calls"), format!("pre-update 0 {user}post-update\n"));
}

#[test]
#[ignore = "needs root"]
fn root_refresh_pulls_a_checkout_as_its_owner() {
    require_root();
    let mut sandbox = sandbox_with_checkout();
    sandbox.shell("chown -R 65534 clone");
    sandbox.script("helper", "echo $1 $2 $3 $4 >> \"$HOME/../calls\"; false");
    sandbox.variables.push(("KISS_SU", sandbox.path("helper").display().to_string()));
    sandbox.exits(1, "refresh").says("as its owner nobody");
    assert!(sandbox.read("calls").ends_with("pre-update 1 nobody\n-u nobody -- git\n"));
}

#[test]
fn ctrl_c_at_a_hooks_prompt_cancels_the_plan_and_the_terminal_echoes_again() {
    let sandbox = with_hook("[ $1$2 = pre-builda ] || exit 0; stty -echo; echo Ready; read word");
    for name in ["a", "b"] {
        sandbox.kiss(name, 1, "", "");
    }
    sandbox.script(
        "both",
        "\"$@\" || stty -a | tr ' ' '\\n' | grep -x -- '-\\?echo' | sed 's/.*/[&]/'",
    );
    let both = sandbox.path("both").display().to_string();
    Terminal::start(&sandbox, &both, &format!("{} install a b -y", *PAWL))
        .press("", "Ready")
        .press("\x03", "[echo]");
    assert_eq!(sandbox.files("root").len(), 0);
}

#[test]
fn a_build_that_is_paused_goes_on() {
    let sandbox = sandbox();
    // SIGCONT is repeated, because one that came before the stop would be lost.
    sandbox.kiss("a", 1, "", "(while sleep 0.3; do kill -CONT $$; done) & kill -STOP $$; kill $!");
    sandbox.ok("install a -y");
}

#[test]
fn a_source_archive_may_name_a_file_twice() {
    let sandbox = sandbox();
    sandbox.kiss("a", 1, "", "cat \"$OLDPWD/f\" \"$OLDPWD/same\" \"$OLDPWD/turns/f\" > all");
    sandbox.shell(
        "mkdir s; echo 1 > s/f; ln s/f s/same; : > s/turns; tar cf repo/a/s.tar s s/f s/same
rm s/turns; mkdir s/turns; echo 2 > s/turns/f; tar rf repo/a/s.tar s/turns",
    );
    sandbox.write("repo/a/sources", "s.tar\n");
    sandbox.write("repo/a/checksums", "SKIP\n");
    sandbox.ok("install a -y");
    assert_eq!(sandbox.read("root/all"), "1\n1\n2\n");
}
