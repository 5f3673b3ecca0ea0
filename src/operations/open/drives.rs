//! Opens a target's main disk together with its extra drives.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::base::location::{ImagePath, partition_path};
use crate::base::{Error, ErrorKind, Result};
use crate::disk::image::ImageSession;
use crate::disk::{Disk, DiskOpener, MainDriveLetters, Root, TargetPath};
use crate::systems::{self, TargetSettings};
use crate::transaction::Tree;

/// The number of the first logical partition.
const FIRST_LOGICAL: u32 = 5;

/// Opens the main disk at `host_path` and the configured drives as one root. If the target's files
/// use a drive that is not configured, and is another partition of the same image, that is added.
pub fn open_root(
    opener: &dyn DiskOpener,
    host_path: &Path,
    settings: &TargetSettings,
) -> Result<Root> {
    let mut drives = settings.drives.clone();
    // Repeat, because a new drive may hold the PKG.CFG that names further drives.
    loop {
        let root = open_disks(opener, host_path, settings.drive, &drives)?;
        let found = find_partitions_in_use(&root, host_path, &drives).unwrap_or_default();
        if found.is_empty() {
            return Ok(root);
        }
        drives.extend(found);
    }
}

fn open_disks(
    opener: &dyn DiskOpener,
    host_path: &Path,
    main_letter: Option<char>,
    drives: &BTreeMap<char, PathBuf>,
) -> Result<Root> {
    let host_paths: Vec<_> =
        [host_path].into_iter().chain(drives.values().map(PathBuf::as_path)).collect();
    let mut disks = opener.open_group(&host_paths).into_iter();
    let mut next_disk = |hint: &str| {
        let disk = disks.next().unwrap_or_else(|| Err(Error::invalid("a disk was not opened")));
        disk.map_err(
            |error| if error.kind == ErrorKind::NotFound { error.hint(hint) } else { error },
        )
    };
    let main =
        next_disk("mount the disk, or create the folder; an empty folder is a valid target")?;
    let mut main_letters = MainDriveLetters { configured: main_letter, aliases: Vec::new() };
    let mut other_drives = Vec::new();
    for &letter in drives.keys() {
        let disk = next_disk(&format!("mount drive {letter}: there"))?;
        if is_same_image_volume(&main, &disk) {
            main_letters.aliases.push(letter);
        } else {
            other_drives.push((letter, disk));
        }
    }
    Ok(Root::from(main).with_drives(other_drives).with_main_letters(main_letters))
}

fn is_same_image_volume(main: &Arc<dyn Disk>, other: &Arc<dyn Disk>) -> bool {
    let volume_of = |disk: &Arc<dyn Disk>| disk.volume_id(&TargetPath::default()).ok();
    main.as_transactional().is_some() && volume_of(main) == volume_of(other)
}

/// Returns the other FAT partitions of the main disk's image that the target's files use and
/// `drives` lacks. They get the free letters in DOS's order: the first primary partition, the logical
/// ones, and then the other primary ones.
fn find_partitions_in_use(
    root: &Root,
    host_path: &Path,
    drives: &BTreeMap<char, PathBuf>,
) -> Option<Vec<(char, PathBuf)>> {
    let image = ImagePath::detect(host_path)?;
    let main_number = image.partition?;
    let session = ImageSession::open(&image.file).ok()?;
    let partitions = session.partitions().ok()?;
    let fat_partitions = partitions.iter().filter(|partition| partition.is_fat());
    let mut numbers: Vec<_> = fat_partitions.filter_map(|partition| partition.number).collect();
    let first = *numbers.first()?;
    numbers.sort_by_key(|&number| (number != first, number < FIRST_LOGICAL));
    numbers.retain(|&number| number != main_number);

    let system = systems::ALL.iter().find_map(|system| system.capabilities().dos_drives)?;
    let letters = system.drive_letters(&Tree::new(root, true)).ok()?;
    let is_configured = |number| {
        let mut configured = drives.values().filter_map(|path| ImagePath::detect(path));
        configured.any(|drive| drive.partition == Some(number) && session.is_for_file(&drive.file))
    };
    let found = ('C'..='Z')
        .filter(|&letter| letter != letters.main)
        .zip(numbers)
        .filter(|(letter, _)| letters.in_use.contains(letter) && !drives.contains_key(letter))
        .filter(|&(_, number)| !is_configured(number))
        .map(|(letter, number)| (letter, partition_path(&image.file, number)));
    Some(found.collect())
}
