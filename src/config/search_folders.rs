//! Finds the user's disks where Minecraft's launchers and the DOS emulators keep them.

use std::path::{Path, PathBuf};

use crate::base::decode::decode_non_dos;
use crate::base::limits;
use crate::base::location::{expand_user_path, list_folder, real_path_with_partition};
use crate::operations::open::detect;

/// Minecraft game folders (those that contain `saves`), relative to each search folder.
const MINECRAFT_FOLDERS: [&str; 12] = [
    ".minecraft",
    ".technic/modpacks/*",
    "curseforge/minecraft/Instances/*",
    "ATLauncher/instances/*",
    "ModrinthApp/profiles/*",
    "PrismLauncher/instances/*/minecraft",
    "PrismLauncher/instances/*/.minecraft",
    "PolyMC/instances/*/.minecraft",
    "multimc/instances/*/.minecraft",
    "multimc/instances/*/minecraft",
    ".var/app/org.prismlauncher.PrismLauncher/data/PrismLauncher/instances/*/minecraft",
    ".var/app/org.prismlauncher.PrismLauncher/data/PrismLauncher/instances/*/.minecraft",
];
/// Folders that people use as a DOS drive, or to hold drives. DOSBox Staging uses `drives`.
const DOS_DRIVE_FOLDERS: [&str; 7] =
    ["dosbox", "DOSBox", "dos", "DOS", "dosbox/drives", ".dosemu/drive_c", "SvarDOS"];
/// Folders that hold DOSBox config files.
const EMULATOR_CONFIG_FOLDERS: [&str; 3] = [".dosbox", "dosbox", "dosbox-x"];

/// The base folders in which to look for disks: the user's home, data and config folders, and on
/// Windows the system drive.
#[derive(Debug, Clone, Default)]
pub struct SearchFolders(Vec<PathBuf>);

impl SearchFolders {
    pub fn for_current_user() -> Self {
        let Some(user) = directories::BaseDirs::new() else { return Self::default() };
        let mut bases: Vec<_> =
            [user.home_dir(), user.data_dir(), user.data_local_dir(), user.config_dir()]
                .map(Path::to_owned)
                .into();
        if cfg!(windows) {
            bases.extend(std::env::var("SystemDrive").map(|drive| PathBuf::from(drive + "\\")));
        }
        Self(bases)
    }

    /// Returns the disks that were found, without duplicates. Writes nothing, and skips anything
    /// that is unreadable.
    pub fn find_disks(&self) -> Vec<PathBuf> {
        let config_files = self
            .expand_patterns(&EMULATOR_CONFIG_FOLDERS)
            .into_iter()
            .flat_map(|folder| list_or_empty(&folder));
        let mut disks: Vec<_> =
            config_files.flat_map(|file| mounts_in_dosbox_config(&file)).collect();
        for folder in self.expand_patterns(&DOS_DRIVE_FOLDERS) {
            let drives = list_or_empty(&folder);
            disks.push(folder);
            disks.extend(drives);
        }
        disks.retain(|folder| detect::system_at_path(folder).is_some());
        disks.extend(
            self.expand_patterns(&MINECRAFT_FOLDERS)
                .iter()
                .flat_map(|game| detect::find_nested_targets(game)),
        );
        crate::base::remove_duplicates_by(&mut disks, |disk| {
            real_path_with_partition(disk).unwrap_or(disk.clone())
        });
        disks
    }

    /// Returns the existing folders that match `patterns` below any base folder. A `*` component
    /// matches every name.
    fn expand_patterns(&self, patterns: &[&str]) -> Vec<PathBuf> {
        let mut matches = Vec::new();
        for pattern in patterns {
            let mut folders = self.0.clone();
            for name in pattern.split('/') {
                folders = match name {
                    "*" => folders.iter().flat_map(|folder| list_or_empty(folder)).collect(),
                    name => folders.iter().map(|folder| folder.join(name)).collect(),
                };
                folders.retain(|folder| folder.is_dir());
            }
            matches.append(&mut folders);
        }
        matches
    }
}

fn list_or_empty(folder: &Path) -> Vec<PathBuf> {
    list_folder(folder).unwrap_or_default()
}

/// Returns the folders and images that a DOSBox config file mounts with `mount` or `imgmount`.
fn mounts_in_dosbox_config(file: &Path) -> Vec<PathBuf> {
    if !file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("conf")) {
        return Vec::new();
    }
    let bytes = limits::read_file(file, limits::MAX_TEXT_BYTES).unwrap_or_default();
    let text = decode_non_dos(&bytes).text;
    let base = file.parent().unwrap_or(file);
    text.lines()
        .filter_map(parse_mount_command)
        .map(|folder| expand_user_path(folder, base))
        .collect()
}

/// Returns the path in a `mount` or `imgmount` command, or `None` for any other line. The path is
/// the word after the drive letter, wherever the options are.
fn parse_mount_command(line: &str) -> Option<&str> {
    let mut words = line.split('"').enumerate().flat_map(|(index, piece)| {
        let is_quoted = index % 2 == 1;
        if is_quoted { vec![piece] } else { piece.split_whitespace().collect() }
    });
    let command = words.next()?.rsplit(['@', '\\']).next()?.to_ascii_lowercase();
    if !matches!(&*command, "mount" | "mount.com" | "imgmount" | "imgmount.com") {
        return None;
    }
    words.find(|word| {
        word.trim_end_matches(':').parse().is_ok_and(|letter: char| letter.is_ascii_alphabetic())
    })?;
    words.next()
}

#[cfg(test)]
mod tests {
    use super::parse_mount_command;

    #[test]
    fn parse_mount_command_returns_the_mounted_path() {
        assert_eq!(parse_mount_command("mount c ~/dos -freesize 100"), Some("~/dos"));
        assert_eq!(parse_mount_command(r#" @MOUNT  C: "D:\My DOS" -t dir"#), Some(r"D:\My DOS"));
        assert_eq!(parse_mount_command(r"Z:\MOUNT.COM -t dir e dos"), Some("dos"));
        assert_eq!(parse_mount_command("imgmount c dos.img -t hdd"), Some("dos.img"));
        for line in ["# mount c ~/dos", "mount c", "rem mount c x", ""] {
            assert_eq!(parse_mount_command(line), None, "{line}");
        }
    }
}
