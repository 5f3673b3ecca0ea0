//! Boots new images in QEMU, with a stand-in kernel that checks how it was loaded.

use std::fs::File;
use std::io::{BufReader, Read, Write};
use std::os::unix::fs::FileExt;
use std::process::{Command, Stdio};

use test_support::{Dice, Watchdog};

use crate::sandbox::{RunOutput, Sandbox};

/// QEMU's exit status when the kernel writes 1 to its exit port. See `stand_in_kernel.asm`.
const BOOTED: i32 = 3;
const MAX_KERNEL_SIZE: usize = 128 << 10;

/// An image `a.img` in a sandbox.
struct Machine {
    sandbox: Sandbox,
    is_floppy: bool,
}

impl Machine {
    fn new(size: &str) -> Self {
        Self { sandbox: Sandbox::with_image(size), is_floppy: size.ends_with('K') }
    }

    fn volume_offset(&self) -> u64 {
        if self.is_floppy { 0 } else { 63 * 512 }
    }

    fn image(&self) -> File {
        File::options().read(true).write(true).open(self.sandbox.path("a.img")).unwrap()
    }

    /// Adds a version of the package `kernel`, with a KERNEL.SYS of this size.
    fn add_kernel(&self, version: usize, size: usize) {
        self.sandbox.write("kernel.asm", include_str!("stand_in_kernel.asm"));
        let drive = if self.is_floppy { 0 } else { 0x80 };
        let hidden = self.volume_offset() / 512;
        self.sandbox.shell(&format!(
            "nasm -DDRIVE={drive} -DHIDDEN_SECTORS={hidden} -DSIZE={size} kernel.asm -o kernel"
        ));
        let mut kernel = self.sandbox.read_bytes("kernel");
        let mut dice = Dice::new(version);
        kernel.resize_with(size - 2, || dice.below(256) as u8);
        let words = kernel.as_chunks().0.iter().map(|&word| u16::from_le_bytes(word));
        let checksum = words.fold(0u16, |sum, word| sum.rotate_left(1).wrapping_add(word));
        kernel.extend(checksum.to_le_bytes());

        let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        let lsm = format!("version: {version}");
        for (name, bytes) in [("APPINFO/KERNEL.LSM", lsm.as_bytes()), ("KERNEL.SYS", &kernel)] {
            zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
            zip.write_all(bytes).unwrap();
        }
        self.sandbox
            .write(&format!("repo/kernel-{version}.svp"), zip.finish().unwrap().into_inner());
    }

    /// Fills the start of the root folder and leaves gaps between the used clusters, so that the
    /// kernel's entry is not in the first sector, and its data is in many pieces.
    fn fragment(&self, file_count: usize) {
        self.sandbox.shell_with_disk_tools(&format!(
            "mkdir fill; for n in $(seq {file_count}); do echo > fill/K$n; echo > fill/K$n.X; done
            disk=a.img@@{}; mmd -i $disk ::X
            for n in $(seq {file_count}); do mcopy -i $disk fill/K$n ::; mcopy -i $disk fill/K$n.X ::X; done
            mdeltree -i $disk ::X; mcopy -i $disk fill/K1 ::KERNEL.OLD",
            self.volume_offset()
        ));
        // FAT32 remembers where its free space starts, and would skip the gaps.
        let fs_info = self.volume_offset() + 512;
        let mut signature = [0; 4];
        self.image().read_exact_at(&mut signature, fs_info).unwrap();
        if &signature == b"RRaA" {
            self.image().write_all_at(&2u32.to_le_bytes(), fs_info + 492).unwrap();
        }
    }

    /// Makes the MBR and the boot sector read by CHS even though the BIOS offers LBA. They switch
    /// with the instruction `mov byte [read_function], 0x42`.
    fn disable_lba(&self) {
        for offset in [0, self.volume_offset()] {
            let mut sector = [0; 512];
            self.image().read_exact_at(&mut sector, offset).unwrap();
            let switch =
                sector.windows(5).position(|code| matches!(code, [0xc6, 0x06, _, _, 0x42]));
            self.image().write_all_at(&[0x02], offset + switch.unwrap() as u64 + 4).unwrap();
        }
    }

    fn qemu(&self) -> Command {
        let (interface, order) = if self.is_floppy { ("floppy", "a") } else { ("ide", "c") };
        let mut qemu = self.sandbox.program("qemu-system-i386");
        qemu.args(["-nographic", "-nic", "none", "-no-reboot", "-m", "2", "-boot", order])
            .args(["-device", "isa-debug-exit,iobase=0xf4,iosize=1", "-drive"])
            .arg(format!("file=a.img,format=raw,if={interface}"));
        qemu
    }

    #[track_caller]
    fn assert_boots(&self, context: &str) {
        let output = RunOutput::capture(&mut self.qemu());
        assert_eq!(output.code, BOOTED, "{context}: {output:?}");
    }

    /// Boots until the screen shows `message`, and fails if QEMU ends first.
    #[track_caller]
    fn assert_stops_with(&self, message: &str) {
        let mut qemu = self.qemu().stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let _watchdog = Watchdog::start(qemu.id());
        let mut screen = String::new();
        let is_shown = BufReader::new(qemu.stdout.take().unwrap()).bytes().any(|byte| {
            screen.push(byte.unwrap().into());
            screen.ends_with(message)
        });
        qemu.kill().unwrap();
        qemu.wait().unwrap();
        assert!(is_shown, "no {message:?} in {screen:?}");
    }
}

#[test]
#[ignore = "needs qemu-system-i386, nasm and mtools"]
fn tools_every_kind_of_image_boots_a_fragmented_kernel_by_lba_and_by_chs() {
    for size in ["360K", "720K", "1200K", "1440K", "2880K", "10M", "32M", "100M", "2G", "3G"] {
        let machine = Machine::new(size);
        let sandbox = &machine.sandbox;
        // On a hard disk, enough files to need a second sector of FAT and cluster of root folder.
        machine.fragment(if machine.is_floppy { 20 } else { 140 });
        machine.add_kernel(1, 58_928);
        sandbox.run_ok("install kernel -y");
        let chain = format!("mshowfat -i a.img@@{} ::KERNEL.SYS", machine.volume_offset());
        assert!(sandbox.shell_with_disk_tools(&chain).stdout.matches('<').count() > 1, "{size}");
        machine.assert_boots(size);

        machine.add_kernel(2, MAX_KERNEL_SIZE);
        sandbox.run_ok("upgrade -y");
        machine.assert_boots(&format!("{size}, upgraded"));
        if !machine.is_floppy {
            machine.disable_lba();
            machine.assert_boots(&format!("{size}, by CHS"));
        }
    }
}

#[test]
#[ignore = "needs qemu-system-i386 and nasm"]
fn tools_the_boot_code_says_why_it_cannot_boot() {
    for size in ["1440K", "100M", "3G"] {
        let machine = Machine::new(size);
        machine.assert_stops_with("No KERNEL.SYS");
        machine.add_kernel(1, MAX_KERNEL_SIZE + 16);
        machine.sandbox.run_ok("install kernel -y");
        machine.assert_stops_with("No KERNEL.SYS");
    }
    let machine = Machine::new("10M");
    machine.image().write_all_at(&[0, 0], machine.volume_offset() + 510).unwrap();
    machine.assert_stops_with("The active partition has no boot sector");
    machine.image().write_all_at(&[0xff; 4], 446 + 8).unwrap();
    machine.assert_stops_with("Disk error");
    machine.image().write_all_at(&[0], 446).unwrap();
    machine.assert_stops_with("No active partition");
}
