//! Fuzzing entry points that read, change and recover a disk image.

use std::io::Read;
use std::path::Path;

use crate::base::location::partition_path;
use crate::base::{Error, Result};
use crate::disk::image::{ImageSession, create_blank};
use crate::disk::{
    Attributes, DiskOpener, FileKind, HostOpener, RecoveryOutcome, Root, TargetPath,
};

/// Bounds the walk, because a damaged volume may have folders that contain themselves.
const MAX_PATHS_VISITED: usize = 200;

fn read_all_files(root: &Root) -> Result<Vec<TargetPath>> {
    let mut pending = vec![TargetPath::default()];
    let mut files = Vec::new();
    for _ in 0..MAX_PATHS_VISITED {
        let Some(path) = pending.pop() else { break };
        if root.kind(&path)? == Some(FileKind::Folder) {
            pending.extend(root.list(&path)?.iter().map(|name| path.join_unchecked(name)));
        } else if let Ok(file) = root.open_file(&path) {
            _ = std::io::copy(&mut file.take(1 << 20), &mut std::io::sink());
            files.push(path);
        }
    }
    Ok(files)
}

fn make_test_change(root: &Root, files: &[TargetPath]) -> Result<()> {
    let _lock = root.lock()?;
    let volume_root = TargetPath::default();
    let attributes = Attributes::default();
    root.with_transactional("add to", &volume_root, |image, volume_root| {
        image.folder_growth(volume_root, &[], &["NEW"])
    })?;
    root.make_folder(&volume_root.join_unchecked("NEW"))?;
    root.write(&volume_root.join_unchecked("NEW/É.TXT"), &attributes, &[1; 5000])?;
    files.iter().step_by(2).try_for_each(|file| root.remove_file(file))?;
    root.flush_volume(&volume_root)?;
    assert_eq!(root.find_damage(), Ok(Vec::new()), "a change damages no sound volume");
    Ok(())
}

/// Reads and changes each volume of an image. Fails unless one has files and accepts the change.
pub fn exercise_every_volume(file: &Path) -> Result<()> {
    let mut any_worked = false;
    for partition in ImageSession::open(file)?.partitions()? {
        let host_path = partition.number.map_or(file.into(), |number| partition_path(file, number));
        let Ok(disk) = HostOpener.open(&host_path) else { continue };
        let root = Root::from(disk);
        let files = read_all_files(&root).unwrap_or_default();
        any_worked |= make_test_change(&root, &files).is_ok() && !files.is_empty();
    }
    if any_worked { Ok(()) } else { Err(Error::invalid("no volume could be read and changed")) }
}

/// Runs recovery on a blank image with `journal` beside it. Fails if the journal is ignored.
pub fn recover_with_journal(journal: &[u8], file: &Path) -> Result<()> {
    let image = file.with_extension("img");
    if !image.exists() {
        create_blank(&image, "360K")?;
    }
    std::fs::write(file.with_extension("img.pawl-journal"), journal)?;
    let root = Root::from(HostOpener.open(&image)?);
    let _lock = root.lock()?;
    match root.with_transactional("recover", &TargetPath::default(), |image, _| image.recover())? {
        RecoveryOutcome::Untouched => Err(Error::invalid("the journal was ignored")),
        _ => Ok(()),
    }
}
