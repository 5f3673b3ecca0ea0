//! Drive C: as a target.

use std::collections::BTreeSet;

use super::archive::{PackageArchive, PackageFile};
use super::dosdir::DosDir;
use super::layout::{DriveLayout, InstallPath, default_config};
use super::lsm::{self, Lsm};
use super::paths::{parse_dos_path, resolve_on_target};
use super::{NATIVE_TOOL, SvarDos, hardware};
use crate::base::decode::encode_dos;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::catalog::{EagerListingBuilder, Listing, PackageFlags, PackageHeader};
use crate::disk::TargetPath;
use crate::systems::claims::PathClaims;
use crate::systems::{
    ChangeReport, FetchedPackage, FetchedStep, OwnedFile, PackageEntry, SystemContext,
    incoming_packages, origin_of_record, outgoing_packages,
};
use crate::transaction::{Node, Tree};

/// A package's record, and the list that older systems keep beside it.
fn record_paths(layout: &DriveLayout, name: &str) -> [String; 2] {
    [
        format!("{}\\appinfo\\{name}.lsm", layout.dosdir),
        format!("{}\\packages\\{name}.lst", layout.dosdir),
    ]
}

pub fn is_record(path: &TargetPath) -> bool {
    let lower = path.as_str().to_lowercase();
    [("appinfo", ".lsm"), ("packages", ".lst")].iter().any(|(folder, ending)| {
        lower.ends_with(ending) && path.parent().name().eq_ignore_ascii_case(folder)
    })
}

pub fn read_installed(tree: &Tree<'_>) -> Result<Listing> {
    let layout = DriveLayout::read(tree)?;
    let dosdir = resolve_on_target(tree.root(), &layout.dosdir)?;
    let mut names = BTreeSet::new();
    for (folder, ending) in [("APPINFO", ".lsm"), ("PACKAGES", ".lst")] {
        let files = tree.list(&dosdir.child(folder)?)?;
        names.extend(
            files
                .iter()
                .filter_map(|file| Some(file.to_lowercase().strip_suffix(ending)?.to_owned())),
        );
    }
    let mut index = EagerListingBuilder::default();
    index.listing.warnings.clone_from(&layout.warnings);
    for name in names {
        let [record, list] =
            record_paths(&layout, &name).map(|path| resolve_on_target(tree.root(), &path));
        let (Some(record), Some(list)) = (index.skip_on_error(record)?, index.skip_on_error(list)?)
        else {
            continue;
        };
        let bytes = tree.read(&record)?;
        let located = tree.resolve_parents(if bytes.is_some() { &record } else { &list })?;
        let path = tree.root().display_path(&located);
        let lsm = Lsm::parse(bytes.as_deref().unwrap_or_default());
        index.listing.warnings.extend(lsm.encoding_warning(&path));
        let damaged = bytes.is_some_and(|bytes| bytes.is_empty());
        if damaged {
            index.listing.errors.push(
                Error::new(ErrorKind::Damaged, format!("{path} is empty")).for_package(&name),
            );
        }
        let summary = lsm.summary();
        let tags = lsm::filter_tags(&[], &lsm.hardware_requirements());
        let flags = PackageFlags::default().with_if(PackageFlags::DAMAGED, damaged);
        let header = PackageHeader {
            name: &name,
            version: lsm.version(),
            summary: &summary,
            tags: &tags,
            flags,
            ..PackageHeader::default()
        };
        index.push(header, Vec::new(), lsm.details(), origin_of_record(&located))?;
    }
    Ok(index.finish())
}

/// Finds a listed file. Older installs did not cut a configured folder's name to 8.3, so the file
/// may be under the long name.
fn resolve_listed_path(tree: &Tree<'_>, file: &str) -> Result<TargetPath> {
    let short = resolve_on_target(tree.root(), file)?;
    let long = parse_dos_path(file)?;
    let is_only_long = short != long
        && tree.find_existing(&short)?.is_none()
        && tree.find_existing(&long)?.is_some();
    Ok(if is_only_long { long } else { short })
}

/// What the record lists, and then the record itself.
pub fn owned_files(tree: &Tree<'_>, layout: &DriveLayout, name: &str) -> Result<Vec<OwnedFile>> {
    let mut listed = Vec::new();
    let mut own = Vec::new();
    for shown in record_paths(layout, name) {
        let path = resolve_on_target(tree.root(), &shown)?;
        let Some(bytes) = tree.read(&path)? else { continue };
        let mut files = lsm::parse_absolute_files(&bytes);
        if shown.ends_with(".lst") {
            // Like PKG.EXE, go by the older list where there is one.
            listed.clear();
            let in_dosdir = |(file, sum)| (format!("{}\\{file}", layout.dosdir), sum);
            files.extend(lsm::parse_relative_files(&bytes).into_iter().map(in_dosdir));
        }
        for (file, checksum) in files.into_iter().filter(|(file, _)| !file.ends_with('\\')) {
            let path = resolve_listed_path(tree, &file)
                .map_err(|error| error.context(&shown).for_package(name))?;
            listed.push(OwnedFile { path, display_path: file, checksum, is_config_file: false });
        }
        own.push(OwnedFile { path, display_path: shown, checksum: None, is_config_file: false });
    }
    listed.retain(|file| {
        !own.iter().any(|record| record.display_path.eq_ignore_ascii_case(&file.display_path))
    });
    Ok([listed, own].concat())
}

fn refuse_freedos(tree: &Tree<'_>) -> Result<()> {
    let Some(sign) = DosDir::detect(tree)?.find_freedos_evidence(tree)? else { return Ok(()) };
    let message = format!(
        "this is a FreeDOS drive, as {sign} shows, and SvarDOS's rules would move its programs off the PATH and drop the lists that its own tools need"
    );
    Err(Error::new(ErrorKind::Protected, message)
        .hint("change it with FDNPKG or FDINST; pawl can still list, show and unpack its packages"))
}

/// Puts a package's files and its record. With `adopt`, files that have no owner are replaced.
fn install_package(
    cx: &SystemContext<'_>,
    (layout, claims): (&DriveLayout, &mut PathClaims<'_>),
    delivery: &FetchedPackage,
    adopt: bool,
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    let name = &delivery.package.name;
    let location = &delivery.package.origin.location;
    let archive =
        PackageArchive::open(&delivery.payload).map_err(|error| match location.as_path() {
            Some(_) => error.for_package(name),
            None => error.context(location).for_package(name),
        })?;
    delivery.package.require_name_and_version(&archive.name, archive.lsm.version())?;
    report.output.extend(archive.lsm.warn_lines().map(|line| format!("{name}: {line}")));
    let needs = archive.lsm.hardware_requirements();
    let needs: Vec<_> = needs.iter().map(String::as_str).collect();
    if let Some(caution) = hardware::unmet_requirements_warning(name, &needs, &cx.settings.hardware)
    {
        report.warn(WarningKind::Hardware, caution);
    }
    if archive.has_invalid_source_names() {
        let message = format!(
            "the SOURCE folder of {name} has names that DOS cannot hold, and is left out; `pawl unpack` extracts it"
        );
        report.warn(WarningKind::Record, message);
    }
    let mut record = [&archive.lsm_bytes[..], b"\r\n"].concat();
    for file in archive.into_installable_files()?.into_iter().rev() {
        let destination = layout.install_path(&file.name);
        record.extend(record_line(&destination, &file));
        let shown = destination.to_string();
        let path =
            resolve_on_target(tree.root(), &shown).map_err(|error| error.for_package(name))?;
        claims.claim_and_put(
            tree,
            name,
            (&path, PackageEntry { display_path: shown, node: file.node }),
            adopt,
            report,
        )?;
    }
    let [shown, _] = record_paths(layout, name);
    let path = resolve_on_target(tree.root(), &shown)?;
    claims.claim_and_put(
        tree,
        name,
        (&path, PackageEntry { display_path: shown, node: Node::file(record) }),
        false,
        report,
    )
}

/// The folder as it is configured, then the rest of the name in the archive's own bytes.
fn record_line(destination: &InstallPath, file: &PackageFile) -> Vec<u8> {
    let folder = encode_dos(&destination.folder).unwrap_or(destination.folder.clone().into_bytes());
    let skipped = file.name.matches('\\').count() - destination.relative_path.matches('\\').count();
    let rest = file.raw_name.splitn(skipped + 1, |&byte| byte == b'\\').last().unwrap_or_default();
    [&folder[..], b"\\", rest, format!("?{:08X}\r\n", file.crc).as_bytes()].concat()
}

pub fn describe(
    cx: &SystemContext<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut ChangeReport,
) -> Result<()> {
    refuse_freedos(tree)?;
    let layout = DriveLayout::read(tree)?;
    if layout.has_legacy_config_path {
        let message = format!(
            "today's {NATIVE_TOOL} does not read CFG\\PKG.CFG; move it to {}",
            layout.dosdir
        );
        report.warn(WarningKind::Record, message);
    }
    let mut emptied = BTreeSet::new();
    let mut recordless = Vec::new();
    for old in outgoing_packages(steps) {
        let files = owned_files(tree, &layout, &old.name)?;
        recordless.extend(files.iter().all(|file| is_record(&file.path)).then_some(&old.name));
        for file in files {
            let located = tree.find_existing(&file.path)?.unwrap_or(file.path.clone());
            // PKG.EXE tries the folders while the record is still there, so APPINFO always stays.
            if !is_record(&located) && !located.parent().name().eq_ignore_ascii_case("appinfo") {
                emptied.extend(located.ancestors());
            }
            tree.remove(&file.path)?;
        }
    }
    let mut claims = PathClaims::new(&SvarDos, cx);
    for delivery in incoming_packages(steps) {
        let adopt = recordless.contains(&&delivery.package.name);
        install_package(cx, (&layout, &mut claims), delivery, adopt, tree, report)?;
    }
    let config = resolve_on_target(tree.root(), &layout.dosdir)?.child("PKG.CFG")?;
    if !layout.has_config
        && incoming_packages(steps).next().is_some()
        && tree.find_existing(&config)?.is_none()
    {
        tree.put(&config, Node::file(default_config(&layout.dosdir)))?;
    }
    emptied.iter().rev().try_for_each(|folder| tree.remove_folder_if_empty(folder))
}
