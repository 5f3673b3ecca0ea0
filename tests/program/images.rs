//! Disk images, as far as pawl alone can show. `image_tools` has others' tools judge them.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::process::Stdio;

use serde_json::json;
use test_support::column;

use crate::packages::zip;
use crate::sandbox::{Ran, Sandbox};

// Where a floppy of 360 KB has its FATs and its top folder.
const FATS: [u64; 2] = [512, 1536];
const TOP: u64 = 2560;

impl Sandbox {
    /// With `a.img` as the target, and `repo` as the source.
    pub fn with_image(size: &str) -> Self {
        let mut sandbox = Self::new("");
        sandbox.ok(&format!("image new a.img --size {size}"));
        sandbox.options = "--root a.img --source repo".into();
        sandbox
    }

    pub fn bytes(&self, file: &str) -> Vec<u8> {
        std::fs::read(self.path(file)).unwrap()
    }

    /// In `repo`, with one file of this many kilobytes at the top of the drive.
    pub fn sized(&self, name: &str, version: u32, kilobytes: usize) {
        let lsm = format!("version: {version}\r\n");
        let text = version.to_string().repeat(kilobytes << 10);
        let entries = [(&*format!("APPINFO/{name}.LSM"), &*lsm), (&*format!("{name}.DAT"), &*text)];
        self.write(&format!("repo/{name}-{version}.svp"), zip(&entries));
    }

    fn patch(&self, offset: u64, bytes: &[u8]) {
        let image = File::options().write(true).open(self.path("a.img")).unwrap();
        image.write_all_at(bytes, offset).unwrap();
    }

    /// Where the top folder has the entry with this stored name.
    fn entry(&self, name: &[u8; 11]) -> u64 {
        let image = self.bytes("a.img");
        TOP + 32
            * image[TOP as usize..].chunks(32).position(|entry| entry.starts_with(name)).unwrap()
                as u64
    }

    /// The command fails with these words, and leaves every byte of the image as it was.
    #[track_caller]
    pub fn spares_the_image(&self, line: &str, words: &str) -> Ran {
        let before = self.bytes("a.img");
        let ran = self.exits(1, line).says(words);
        assert!(self.bytes("a.img") == before && !self.has("a.img.pawl-journal"));
        ran
    }
}

#[test]
fn all_that_works_on_a_folder_works_on_the_demos_floppy() {
    let sandbox = Sandbox::demo("Floppy");
    assert_eq!(sandbox.installed(), ["scribe", "shell"]);
    sandbox.ok("install burrow -y");
    sandbox.ok("upgrade -y");
    sandbox.ok("remove shell -y");
    assert_eq!(sandbox.ok("cat burrow burrow.exe").out, "burrow 2.1\r\n");
    sandbox.ok(r"owner 'C:\BURROW\LEVELS\CAVE1.DAT'").says("burrow");
    assert_eq!(column(&sandbox.ok("search file:cave1.dat --json").json(), "name"), ["burrow"]);
    sandbox.ok("hold burrow");
    sandbox.ok("verify");
    sandbox.ok("unhold burrow");
    assert_eq!(sandbox.ok("disk --json").json()["transactions"], 4);
    (0..3).for_each(|_| _ = sandbox.ok("undo -y"));
    assert_eq!(sandbox.ok("list --json").json()[0]["installed"], "1.4");
    assert_eq!(sandbox.installed(), ["scribe", "shell"]);
    assert_eq!(sandbox.ok("check").err, "");
    assert_eq!(sandbox.shell("ls demo/targets | grep floppy").out, "floppy.img\n");
}

#[test]
fn the_memory_follows_an_image_and_is_not_given_to_a_copy_or_a_new_format() {
    let sandbox = Sandbox::with_image("360K");
    sandbox.sized("ONE", 1, 1);
    sandbox.ok("install one -y");
    let transactions = |image: &str| {
        sandbox.shell(&format!("$PAWL --root {image} disk --json")).json()["transactions"].clone()
    };
    sandbox.shell("mv a.img b.img; cp b.img copy.img");
    assert_eq!([transactions("b.img"), transactions("copy.img")], [1, 0]);
    sandbox.shell("$PAWL image new new.img --size 360K; cat new.img > b.img");
    assert_eq!(transactions("b.img"), 0);
}

#[test]
fn space_is_counted_in_clusters_and_an_upgrade_has_the_room_of_the_old_files() {
    let sandbox = Sandbox::with_image("360K");
    // Of 354 clusters, two go to folders, and one each to the record and PKG.CFG.
    sandbox.sized("BIG", 1, 351);
    sandbox.spares_the_image("install big -y", "has 354 KB free, and this needs 355 KB");
    sandbox.sized("BIG", 1, 350);
    sandbox.ok("install big -y");
    sandbox.sized("BIG", 2, 350);
    let space = &sandbox.ok("upgrade -y --json").json()["preflight"]["space"][0];
    assert_eq!((&space["needed"], &space["free"]), (&json!(0), &json!(0)));
    sandbox.ok("verify");
    sandbox.ok("undo -y");
    sandbox.ok("remove big -y");
}

#[test]
fn the_top_folders_entries_are_counted_before_the_first_change() {
    let sandbox = Sandbox::with_image("360K");
    let names: Vec<_> = (0..112).map(|number| format!("F{number}.TXT")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    sandbox.svp("many", "1", "", &names);
    sandbox.spares_the_image(
        "install many -n",
        "top folder has 112 of its 112 entries free, and this needs 113",
    );
    sandbox.svp("many", "1", "", &names[..111]);
    sandbox.ok("install many -y");
    sandbox.svp("many", "2", "", &names[1..]);
    sandbox.ok("upgrade -y");
    sandbox.ok("verify");
}

#[test]
fn a_replaced_file_keeps_its_entry_and_its_attributes_and_undo_brings_them_back() {
    const HIDDEN_SYSTEM_FILE: u8 = 0x27;
    let sandbox = Sandbox::with_image("360K");
    sandbox.svp("kernel", "1", "", &["A.TXT", "KERNEL.SYS", "ÉTÉ.TXT"]);
    sandbox.ok("install kernel -y");
    let entry = sandbox.entry(b"KERNEL  SYS");
    sandbox.patch(entry + 11, &[HIDDEN_SYSTEM_FILE]);
    let attributes = || sandbox.bytes("a.img")[sandbox.entry(b"KERNEL  SYS") as usize + 11];
    sandbox.svp("kernel", "2", "", &["KERNEL.SYS"]);
    sandbox.ok("upgrade -y");
    assert_eq!((sandbox.entry(b"KERNEL  SYS"), attributes()), (entry, HIDDEN_SYSTEM_FILE));
    sandbox.ok("remove kernel -y");
    sandbox.ok("undo -y");
    assert_eq!(attributes(), HIDDEN_SYSTEM_FILE);
}

#[test]
fn a_name_beyond_ascii_is_a_plain_entry_too() {
    const LONG_NAME: u8 = 0x0f;
    let sandbox = Sandbox::with_image("360K");
    let mut package = zip(&[("APPINFO/A.LSM", "version: 1"), ("QTQ.TXT", "summer")]);
    for at in 0..package.len() - 3 {
        if package[at..].starts_with(b"QTQ") {
            package[at..at + 3].copy_from_slice(b"\x90T\x90");
        }
    }
    sandbox.write("repo/a.svp", package);
    sandbox.ok("install a -y");
    sandbox.entry(b"\x90T\x90     TXT");
    let image = sandbox.bytes("a.img");
    assert!(image[TOP as usize..][..112 * 32].chunks(32).all(|entry| entry[11] != LONG_NAME));
    sandbox.ok("verify");
    sandbox.ok("remove a -y");
    assert!(!sandbox.bytes("a.img").windows(4).any(|name| name == b"\x90T\x90 "));
}

#[test]
fn an_upgrade_leaves_the_old_clusters_alone_while_there_is_room() {
    let sandbox = Sandbox::with_image("360K");
    (1..=2).for_each(|version| sandbox.sized("BIG", version, 100));
    sandbox.ok("install big=1 -y");
    sandbox.ok("upgrade -y");
    let count = |byte| {
        sandbox.bytes("a.img").chunks(1024).filter(|cluster| **cluster == [byte; 1024]).count()
    };
    assert_eq!([count(b'1'), count(b'2')], [100, 100]);
    // They are free afterwards.
    sandbox.sized("MORE", 3, 240);
    sandbox.ok("install more -y");
    sandbox.ok("verify");
}

#[test]
fn entries_past_a_folders_end_stay_out_of_sight_and_odd_names_are_damage() {
    let sandbox = Sandbox::with_image("360K");
    sandbox.patch(TOP + 32, &[&b"GHOST   TXT\x20"[..], &[0; 14], &[3, 0, 9, 0, 0, 0]].concat());
    sandbox.patch(TOP + 64, &[&b"GHOST2  TXT\x20"[..], &[0; 14], &[3, 0, 9, 0, 0, 0]].concat());
    ["ONE", "TWO"].iter().for_each(|name| sandbox.sized(name, 1, 1));
    sandbox.ok("install one -y");
    sandbox.ok("install two -y");
    sandbox.ok("check");

    let entry = sandbox.entry(b"ONE     DAT");
    for (name, words) in
        [(b"TWO     DAT", "TWO.DAT is in its folder twice"), (b"A/B     DAT", "A/B.DAT has a name")]
    {
        sandbox.patch(entry, name);
        assert_eq!(sandbox.installed(), ["one", "two"]);
        sandbox.spares_the_image("remove two -y", words);
    }
}

#[test]
fn the_code_pages_greek_letters_keep_their_bytes() {
    let sandbox = Sandbox::with_image("360K");
    let mut package = zip(&[("APPINFO/ODD.LSM", "version: 1\r\n"), ("A___.TXT", "")]);
    while let Some(at) = package.windows(4).position(|bytes| bytes == b"A___") {
        package[at..at + 4].copy_from_slice(b"A\xe5\xe6\xed");
    }
    sandbox.write("repo/odd.svp", package);
    sandbox.ok("install odd -y");
    sandbox.entry(b"A\xe5\xe6\xed    TXT");
    sandbox.ok("verify");
}

#[test]
fn damage_is_named_and_never_written() {
    let sandbox = Sandbox::with_image("360K");
    sandbox.sized("ONE", 1, 3);
    sandbox.sized("TWO", 1, 3);
    sandbox.ok("install one two -y");
    let sound = sandbox.bytes("a.img");
    let [one, two] = [b"ONE     DAT", b"TWO     DAT"].map(|name| sandbox.entry(name));
    let first = u64::from(sound[one as usize + 26]);
    let link = |fats: &[u64], to: u64| {
        let at = first * 3 / 2;
        let pair = u16::from_le_bytes([sound[512 + at as usize], sound[513 + at as usize]]);
        let pair =
            if first % 2 == 0 { pair & 0xf000 | to as u16 } else { pair & 0xf | (to as u16) << 4 };
        fats.iter().for_each(|fat| sandbox.patch(fat + at, &pair.to_le_bytes()));
    };
    let faults: [(&dyn Fn(), &str); 6] = [
        (&|| link(&FATS, first), r"\ONE.DAT has a loop in its chain of clusters"),
        (&|| link(&FATS, 0), r"\ONE.DAT is cut short: its chain of clusters is broken"),
        (&|| link(&FATS, 0xfff), r"\ONE.DAT is cut short: it has fewer clusters"),
        (&|| link(&FATS[1..], 0xfff), "its two FATs differ"),
        (&|| sandbox.patch(two + 26, &[first as u8]), r"\TWO.DAT is cross-linked"),
        (&|| sandbox.write("a.img", &sound[..100 << 10]), "the image is cut short by 260 KB"),
    ];
    for (spoil, words) in faults {
        sandbox.write("a.img", &sound);
        spoil();
        assert_eq!(column(&sandbox.ok("list --json").says(words).json(), "name"), ["one", "two"]);
        assert_eq!(sandbox.exits(1, "check --json").json()["problems"][0]["kind"], "damaged");
        sandbox.spares_the_image("remove two -y", words);
    }
}

#[test]
fn what_is_no_fat_image_is_refused_by_name_with_the_next_step() {
    let sandbox = Sandbox::new("");
    let files: [(usize, &[u8], &str, &str); 5] = [
        (0, b"QFI\xfb", "a qcow2 image", "qemu-img convert -O raw"),
        (0, b"\x1f\x8b", "compressed with gzip", "gzip -dk"),
        (3, b"EXFAT   ", "it holds exFAT, not FAT", "mount -o loop"),
        (0x8001, b"CD001", "ISO 9660", "7z x"),
        (0, b"plain text", "it is no disk image", "pawl image new"),
    ];
    for (offset, signature, name, step) in files {
        sandbox.write("a.img", [&vec![0; offset], signature, &[0; 1024]].concat());
        sandbox.spares_the_image("--root a.img list", name).says(step);
        sandbox.exits(1, "--source a.img search").says(name);
    }
    sandbox.write("a.img", "");
    sandbox.exits(1, "--root a.img list").says("it is no disk image");
    sandbox.exits(2, "--root root --partition 1 list").says("--partition needs a disk image");
}

#[test]
fn a_new_image_replaces_nothing_and_has_a_size_that_dos_knows() {
    let sandbox = Sandbox::new("");
    for (size, bytes) in [("1.44M", 1440 << 10), ("720k", 720 << 10), ("32M", 65 * 16 * 63 * 512)] {
        assert_eq!(
            sandbox.ok(&format!("image new {size}.img --size {size} --json")).json()["size"],
            bytes
        );
        assert_eq!(sandbox.bytes(&format!("{size}.img")).len(), bytes);
    }
    sandbox.write("a.img", "mine");
    sandbox.spares_the_image("image new a.img --size 360K", "is there already");
    for size in ["1M", "lots", "1T"] {
        sandbox.exits(2, &format!("image new b.img --size {size}")).says("1440K");
    }
}

#[test]
#[ignore = "needs python3"]
fn tools_an_image_that_another_has_locked_is_read_and_not_changed() {
    let sandbox = Sandbox::with_image("360K");
    sandbox.sized("ONE", 1, 1);
    let holders = [
        "fcntl.flock(f, fcntl.LOCK_EX)",
        "fcntl.lockf(f, fcntl.LOCK_SH, 1, 100)",
        "name('dosbox-x')",
    ];
    for hold in holders {
        let script = format!(
            "import fcntl, sys\nname = lambda to: open('/proc/self/comm', 'w').write(to)\nf = open('a.img', 'r+b')\n{hold}\nprint(flush=True)\nsys.stdin.read()"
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
        sandbox.ok("list");
        sandbox.spares_the_image("install one -y", "a.img is held by").says("eject the image");
        holder.stdin.take().unwrap().flush().unwrap();
        test_support::wait(&mut holder);
    }
    sandbox.ok("install one -y");
}

#[test]
fn a_write_protected_image_and_a_system_that_needs_links_are_refused() {
    let sandbox = Sandbox::with_image("360K");
    sandbox.sized("ONE", 1, 1);
    sandbox.shell("chmod 444 a.img");
    sandbox.spares_the_image("install one -y", "write-protected");
    sandbox.shell("chmod 644 a.img; rm -r repo");
    sandbox.kiss("a", 1, "", "put usr/bin/a a");
    sandbox.spares_the_image("install a -y", "which FAT lacks");
}

#[test]
fn a_large_image_stays_sparse() {
    for name in ["a.img", "b.vhd"] {
        let sandbox = Sandbox::new("--source repo");
        sandbox.sized("ONE", 1, 100);
        sandbox.ok(&format!("image new {name} --size 2G"));
        sandbox.ok(&format!("--root {name} install one -y"));
        assert!(sandbox.path(name).metadata().unwrap().blocks() * 512 < 1 << 20);
    }
}

#[test]
fn a_drive_may_be_an_image_beside_a_folder_or_another_image() {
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
        sandbox.svp("game", "1", "", &["GAMES/G/G.EXE", "DOC/G.TXT"]);
        sandbox.shell("$PAWL image new c.img --size 360K; $PAWL image new d.img --size 360K");
        sandbox.ok("install cfg -y");
        sandbox.ok("install game -y");
        sandbox.ok("files game").says(r"D:\g\g.exe");
        sandbox.svp("game", "2", "", &["GAMES/G/G.EXE", "GAMES/G/NEW.DAT"]);
        sandbox.ok("upgrade -y");
        assert_eq!(sandbox.ok("cat game g.exe").out, "game 2");
        sandbox.ok("undo -y");
        assert_eq!(sandbox.ok("cat game g.exe").out, "game 1");
        assert_eq!(sandbox.ok("verify").err, "");
        assert!(!sandbox.bytes("c.img").windows(11).any(|name| name == b"PAWLWORKTMP"));
    }
}
