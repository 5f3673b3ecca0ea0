//! Containers and file systems that pawl does not read, by their signatures.

use super::drive::Window;
use crate::base::Error;

const BY_QEMU: &str = "convert it with `qemu-img convert -O raw FILE new.img`";
const BY_HXC: &str = "convert it with `hxcfe -finput:FILE -conv:RAW_LOADER -foutput:new.img`";
const BY_MOUNTING: &str = "pawl reads only FAT in an image; mount it, as with `mount -o loop FILE DIR`, and name that folder";

/// Where the signature is, the signature, what has it, and the next step.
type Format = (u64, &'static [u8], &'static str, &'static str);

const CONTAINERS: [Format; 17] = [
    (0, b"QFI\xfb", "a qcow2 image", BY_QEMU),
    (0, b"QED\0", "a QED image", BY_QEMU),
    (0, b"KDMV", "a VMDK image", BY_QEMU),
    (0, b"# Disk DescriptorFile", "a VMDK image", BY_QEMU),
    (0, b"vhdxfile", "a VHDX image", BY_QEMU),
    (64, b"\x7f\x10\xda\xbe", "a VDI image", BY_QEMU),
    (0, b"WithoutFreeSpace", "a Parallels image", BY_QEMU),
    (0, b"WithouFreSpacExt", "a Parallels image", BY_QEMU),
    (0, b"MComprHD", "a CHD image", "convert it with `chdman extracthd -i FILE -o new.img`"),
    (0, b"HXC", "an HFE floppy image", BY_HXC),
    (0, b"IMD ", "an ImageDisk floppy image", BY_HXC),
    (0, b"86BF", "an 86F floppy image", BY_HXC),
    (0, b"\x1f\x8b", "compressed with gzip", "unpack it with `gzip -dk FILE`"),
    (0, b"\xfd7zXZ\0", "compressed with xz", "unpack it with `xz -dk FILE`"),
    (0, b"BZh", "compressed with bzip2", "unpack it with `bzip2 -dk FILE`"),
    (0, b"PK\x03\x04", "a ZIP archive", "unpack it with `unzip FILE`"),
    (0, b"7z\xbc\xaf", "a 7-Zip archive", "unpack it with `7z x FILE`"),
];

const FILE_SYSTEMS: [Format; 6] = [
    (3, b"EXFAT   ", "exFAT", BY_MOUNTING),
    (3, b"NTFS    ", "NTFS", BY_MOUNTING),
    (0x220, b"1SFB", "BFS", BY_MOUNTING),
    (0x438, b"\x53\xef", "ext2, ext3 or ext4", BY_MOUNTING),
    (0x2000, b"\x49\xe8\x95\xf9", "HPFS", BY_MOUNTING),
    (0x8001, b"CD001", "ISO 9660", "extract its files with `7z x FILE`, and name that folder"),
];

fn find(formats: &[Format], window: &Window) -> Option<(&'static str, &'static str)> {
    let fits = |(offset, signature, ..): &&Format| {
        let mut found = vec![0; signature.len()];
        window.read(*offset, &mut found).is_ok() && found == *signature
    };
    formats.iter().find(fits).map(|&(.., name, hint)| (name, hint))
}

pub fn file_system(window: &Window) -> Option<&'static str> {
    Some(find(&FILE_SYSTEMS, window)?.0)
}

/// The refusal of a file that is known for something else. `FILE` in its hint stands for the file.
pub fn refusal(window: &Window) -> Option<Error> {
    if let Some((name, hint)) = find(&CONTAINERS, window) {
        let message = format!("it is {name}, and pawl reads only raw and VHD images");
        return Some(Error::invalid(message).hint(hint));
    }
    let (name, hint) = find(&FILE_SYSTEMS, window)?;
    Some(Error::invalid(format!("it holds {name}, not FAT")).hint(hint))
}
