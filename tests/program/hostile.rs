//! Tests with malicious packages and records, which try to write outside the target, control the
//! terminal or exhaust memory.

use std::io::Write;

use test_support::assert_same;

use crate::packages::tar;
use crate::sandbox::{RunOutput, Sandbox};

/// Creates a sandbox with a file outside the target, which no command may change.
fn with_outside_file() -> Sandbox {
    let sandbox = Sandbox::new("--root root");
    sandbox.write("outside/precious", "safe");
    sandbox
}

/// Returns a built KISS package named `evil`, with this manifest and these entries.
fn kiss_tarball(manifest: &str, entries: &[(&str, &str)]) -> Vec<u8> {
    let record = [
        ("var/db/kiss/installed/evil/version", "1 1\n"),
        ("var/db/kiss/installed/evil/manifest", manifest),
    ];
    tar(&[&record[..], entries].concat())
}

#[test]
fn claw_paths_and_links_cannot_escape_the_target() {
    let sandbox = with_outside_file();
    let outside = sandbox.path("outside").display().to_string();
    sandbox.add_claw_package("evil", 1, &[], &["apps/precious"]);
    let valid_script = sandbox.read("repo/data/app-claw/evil.c2x");
    for line in [
        "+../outside/precious",
        "+/../outside/new",
        "/../outside/new",
        "+C:\\new",
        "+a\\..\\..\\new",
        "+PAWLWORK.TMP/JOURNAL",
    ] {
        sandbox.write("repo/data/app-claw/evil.c2x", format!("{line}\n{valid_script}"));
        sandbox.assert_refused("install evil -y --source repo", "evil.c2x");
    }
    sandbox.write("repo/data/app-claw/evil.c2x", &valid_script);
    for destination in [&outside, "../outside"] {
        sandbox.shell(&format!("ln -sfn {destination} root/apps"));
        sandbox.assert_refused("install evil -y --source repo", "is not a folder in the target");
    }
    for record in [valid_script.clone(), format!("+../outside/precious\n{valid_script}")] {
        sandbox.write("root/data/app-claw/evil.c2x", record);
        sandbox.run_ok("remove evil -y");
    }
    assert_eq!(
        sandbox.files("outside").into_values().map(|(_, bytes)| bytes).collect::<Vec<_>>(),
        [b"safe"]
    );
}

#[test]
fn tarballs_and_installed_records_cannot_escape_the_target() {
    let sandbox = with_outside_file();
    let before = sandbox.files("outside");
    let outside = sandbox.path("outside").display().to_string();
    let absolute = format!("{outside}/new");
    let link = format!("-> {outside}");
    let cases = [
        (kiss_tarball("", &[("../outside/new", "x")]), "uses `..` to leave"),
        (kiss_tarball("", &[(&absolute, "x")]), "is absolute"),
        (kiss_tarball("/../outside/precious\n", &[]), "uses `..` to leave"),
        (
            kiss_tarball("/door/precious\n/door\n", &[("door", &link), ("door/precious", "x")]),
            "would be written inside door",
        ),
        (
            kiss_tarball(
                "/var/db/kiss/installed/other/x\n",
                &[("var/db/kiss/installed/other/x", "")],
            ),
            "another package's database entry",
        ),
    ];
    for (bytes, expected) in cases {
        sandbox.write("evil@1-1.tar", bytes);
        sandbox.assert_refused("install ./evil@1-1.tar -y", expected);
    }
    sandbox.write("root/var/db/kiss/installed/old/version", "1 1\n");
    sandbox.write("root/var/db/kiss/installed/old/manifest", "/../outside/precious\n");
    sandbox.assert_refused("remove old -y", "uses `..` to leave");
    sandbox.write("root/var/db/kiss/installed/old/manifest", "/door/precious\n");
    sandbox.shell(&format!("ln -s {outside} root/door"));
    sandbox.run_ok("remove old -y");
    sandbox.write(
        "dos/SVARDOS/APPINFO/OLD.LSM",
        "version: 1\r\nC:\\..\\outside\\precious?00000000\r\n",
    );
    sandbox.shell("! $PAWL --root dos remove old -y").assert_prints("uses `..` to leave");
    assert_same(&before, &sandbox.files("outside"));
}

#[test]
fn kiss_source_lines_cannot_escape_the_build_folder_or_inject_git_options() {
    let sandbox = with_outside_file();
    let before = sandbox.files("outside");
    sandbox.add_kiss_recipe("evil", 1, "", "");
    sandbox.write("repo/evil/checksums", "SKIP\n");
    sandbox.write(
        "repo/evil/s.tar",
        tar(&[
            ("top/door", &format!("-> {}", sandbox.path("outside").display())),
            ("top/door/precious", "x"),
        ]),
    );
    let lines = [
        ("git+--upload-pack=touch${IFS}outside/new", "could mistake it for an option"),
        ("git+file:///nowhere@--upload-pack=x", "could mistake it for an option"),
        ("git+ext::sh", "could mistake it for an option"),
        ("version ../../../../outside", "uses `..` to leave"),
        ("s.tar", "top/door/precious"),
    ];
    for (line, expected) in lines {
        sandbox.write("repo/evil/sources", line);
        sandbox.assert_refused("install evil -y --source repo", expected);
    }
    assert_same(&before, &sandbox.files("outside"));
}

#[test]
fn control_characters_in_metadata_are_escaped_in_output() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_svardos_package(
        "evil",
        "1",
        "description: x\r\nwarn: \x1b[2J\u{9b}\x07\r\nauthor: \x1b]0;owned\x07\r\n",
        &[],
    );
    for command in ["show evil", "show evil --json", "install evil -y", "history", "history --json"]
    {
        let output = sandbox.run_ok(command).assert_prints("2J");
        assert!(
            !(output.stdout + &output.stderr).contains(|c: char| c.is_control() && c != '\n'),
            "{command}"
        );
    }
}

/// Runs pawl with its data segment limited to `megabytes`, so that allocating more aborts it.
fn run_with_memory_limit(sandbox: &Sandbox, megabytes: usize, line: &str) -> RunOutput {
    let script = format!(
        "ulimit -d {}; exec {} {line} {}",
        megabytes << 10,
        *crate::sandbox::PAWL,
        sandbox.options
    );
    RunOutput::capture(sandbox.program("sh").args(["-c", &script]).env("RAYON_NUM_THREADS", "2"))
}

#[test]
#[ignore = "slow: inflates hundreds of megabytes"]
fn slow_decompression_and_nesting_bombs_are_refused_within_256_mb() {
    let sandbox = Sandbox::new("--root root");
    let tar_claiming_size = |kind, size: u64, zero_megabytes: usize| {
        let mut header = tar::Header::new_gnu();
        header.set_path("huge").unwrap();
        header.set_entry_type(kind);
        header.set_size(size);
        header.set_cksum();
        let megabyte = zstd::encode_all(&vec![0; 1 << 20][..], 1).unwrap();
        [zstd::encode_all(&header.as_bytes()[..], 1).unwrap(), megabyte.repeat(zero_megabytes)]
            .concat()
    };
    let many_entries =
        zstd::encode_all(&tar(&[("f", "")])[..512].repeat(1000)[..], 1).unwrap().repeat(401);
    // A Haiku index whose header claims a heap of 1 GB once inflated.
    let mut index = b"hpkr\0\x48\0\x02".to_vec();
    let fields: [(u64, usize); 10] = [
        (72, 8),
        (1, 2),
        (1, 2),
        (65536, 4),
        (49_150, 8),
        (1 << 30, 8),
        (0, 8),
        (1, 8),
        (1, 8),
        (0, 8),
    ];
    index.extend(
        fields
            .iter()
            .flat_map(|(value, width)| value.to_be_bytes().into_iter().skip(8 - width))
            .chain(std::iter::repeat_n(0, 49_150)),
    );
    let cases = [
        (
            "a.tar.zst",
            tar_claiming_size(tar::EntryType::Regular, 1 << 40, 0),
            "with huge, its unpacked size is larger than the limit of 32 GB",
        ),
        (
            "a.tar.zst",
            tar_claiming_size(tar::EntryType::GNULongName, 1 << 30, 1024),
            "an entry's header is larger than the limit",
        ),
        ("a.tar.zst", many_entries, "more entries than the limit"),
        ("a.hpkr", index, "its inflated size is larger than the limit"),
        (
            "a.lua",
            format!("return {}", "{".repeat(100_000)).into(),
            "more nested tables than the limit",
        ),
    ];
    for (name, bytes, expected) in cases {
        sandbox.write(name, bytes);
        assert_eq!(
            run_with_memory_limit(&sandbox, 256, &format!("search --source {name}"))
                .assert_prints(expected)
                .assert_prints(name)
                .code,
            1
        );
    }
}

#[test]
fn a_package_larger_than_the_memory_allowed_is_streamed() {
    const MEGABYTES: usize = 300;
    let sandbox = Sandbox::new("--root root");
    let mut header = tar::Header::new_gnu();
    header.set_path("big").unwrap();
    header.set_mode(0o644);
    header.set_size((MEGABYTES << 20) as u64);
    header.set_cksum();
    let mut file = std::fs::File::create(sandbox.path("evil@1-1.tar.zst")).unwrap();
    let frames = [header.as_bytes().to_vec(), vec![7; 1 << 20], kiss_tarball("/big\n", &[])]
        .map(|part| zstd::encode_all(&part[..], 1).unwrap());
    file.write_all(&[frames[0].clone(), frames[1].repeat(MEGABYTES), frames[2].clone()].concat())
        .unwrap();
    run_with_memory_limit(&sandbox, 100, "install ./evil@1-1.tar.zst -y").assert_prints("Done.");
    assert_eq!(sandbox.path("root/big").metadata().unwrap().len(), (MEGABYTES << 20) as u64);
}
