//! Opens a target's main disk together with its extra drives.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::base::location::{ImagePath, partition_path};
use crate::base::{Error, ErrorKind, Result};
use crate::disk::image::{ImageSession, Partition};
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
        let found = find_partitions_in_use(opener, &root, host_path, &drives).unwrap_or_default();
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
    let mut main_letters = MainDriveLetters {
        configured: main_letter,
        by_position: letter_by_position(host_path),
        aliases: Vec::new(),
    };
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

/// Returns the numbers of the partitions that get the letters from C: on, under each DOS kernel.
/// Enhanced DR-DOS takes the primary partitions and then the logical ones. FreeDOS takes the active
/// or else the first primary partition, the logical ones, and then the other primary ones.
fn lettering_orders(partitions: &[Partition]) -> [Vec<u32>; 2] {
    let lettered = partitions.iter().filter(|partition| partition.table_entry.has_dos_type);
    let in_table_order: Vec<_> =
        lettered.clone().filter_map(|partition| partition.number).collect();
    let primaries = lettered.filter(|partition| partition.number < Some(FIRST_LOGICAL));
    let first = primaries
        .min_by_key(|partition| !partition.table_entry.is_active)
        .and_then(|partition| partition.number);
    let mut freedos_order = in_table_order.clone();
    freedos_order.sort_by_key(|&number| (Some(number) != first, number < FIRST_LOGICAL));
    [in_table_order, freedos_order]
}

/// Returns the letter that SvarDOS's kernel gives the partition at `host_path`, unless some kernel
/// would call it C:.
fn letter_by_position(host_path: &Path) -> Option<char> {
    let image = ImagePath::detect(host_path)?;
    let number = image.partition?;
    let partitions = ImageSession::open(&image.file).ok()?.partitions().ok()?;
    let letter_in = |order: Vec<u32>| Some(('C'..='Z').zip(order).find(|pair| pair.1 == number)?.0);
    let letters = lettering_orders(&partitions).map(letter_in);
    letters[0].filter(|_| !letters.contains(&Some('C')))
}

/// Returns the other partitions of the main disk's image that the target's files use and `drives`
/// lacks. A letter is left out unless it is certain which partition it means, and that partition
/// is sound. A change that needs it is then refused, and others still work.
fn find_partitions_in_use(
    opener: &dyn DiskOpener,
    root: &Root,
    host_path: &Path,
    drives: &BTreeMap<char, PathBuf>,
) -> Option<Vec<(char, PathBuf)>> {
    let image = ImagePath::detect(host_path)?;
    let main_number = image.partition?;
    let session = ImageSession::open(&image.file).ok()?;
    let system = systems::ALL.iter().find_map(|system| system.capabilities().dos_drives)?;
    let letters = system.drive_letters(&Tree::new(root, true)).ok()?;

    let partition_for =
        |order: &[u32], letter| Some(*('C'..='Z').zip(order).find(|pair| pair.0 == letter)?.1);
    let mut orders = Vec::from(lettering_orders(&session.partitions().ok()?));
    orders.retain(|order| partition_for(order, letters.main) == Some(main_number));
    let is_configured = |number| {
        let mut configured = drives.values().filter_map(|path| ImagePath::detect(path));
        configured.any(|drive| drive.partition == Some(number) && session.is_for_file(&drive.file))
    };
    // An interrupted commit may look like damage, and its recovery needs every drive.
    let is_interrupted = root.has_interrupted_flush().unwrap_or(false);
    let is_sound = |path: &Path| {
        let damage = opener.open(path).and_then(|disk| Root::from(disk).find_damage());
        damage.is_ok_and(|damage| is_interrupted || damage.is_empty())
    };
    let find_drive = |&letter: &char| {
        let number = partition_for(orders.first()?, letter)?;
        let is_certain = orders.iter().all(|order| partition_for(order, letter) == Some(number));
        let is_new =
            number != main_number && !drives.contains_key(&letter) && !is_configured(number);
        let path = partition_path(&image.file, number);
        (is_certain && is_new && is_sound(&path)).then_some((letter, path))
    };
    Some(BTreeSet::from_iter(letters.in_use).iter().filter_map(find_drive).collect())
}
