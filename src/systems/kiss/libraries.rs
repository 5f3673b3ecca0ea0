//! A built package's binaries: stripping them, and finding whose libraries they link to.

use std::collections::{BTreeSet, HashSet};
use std::io::{self, Read};
use std::path::Path;
use std::process::Command;

use elf::ElfStream;
use elf::abi::{DT_NEEDED, DT_RPATH, DT_RUNPATH, SHT_DYNAMIC};
use elf::endian::AnyEndian;

use super::database::{FileOwners, ManifestLine};
use super::process;
use crate::base::{Result, WarningKind, limits};
use crate::disk::TargetPath;
use crate::systems::{ChangeReport, SystemContext};

/// The C library's and the compiler's own, which every package may take for granted.
const IMPLICIT_LIBRARIES: [&str; 15] = [
    "libc",
    "libm",
    "libc++",
    "libc++abi",
    "libcrypt",
    "libdl",
    "libgcc_s",
    "libmvec",
    "libpthread",
    "libresolv",
    "librt",
    "libstdc++",
    "libtrace",
    "libunwind",
    "libutil",
];
const LIBRARY_FOLDERS: [&str; 5] = ["/lib", "/usr/local/lib", "/usr/lib", "/lib64", "/usr/lib64"];

/// The regular files below any `bin`, `sbin` or `lib` folder.
fn candidate_binaries<'a>(
    top: &'a Path,
    manifest: &'a [ManifestLine],
) -> impl Iterator<Item = (&'a TargetPath, std::path::PathBuf)> {
    let holds_binaries = |name: &str| {
        matches!(name, "bin" | "sbin") || name.starts_with("lib") && matches!(name.len(), 3 | 5..=7)
    };
    let candidates = manifest.iter().filter(move |line| {
        !line.is_folder && line.path.components().rev().skip(1).any(holds_binaries)
    });
    candidates
        .map(|line| (&line.path, top.join(line.path.as_str())))
        .filter(|(_, file)| !file.is_symlink())
}

pub fn strip_binaries(
    cx: &SystemContext<'_>,
    top: &Path,
    manifest: &[ManifestLine],
    report: &mut ChangeReport,
) -> Result<()> {
    for (path, file) in candidate_binaries(top, manifest) {
        let mut head = [0; 18];
        let how = match limits::open_regular_file(&file)
            .and_then(|mut file| file.read_exact(&mut head))
            .map(|()| head)
        {
            Ok(
                [0x7f, b'E', b'L', b'F', .., 1, 0] | [b'!', b'<', b'a', b'r', b'c', b'h', b'>', ..],
            ) => "-g",
            Ok([0x7f, b'E', b'L', b'F', .., 2 | 3, 0]) => "-s",
            _ => continue,
        };
        let Some(program) = process::find_program("strip") else {
            report.warn(
                WarningKind::Build,
                "binaries are not stripped, as this machine has no strip command",
            );
            return Ok(());
        };
        let mut command = Command::new(program);
        command.args([how, "-R", ".comment", "-R", ".note"]).arg(&file);
        if !process::run(command, cx.monitor(), &mut io::sink())?.status.success() {
            report.warn(WarningKind::Build, format!("/{path} could not be stripped"));
        }
    }
    Ok(())
}

/// The libraries that a binary names, and the folders that it says to look in.
fn read_needed_and_rpaths(file: &Path) -> Option<(Vec<String>, Vec<String>)> {
    let mut elf =
        ElfStream::<AnyEndian, _>::open_stream(limits::open_regular_file(file).ok()?).ok()?;
    let strings =
        elf.section_headers().iter().find(|section| section.sh_type == SHT_DYNAMIC)?.sh_link;
    let strings = *elf.section_headers().get(strings as usize)?;
    let entries: Vec<_> =
        elf.dynamic().ok()??.iter().map(|entry| (entry.d_tag, entry.d_val())).collect();
    let strings = elf.section_data_as_strtab(&strings).ok()?;
    let texts = |tags: &'static [i64]| {
        entries
            .iter()
            .filter(|(tag, _)| tags.contains(tag))
            .filter_map(|(_, at)| strings.get(*at as usize).ok())
    };
    Some((
        texts(&[DT_NEEDED]).map(str::to_owned).collect(),
        texts(&[DT_RPATH, DT_RUNPATH])
            .flat_map(|list| list.split(':'))
            .map(str::to_owned)
            .collect(),
    ))
}

/// Looks in the target, where kiss asks the host's ldd, so it works for another machine's root too.
pub fn find_library_dependencies(
    cx: &SystemContext<'_>,
    package: &str,
    top: &Path,
    manifest: &[ManifestLine],
) -> Result<BTreeSet<String>> {
    let own: HashSet<_> = manifest.iter().map(|line| line.path.name()).collect();
    let mut searches = BTreeSet::new();
    for (path, file) in candidate_binaries(top, manifest) {
        let Some((needed, folders)) = read_needed_and_rpaths(&file) else { continue };
        let origin = format!("/{}", path.parent());
        let folders = folders
            .iter()
            .map(|folder| folder.replace("${ORIGIN}", &origin).replace("$ORIGIN", &origin));
        let folders: Vec<_> = folders.chain(LIBRARY_FOLDERS.map(str::to_owned)).collect();
        let is_given = |name: &str| {
            name.starts_with("ld-")
                || name
                    .split_once(".so")
                    .is_some_and(|(stem, _)| IMPLICIT_LIBRARIES.contains(&stem))
        };
        searches.extend(
            needed
                .into_iter()
                .filter(|name| !is_given(name) && !own.contains(name.as_str()))
                .map(|name| (name, folders.clone())),
        );
    }
    if searches.is_empty() {
        return Ok(BTreeSet::new());
    }
    let tree = cx.tree();
    let owners = FileOwners::read_excluding(&tree, &[package])?;
    let owner = |(name, folders): (String, Vec<String>)| {
        let found = folders.iter().find_map(|folder| {
            tree.find_existing(&normalise_path(folder)?.child(&name).ok()?).ok()?
        })?;
        Some(owners.owner_of(&found)?.0.to_owned())
    };
    Ok(searches.into_iter().filter_map(owner).collect())
}

/// `/usr/bin/../lib` as `usr/lib`.
fn normalise_path(folder: &str) -> Option<TargetPath> {
    folder.split('/').try_fold(TargetPath::default(), |path, name| match name {
        "" | "." => Some(path),
        ".." => Some(path.parent()),
        _ => path.child(name).ok(),
    })
}
