//! pawl's own MBR code and FAT boot sectors, which start a DOS kernel called KERNEL.SYS.
//!
//! The assembled files are kept beside their source, so that building pawl needs no assembler. After
//! changing the source, run `./assemble` in this folder. A test checks that the two agree.

use std::io;

use hadris_fat::FatKind;

use super::drive::DriveRange;
use super::random_access::Sector;

/// The code of the master boot record, which ends where the disk signature starts.
pub const MBR: &[u8; 440] = include_bytes!("mbr.bin");

/// The boot sectors refuse to load a larger kernel.
pub const MAX_KERNEL_SIZE: u64 = 128 << 10;

/// A boot sector starts with a jump over its BIOS parameter block.
const JUMP_LENGTH: usize = 3;

/// Writes the boot code into the boot sector at `offset`, and keeps its BIOS parameter block.
pub fn write_boot_sector(volume: &DriveRange, offset: u64, kind: FatKind) -> io::Result<()> {
    let (sector, code_start): (&Sector, usize) = match kind {
        FatKind::Fat12 => (include_bytes!("fat12.bin"), 0x3e),
        FatKind::Fat16 => (include_bytes!("fat16.bin"), 0x3e),
        _ => (include_bytes!("fat32.bin"), 0x5a),
    };
    volume.patch(offset, &sector[..JUMP_LENGTH])?;
    volume.patch(offset + code_start as u64, &sector[code_start..])
}

#[cfg(test)]
#[cfg(unix)]
mod tests {
    use std::path::Path;
    use std::process::Command;

    #[test]
    #[ignore = "needs nasm"]
    fn tools_the_assembled_files_match_their_source() {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/disk/image/boot_code");
        let output = test_support::scratch_folder();
        let run = test_support::output(
            Command::new("sh").arg(source.join("assemble")).arg(output.path()),
        );
        assert!(run.status.success(), "{run:?}");
        for name in ["mbr.bin", "fat12.bin", "fat16.bin", "fat32.bin"] {
            let read = |folder: &Path| std::fs::read(folder.join(name)).unwrap();
            assert_eq!(read(&source), read(output.path()), "{name}");
        }
    }
}
