//! Reads and changes the packages on a target's drive, keeping the records as PKG.EXE does.

use std::collections::BTreeSet;

use super::archive::{PackageArchive, PackageFile};
use super::dosdir::DosDir;
use super::layout::{DriveLayout, InstallPath};
use super::lsm::{self, Lsm};
use super::paths::Drives;
use super::{NATIVE_TOOL, SvarDos, encode_dos_or_utf8, hardware, pkg_cfg};
use crate::base::checksum::Algorithm;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::catalog::{EagerListingBuilder, Listing, PackageFlags, PackageHeader};
use crate::disk::{FileKind, TargetPath};
use crate::systems::claims::PathClaims;
use crate::systems::{
    ChangeReport, FetchedPackage, FetchedStep, OwnedFile, PackageEntry, SystemContext,
    incoming_packages, origin_of_record, outgoing_packages,
};
use crate::transaction::{Node, Tree};

/// Returns the DOS paths of a package's record and of its legacy `.LST` file list, in that order.
fn record_paths(layout: &DriveLayout, name: &str) -> [String; 2] {
    [
        format!("{}\\appinfo\\{name}.lsm", layout.dosdir),
        format!("{}\\packages\\{name}.lst", layout.dosdir),
    ]
}

/// Returns true for an `.LSM` file in `APPINFO` or an `.LST` file in `PACKAGES`.
pub fn is_record(path: &TargetPath) -> bool {
    let lower = path.as_str().to_lowercase();
    [("appinfo", ".lsm"), ("packages", ".lst")].iter().any(|(folder, extension)| {
        lower.ends_with(extension) && path.parent().name().eq_ignore_ascii_case(folder)
    })
}

/// Lists the installed packages: those that have a record or a legacy file list.
pub fn read_installed(tree: &Tree<'_>) -> Result<Listing> {
    let layout = DriveLayout::read(tree)?;
    let dosdir = layout.drives(tree).resolve(&layout.dosdir)?;
    let mut names = BTreeSet::new();
    for (folder, extension) in [("APPINFO", ".lsm"), ("PACKAGES", ".lst")] {
        let files = tree.list(&dosdir.child(folder)?)?;
        names.extend(
            files
                .iter()
                .filter_map(|file| Some(file.to_lowercase().strip_suffix(extension)?.to_owned())),
        );
    }
    let mut index = EagerListingBuilder::default();
    index.listing.warnings.clone_from(&layout.warnings);
    for name in names {
        let [record, list] =
            record_paths(&layout, &name).map(|path| layout.drives(tree).resolve(&path));
        let (Some(record), Some(list)) = (index.skip_on_error(record)?, index.skip_on_error(list)?)
        else {
            continue;
        };
        let bytes = tree.read(&record)?;
        let resolved_path = tree.resolve_parents(if bytes.is_some() { &record } else { &list })?;
        let path = tree.root().display_path(&resolved_path);
        let lsm = Lsm::parse(bytes.as_deref().unwrap_or_default());
        index.listing.warnings.extend(lsm.encoding_warning(&path));
        let is_damaged = bytes.is_some_and(|bytes| bytes.is_empty());
        if is_damaged {
            index.listing.errors.push(
                Error::new(ErrorKind::Damaged, format!("{path} is empty")).for_package(&name),
            );
        }
        let summary = lsm.summary();
        let tags = lsm::filter_tags(&[], &lsm.hardware_requirements());
        let flags = PackageFlags::default().with_if(PackageFlags::DAMAGED, is_damaged);
        let header = PackageHeader {
            name: &name,
            version: lsm.version(),
            summary: &summary,
            tags: &tags,
            flags,
            ..PackageHeader::default()
        };
        index.push(header, Vec::new(), lsm.details(), origin_of_record(&resolved_path))?;
    }
    Ok(index.finish())
}

/// Converts a path in a record to a target path. Older installs did not truncate a configured
/// folder's name to 8.3, so the long name is used if the file exists only there.
fn resolve_listed_path(tree: &Tree<'_>, drives: Drives<'_>, file: &str) -> Result<TargetPath> {
    let short = drives.resolve(file)?;
    let long = drives.parse(file)?;
    let is_only_long = short != long
        && tree.find_existing(&short)?.is_none()
        && tree.find_existing(&long)?.is_some();
    Ok(if is_only_long { long } else { short })
}

/// Returns the files that a package's record lists, followed by the record files themselves.
pub fn owned_files(tree: &Tree<'_>, layout: &DriveLayout, name: &str) -> Result<Vec<OwnedFile>> {
    let mut listed = Vec::new();
    let mut records = Vec::new();
    for display_path in record_paths(layout, name) {
        let path = layout.drives(tree).resolve(&display_path)?;
        let Some(bytes) = tree.read(&path)? else { continue };
        let mut files = lsm::parse_absolute_files(&bytes);
        if display_path.ends_with(".lst") {
            // Like PKG.EXE, prefer the legacy list to the record's list if both exist.
            listed.clear();
            let in_dosdir = |(file, checksum)| (format!("{}\\{file}", layout.dosdir), checksum);
            files.extend(lsm::parse_relative_files(&bytes).into_iter().map(in_dosdir));
        }
        for (file, checksum) in files.into_iter().filter(|(file, _)| !file.ends_with('\\')) {
            let path = resolve_listed_path(tree, layout.drives(tree), &file)
                .map_err(|error| error.context(&display_path).for_package(name))?;
            listed.push(OwnedFile { path, display_path: file, checksum, is_config_file: false });
        }
        records.push(OwnedFile { path, display_path, checksum: None, is_config_file: false });
    }
    listed.retain(|file| {
        !records.iter().any(|record| record.display_path.eq_ignore_ascii_case(&file.display_path))
    });
    Ok([listed, records].concat())
}

/// Returns true if a listed file was found only by changing the case of a non-ASCII letter, as code
/// page 437 would, and its checksum does not confirm that it is the package's file.
fn may_be_another_file(
    cx: &SystemContext<'_>,
    listed: &OwnedFile,
    found: &TargetPath,
) -> Result<bool> {
    if listed.path.as_str().eq_ignore_ascii_case(found.as_str())
        || listed.path.as_str().is_ascii()
        || cx.root.kind(found)? != Some(FileKind::File)
    {
        return Ok(false);
    }
    let actual = Algorithm::Crc32.hash_reader(cx.root.open_file(found)?, cx.monitor())?;
    Ok(listed.checksum.as_ref() != Some(&actual))
}

fn refuse_freedos(tree: &Tree<'_>) -> Result<()> {
    let Some(evidence) = DosDir::detect(tree)?.find_freedos_evidence(tree)? else { return Ok(()) };
    let message = format!(
        "this is a FreeDOS drive (found {evidence}); changing it by SvarDOS's rules would move \
         its programs off the PATH and delete the file lists that its own tools need"
    );
    Err(Error::new(ErrorKind::Protected, message)
        .hint("change it with FDNPKG or FDINST; pawl can still list, show and unpack its packages"))
}

/// Writes a package's files and its record. With `adopt`, existing files with no owner
/// are replaced.
fn install_package(
    cx: &SystemContext<'_>,
    layout: &DriveLayout,
    claims: &mut PathClaims<'_>,
    fetched: &FetchedPackage,
    adopt: bool,
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let name = &fetched.package.name;
    let location = &fetched.package.origin.location;
    let archive =
        PackageArchive::open(&fetched.payload).map_err(|error| match location.as_path() {
            Some(_) => error.for_package(name),
            None => error.context(location).for_package(name),
        })?;
    fetched.package.require_name_and_version(&archive.name, archive.lsm.version())?;
    report.output.extend(archive.lsm.warn_lines().map(|line| format!("{name}: {line}")));
    let requirements = archive.lsm.hardware_requirements();
    let requirements: Vec<_> = requirements.iter().map(String::as_str).collect();
    if let Some(warning) =
        hardware::unmet_requirements_warning(name, &requirements, &cx.settings.hardware)
    {
        report.warn(WarningKind::Hardware, warning);
    }
    if archive.has_invalid_source_names() {
        let message = format!(
            "the SOURCE folder of {name} is skipped, because it has names that are not valid on \
             DOS; use `pawl unpack` to extract it"
        );
        report.warn(WarningKind::Record, message);
    }
    let mut record = [&archive.lsm_bytes[..], b"\r\n"].concat();
    // PKG.EXE lists the files in the reverse of the archive's order.
    for file in archive.into_installable_files()?.into_iter().rev() {
        let destination = layout.install_path(&file.name);
        record.extend(record_line(&destination, &file));
        let display_path = destination.to_string();
        let path =
            layout.drives(tree).resolve(&display_path).map_err(|error| error.for_package(name))?;
        claims.claim_and_put(
            tree,
            name,
            &path,
            PackageEntry::new(display_path, file.node),
            adopt,
            report,
        )?;
    }
    let [display_path, _] = record_paths(layout, name);
    let path = layout.drives(tree).resolve(&display_path)?;
    claims.claim_and_put(
        tree,
        name,
        &path,
        PackageEntry::new(display_path, Node::file(record)),
        false,
        report,
    )
}

/// Formats a file's line in a record, `PATH?CRC`. The path is the folder as it is configured,
/// followed by the rest of the name in the archive's own bytes.
fn record_line(destination: &InstallPath, file: &PackageFile) -> Vec<u8> {
    let folder = encode_dos_or_utf8(&destination.folder);
    let mapped_components =
        file.name.matches('\\').count() - destination.relative_path.matches('\\').count();
    let rest = file
        .raw_name
        .splitn(mapped_components + 1, |&byte| byte == b'\\')
        .last()
        .unwrap_or_default();
    [&folder[..], b"\\", rest, format!("?{:08X}\r\n", file.crc).as_bytes()].concat()
}

/// Applies `steps` to `tree`. This removes every outgoing package, installs the incoming ones,
/// writes a default PKG.CFG if an install finds none, and removes the folders that were left empty.
pub fn describe(
    cx: &SystemContext<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    refuse_freedos(tree)?;
    let layout = DriveLayout::read(tree)?;
    if layout.config.has_legacy_path {
        let message = format!(
            "current versions of {NATIVE_TOOL} do not read CFG\\PKG.CFG; move it to {}",
            layout.dosdir
        );
        report.warn(WarningKind::Record, message);
    }
    let mut folders_to_prune = BTreeSet::new();
    // The old files of these packages are unknown, so their new versions may replace unowned files.
    let mut packages_without_file_list = Vec::new();
    for old in outgoing_packages(steps) {
        let files = owned_files(tree, &layout, &old.name)?;
        if files.iter().all(|file| is_record(&file.path)) {
            packages_without_file_list.push(&old.name);
        }
        for file in files {
            let resolved_path = tree.find_existing(&file.path)?.unwrap_or(file.path.clone());
            if may_be_another_file(cx, &file, &resolved_path)? {
                let message = format!(
                    "{} is kept: it is not what {} installed, and in some code pages its name \
                     differs from {}",
                    cx.root.display_path(&resolved_path),
                    old.name,
                    file.display_path
                );
                report.warn(WarningKind::Record, message);
                continue;
            }
            // PKG.EXE removes empty folders before it deletes the record, so APPINFO always stays.
            if !is_record(&resolved_path)
                && !resolved_path.parent().name().eq_ignore_ascii_case("appinfo")
            {
                folders_to_prune.extend(resolved_path.ancestors());
            }
            tree.remove(&file.path)?;
        }
    }
    let mut claims = PathClaims::new(&SvarDos, cx);
    for fetched in incoming_packages(steps) {
        let adopt = packages_without_file_list.contains(&&fetched.package.name);
        install_package(cx, &layout, &mut claims, fetched, adopt, tree, report)?;
    }
    let config = layout.drives(tree).resolve(&layout.dosdir)?.child("PKG.CFG")?;
    if !layout.has_config
        && incoming_packages(steps).next().is_some()
        && tree.find_existing(&config)?.is_none()
    {
        tree.put(&config, Node::file(pkg_cfg::default_text(layout.drive_letter, &layout.dosdir)))?;
    }
    folders_to_prune.iter().rev().try_for_each(|folder| tree.remove_folder_if_empty(folder))
}
