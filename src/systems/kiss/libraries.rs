//! Processes a built package's binaries: strips them, and finds the packages whose libraries they
//! link to.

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

/// The libraries of the C library and the compiler, which never count as dependencies.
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
/// The folders that are searched for a library after the binary's own run paths.
const LIBRARY_FOLDERS: [&str; 5] = ["/lib", "/usr/local/lib", "/usr/lib", "/lib64", "/usr/lib64"];

/// Returns the regular files below any `bin`, `sbin` or `lib` folder (or a variant such as
/// `lib64`), each as its manifest path and its path in `destdir`.
fn candidate_binaries<'a>(
    destdir: &'a Path,
    manifest: &'a [ManifestLine],
) -> impl Iterator<Item = (&'a TargetPath, std::path::PathBuf)> {
    let holds_binaries = |name: &str| {
        matches!(name, "bin" | "sbin") || name.starts_with("lib") && matches!(name.len(), 3 | 5..=7)
    };
    let candidates = manifest.iter().filter(move |line| {
        !line.is_folder && line.path.components().rev().skip(1).any(holds_binaries)
    });
    candidates
        .map(|line| (&line.path, destdir.join(line.path.as_str())))
        .filter(|(_, file)| !file.is_symlink())
}

/// Runs `strip` on the package's binaries. A failure to strip one is only a warning.
pub fn strip_binaries(
    cx: &SystemContext<'_>,
    destdir: &Path,
    manifest: &[ManifestLine],
    report: &mut ChangeReport,
) -> Result<()> {
    for (path, file) in candidate_binaries(destdir, manifest) {
        // The last two bytes are the ELF file type. Object files (1) and `ar` archives lose only
        // their debug symbols. Executables (2) and shared libraries (3) lose all symbols.
        let mut head = [0; 18];
        let strip_flag = match limits::open_regular_file(&file)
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
                "binaries are not stripped, because this machine has no strip command",
            );
            return Ok(());
        };
        let mut command = Command::new(program);
        command.args([strip_flag, "-R", ".comment", "-R", ".note"]).arg(&file);
        if !process::run(command, cx.monitor(), &mut io::sink())?.status.success() {
            report.warn(WarningKind::Build, format!("/{path} could not be stripped"));
        }
    }
    Ok(())
}

/// The entries of an ELF file's dynamic section that locate its libraries.
struct DynamicSection {
    /// The file names of the libraries.
    needed: Vec<String>,
    /// The folders to search for them, from `DT_RPATH` and `DT_RUNPATH`.
    run_paths: Vec<String>,
}

/// Returns `None` if the file is not a readable, dynamically linked ELF file.
fn read_dynamic_section(file: &Path) -> Option<DynamicSection> {
    let mut elf =
        ElfStream::<AnyEndian, _>::open_stream(limits::open_regular_file(file).ok()?).ok()?;
    let strings_index =
        elf.section_headers().iter().find(|section| section.sh_type == SHT_DYNAMIC)?.sh_link;
    let strings_header = *elf.section_headers().get(strings_index as usize)?;
    let entries: Vec<_> =
        elf.dynamic().ok()??.iter().map(|entry| (entry.d_tag, entry.d_val())).collect();
    let strings = elf.section_data_as_strtab(&strings_header).ok()?;
    let strings_tagged = |tags: &'static [i64]| {
        entries
            .iter()
            .filter(|(tag, _)| tags.contains(tag))
            .filter_map(|(_, offset)| strings.get(*offset as usize).ok())
    };
    Some(DynamicSection {
        needed: strings_tagged(&[DT_NEEDED]).map(str::to_owned).collect(),
        run_paths: strings_tagged(&[DT_RPATH, DT_RUNPATH])
            .flat_map(|list| list.split(':'))
            .map(str::to_owned)
            .collect(),
    })
}

/// Returns the installed packages that own the libraries which the package's binaries link to.
///
/// kiss asks the host's `ldd`. pawl searches the target, which also works for another
/// machine's root.
pub fn find_library_dependencies(
    cx: &SystemContext<'_>,
    package: &str,
    destdir: &Path,
    manifest: &[ManifestLine],
) -> Result<BTreeSet<String>> {
    let own_file_names: HashSet<_> = manifest.iter().map(|line| line.path.name()).collect();
    let mut searches = BTreeSet::new();
    for (path, file) in candidate_binaries(destdir, manifest) {
        let Some(DynamicSection { needed, run_paths }) = read_dynamic_section(&file) else {
            continue;
        };
        let origin = format!("/{}", path.parent());
        let folders = run_paths
            .iter()
            .map(|folder| folder.replace("${ORIGIN}", &origin).replace("$ORIGIN", &origin));
        let folders: Vec<_> = folders.chain(LIBRARY_FOLDERS.map(str::to_owned)).collect();
        let is_implicit = |name: &str| {
            name.starts_with("ld-")
                || name
                    .split_once(".so")
                    .is_some_and(|(stem, _)| IMPLICIT_LIBRARIES.contains(&stem))
        };
        searches.extend(
            needed
                .into_iter()
                .filter(|name| !is_implicit(name) && !own_file_names.contains(name.as_str()))
                .map(|name| (name, folders.clone())),
        );
    }
    if searches.is_empty() {
        return Ok(BTreeSet::new());
    }
    let tree = cx.tree();
    let owners = FileOwners::read_excluding(&tree, &[package])?;
    let find_owner = |(name, folders): (String, Vec<String>)| {
        let library = folders.iter().find_map(|folder| {
            tree.find_existing(&normalise_path(folder)?.child(&name).ok()?).ok()?
        })?;
        owners.owner_of(&library).map(str::to_owned)
    };
    Ok(searches.into_iter().filter_map(find_owner).collect())
}

/// Resolves `.` and `..` without looking at the disk, so `/usr/bin/../lib` becomes `usr/lib`.
fn normalise_path(folder: &str) -> Option<TargetPath> {
    folder.split('/').try_fold(TargetPath::default(), |path, name| match name {
        "" | "." => Some(path),
        ".." => Some(path.parent()),
        _ => path.child(name).ok(),
    })
}
