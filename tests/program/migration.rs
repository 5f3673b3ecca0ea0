//! Data that earlier releases stored opens whole. Each folder of tests/fixtures describes its
//! archives.

use serde_json::json;
use test_support::{assert_same, column};

use crate::sandbox::{Sandbox, is_windows};
use crate::systems::{Sample, every_system};

/// For each of `EVERY_SYSTEM`: the hold, the last transaction, and what came as a dependency.
const PASTS: [(&str, &str, &[&str]); 4] = [
    ("app-clock", "remove app-chat", &["lib-radio", "lib-widgets"]),
    ("almanac", "remove cinder", &["libreel", "libsqueeze"]),
    ("burrow", "upgrade", &[]),
    ("motd", "remove proverb", &["libsay", "stencil"]),
];

fn unpacked(sample: &Sample, archive: &str) -> Sandbox {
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
fn the_history_the_marks_and_the_undo_data_open_and_then_follow_the_disk() {
    for (sample, (held, last, unused)) in every_system().iter().zip(PASTS) {
        let sandbox = unpacked(sample, sample.system);
        let history = sandbox.ok("history --json");
        assert_eq!(
            (&*history.err, &column(&history.json(), "title")[1..]),
            ("", &[last.to_owned()][..])
        );

        sandbox.shell("mv root moved");
        assert_eq!(sandbox.at("moved", "disk --json").json()["held"], json!([held]));
        let mut found =
            column(&sandbox.at("moved", "autoremove -n --json").json()["steps"], "name");
        found.sort_unstable();
        assert_eq!(found, unused);
        sandbox.at("moved", "undo -y");
        assert_same(&sandbox.files("moved"), &sandbox.files("before"));
    }
}

#[test]
fn the_config_and_the_exported_list_open() {
    for sample in every_system() {
        let sandbox = unpacked(sample, sample.system);
        let targets = sandbox.shell("$PAWL --config config.toml target list --json").json();
        assert_eq!(
            (&targets[0]["name"], &targets[0]["system"]),
            (&json!("disk"), &json!(sample.system))
        );
        assert_eq!(sandbox.ok("export").out, sandbox.read("list.txt"));
        sandbox.shell("mkdir new");
        sandbox.at("new", "import list.txt -y");
        assert_eq!(sandbox.at("new", "export").out, sandbox.read("list.txt"));
    }
}

#[test]
fn an_old_history_waits_for_its_own_disk() {
    for (sample, other) in every_system().iter().zip(every_system().iter().cycle().skip(1)) {
        let sandbox = unpacked(sample, sample.system);
        let transactions =
            || sandbox.shell("$PAWL --root root history --json").json().as_array().unwrap().len();
        sandbox.shell("mv root away; mkdir root");
        assert_eq!(sandbox.ok("history --json").json(), json!([]));
        sandbox.shell(&format!("rmdir root; cp -a demo/targets/{} root", other.system));
        assert_eq!(transactions(), 0);
        sandbox.shell("rm -r root; mv away root");
        assert_eq!(transactions(), 2);
    }
}

#[test]
fn an_interrupted_journal_is_rolled_back() {
    for sample in every_system() {
        let sandbox = unpacked(sample, &format!("{}-interrupted", sample.system));
        let history = sandbox.ok("history --json");
        assert_eq!(
            history.err,
            "warning: an earlier change was interrupted, and has been rolled back\n"
        );
        assert_eq!(history.json().as_array().unwrap().len(), 1);
        assert_same(&sandbox.files("root"), &sandbox.files("before"));
    }
}

#[test]
fn an_edit_after_an_old_crash_is_set_aside_with_or_without_the_ledger() {
    for (preparation, words) in [
        (":", "rolled back; SCRIBE/SCRIBE.EXE has changed since"),
        (
            "rm -r home/.local",
            "SCRIBE/SCRIBE.EXE and SVARDOS/APPINFO/SCRIBE.LSM may have changed since",
        ),
    ] {
        let sandbox = unpacked(&every_system()[2], "svardos-interrupted");
        sandbox.write("root/SCRIBE/SCRIBE.EXE", "mine");
        sandbox.shell(preparation);
        sandbox.ok("list").says(words);
        assert_eq!(
            sandbox.shell("cat home/.local/share/pawl/rescued/*/SCRIBE/SCRIBE.EXE").out,
            "mine"
        );
        assert_same(&sandbox.files("root"), &sandbox.files("before"));
    }
}

#[test]
fn an_old_journal_waits_for_its_second_drive() {
    let mut sandbox = unpacked(&every_system()[2], "two-drives-interrupted");
    sandbox.write("c.toml", "[targets.dos]\nroot = 'root'\ndrives = { D = 'd' }");
    sandbox.options = "--config c.toml".into();
    sandbox.shell("mv d away; mkdir d");
    sandbox.ok("list").says("recovery waits for drive D:");
    sandbox.shell("rmdir d; mv away d");
    sandbox.ok("list").says("has been rolled back");
    assert_same(&sandbox.files("root"), &sandbox.files("before"));
    assert_same(&sandbox.files("d"), &sandbox.files("d-before"));
}

#[test]
fn an_old_history_is_in_doubt_about_a_disk_that_is_older_or_newer_than_its_history() {
    for aging in
        ["touch -d 2037-01-01 root/data/app-claw/*", "touch -d 2001-01-01 root/data/app-claw"]
    {
        let sandbox = unpacked(&every_system()[0], "claw");
        sandbox.shell(aging);
        sandbox.refuses("undo -y", "pawl cannot tell whether this is the disk");
        sandbox.ok("disk same");
        sandbox.ok("undo -y");
    }
}

#[test]
fn a_recovery_is_told_by_a_command_that_then_fails() {
    let sandbox = unpacked(&every_system()[2], "svardos-interrupted");
    sandbox.exits(1, "install ./absent.svp -y").says("has been rolled back");
}

fn unpacked_1c401a4(sandbox: Sandbox, archive: &str) -> Sandbox {
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/1c401a4");
    sandbox.shell(&format!("tar xpf '{fixtures}/{archive}.tar.gz' --no-same-owner"));
    sandbox
}

#[test]
fn a_disk_identity_of_1c401a4_brings_its_holds_and_its_undo() {
    for sample in every_system() {
        let sandbox = unpacked_1c401a4(sample.sandbox(), sample.system);
        assert_eq!(sandbox.ok("disk --json").json()["held"], json!([sample.tool]));
        assert_eq!(sandbox.ok("history --json").json().as_array().unwrap().len(), 3);
        sandbox.ok("undo -y");
        assert_same(&sandbox.files("root"), &sandbox.files("before"));
    }
}

#[test]
fn a_mirror_of_1c401a4_is_still_known_as_one() {
    for sample in every_system() {
        let sandbox = unpacked_1c401a4(sample.sandbox(), sample.system);
        let record: serde_json::Value =
            serde_json::from_str(&sandbox.read("mirror/.pawl-mirror")).unwrap();
        let mut places = record["shares"].as_object().unwrap().keys();
        let place = format!("mirror/{}", places.find(|place| place.contains(sample.app)).unwrap());
        let file = if sample.system == "kiss" { format!("{place}/build") } else { place };
        // Only a file that the record lists may be replaced.
        sandbox.write(&file, "damaged");
        sandbox.ok(&format!("mirror mirror {}", sample.app));
        assert!(sandbox.bytes(&file) != b"damaged", "{file}");
    }
}

#[test]
fn an_image_journal_of_1c401a4_is_rolled_back() {
    let sandbox = unpacked_1c401a4(Sandbox::new("--root a.img"), "image-interrupted");
    assert!(sandbox.bytes("a.img") != sandbox.bytes("before.img"));
    sandbox.ok("list").says("rolled back").says("pager");
    assert!(sandbox.bytes("a.img") == sandbox.bytes("before.img"));
    assert!(!sandbox.has("a.img.pawl-journal"));
}

#[test]
fn a_retime_step_of_1c401a4_is_rolled_back() {
    let sandbox = unpacked_1c401a4(Sandbox::new("--root root"), "retime-interrupted");
    let time = || sandbox.shell("stat -c %Y root/usr/same").out;
    assert_eq!(time(), "2000000\n");
    sandbox.ok("list").says("rolled back");
    assert_eq!(time(), "1000000\n");
    assert_same(&sandbox.files("root"), &sandbox.files("before"));
}
