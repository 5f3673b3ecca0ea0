//! Makes a blank floppy or hard disk, laid out as DOS's FORMAT and FDISK would.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use hadris_fat::{FatKind, FatOptions};

use super::drive::{Drive, Window, as_io};
use super::medium::{Medium, SECTOR};
use super::overlay::Overlay;
use super::vhd;
use crate::base::{Error, ErrorKind, IoContext, Result, text};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const SMALLEST_DISK: u64 = 4 * MIB;
/// What 65,535 cylinders of 16 heads, and so a VHD file's geometry, can hold.
const LARGEST_DISK: u64 = 31 << 30;
const LARGEST_FAT16: u64 = 2 << 30;
const OTHER_ENDINGS: [&str; 7] = ["qcow", "qcow2", "vmdk", "vdi", "vhdx", "chd", "iso"];
const TRACK: u64 = 63;
/// Emulators find a raw file's geometry by taking it for cylinders of this many heads.
const HEADS: u64 = 16;
/// Where a boot sector has its sectors to a track, and then its heads.
const GEOMETRY_FIELDS: u64 = 24;
const FAT32_BACKUP: u64 = 6 * SECTOR;

struct Floppy {
    kibibytes: u64,
    /// What is printed on its label, in megabytes of 1,000 KB.
    nickname: &'static str,
    track: u16,
    cluster: u32,
    top_entries: u16,
    media: u8,
}

const FLOPPIES: [Floppy; 5] = [
    Floppy {
        kibibytes: 360,
        nickname: "0.36M",
        track: 9,
        cluster: 1024,
        top_entries: 112,
        media: 0xfd,
    },
    Floppy {
        kibibytes: 720,
        nickname: "0.72M",
        track: 9,
        cluster: 1024,
        top_entries: 112,
        media: 0xf9,
    },
    Floppy {
        kibibytes: 1200,
        nickname: "1.2M",
        track: 15,
        cluster: 512,
        top_entries: 224,
        media: 0xf9,
    },
    Floppy {
        kibibytes: 1440,
        nickname: "1.44M",
        track: 18,
        cluster: 512,
        top_entries: 224,
        media: 0xf0,
    },
    Floppy {
        kibibytes: 2880,
        nickname: "2.88M",
        track: 36,
        cluster: 1024,
        top_entries: 240,
        media: 0xf0,
    },
];

fn random_id(file: &Path) -> [u8; 16] {
    let seed = format!("{} {} {}", file.display(), std::process::id(), jiff::Timestamp::now());
    let mut id = [0; 16];
    blake3::Hasher::new().update(seed.as_bytes()).finalize_xof().fill(&mut id);
    id
}

/// MS-DOS trusts a boot sector's figures only under a name such as its own.
fn usual_options(id: [u8; 16]) -> FatOptions {
    let [a, b, c, d, ..] = id;
    FatOptions::new().with_oem_name(*b"MSDOS5.0").with_serial(u32::from_le_bytes([a, b, c, d]))
}

fn format(mut volume: Window, options: &FatOptions, track: u16, heads: u16) -> io::Result<FatKind> {
    let kind = hadris_fat::sync::format(&mut volume, options).map_err(as_io)?.kind();
    let geometry = [track.to_le_bytes(), heads.to_le_bytes()].concat();
    volume.patch(GEOMETRY_FIELDS, &geometry)?;
    if kind == FatKind::Fat32 {
        volume.patch(FAT32_BACKUP + GEOMETRY_FIELDS, &geometry)?;
    }
    Ok(kind)
}

impl Floppy {
    fn format(&self, drive: &Window, id: [u8; 16]) -> io::Result<()> {
        let options = usual_options(id)
            .with_kind(FatKind::Fat12)
            .with_cluster_size(self.cluster)
            .with_root_entries(self.top_entries)
            .with_media(self.media);
        format(drive.clone(), &options, self.track, 2).map(drop)
    }
}

/// A sector's cylinder, head and sector, packed as a partition table has them.
fn packed_address(sector: u64, heads: u64) -> [u8; 3] {
    let sector = sector.min(1024 * heads * TRACK - 1);
    let cylinder = sector / (heads * TRACK);
    let head = sector / TRACK % heads;
    [head as u8, (sector % TRACK + 1) as u8 | ((cylinder >> 8) << 6) as u8, cylinder as u8]
}

/// One active partition, from the second track to the last whole cylinder.
fn partition(drive: &Window, id: [u8; 16]) -> io::Result<()> {
    /// `int 18h`, which tells the BIOS to boot from something else, and then a halt.
    const NO_SYSTEM: [u8; 5] = [0xcd, 0x18, 0xf4, 0xeb, 0xfd];
    let sectors = drive.size / SECTOR;
    // A BIOS doubles the heads until there are at most 1,024 cylinders.
    let heads = [HEADS, 32, 64, 128].into_iter().find(|heads| sectors <= 1024 * heads * TRACK);
    let heads = heads.unwrap_or(255);
    let length = sectors - sectors % (heads * TRACK) - TRACK;

    let mut options = usual_options(id).with_partition_offset(TRACK * SECTOR);
    if drive.size > LARGEST_FAT16 {
        options = options.with_kind(FatKind::Fat32).with_oem_name(*b"MSWIN4.1");
    } else if drive.size > 16 * MIB {
        options = options.with_kind(FatKind::Fat16);
    }
    let volume = drive.at(TRACK * SECTOR, length * SECTOR);
    let code = match format(volume, &options, TRACK as u16, heads as u16)? {
        FatKind::Fat12 => 0x01,
        FatKind::Fat16 if length < 1 << 16 => 0x04,
        FatKind::Fat16 => 0x06,
        _ => 0x0c,
    };
    let entry = [
        &[0x80][..],
        &packed_address(TRACK, heads),
        &[code],
        &packed_address(TRACK + length - 1, heads),
        &(TRACK as u32).to_le_bytes(),
        &(length as u32).to_le_bytes(),
    ];
    drive.patch(0, &NO_SYSTEM)?;
    drive.patch(440, &id[4..8])?;
    drive.patch(446, &entry.concat())?;
    drive.patch(510, &[0x55, 0xaa])
}

/// A name that ends in `.vhd` gets a fixed VHD file. Returns the size of the disk.
pub fn create_blank(file: &Path, size: &str) -> Result<u64> {
    let asked = text::parse_size(size).unwrap_or(0);
    let is_asked = |floppy: &&Floppy| {
        asked == floppy.kibibytes * KIB || text::parse_size(floppy.nickname) == Some(asked)
    };
    let floppy = FLOPPIES.iter().find(is_asked);
    if floppy.is_none() && !(SMALLEST_DISK..=LARGEST_DISK).contains(&asked) {
        return Err(Error::usage(format!("{size} is not the size of a floppy or a disk"))
            .hint("a floppy has 360K, 720K, 1200K, 1440K or 2880K, and a disk from 4M to 31G"));
    }
    let is_vhd = file.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("vhd"));
    let is_other = |ending: &&std::ffi::OsStr| {
        OTHER_ENDINGS.iter().any(|other| ending.eq_ignore_ascii_case(other))
    };
    if let Some(ending) = file.extension().filter(is_other) {
        return Err(Error::usage(format!("pawl makes no {} files", ending.display()))
            .hint("end the name in .img or .vhd"));
    }
    if is_vhd && floppy.is_some() {
        return Err(Error::usage("a VHD file holds a hard disk").hint("name a floppy FILE.img"));
    }
    if file.symlink_metadata().is_ok() {
        let message = format!("{} is there already", file.display());
        return Err(Error::new(ErrorKind::FileConflict, message).hint("name a new file"));
    }
    let cylinders = asked / (HEADS * TRACK * SECTOR);
    let size = floppy.map_or(cylinders * HEADS * TRACK * SECTOR, |floppy| floppy.kibibytes * KIB);
    let folder = file.parent().unwrap_or(file);
    let id = random_id(file);

    let write = || {
        let draft = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
        let image = Arc::new(draft.as_file().try_clone()?);
        image.resize(size)?;
        let drive = Window::from(Drive::open(Overlay::over(image.clone(), folder)?)?);
        floppy.map_or_else(|| partition(&drive, id), |floppy| floppy.format(&drive, id))?;
        drive.drive().file.changes(|offset, _, new| image.write_at(offset, new))?;
        if is_vhd {
            image.write_at(size, &vhd::fixed_footer(cylinders as u16, HEADS as u8, id))?;
        }
        image.sync()?;
        draft.persist_noclobber(file).map(drop).map_err(|failure| failure.error)
    };
    write().cannot("create", file).map(|()| size)
}
