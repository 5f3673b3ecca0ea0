//! Tests of disk images against independent tools (mtools, dosfstools, sfdisk and qemu-img), which
//! create images for pawl and check the images that pawl has changed.

use std::os::unix::fs::MetadataExt;

use test_support::{Dice, Files, assert_same, column, corpus};

use crate::mounts::with_mounts;
use crate::sandbox::{RunOutput, Sandbox};

/// For each kind of image: a script that creates `a.img`, and the byte offset of its FAT volume.
const IMAGE_KINDS: [(&str, u64); 8] = [
    ("mformat -C -f 1440 -i a.img ::", 0),
    ("mkfs.fat -C -F 12 a.img 2880", 0),
    ("mkfs.fat -C -F 16 -S 1024 -f 1 a.img 32768", 0),
    ("mkfs.fat -C -F 32 -s 1 --mbr=y a.img 40000", 0),
    ("$PAWL image new a.img --size 8M", 63 * 512),
    (LOGICAL_PARTITION, 6144 * 512),
    (FIXED_VHD, 63 * 512),
    (DYNAMIC_VHD, 63 * 512),
];
const LOGICAL_PARTITION: &str = "truncate -s 40M a.img
    printf '2048,2048,83\n4096,,5\n6144,,6\n' | sfdisk -q a.img; mkfs.fat --offset 6144 a.img";
const FIXED_VHD: &str = "truncate -s 20M raw; echo 63,,6 | sfdisk -q raw; mkfs.fat --offset 63 raw
    qemu-img convert -O vpc -o subformat=fixed raw a.img";
const DYNAMIC_VHD: &str = "truncate -s 64M raw; echo 63,,c | sfdisk -q raw
    mkfs.fat -F 32 --offset 63 raw; qemu-img convert -O vpc raw a.img";

impl Sandbox {
    /// Like [`Self::shell`], but with the `sbin` folders on `PATH` and mtools' sanity checks off.
    #[track_caller]
    pub fn shell_with_disk_tools(&self, script: &str) -> RunOutput {
        self.shell(&format!("export PATH=$PATH:/usr/sbin:/sbin MTOOLS_SKIP_CHECK=1\n{script}"))
    }

    /// Extracts the FAT volume at byte `offset` of `image` with mtools. Asserts that fsck.fat finds
    /// it clean and that it has no long file names. Leaves a raw copy of the image in `flat`.
    #[track_caller]
    pub fn read_with_mtools(&self, image: &str, offset: u64) -> Files {
        self.shell_with_disk_tools(&format!(
            "rm -rf out; mkdir out
            if tail -c 512 {image} | grep -qa ^conectix; then kind=vpc; else kind=raw; fi
            qemu-img convert -f $kind -O raw {image} flat
            dd if=flat of=volume bs=64K skip={offset} iflag=skip_bytes conv=sparse status=none
            fsck.fat -n volume
            if mdir -/ -a -i volume | grep -E ':[0-9][0-9] +[^ ]'; then exit 1; fi
            if mdir -b -i volume | grep -q .; then mcopy -s -i volume '::*' out; fi"
        ));
        self.files("out")
    }

    /// Runs a command on `a.img` and on the folder `root`, and asserts that the exit codes match.
    /// Returns the output for the image.
    #[track_caller]
    fn run_on_image_and_folder(&self, line: &str) -> RunOutput {
        // A floppy would be drive A:, and its records would differ from the folder's.
        self.write(
            "both.toml",
            "[targets.image]\nroot = 'a.img'\ndrive = 'C'\n[targets.folder]\nroot = 'root'",
        );
        let [image, folder] =
            ["image", "folder"].map(|target| {
                RunOutput::capture(&mut self.command(&format!(
                    "{line} --config both.toml --target {target} --system svardos"
                )))
            });
        assert_eq!(image.code, folder.code, "{line}: {image:?} {folder:?}");
        image
    }
}

/// Writes three versions of four packages, whose files change size, move and turn into folders.
fn write_random_packages(sandbox: &Sandbox, dice: &mut Dice) {
    for (name, version) in (0..4).flat_map(|name| (1..4).map(move |version| (name, version))) {
        let mut entries = vec![(format!("APPINFO/P{name}.LSM"), format!("version: {version}\r\n"))];
        for file in 0..dice.below(40) {
            let folder = ["PROGS/SHARED/", "DOC/", "DEVEL/A/B/", "GAMES/G/"][dice.below(4)];
            let inner = if dice.one_in(8) { "/IN.TXT" } else { "" };
            let size = [0, 1, 511, 512, 2048, dice.below(30_000)][dice.below(6)];
            entries
                .push((format!("{folder}P{name}F{file}{inner}"), version.to_string().repeat(size)));
        }
        let entries: Vec<_> = entries.iter().map(|(name, text)| (&**name, &**text)).collect();
        sandbox.write(&format!("repo/p{name}-{version}.svp"), crate::packages::zip(&entries));
    }
}

#[test]
#[ignore = "needs mtools, dosfstools, sfdisk and qemu-img"]
fn tools_random_changes_leave_every_kind_of_image_clean_and_equal_to_a_folder() {
    for (seed, (create_script, offset)) in IMAGE_KINDS.into_iter().enumerate() {
        let sandbox = Sandbox::new("--source repo");
        let mut dice = Dice::new(seed);
        sandbox.shell_with_disk_tools(create_script);
        write_random_packages(&sandbox, &mut dice);
        let check_and_read_boot_sectors = || {
            let files = sandbox.read_with_mtools("a.img", offset);
            assert_same(&files, &sandbox.files("root"));
            sandbox.read_bytes("flat")[..offset as usize + 512].to_vec()
        };
        let original = check_and_read_boot_sectors();
        let mut successes = 0;
        for step in 0..16 {
            let name = dice.below(4);
            let version = 1 + dice.below(3);
            let line = match dice.below(6) {
                0 => "undo".into(),
                1 => format!("remove p{name}"),
                2 => "upgrade".into(),
                _ => format!("install p{name}={version} --reinstall"),
            };
            successes +=
                usize::from(sandbox.run_on_image_and_folder(&format!("{line} -y")).code == 0);
            assert!(step % 4 != 3 || check_and_read_boot_sectors() == original, "{create_script}");
        }
        assert!(successes > 8, "{create_script}");
    }
}

#[test]
#[ignore = "needs the corpus, mtools, dosfstools and qemu-img"]
fn corpus_every_svardos_package_installs_the_same_on_an_image_as_in_a_folder() {
    let sandbox = Sandbox::new(&format!("--source {}", corpus("svardos/repo").display()));
    sandbox.shell_with_disk_tools(
        "$PAWL image new raw --size 500M; qemu-img convert -O vpc raw a.img",
    );
    let mut remaining = column(&sandbox.run_ok("search --json").json(), "name");
    assert_eq!(remaining.len(), 315);
    // Packages that share a file cannot be installed together, so they go in separate batches.
    while !remaining.is_empty() {
        let mut batch = remaining.clone();
        loop {
            let plan = sandbox
                .run_on_image_and_folder(&format!("install {} -n --json", batch.join(" ")))
                .json();
            let clashing = column(&plan["problems"], "package");
            if clashing.is_empty() {
                break;
            }
            batch.retain(|name| !clashing.contains(name));
        }
        for verb in ["install", "remove"] {
            assert_eq!(
                sandbox.run_on_image_and_folder(&format!("{verb} {} -y", batch.join(" "))).code,
                0
            );
            assert_same(&sandbox.read_with_mtools("a.img", 63 * 512), &sandbox.files("root"));
        }
        remaining.retain(|name| !batch.contains(name));
    }
}

#[test]
#[ignore = "needs mtools, dosfstools, sfdisk and qemu-img"]
fn tools_new_images_have_standard_dos_geometry_and_partition_types() {
    let sandbox = Sandbox::new("");
    for size in [360, 720, 1200, 1440, 2880] {
        sandbox.shell_with_disk_tools(&format!(
            "rm -f ?.img; $PAWL image new a.img --size {size}K; mformat -C -f {size} -i b.img ::"
        ));
        // These bytes of the boot sector are the BIOS parameter block.
        let geometry = 11..28;
        assert_eq!(
            sandbox.read_bytes("a.img")[geometry.clone()],
            sandbox.read_bytes("b.img")[geometry],
            "{size}"
        );
        assert_eq!(sandbox.read_with_mtools("a.img", 0).len(), 0);
    }
    for (size, kind) in [("4M", "1"), ("32M", "4"), ("600M", "6"), ("2G", "6"), ("5G", "c")] {
        let created = sandbox.run_ok(&format!("image new {size}.vhd --size {size} --json")).json();
        let info = sandbox
            .shell_with_disk_tools(&format!("qemu-img info -f vpc --output json {size}.vhd"))
            .json();
        assert_eq!(info["virtual-size"], created["size"]);
        sandbox
            .shell_with_disk_tools(&format!("sfdisk -d {size}.vhd"))
            .assert_prints(&format!("type={kind}, bootable"));
        sandbox.shell(&format!("MTOOLS_SKIP_CHECK=0 mmd -i {size}.vhd@@32256 ::A"));
    }
    assert_eq!(sandbox.read_with_mtools("32M.vhd", 63 * 512).len(), 1);
}

#[test]
#[ignore = "needs mtools, dosfstools and sfdisk"]
fn tools_the_partition_with_a_system_is_selected_or_else_all_are_listed() {
    let sandbox = Sandbox::new("--source repo");
    sandbox.add_svardos_package("game", "1", "", &["GAMES/G.EXE", "DOC/G.TXT"]);
    sandbox.shell_with_disk_tools(
        "truncate -s 30M a.img; printf '63,16002,1\n16065,2048,83\n20000,,5\n20063,,6\n' | sfdisk -q a.img
        mkfs.fat --offset 63 a.img 8001; mkfs.fat --offset 20063 a.img",
    );
    sandbox
        .assert_refused_on_image("--root a.img install game -y", "it has several partitions")
        .assert_prints(
            "  1    7.8 MB  FAT12\n  2      1 MB  no recognised file system\n  5   20.2 MB  FAT16",
        );
    sandbox.assert_refused_on_image("--root a.img --partition 2 list", "not FAT");
    sandbox.assert_refused_on_image("--root a.img --partition 3 list", "it has no partition 3");
    sandbox.run_ok("--root a.img --partition 5 install game -y");
    sandbox.run_ok("--root a.img list").assert_prints("game");
    sandbox.run_ok("--root a.img remove game -y");

    sandbox.run_ok("target add dos a.img");
    // On Windows the path has backslashes, so pawl writes it in single quotes.
    let config = sandbox.read("home/.config/pawl/config.toml").replace('\'', "\"");
    assert!(config.contains("a.img\"\npartition = 5\n"), "{config}");
    sandbox.shell("echo 'drives = { D = \"../../../a.img#1\" }' >> home/.config/pawl/config.toml");
    sandbox.shell_with_disk_tools(
        r"printf 'DIR GAMES D:\\\r\n' | mcopy -o -i a.img@@10272256 - ::SVARDOS/PKG.CFG",
    );
    sandbox.run_ok("install game -y");
    assert_eq!(
        sandbox.read_with_mtools("a.img", 63 * 512).into_keys().collect::<Vec<_>>(),
        ["G.EXE"]
    );
    assert!(sandbox.read_with_mtools("a.img", 20063 * 512).contains_key("SVARDOS/DOC/G.TXT"));

    sandbox.shell("rm -r home/.config");
    sandbox.add_svardos_package("other", "1", "", &[]);
    sandbox.run_ok("--root a.img --partition 1 install other -y");
    sandbox
        .run_with_exit_code(1, "--root a.img list")
        .assert_prints("FAT12, with SvarDOS")
        .assert_prints("FAT16, with SvarDOS");
}

#[test]
#[ignore = "needs mtools and dosfstools"]
fn tools_long_names_and_system_files_are_preserved_and_times_are_local() {
    let mut sandbox = Sandbox::new("--root a.img --source repo");
    sandbox.variables.push(("TZ", "EST5EDT,M3.2.0,M11.1.0".into()));
    sandbox.add_svardos_package("game", "1", "", &["GAMES/G/READ.ME"]);
    sandbox.shell_with_disk_tools(
        "mformat -C -f 720 -v LABEL -i a.img ::; head -c 5000 a.img > IO.SYS; mcopy -i a.img IO.SYS ::
        mattrib -i a.img +r +h +s ::IO.SYS; mcopy -i a.img IO.SYS '::My own notes.txt'",
    );
    let untouched_metadata = || {
        sandbox
            .shell_with_disk_tools(
                "mshowfat -i a.img ::IO.SYS; mattrib -i a.img ::IO.SYS; mdir -a -i a.img | head -6",
            )
            .stdout
    };
    let before = untouched_metadata();
    sandbox.run_ok("install game -y");
    sandbox
        .shell_with_disk_tools("mren -i a.img ::G/READ.ME ::G/X; mren -i a.img ::G/X ::G/Read.Me");
    sandbox.add_svardos_package("game", "2", "", &["GAMES/G/READ.ME"]);
    sandbox.run_ok("upgrade -y");
    assert_eq!(untouched_metadata(), before);
    sandbox
        .shell_with_disk_tools("fsck.fat -n a.img; mdir -i a.img ::G")
        .assert_prints("6 1980-01-01   0:00  Read.Me");
    sandbox.shell_with_disk_tools(
        "mcopy -m -i a.img ::SVARDOS/APPINFO/GAME.LSM lsm; test $(($(date +%s) - $(stat -c %Y lsm))) -lt 600
        test $(stat -c %Y lsm) -le $(date +%s)",
    );
}

#[test]
#[ignore = "needs mtools"]
fn tools_an_image_can_be_a_source_even_when_it_is_the_target() {
    let mut sandbox = Sandbox::with_image("720K");
    sandbox.add_svardos_package("one", "1", "", &["DOC/ONE.TXT"]);
    sandbox.add_svardos_package("two", "1", "", &["DOC/TWO.TXT"]);
    sandbox.shell_with_disk_tools(
        "mcopy -i a.img repo/one-1.svp ::ONE.SVP; mmd -i a.img ::PKGS; mcopy -i a.img repo/two-1.svp ::PKGS
        echo no | mcopy -i a.img - ::BAD.SVP",
    );
    sandbox.options = "--source a.img --source a.img/pkgs".into();
    sandbox
        .run_ok("--root root install one two -y")
        .assert_prints("a.img/BAD.SVP: it is not a readable ZIP");
    sandbox.run_ok("--root a.img install one two -y");
    assert_eq!(sandbox.run_ok("cat a.img/ONE.SVP one.txt").stdout, "one 1");
    assert_eq!(
        sandbox.shell_with_disk_tools("mtype -i a.img ::SVARDOS/DOC/TWO.TXT").stdout,
        sandbox.read("root/SVARDOS/DOC/TWO.TXT")
    );
}

#[test]
#[ignore = "needs qemu-img, and to mount file systems in a namespace of its own"]
fn mount_a_full_host_disk_leaves_the_image_unchanged() {
    for convert in ["cp --sparse=always raw", "qemu-img convert -O vpc raw"] {
        let sandbox = Sandbox::new("");
        sandbox.run_ok("image new raw --size 64M");
        let text = "x".repeat(3 << 20);
        sandbox.write(
            "repo/a.svp",
            crate::packages::zip(&[("APPINFO/A.LSM", "version: 1"), ("A.DAT", &text)]),
        );
        // The free space fits nothing, then only the journal, then half of the data.
        let script = format!(
            "{convert} before; mkdir host; mount -t tmpfs -o size=4m none host; cp --sparse=always before host/a.img
            for room in 0 100 1500; do
                cat /dev/zero > host/filler || true; truncate -s -${{room}}K host/filler
                if $PAWL --root host/a.img --source repo install a -y; then exit 1; fi
                cmp before host/a.img; ls host
            done
            rm host/filler; $PAWL --root host/a.img --source repo install a -y >&2; cp host/a.img ."
        );
        let output = with_mounts(&sandbox, &script).assert_prints("No space left on device");
        assert_eq!(output.stdout.matches("journal").count(), 0, "{output:?}");
        assert_eq!(sandbox.read_with_mtools("a.img", 63 * 512)["A.DAT"].1, text.as_bytes());
        assert!(sandbox.path("a.img").metadata().unwrap().blocks() * 512 < 5 << 20);
    }
}

#[test]
#[ignore = "needs mtools, dosfstools and sfdisk"]
fn tools_logical_partitions_may_be_out_of_order_and_suggestions_name_the_partition() {
    let sandbox = Sandbox::new("--root a.img --source repo --system svardos --partition 7");
    sandbox.shell_with_disk_tools(
        "truncate -s 64M a.img
        printf '2048,20480,6\n22528,,5\n90112,20480,6\n50000,20480,6\n24576,20480,6\n' | sfdisk -q a.img
        mkfs.fat --offset 2048 a.img 10240; mkfs.fat --offset 24576 a.img 10240",
    );
    sandbox.add_svardos_package("app", "1", "", &["APP.EXE"]);
    sandbox.run_ok("install app -y");
    sandbox.shell_with_disk_tools("mdel -i a.img@@24576S ::APP.EXE");
    sandbox.run_with_exit_code(1, "check").assert_prints("--partition 7");
}

#[test]
#[ignore = "needs mtools, dosfstools, sfdisk and strace"]
fn tools_a_change_over_two_partitions_keeps_long_names_and_recovers_from_a_kill_at_any_flush() {
    let sandbox = Sandbox::new("--config c.toml");
    sandbox.write(
        "c.toml",
        "[targets.a]\nroot = 'a.img'\nsources = ['repo']\ndrives = { D = 'a.img#1' }",
    );
    sandbox.write("PKG.CFG", "DIR PROGS D:\\\r\n");
    sandbox.shell_with_disk_tools(
        "truncate -s 24M a.img; printf '2048,20480,6\n22528,20480,6\n' | sfdisk -q a.img
        mkfs.fat --offset 2048 a.img 10240; mkfs.fat --offset 22528 a.img 10240
        mmd -i a.img@@22528S ::SVARDOS ::SVARDOS/APPINFO; mcopy -i a.img@@22528S PKG.CFG ::SVARDOS",
    );
    ["1", "2"].iter().for_each(|version| {
        sandbox.add_svardos_package("app", version, "", &["PROGS/README~1.TXT"])
    });
    sandbox.run_ok("install app=1 -y");
    sandbox.shell_with_disk_tools(
        "printf 'app 1' > x
        mdel -i a.img@@2048S '::*.TXT'; mcopy -i a.img@@2048S x '::readme first.txt'; cp a.img old",
    );
    for flush in 1..100 {
        let kill = format!(
            "strace -f -o /dev/null -e trace=fdatasync -e inject=fdatasync:signal=KILL:when={flush}"
        );
        let output = sandbox.shell_with_disk_tools(&format!(
            "cat old > a.img; {kill} $PAWL --config c.toml upgrade --no-undo -y || echo killed"
        ));
        sandbox.run_ok("verify");
        let listing = sandbox
            .shell_with_disk_tools("mdir -/ -i a.img@@2048S; mdir -/ -i a.img@@22528S")
            .assert_prints("readme first.txt");
        assert!(!listing.stdout.contains("PAWLWORK"), "{flush}: {}", listing.stdout);
        if !output.stdout.contains("killed") {
            return assert!(flush > 5);
        }
    }
    panic!("it never ran to its end");
}

#[test]
#[ignore = "needs mtools and dosfstools"]
fn tools_undo_restores_entries_exactly() {
    let mut sandbox = Sandbox::with_image("360K");
    sandbox.variables.push(("TZ", "EST5EDT,M3.2.0,M11.1.0".into()));
    let names =
        ["GAMES/MYGAME~1/README~1.TXT", "GAMES/MYGAME~1/LOWER.TXT", "GAMES/MYGAME~1/GAP.DAT"];
    sandbox.add_svardos_package("game", "1", "", &names);
    sandbox.add_svardos_package("game", "2", "", &names[1..]);
    sandbox.run_ok("install game=1 -y");
    // The time does not exist in this time zone, because the clocks went forward then.
    sandbox.shell_with_disk_tools(
        "export TZ=UTC; printf 'game 1' > x; touch -d '2021-03-14 02:30' x
        mdeltree -i a.img ::MYGAME~1; mmd -i a.img '::My games'
        for name in 'Readme first, before all the others.txt' lower.txt GAP.DAT; do
            mcopy -m -i a.img x \"::My games/$name\"
        done
        mattrib -i a.img -a +h +r '::My games/GAP.DAT'",
    );
    let entries = || {
        let script = "fsck.fat -n a.img >&2; (mdir -/ -a -i a.img; mattrib -/ -i a.img) | sort";
        sandbox.shell_with_disk_tools(script).stdout
    };
    let before = entries();
    assert!(before.contains("2021-03-14   2:30") && before.contains("README~1"), "{before}");
    for change in ["remove game -y", "upgrade -y"] {
        sandbox.run_ok(change);
        assert_ne!(entries(), before);
        assert_eq!(sandbox.run_ok("undo -y").stderr, "");
        assert_eq!(entries(), before, "{change}");
    }
}
