//! Tests that pawl still reads the data that earlier releases stored. Each folder of
//! `tests/fixtures` describes its archives. `1c401a4` is the commit whose build wrote the folder of
//! that name.

use serde_json::json;
use test_support::{assert_same, column};

use crate::sandbox::{Sandbox, is_windows};
use crate::systems::{SystemSample, every_system};

/// What each `format-1` fixture records, in the order of `every_system`: the held package, the last
/// transaction's title, and the packages that were installed as dependencies.
const FIXTURE_HISTORIES: [(&str, &str, &[&str]); 4] = [
    ("app-clock", "remove app-chat", &["lib-radio", "lib-widgets"]),
    ("almanac", "remove cinder", &["libreel", "libsqueeze"]),
    ("burrow", "upgrade", &[]),
    ("motd", "remove proverb", &["libsay", "stencil"]),
];

/// Unpacks a `format-1` fixture into a new sandbox. That format finds a ledger by the hash of the
/// target's path, so the ledger is renamed to match this sandbox.
fn unpack_format_1(sample: &SystemSample, archive: &str) -> Sandbox {
    let sandbox = sample.sandbox();
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");
    let root = sandbox.path("root").canonicalize().unwrap();
    let root = root.to_str().unwrap();
    let root =
        if is_windows() { format!(r"\\?\Z:{}", root.replace('/', r"\")) } else { root.into() };
    let name = &blake3::hash(root.as_bytes()).to_hex()[..20];
    sandbox.shell(&format!(
        "tar xpf '{fixtures}/{archive}.tar.gz'; mkdir -p home/.local/share/pawl/targets; mv ledger home/.local/share/pawl/targets/{name}"
    ));
    sandbox
}

#[test]
fn an_old_ledger_is_read_and_then_follows_its_disk() {
    for (sample, (held, last_transaction, unused)) in every_system().iter().zip(FIXTURE_HISTORIES) {
        let sandbox = unpack_format_1(sample, sample.system);
        let history = sandbox.run_ok("history --json");
        assert_eq!(
            (&*history.stderr, &column(&history.json(), "title")[1..]),
            ("", &[last_transaction.to_owned()][..])
        );

        sandbox.shell("mv root moved");
        assert_eq!(sandbox.run_ok_at("moved", "disk --json").json()["held"], json!([held]));
        let mut removable =
            column(&sandbox.run_ok_at("moved", "autoremove -n --json").json()["steps"], "name");
        removable.sort_unstable();
        assert_eq!(removable, unused);
        sandbox.run_ok_at("moved", "undo -y");
        assert_same(&sandbox.files("moved"), &sandbox.files("before"));
    }
}

#[test]
fn an_old_config_and_exported_list_are_read() {
    for sample in every_system() {
        let sandbox = unpack_format_1(sample, sample.system);
        let targets = sandbox.shell("$PAWL --config config.toml target list --json").json();
        assert_eq!(
            (&targets[0]["name"], &targets[0]["system"]),
            (&json!("disk"), &json!(sample.system))
        );
        assert_eq!(sandbox.run_ok("export").stdout, sandbox.read("list.txt"));
        sandbox.shell("mkdir new");
        sandbox.run_ok_at("new", "import list.txt -y");
        assert_eq!(sandbox.run_ok_at("new", "export").stdout, sandbox.read("list.txt"));
    }
}

#[test]
fn an_old_history_is_not_applied_to_another_disk_at_its_path() {
    for (sample, other) in every_system().iter().zip(every_system().iter().cycle().skip(1)) {
        let sandbox = unpack_format_1(sample, sample.system);
        let transactions =
            || sandbox.shell("$PAWL --root root history --json").json().as_array().unwrap().len();
        sandbox.shell("mv root away; mkdir root");
        assert_eq!(sandbox.run_ok("history --json").json(), json!([]));
        sandbox.shell(&format!("rmdir root; cp -a demo/targets/{} root", other.system));
        assert_eq!(transactions(), 0);
        sandbox.shell("rm -r root; mv away root");
        assert_eq!(transactions(), 2);
    }
}

#[test]
fn an_old_interrupted_journal_is_rolled_back() {
    for sample in every_system() {
        let sandbox = unpack_format_1(sample, &format!("{}-interrupted", sample.system));
        let history = sandbox.run_ok("history --json");
        assert_eq!(
            history.stderr,
            "warning: an earlier change was interrupted, and has been rolled back\n"
        );
        assert_eq!(history.json().as_array().unwrap().len(), 1);
        assert_same(&sandbox.files("root"), &sandbox.files("before"));
    }
}

#[test]
fn an_edit_after_an_old_crash_is_rescued_with_or_without_the_ledger() {
    for (preparation, expected) in [
        (":", "rolled back; SCRIBE/SCRIBE.EXE has changed since"),
        (
            "rm -r home/.local",
            "SCRIBE/SCRIBE.EXE and SVARDOS/APPINFO/SCRIBE.LSM may have changed since",
        ),
    ] {
        let sandbox = unpack_format_1(&every_system()[2], "svardos-interrupted");
        sandbox.write("root/SCRIBE/SCRIBE.EXE", "mine");
        sandbox.shell(preparation);
        sandbox.run_ok("list").assert_prints(expected);
        assert_eq!(
            sandbox.shell("cat home/.local/share/pawl/rescued/*/SCRIBE/SCRIBE.EXE").stdout,
            "mine"
        );
        assert_same(&sandbox.files("root"), &sandbox.files("before"));
    }
}

#[test]
fn recovery_of_an_old_journal_waits_for_its_second_drive() {
    let mut sandbox = unpack_format_1(&every_system()[2], "two-drives-interrupted");
    sandbox.write("c.toml", "[targets.dos]\nroot = 'root'\ndrives = { D = 'd' }");
    sandbox.options = "--config c.toml".into();
    sandbox.shell("mv d away; mkdir d");
    sandbox.run_ok("list").assert_prints("recovery needs drive D:");
    sandbox.shell("rmdir d; mv away d");
    sandbox.run_ok("list").assert_prints("has been rolled back");
    assert_same(&sandbox.files("root"), &sandbox.files("before"));
    assert_same(&sandbox.files("d"), &sandbox.files("d-before"));
}

#[test]
fn an_old_history_needs_confirmation_if_the_disks_times_do_not_match() {
    for change_times in
        ["touch -d 2037-01-01 root/data/app-claw/*", "touch -d 2001-01-01 root/data/app-claw"]
    {
        let sandbox = unpack_format_1(&every_system()[0], "claw");
        sandbox.shell(change_times);
        sandbox.assert_refused("undo -y", "this may not be the same disk that was last seen");
        sandbox.run_ok("disk same");
        sandbox.run_ok("undo -y");
    }
}

#[test]
fn a_recovery_is_reported_even_if_the_command_then_fails() {
    let sandbox = unpack_format_1(&every_system()[2], "svardos-interrupted");
    sandbox.run_with_exit_code(1, "install ./absent.svp -y").assert_prints("has been rolled back");
}

/// Unpacks a `1c401a4` fixture into `sandbox`.
fn unpack_1c401a4(sandbox: Sandbox, archive: &str) -> Sandbox {
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/1c401a4");
    sandbox.shell(&format!("tar xpf '{fixtures}/{archive}.tar.gz' --no-same-owner"));
    sandbox
}

#[test]
fn a_disk_identity_from_1c401a4_keeps_its_holds_and_undo_data() {
    for sample in every_system() {
        let sandbox = unpack_1c401a4(sample.sandbox(), sample.system);
        assert_eq!(sandbox.run_ok("disk --json").json()["held"], json!([sample.tool]));
        assert_eq!(sandbox.run_ok("history --json").json().as_array().unwrap().len(), 3);
        sandbox.run_ok("undo -y");
        assert_same(&sandbox.files("root"), &sandbox.files("before"));
    }
}

#[test]
fn a_mirror_from_1c401a4_is_still_recognised() {
    for sample in every_system() {
        let sandbox = unpack_1c401a4(sample.sandbox(), sample.system);
        let record: serde_json::Value =
            serde_json::from_str(&sandbox.read("mirror/.pawl-mirror")).unwrap();
        let mut mirror_paths = record["shares"].as_object().unwrap().keys();
        let mirror_path = format!(
            "mirror/{}",
            mirror_paths.find(|mirror_path| mirror_path.contains(sample.app)).unwrap()
        );
        let file =
            if sample.system == "kiss" { format!("{mirror_path}/build") } else { mirror_path };
        // A mirror replaces only files that its manifest lists, so a repair shows that it was read.
        sandbox.write(&file, "damaged");
        sandbox.run_ok(&format!("mirror mirror {}", sample.app));
        assert!(sandbox.read_bytes(&file) != b"damaged", "{file}");
    }
}

#[test]
fn an_image_journal_from_1c401a4_is_rolled_back() {
    let sandbox = unpack_1c401a4(Sandbox::new("--root a.img"), "image-interrupted");
    assert!(sandbox.read_bytes("a.img") != sandbox.read_bytes("before.img"));
    sandbox.run_ok("list").assert_prints("rolled back").assert_prints("pager");
    assert!(sandbox.read_bytes("a.img") == sandbox.read_bytes("before.img"));
    assert!(!sandbox.exists("a.img.pawl-journal"));
}

#[test]
fn an_mtime_change_from_1c401a4_is_rolled_back() {
    let sandbox = unpack_1c401a4(Sandbox::new("--root root"), "retime-interrupted");
    let time = || sandbox.shell("stat -c %Y root/usr/same").stdout;
    assert_eq!(time(), "2000000\n");
    sandbox.run_ok("list").assert_prints("rolled back");
    assert_eq!(time(), "1000000\n");
    assert_same(&sandbox.files("root"), &sandbox.files("before"));
}
