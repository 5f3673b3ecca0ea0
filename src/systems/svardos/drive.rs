//! Drive C: as a target.

use std::collections::BTreeSet;

use super::archive::{PackageArchive, PackageFile};
use super::dosdir::DosDir;
use super::layout::{Destination, Layout, default_config};
use super::lsm::{self, Lsm};
use super::paths::{on_target, parse_dos_path};
use super::{SvarDos, TOOL, hardware};
use crate::base::decode::encode_dos;
use crate::base::{Error, ErrorKind, Result, WarningKind};
use crate::catalog::{Flags, Header, Listing, PlainIndex};
use crate::disk::TargetPath;
use crate::systems::claims::Claims;
use crate::systems::{
    Context, FetchedPackage, FetchedStep, Member, OwnedFile, Report, incoming, installed_at,
    outgoing,
};
use crate::transaction::{Node, Tree};

/// A package's record, and the list that older systems keep beside it.
fn records(layout: &Layout, name: &str) -> [String; 2] {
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

pub fn installed(tree: &Tree<'_>) -> Result<Listing> {
    let layout = Layout::read(tree)?;
    let dosdir = on_target(tree.root(), &layout.dosdir)?;
    let mut names = BTreeSet::new();
    for (folder, ending) in [("APPINFO", ".lsm"), ("PACKAGES", ".lst")] {
        let files = tree.list(&dosdir.child(folder)?)?;
        names.extend(
            files
                .iter()
                .filter_map(|file| Some(file.to_lowercase().strip_suffix(ending)?.to_owned())),
        );
    }
    let mut index = PlainIndex::default();
    index.listing.warnings.clone_from(&layout.warnings);
    for name in names {
        let [record, list] = records(&layout, &name).map(|path| on_target(tree.root(), &path));
        let (Some(record), Some(list)) = (index.or_skip(record)?, index.or_skip(list)?) else {
            continue;
        };
        let bytes = tree.read(&record)?;
        let located = tree.locate(if bytes.is_some() { &record } else { &list })?;
        let path = tree.root().show(&located);
        let lsm = Lsm::parse(bytes.as_deref().unwrap_or_default());
        index.listing.warnings.extend(lsm.stumbles(&path));
        let damaged = bytes.is_some_and(|bytes| bytes.is_empty());
        if damaged {
            index
                .listing
                .faults
                .push(Error::new(ErrorKind::Damaged, format!("{path} is empty")).of(&name));
        }
        let summary = lsm.summary();
        let tags = lsm::tags(&[], &lsm.hardware());
        let flags = Flags::default().with(Flags::DAMAGED, damaged);
        let header = Header {
            name: &name,
            version: lsm.version(),
            summary: &summary,
            tags: &tags,
            flags,
            ..Header::default()
        };
        index.push(header, Vec::new(), lsm.details(), installed_at(&located))?;
    }
    Ok(index.finish())
}

/// Finds a listed file. Older installs did not cut a configured folder's name to 8.3, so the file
/// may be under the long name.
fn listed_path(tree: &Tree<'_>, file: &str) -> Result<TargetPath> {
    let short = on_target(tree.root(), file)?;
    let long = parse_dos_path(file)?;
    let is_only_long = short != long && tree.find(&short)?.is_none() && tree.find(&long)?.is_some();
    Ok(if is_only_long { long } else { short })
}

/// What the record lists, and then the record itself.
pub fn files_of(tree: &Tree<'_>, layout: &Layout, name: &str) -> Result<Vec<OwnedFile>> {
    let mut listed = Vec::new();
    let mut own = Vec::new();
    for shown in records(layout, name) {
        let path = on_target(tree.root(), &shown)?;
        let Some(bytes) = tree.read(&path)? else { continue };
        let mut files = lsm::listed_files(&bytes);
        if shown.ends_with(".lst") {
            // Like PKG.EXE, go by the older list where there is one.
            listed.clear();
            let in_dosdir = |(file, sum)| (format!("{}\\{file}", layout.dosdir), sum);
            files.extend(lsm::relative_files(&bytes).into_iter().map(in_dosdir));
        }
        for (file, checksum) in files.into_iter().filter(|(file, _)| !file.ends_with('\\')) {
            let path = listed_path(tree, &file).map_err(|error| error.within(&shown).of(name))?;
            listed.push(OwnedFile { path, shown: file, checksum, is_settings: false });
        }
        own.push(OwnedFile { path, shown, checksum: None, is_settings: false });
    }
    listed.retain(|file| !own.iter().any(|record| record.shown.eq_ignore_ascii_case(&file.shown)));
    Ok([listed, own].concat())
}

fn refuse_freedos(tree: &Tree<'_>) -> Result<()> {
    let Some(sign) = DosDir::of(tree)?.sign_of_freedos(tree)? else { return Ok(()) };
    let message = format!(
        "this is a FreeDOS drive, as {sign} shows, and SvarDOS's rules would move its programs off the PATH and drop the lists that its own tools need"
    );
    Err(Error::new(ErrorKind::Protected, message)
        .hint("change it with FDNPKG or FDINST; pawl can still list, show and unpack its packages"))
}

/// Puts a package's files and its record. With `adopt`, files that have no owner are replaced.
fn install(
    cx: &Context<'_>,
    (layout, claims): (&Layout, &mut Claims<'_>),
    delivery: &FetchedPackage,
    adopt: bool,
    tree: &mut Tree<'_>,
    report: &mut Report,
) -> Result<()> {
    let name = &delivery.package.name;
    let location = &delivery.package.origin.location;
    let archive =
        PackageArchive::open(&delivery.payload).map_err(|error| match location.path() {
            Some(_) => error.of(name),
            None => error.within(location).of(name),
        })?;
    delivery.package.must_be(&archive.name, archive.lsm.version())?;
    report.output.extend(archive.lsm.warnings().map(|line| format!("{name}: {line}")));
    let needs = archive.lsm.hardware();
    let needs: Vec<_> = needs.iter().map(String::as_str).collect();
    if let Some(caution) = hardware::caution(name, &needs, &cx.settings.hardware) {
        report.warn(WarningKind::Hardware, caution);
    }
    if archive.has_unfit_source() {
        let message = format!(
            "the SOURCE folder of {name} has names that DOS cannot hold, and is left out; `pawl unpack` extracts it"
        );
        report.warn(WarningKind::Record, message);
    }
    let mut record = [&archive.lsm_bytes[..], b"\r\n"].concat();
    for file in archive.files()?.into_iter().rev() {
        let destination = layout.destination(&file.name);
        record.extend(record_line(&destination, &file));
        let shown = destination.to_string();
        let path = on_target(tree.root(), &shown).map_err(|error| error.of(name))?;
        claims.put(tree, name, (&path, Member { shown, node: file.node }), adopt, report)?;
    }
    let [shown, _] = records(layout, name);
    let path = on_target(tree.root(), &shown)?;
    claims.put(tree, name, (&path, Member { shown, node: Node::file(record) }), false, report)
}

/// The folder as it is configured, then the rest of the name in the archive's own bytes.
fn record_line(destination: &Destination, file: &PackageFile) -> Vec<u8> {
    let folder = encode_dos(&destination.folder).unwrap_or(destination.folder.clone().into_bytes());
    let skipped = file.name.matches('\\').count() - destination.rest.matches('\\').count();
    let rest = file.raw_name.splitn(skipped + 1, |&byte| byte == b'\\').last().unwrap_or_default();
    [&folder[..], b"\\", rest, format!("?{:08X}\r\n", file.crc).as_bytes()].concat()
}

pub fn describe(
    cx: &Context<'_>,
    steps: &[FetchedStep],
    tree: &mut Tree<'_>,
    report: &mut Report,
) -> Result<()> {
    refuse_freedos(tree)?;
    let layout = Layout::read(tree)?;
    if layout.is_in_old_place {
        let message =
            format!("today's {TOOL} does not read CFG\\PKG.CFG; move it to {}", layout.dosdir);
        report.warn(WarningKind::Record, message);
    }
    let mut emptied = BTreeSet::new();
    let mut recordless = Vec::new();
    for old in outgoing(steps) {
        let files = files_of(tree, &layout, &old.name)?;
        recordless.extend(files.iter().all(|file| is_record(&file.path)).then_some(&old.name));
        for file in files {
            let located = tree.find(&file.path)?.unwrap_or(file.path.clone());
            // PKG.EXE tries the folders while the record is still there, so APPINFO always stays.
            if !is_record(&located) && !located.parent().name().eq_ignore_ascii_case("appinfo") {
                emptied.extend(located.ancestors());
            }
            tree.remove(&file.path)?;
        }
    }
    let mut claims = Claims::new(&SvarDos, cx);
    for delivery in incoming(steps) {
        let adopt = recordless.contains(&&delivery.package.name);
        install(cx, (&layout, &mut claims), delivery, adopt, tree, report)?;
    }
    let config = on_target(tree.root(), &layout.dosdir)?.child("PKG.CFG")?;
    if !layout.has_config && incoming(steps).next().is_some() && tree.find(&config)?.is_none() {
        tree.put(&config, Node::file(default_config(&layout.dosdir)))?;
    }
    emptied.iter().rev().try_for_each(|folder| tree.prune(folder))
}
