//! The standard floppy formats of DOS.

use super::random_access::{SECTOR_SIZE, Sector};

/// The parameters with which DOS formats one size of floppy. All have one boot sector and two FATs.
#[derive(Debug)]
pub struct FloppyFormat {
    pub kibibytes: u16,
    pub sectors_per_track: u16,
    pub heads: u16,
    pub sectors_per_cluster: u8,
    pub root_entries: u16,
    pub sectors_per_fat: u16,
    /// Identifies the format. It is stored in the boot sector, and as the first byte of each FAT.
    pub media_byte: u8,
}

/// The formats, smallest first.
pub const FLOPPY_FORMATS: [FloppyFormat; 8] = [
    FloppyFormat {
        kibibytes: 160,
        sectors_per_track: 8,
        heads: 1,
        sectors_per_cluster: 1,
        root_entries: 64,
        sectors_per_fat: 1,
        media_byte: 0xfe,
    },
    FloppyFormat {
        kibibytes: 180,
        sectors_per_track: 9,
        heads: 1,
        sectors_per_cluster: 1,
        root_entries: 64,
        sectors_per_fat: 2,
        media_byte: 0xfc,
    },
    FloppyFormat {
        kibibytes: 320,
        sectors_per_track: 8,
        heads: 2,
        sectors_per_cluster: 2,
        root_entries: 112,
        sectors_per_fat: 1,
        media_byte: 0xff,
    },
    FloppyFormat {
        kibibytes: 360,
        sectors_per_track: 9,
        heads: 2,
        sectors_per_cluster: 2,
        root_entries: 112,
        sectors_per_fat: 2,
        media_byte: 0xfd,
    },
    FloppyFormat {
        kibibytes: 720,
        sectors_per_track: 9,
        heads: 2,
        sectors_per_cluster: 2,
        root_entries: 112,
        sectors_per_fat: 3,
        media_byte: 0xf9,
    },
    FloppyFormat {
        kibibytes: 1200,
        sectors_per_track: 15,
        heads: 2,
        sectors_per_cluster: 1,
        root_entries: 224,
        sectors_per_fat: 7,
        media_byte: 0xf9,
    },
    FloppyFormat {
        kibibytes: 1440,
        sectors_per_track: 18,
        heads: 2,
        sectors_per_cluster: 1,
        root_entries: 224,
        sectors_per_fat: 9,
        media_byte: 0xf0,
    },
    FloppyFormat {
        kibibytes: 2880,
        sectors_per_track: 36,
        heads: 2,
        sectors_per_cluster: 2,
        root_entries: 240,
        sectors_per_fat: 9,
        media_byte: 0xf0,
    },
];

/// No floppy image is larger, even with extra tracks.
pub const MAX_FLOPPY_SIZE: u64 = 3 << 20;

impl FloppyFormat {
    pub fn size(&self) -> u64 {
        u64::from(self.kibibytes) << 10
    }

    /// Recognises a floppy by the media byte in its FATs, as DOS does if the boot sector has no BIOS
    /// parameter block (BPB). DOS 1 wrote none, and some boot loaders overwrite it.
    pub fn from_media_byte(
        image_size: u64,
        read: impl Fn(u64, &mut [u8]) -> bool,
    ) -> Option<&'static Self> {
        let has_both_fats = |format: &&Self| {
            [1, 1 + format.sectors_per_fat].into_iter().all(|sector| {
                let mut start = [0; 3];
                read(u64::from(sector) * SECTOR_SIZE, &mut start)
                    && start == [format.media_byte, 0xff, 0xff]
            })
        };
        let formats = FLOPPY_FORMATS.iter().filter(|_| image_size <= MAX_FLOPPY_SIZE);
        formats.filter(has_both_fats).min_by_key(|format| format.size().abs_diff(image_size))
    }

    /// Returns a boot sector that has only this format's BPB.
    pub fn boot_sector(&self) -> Sector {
        let bpb = [
            &b"\xeb\x3c\x90MSDOS5.0"[..],
            &(SECTOR_SIZE as u16).to_le_bytes(),
            &[self.sectors_per_cluster],
            &[1, 0], // reserved sectors
            &[2],    // FATs
            &self.root_entries.to_le_bytes(),
            &(self.kibibytes * 2).to_le_bytes(),
            &[self.media_byte],
            &self.sectors_per_fat.to_le_bytes(),
            &self.sectors_per_track.to_le_bytes(),
            &self.heads.to_le_bytes(),
        ]
        .concat();
        let mut sector = [0; SECTOR_SIZE as usize];
        sector[..bpb.len()].copy_from_slice(&bpb);
        sector[510..].copy_from_slice(&[0x55, 0xaa]);
        sector
    }
}
