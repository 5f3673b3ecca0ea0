//! Containers and file systems that pawl does not read, by their signatures.

use super::drive::DriveRange;
use crate::base::Error;

const QEMU_HINT: &str = "convert it with `qemu-img convert -O raw FILE new.img`";
const HXC_HINT: &str = "convert it with `hxcfe -finput:FILE -conv:RAW_LOADER -foutput:new.img`";
const MOUNT_HINT: &str = "pawl reads only FAT in an image; mount it, as with `mount -o loop FILE DIR`, and name that folder";

/// Where the signature is, the signature, what has it, and the next step.
type FormatSignature = (u64, &'static [u8], &'static str, &'static str);

const CONTAINERS: [FormatSignature; 17] = [
    (0, b"QFI\xfb", "a qcow2 image", QEMU_HINT),
    (0, b"QED\0", "a QED image", QEMU_HINT),
    (0, b"KDMV", "a VMDK image", QEMU_HINT),
    (0, b"# Disk DescriptorFile", "a VMDK image", QEMU_HINT),
    (0, b"vhdxfile", "a VHDX image", QEMU_HINT),
    (64, b"\x7f\x10\xda\xbe", "a VDI image", QEMU_HINT),
    (0, b"WithoutFreeSpace", "a Parallels image", QEMU_HINT),
    (0, b"WithouFreSpacExt", "a Parallels image", QEMU_HINT),
    (0, b"MComprHD", "a CHD image", "convert it with `chdman extracthd -i FILE -o new.img`"),
    (0, b"HXC", "an HFE floppy image", HXC_HINT),
    (0, b"IMD ", "an ImageDisk floppy image", HXC_HINT),
    (0, b"86BF", "an 86F floppy image", HXC_HINT),
    (0, b"\x1f\x8b", "compressed with gzip", "unpack it with `gzip -dk FILE`"),
    (0, b"\xfd7zXZ\0", "compressed with xz", "unpack it with `xz -dk FILE`"),
    (0, b"BZh", "compressed with bzip2", "unpack it with `bzip2 -dk FILE`"),
    (0, b"PK\x03\x04", "a ZIP archive", "unpack it with `unzip FILE`"),
    (0, b"7z\xbc\xaf", "a 7-Zip archive", "unpack it with `7z x FILE`"),
];

const FILE_SYSTEMS: [FormatSignature; 6] = [
    (3, b"EXFAT   ", "exFAT", MOUNT_HINT),
    (3, b"NTFS    ", "NTFS", MOUNT_HINT),
    (0x220, b"1SFB", "BFS", MOUNT_HINT),
    (0x438, b"\x53\xef", "ext2, ext3 or ext4", MOUNT_HINT),
    (0x2000, b"\x49\xe8\x95\xf9", "HPFS", MOUNT_HINT),
    (0x8001, b"CD001", "ISO 9660", "extract its files with `7z x FILE`, and name that folder"),
];

fn match_signature(
    formats: &[FormatSignature],
    window: &DriveRange,
) -> Option<(&'static str, &'static str)> {
    let fits = |(offset, signature, ..): &&FormatSignature| {
        let mut found = vec![0; signature.len()];
        window.read(*offset, &mut found).is_ok() && found == *signature
    };
    formats.iter().find(fits).map(|&(.., name, hint)| (name, hint))
}

pub fn detect_file_system(window: &DriveRange) -> Option<&'static str> {
    Some(match_signature(&FILE_SYSTEMS, window)?.0)
}

/// The refusal of a file that is known for something else. `FILE` in its hint stands for the file.
pub fn format_error(window: &DriveRange) -> Option<Error> {
    if let Some((name, hint)) = match_signature(&CONTAINERS, window) {
        let message = format!("it is {name}, and pawl reads only raw and VHD images");
        return Some(Error::invalid(message).hint(hint));
    }
    let (name, hint) = match_signature(&FILE_SYSTEMS, window)?;
    Some(Error::invalid(format!("it holds {name}, not FAT")).hint(hint))
}
