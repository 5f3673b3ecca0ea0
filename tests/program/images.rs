//! Tests of FAT disk images that need no disk tools. `image_tools` checks images with such tools.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::process::Stdio;

use serde_json::json;
use test_support::column;

use crate::packages::zip;
use crate::sandbox::{RunOutput, Sandbox};

// The byte offsets of the two FATs and of the root folder on a 360 KB floppy.
const FATS: [u64; 2] = [512, 1536];
const ROOT_FOLDER: u64 = 2560;

impl Sandbox {
    /// Creates a sandbox with a blank image `a.img` as the target, and `repo` as the source.
    pub fn with_image(size: &str) -> Self {
        let mut sandbox = Self::new("");
        sandbox.run_ok(&format!("image new a.img --size {size}"));
        sandbox.options = "--root a.img --source repo".into();
        sandbox
    }

    pub fn read_bytes(&self, file: &str) -> Vec<u8> {
        std::fs::read(self.path(file)).unwrap()
    }

    /// Adds a SvarDOS package to `repo` that installs one file of this size in the drive's root.
    pub fn add_package_of_size(&self, name: &str, version: u32, kilobytes: usize) {
        let lsm = format!("version: {version}\r\n");
        let text = version.to_string().repeat(kilobytes << 10);
        let entries = [(&*format!("APPINFO/{name}.LSM"), &*lsm), (&*format!("{name}.DAT"), &*text)];
        self.write(&format!("repo/{name}-{version}.svp"), zip(&entries));
    }

    /// Overwrites the bytes of `a.img` at `offset`.
    fn patch_image(&self, offset: u64, bytes: &[u8]) {
        let image = File::options().write(true).open(self.path("a.img")).unwrap();
        image.write_all_at(bytes, offset).unwrap();
    }

    /// Returns the offset in `a.img` of the root folder's entry with this space-padded 8.3 name.
    /// Panics if there is none.
    fn find_root_entry(&self, name: &[u8; 11]) -> u64 {
        let image = self.read_bytes("a.img");
        ROOT_FOLDER
            + 32 * image[ROOT_FOLDER as usize..]
                .chunks(32)
                .position(|entry| entry.starts_with(name))
                .unwrap() as u64
    }

    /// Runs pawl and asserts that it exits with 1, prints `expected`, leaves `a.img` unchanged and
    /// leaves no journal.
    #[track_caller]
    pub fn assert_refused_on_image(&self, line: &str, expected: &str) -> RunOutput {
        let before = self.read_bytes("a.img");
        let output = self.run_with_exit_code(1, line).assert_prints(expected);
        assert!(self.read_bytes("a.img") == before && !self.exists("a.img.pawl-journal"));
        output
    }
}

#[test]
fn the_main_commands_work_on_the_demo_floppy_image() {
    let sandbox = Sandbox::demo("Floppy");
    assert_eq!(sandbox.installed(), ["scribe", "shell"]);
    sandbox.run_ok("install burrow -y");
    sandbox.run_ok("upgrade -y");
    sandbox.run_ok("remove shell -y");
    assert_eq!(sandbox.run_ok("cat burrow burrow.exe").stdout, "burrow 2.1\r\n");
    sandbox.run_ok(r"owner 'A:\BURROW\LEVELS\CAVE1.DAT'").assert_prints("burrow");
    assert_eq!(column(&sandbox.run_ok("search file:cave1.dat --json").json(), "name"), ["burrow"]);
    sandbox.run_ok("hold burrow");
    sandbox.run_ok("verify");
    sandbox.run_ok("unhold burrow");
    assert_eq!(sandbox.run_ok("disk --json").json()["transactions"], 4);
    (0..3).for_each(|_| _ = sandbox.run_ok("undo -y"));
    assert_eq!(sandbox.run_ok("list --json").json()[0]["installed"], "1.4");
    assert_eq!(sandbox.installed(), ["scribe", "shell"]);
    assert_eq!(sandbox.run_ok("check").stderr, "");
    assert_eq!(sandbox.shell("ls demo/targets | grep floppy").stdout, "floppy.img\n");
}

#[test]
fn the_ledger_follows_a_moved_image_but_not_a_copy_or_a_reformatted_one() {
    let sandbox = Sandbox::with_image("360K");
    sandbox.add_package_of_size("ONE", 1, 1);
    sandbox.run_ok("install one -y");
    let transactions = |image: &str| {
        sandbox.shell(&format!("$PAWL --root {image} disk --json")).json()["transactions"].clone()
    };
    sandbox.shell("mv a.img b.img; cp b.img copy.img");
    assert_eq!([transactions("b.img"), transactions("copy.img")], [1, 0]);
    sandbox.shell("$PAWL image new new.img --size 360K; cat new.img > b.img");
    assert_eq!(transactions("b.img"), 0);
}

#[test]
fn space_is_counted_in_clusters_and_an_upgrade_can_reuse_the_old_files_space() {
    let sandbox = Sandbox::with_image("360K");
    // Of the 354 clusters, folders take two, and the package's record and PKG.CFG take one each.
    sandbox.add_package_of_size("BIG", 1, 351);
    sandbox
        .assert_refused_on_image("install big -y", "has 354 KB free, but this change needs 355 KB");
    sandbox.add_package_of_size("BIG", 1, 350);
    sandbox.run_ok("install big -y");
    sandbox.add_package_of_size("BIG", 2, 350);
    let space = &sandbox.run_ok("upgrade -y --json").json()["preflight"]["space"][0];
    assert_eq!((&space["needed"], &space["free"]), (&json!(0), &json!(0)));
    sandbox.run_ok("verify");
    sandbox.run_ok("undo -y");
    sandbox.run_ok("remove big -y");
}

#[test]
fn a_full_root_folder_is_detected_before_anything_is_written() {
    let sandbox = Sandbox::with_image("360K");
    let names: Vec<_> = (0..112).map(|number| format!("F{number}.TXT")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    sandbox.add_svardos_package("many", "1", "", &names);
    sandbox.assert_refused_on_image(
        "install many -n",
        "root directory has 112 of its 112 entries free, but this change needs 113",
    );
    sandbox.add_svardos_package("many", "1", "", &names[..111]);
    sandbox.run_ok("install many -y");
    sandbox.add_svardos_package("many", "2", "", &names[1..]);
    sandbox.run_ok("upgrade -y");
    sandbox.run_ok("verify");
}

#[test]
fn an_upgrade_keeps_a_files_entry_and_attributes_and_undo_restores_attributes() {
    const HIDDEN_SYSTEM_FILE: u8 = 0x27;
    let sandbox = Sandbox::with_image("360K");
    sandbox.add_svardos_package("kernel", "1", "", &["A.TXT", "KERNEL.SYS", "ÉTÉ.TXT"]);
    sandbox.run_ok("install kernel -y");
    let entry = sandbox.find_root_entry(b"KERNEL  SYS");
    sandbox.patch_image(entry + 11, &[HIDDEN_SYSTEM_FILE]);
    let attributes =
        || sandbox.read_bytes("a.img")[sandbox.find_root_entry(b"KERNEL  SYS") as usize + 11];
    sandbox.add_svardos_package("kernel", "2", "", &["KERNEL.SYS"]);
    sandbox.run_ok("upgrade -y");
    assert_eq!(
        (sandbox.find_root_entry(b"KERNEL  SYS"), attributes()),
        (entry, HIDDEN_SYSTEM_FILE)
    );
    sandbox.run_ok("remove kernel -y");
    sandbox.run_ok("undo -y");
    assert_eq!(attributes(), HIDDEN_SYSTEM_FILE);
}

#[test]
fn a_non_ascii_name_is_stored_without_a_long_name_entry() {
    const LONG_NAME: u8 = 0x0f;
    let sandbox = Sandbox::with_image("360K");
    let mut package = zip(&[("APPINFO/A.LSM", "version: 1"), ("QTQ.TXT", "summer")]);
    for offset in 0..package.len() - 3 {
        if package[offset..].starts_with(b"QTQ") {
            package[offset..offset + 3].copy_from_slice(b"\x90T\x90");
        }
    }
    sandbox.write("repo/a.svp", package);
    sandbox.run_ok("install a -y");
    sandbox.find_root_entry(b"\x90T\x90     TXT");
    let image = sandbox.read_bytes("a.img");
    assert!(
        image[ROOT_FOLDER as usize..][..112 * 32].chunks(32).all(|entry| entry[11] != LONG_NAME)
    );
    sandbox.run_ok("verify");
    sandbox.run_ok("remove a -y");
    assert!(!sandbox.read_bytes("a.img").windows(4).any(|name| name == b"\x90T\x90 "));
}

#[test]
fn an_upgrade_does_not_overwrite_the_old_clusters_while_there_is_room() {
    let sandbox = Sandbox::with_image("360K");
    (1..=2).for_each(|version| sandbox.add_package_of_size("BIG", version, 100));
    sandbox.run_ok("install big=1 -y");
    sandbox.run_ok("upgrade -y");
    let count = |byte| {
        sandbox.read_bytes("a.img").chunks(1024).filter(|cluster| **cluster == [byte; 1024]).count()
    };
    assert_eq!([count(b'1'), count(b'2')], [100, 100]);
    // The next package fits only if the upgrade has freed the old clusters.
    sandbox.add_package_of_size("MORE", 3, 240);
    sandbox.run_ok("install more -y");
    sandbox.run_ok("verify");
}

#[test]
fn entries_after_a_folders_end_marker_are_ignored_and_invalid_names_are_damage() {
    let sandbox = Sandbox::with_image("360K");
    // The empty first entry marks the end of the folder, so these two entries are not files.
    sandbox.patch_image(
        ROOT_FOLDER + 32,
        &[&b"GHOST   TXT\x20"[..], &[0; 14], &[3, 0, 9, 0, 0, 0]].concat(),
    );
    sandbox.patch_image(
        ROOT_FOLDER + 64,
        &[&b"GHOST2  TXT\x20"[..], &[0; 14], &[3, 0, 9, 0, 0, 0]].concat(),
    );
    ["ONE", "TWO"].iter().for_each(|name| sandbox.add_package_of_size(name, 1, 1));
    sandbox.run_ok("install one -y");
    sandbox.run_ok("install two -y");
    sandbox.run_ok("check");

    let entry = sandbox.find_root_entry(b"ONE     DAT");
    for (name, expected) in [
        (b"TWO     DAT", "TWO.DAT appears twice in its folder"),
        (b"A/B     DAT", "A/B.DAT has an invalid name"),
    ] {
        sandbox.patch_image(entry, name);
        assert_eq!(sandbox.installed(), ["one", "two"]);
        sandbox.assert_refused_on_image("remove two -y", expected);
    }
}

#[test]
fn greek_letters_in_code_page_437_names_keep_their_bytes() {
    let sandbox = Sandbox::with_image("360K");
    let mut package = zip(&[("APPINFO/ODD.LSM", "version: 1\r\n"), ("A___.TXT", "")]);
    while let Some(offset) = package.windows(4).position(|bytes| bytes == b"A___") {
        package[offset..offset + 4].copy_from_slice(b"A\xe5\xe6\xed");
    }
    sandbox.write("repo/odd.svp", package);
    sandbox.run_ok("install odd -y");
    sandbox.find_root_entry(b"A\xe5\xe6\xed    TXT");
    sandbox.run_ok("verify");
}

#[test]
fn a_damaged_image_is_reported_and_never_written_to() {
    let sandbox = Sandbox::with_image("360K");
    sandbox.add_package_of_size("ONE", 1, 3);
    sandbox.add_package_of_size("TWO", 1, 3);
    sandbox.run_ok("install one two -y");
    let intact = sandbox.read_bytes("a.img");
    let [one, two] = [b"ONE     DAT", b"TWO     DAT"].map(|name| sandbox.find_root_entry(name));
    let first_cluster = u64::from(intact[one as usize + 26]);
    let set_next_cluster = |fats: &[u64], next: u64| {
        // FAT12 packs two 12-bit entries into three bytes.
        let offset = first_cluster * 3 / 2;
        let pair =
            u16::from_le_bytes([intact[512 + offset as usize], intact[513 + offset as usize]]);
        let pair = if first_cluster % 2 == 0 {
            pair & 0xf000 | next as u16
        } else {
            pair & 0xf | (next as u16) << 4
        };
        fats.iter().for_each(|fat| sandbox.patch_image(fat + offset, &pair.to_le_bytes()));
    };
    let damages: [(&dyn Fn(), &str); 6] = [
        (&|| set_next_cluster(&FATS, first_cluster), r"\ONE.DAT has a loop in its cluster chain"),
        (&|| set_next_cluster(&FATS, 0), r"\ONE.DAT is truncated: its cluster chain is broken"),
        (&|| set_next_cluster(&FATS, 0xfff), r"\ONE.DAT is truncated: it has fewer clusters"),
        (&|| set_next_cluster(&FATS[1..], 0xfff), "its two FATs differ"),
        (&|| sandbox.patch_image(two + 26, &[first_cluster as u8]), r"\TWO.DAT is cross-linked"),
        (&|| sandbox.write("a.img", &intact[..100 << 10]), "the image is truncated by 260 KB"),
    ];
    for (damage, expected) in damages {
        sandbox.write("a.img", &intact);
        damage();
        assert_eq!(
            column(&sandbox.run_ok("list --json").assert_prints(expected).json(), "name"),
            ["one", "two"]
        );
        assert_eq!(
            sandbox.run_with_exit_code(1, "check --json").json()["problems"][0]["kind"],
            "damaged"
        );
        sandbox.assert_refused_on_image("remove two -y", expected);
    }
}

#[test]
fn a_file_that_is_not_a_fat_image_is_identified_and_refused_with_a_hint() {
    let sandbox = Sandbox::new("");
    let files: [(usize, &[u8], &str, &str); 5] = [
        (0, b"QFI\xfb", "a qcow2 image", "qemu-img convert -O raw"),
        (0, b"\x1f\x8b", "compressed with gzip", "gzip -dk"),
        (3, b"EXFAT   ", "it contains exFAT, not FAT", "mount -o loop"),
        (0x8001, b"CD001", "ISO 9660", "7z x"),
        (0, b"plain text", "it is not a disk image", "pawl image new"),
    ];
    for (offset, signature, name, hint) in files {
        sandbox.write("a.img", [&vec![0; offset], signature, &[0; 1024]].concat());
        sandbox.assert_refused_on_image("--root a.img list", name).assert_prints(hint);
        sandbox.run_with_exit_code(1, "--source a.img search").assert_prints(name);
    }
    sandbox.write("a.img", "");
    sandbox.run_with_exit_code(1, "--root a.img list").assert_prints("it is not a disk image");
    sandbox
        .run_with_exit_code(2, "--root root --partition 1 list")
        .assert_prints("--partition needs a disk image");
}

#[test]
fn image_new_never_overwrites_a_file_and_accepts_only_dos_sizes() {
    let sandbox = Sandbox::new("");
    for (size, bytes) in [("1.44M", 1440 << 10), ("720k", 720 << 10), ("32M", 65 * 16 * 63 * 512)] {
        assert_eq!(
            sandbox.run_ok(&format!("image new {size}.img --size {size} --json")).json()["size"],
            bytes
        );
        assert_eq!(sandbox.read_bytes(&format!("{size}.img")).len(), bytes);
    }
    sandbox.write("a.img", "mine");
    sandbox.assert_refused_on_image("image new a.img --size 360K", "already exists");
    for size in ["1M", "lots", "1T"] {
        sandbox
            .run_with_exit_code(2, &format!("image new b.img --size {size}"))
            .assert_prints("1440K");
    }
}

#[test]
#[ignore = "needs python3"]
fn tools_an_image_in_use_by_another_program_can_be_read_but_not_changed() {
    let sandbox = Sandbox::with_image("360K");
    sandbox.add_package_of_size("ONE", 1, 1);
    // Three ways to be using the image: flock, a byte-range lock, and an emulator that has it open.
    let holders = [
        "fcntl.flock(f, fcntl.LOCK_EX)",
        "fcntl.lockf(f, fcntl.LOCK_SH, 1, 100)",
        "name('dosbox-x')",
    ];
    for lock_code in holders {
        let script = format!(
            "import fcntl, sys\nname = lambda to: open('/proc/self/comm', 'w').write(to)\nf = open('a.img', 'r+b')\n{lock_code}\nprint(flush=True)\nsys.stdin.read()"
        );
        let mut holder = sandbox.program("/usr/bin/python3");
        let mut holder = holder
            .args(["-c", &script])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let _watchdog = test_support::Watchdog::start(holder.id());
        holder.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        sandbox.run_ok("list");
        sandbox
            .assert_refused_on_image("install one -y", "a.img is in use by")
            .assert_prints("eject the image");
        holder.stdin.take().unwrap().flush().unwrap();
        test_support::wait(&mut holder);
    }
    sandbox.run_ok("install one -y");
}

#[test]
fn a_write_protected_image_and_a_system_that_needs_links_are_refused() {
    let sandbox = Sandbox::with_image("360K");
    sandbox.add_package_of_size("ONE", 1, 1);
    sandbox.shell("chmod 444 a.img");
    sandbox.assert_refused_on_image("install one -y", "write-protected");
    sandbox.shell("chmod 644 a.img; rm -r repo");
    sandbox.add_kiss_recipe("a", 1, "", "put usr/bin/a a");
    sandbox.assert_refused_on_image("install a -y", "which FAT does not support");
}

#[test]
fn a_large_image_stays_sparse() {
    for name in ["a.img", "b.vhd"] {
        let sandbox = Sandbox::new("--source repo");
        sandbox.add_package_of_size("ONE", 1, 100);
        sandbox.run_ok(&format!("image new {name} --size 2G"));
        sandbox.run_ok(&format!("--root {name} install one -y"));
        assert!(sandbox.path(name).metadata().unwrap().blocks() * 512 < 1 << 20);
    }
}

#[test]
fn a_target_can_combine_image_drives_and_folder_drives() {
    for (c, d) in [("root", "d.img"), ("c.img", "d.img"), ("c.img", "root")] {
        let sandbox = Sandbox::new("--config config.toml");
        sandbox.write(
            "config.toml",
            format!("[targets.dos]\nroot = '{c}'\nsources = ['repo']\ndrives = {{ D = '{d}' }}"),
        );
        sandbox.write(
            "repo/cfg.svp",
            zip(&[
                ("APPINFO/CFG.LSM", "version: 1"),
                ("PKG/X", ""),
                ("BIN/PKG.CFG", "DIR GAMES D:\\\r\n"),
            ]),
        );
        sandbox.add_svardos_package("game", "1", "", &["GAMES/G/G.EXE", "DOC/G.TXT"]);
        sandbox.shell("$PAWL image new c.img --size 360K; $PAWL image new d.img --size 360K");
        sandbox.run_ok("install cfg -y");
        sandbox.run_ok("install game -y");
        sandbox.run_ok("files game").assert_prints(r"D:\g\g.exe");
        sandbox.add_svardos_package("game", "2", "", &["GAMES/G/G.EXE", "GAMES/G/NEW.DAT"]);
        sandbox.run_ok("upgrade -y");
        assert_eq!(sandbox.run_ok("cat game g.exe").stdout, "game 2");
        sandbox.run_ok("undo -y");
        assert_eq!(sandbox.run_ok("cat game g.exe").stdout, "game 1");
        assert_eq!(sandbox.run_ok("verify").stderr, "");
        assert!(!sandbox.read_bytes("c.img").windows(11).any(|name| name == b"PAWLWORKTMP"));
    }
}

#[test]
fn a_partition_table_wins_over_a_leftover_boot_sector() {
    const LINUX: u8 = 0x83;
    const EXTENDED: u8 = 0x05;
    const GPT: u8 = 0xee;
    // The last partition is longer than the image.
    for (kind, sectors) in [(LINUX, 600u32), (EXTENDED, 600), (GPT, 600), (LINUX, 60_000)] {
        let sandbox = Sandbox::with_image("360K");
        sandbox.add_package_of_size("ONE", 1, 100);
        let entry = [&[0, 0, 0, 0, kind, 0, 0, 0, 100, 0, 0, 0][..], &sectors.to_le_bytes()];
        sandbox.patch_image(446, &[&entry.concat()[..], &[0; 48]].concat());
        sandbox.assert_refused_on_image("install one -y", "partition");
    }
}

#[test]
fn an_image_without_its_unused_end_works_after_following_the_hint() {
    for (size, full_size) in [("360K", 360 << 10), ("4M", 8 * 16 * 63 * 512)] {
        let sandbox = Sandbox::with_image(size);
        sandbox.add_package_of_size("ONE", 1, 1);
        sandbox.shell("truncate -s 100K a.img");
        let command = format!("truncate -s {full_size}");
        sandbox.assert_refused_on_image("install one -y", &command);
        sandbox.shell(&format!("{command} a.img"));
        sandbox.run_ok("install one -y");
    }
}

#[test]
fn a_floppy_without_a_bpb_is_recognised_by_its_media_byte_and_keeps_its_boot_sector() {
    for size in ["360K", "720K", "1200K", "1440K", "2880K"] {
        let sandbox = Sandbox::with_image(size);
        ["ONE", "TWO"].iter().for_each(|name| sandbox.add_package_of_size(name, 1, 9));
        sandbox.run_ok("install one -y");
        let boot_sector = sandbox.read_bytes("a.img")[..512].to_vec();
        sandbox.patch_image(0, &[0x90; 512]);
        sandbox.run_ok("install two -y");
        assert_eq!(sandbox.read_bytes("a.img")[..512], [0x90; 512]);
        sandbox.patch_image(0, &boot_sector);
        assert_eq!(sandbox.installed(), ["one", "two"]);
        sandbox.run_ok("verify");
    }
}

#[test]
fn names_that_differ_in_another_code_page_are_never_confused_or_renamed() {
    // In code page 437 these are the two cases of one letter. In 866 they are two letters.
    const NAMES: [&[u8; 11]; 2] = [b"\x91       TXT", b"\x92       TXT"];
    for (owned, other) in [(0, 1), (1, 0)] {
        let sandbox = Sandbox::with_image("360K");
        sandbox.add_svardos_package("mine", "1", "", &["MINE.TXT"]);
        sandbox.add_svardos_package("ru", "1", "", &["Q.TXT"]);
        sandbox.run_ok("install mine ru -y");
        sandbox.patch_image(sandbox.find_root_entry(b"MINE    TXT"), NAMES[other]);
        sandbox.patch_image(sandbox.find_root_entry(b"Q       TXT"), NAMES[owned]);
        let in_record = sandbox.read_bytes("a.img").windows(6).position(|text| text == b"q.txt?");
        sandbox.patch_image(in_record.unwrap() as u64, &NAMES[owned][..1]);
        let exists = |index: usize| {
            sandbox.read_bytes("a.img").chunks(32).any(|entry| entry.starts_with(NAMES[index]))
        };

        sandbox.run_ok("remove ru -y");
        assert_eq!((exists(owned), exists(other)), (false, true));
        sandbox.run_ok("undo -y");
        assert_eq!((exists(owned), exists(other)), (true, true));
        // With the package's file deleted, the other one is still not taken for it.
        sandbox.patch_image(sandbox.find_root_entry(NAMES[owned]), &[0xe5]);
        sandbox.run_ok("remove ru -y").assert_prints("is kept");
        assert!(exists(other));
    }
}

#[test]
fn a_new_disk_has_the_cluster_size_that_format_would_choose() {
    let sandbox = Sandbox::new("");
    let sizes = [
        ("4M", 4),
        ("16M", 4),
        ("17M", 2),
        ("128M", 2),
        ("129M", 4),
        ("512M", 8),
        ("1G", 16),
        ("2G", 32),
        ("8G", 4),
        ("9G", 8),
        ("31G", 16),
    ];
    for (size, kilobytes) in sizes {
        sandbox.run_ok(&format!("image new {size}.img --size {size}"));
        let mut sectors = [0];
        let image = File::open(sandbox.path(format!("{size}.img"))).unwrap();
        image.read_exact_at(&mut sectors, 63 * 512 + 13).unwrap();
        assert_eq!(sectors[0] / 2, kilobytes, "{size}");
    }
}
