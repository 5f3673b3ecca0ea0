//! Recognises containers and file systems that pawl cannot read, so that errors can name them.
//!
//! `FILE` in a hint stands for the image's path. `ImageSession::open` fills it in.

use super::drive::DriveRange;
use crate::base::Error;

const QEMU_HINT: &str = "convert it with `qemu-img convert -O raw FILE new.img`";
const HXC_HINT: &str = "convert it with `hxcfe -finput:FILE -conv:RAW_LOADER -foutput:new.img`";
const MOUNT_HINT: &str = "pawl can only read FAT images; mount this one, for example with \
    `mount -o loop FILE DIR`, and use that folder";

/// How to recognise one unsupported format, and what to tell the user about it.
struct FormatSignature {
    /// The byte offset at which `magic` appears.
    offset: u64,
    magic: &'static [u8],
    /// Completes "it is ..." for a container, and "it holds ..." for a file system.
    name: &'static str,
    /// Tells the user how to get at the contents.
    hint: &'static str,
}

const CONTAINERS: [FormatSignature; 17] = [
    FormatSignature { offset: 0, magic: b"QFI\xfb", name: "a qcow2 image", hint: QEMU_HINT },
    FormatSignature { offset: 0, magic: b"QED\0", name: "a QED image", hint: QEMU_HINT },
    FormatSignature { offset: 0, magic: b"KDMV", name: "a VMDK image", hint: QEMU_HINT },
    FormatSignature {
        offset: 0,
        magic: b"# Disk DescriptorFile",
        name: "a VMDK image",
        hint: QEMU_HINT,
    },
    FormatSignature { offset: 0, magic: b"vhdxfile", name: "a VHDX image", hint: QEMU_HINT },
    FormatSignature {
        offset: 64,
        magic: b"\x7f\x10\xda\xbe",
        name: "a VDI image",
        hint: QEMU_HINT,
    },
    FormatSignature {
        offset: 0,
        magic: b"WithoutFreeSpace",
        name: "a Parallels image",
        hint: QEMU_HINT,
    },
    FormatSignature {
        offset: 0,
        magic: b"WithouFreSpacExt",
        name: "a Parallels image",
        hint: QEMU_HINT,
    },
    FormatSignature {
        offset: 0,
        magic: b"MComprHD",
        name: "a CHD image",
        hint: "convert it with `chdman extracthd -i FILE -o new.img`",
    },
    FormatSignature { offset: 0, magic: b"HXC", name: "an HFE floppy image", hint: HXC_HINT },
    FormatSignature {
        offset: 0,
        magic: b"IMD ",
        name: "an ImageDisk floppy image",
        hint: HXC_HINT,
    },
    FormatSignature { offset: 0, magic: b"86BF", name: "an 86F floppy image", hint: HXC_HINT },
    FormatSignature {
        offset: 0,
        magic: b"\x1f\x8b",
        name: "compressed with gzip",
        hint: "unpack it with `gzip -dk FILE`",
    },
    FormatSignature {
        offset: 0,
        magic: b"\xfd7zXZ\0",
        name: "compressed with xz",
        hint: "unpack it with `xz -dk FILE`",
    },
    FormatSignature {
        offset: 0,
        magic: b"BZh",
        name: "compressed with bzip2",
        hint: "unpack it with `bzip2 -dk FILE`",
    },
    FormatSignature {
        offset: 0,
        magic: b"PK\x03\x04",
        name: "a ZIP archive",
        hint: "unpack it with `unzip FILE`",
    },
    FormatSignature {
        offset: 0,
        magic: b"7z\xbc\xaf",
        name: "a 7-Zip archive",
        hint: "unpack it with `7z x FILE`",
    },
];

const FILE_SYSTEMS: [FormatSignature; 6] = [
    FormatSignature { offset: 3, magic: b"EXFAT   ", name: "exFAT", hint: MOUNT_HINT },
    FormatSignature { offset: 3, magic: b"NTFS    ", name: "NTFS", hint: MOUNT_HINT },
    FormatSignature { offset: 0x220, magic: b"1SFB", name: "BFS", hint: MOUNT_HINT },
    FormatSignature {
        offset: 0x438,
        magic: b"\x53\xef",
        name: "ext2, ext3 or ext4",
        hint: MOUNT_HINT,
    },
    FormatSignature { offset: 0x2000, magic: b"\x49\xe8\x95\xf9", name: "HPFS", hint: MOUNT_HINT },
    FormatSignature {
        offset: 0x8001,
        magic: b"CD001",
        name: "ISO 9660",
        hint: "extract its files with `7z x FILE`, and use that folder",
    },
];

/// Returns the first of `formats` whose magic bytes are present in `range`.
fn match_signature(
    formats: &'static [FormatSignature],
    range: &DriveRange,
) -> Option<&'static FormatSignature> {
    formats.iter().find(|format| {
        let mut bytes = vec![0; format.magic.len()];
        range.read(format.offset, &mut bytes).is_ok() && bytes == format.magic
    })
}

/// Returns the name of the non-FAT file system in `range`, if it is a known one.
pub fn detect_file_system(range: &DriveRange) -> Option<&'static str> {
    Some(match_signature(&FILE_SYSTEMS, range)?.name)
}

/// Returns the error for a drive in a known but unsupported format, or `None` if it is unknown.
pub fn format_error(drive: &DriveRange) -> Option<Error> {
    if let Some(&FormatSignature { name, hint, .. }) = match_signature(&CONTAINERS, drive) {
        let message = format!("it is {name}, but pawl can only read raw and VHD images");
        return Some(Error::invalid(message).hint(hint));
    }
    let &FormatSignature { name, hint, .. } = match_signature(&FILE_SYSTEMS, drive)?;
    Some(Error::invalid(format!("it contains {name}, not FAT")).hint(hint))
}
