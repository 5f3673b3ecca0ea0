//! Every parser of untrusted input, behind one signature for the property tests and the fuzzer.

use std::path::Path;

use super::images;
use crate::base::{Error, Location, Monitor, Result, text};
use crate::catalog::{Catalog, Listing};
use crate::config::Config;
use crate::operations::change::package_lists;
use crate::operations::query::search;
use crate::plan::{Marks, Planner};
use crate::systems::{FileAttribute, System, claw, haiku, kiss, svardos};
use crate::transaction::{Content, Node};

/// Parses `bytes` and reads everything in the result. `file` holds the same bytes on disk.
/// Returns an error if the input was rejected, or if nothing was found in it.
pub type Parser = fn(bytes: &[u8], file: &Path) -> Result<()>;

/// Each parser by the name that `fuzz/run` takes.
pub const PARSERS: &[(&str, Parser)] = &[
    ("hpkr", haiku_index),
    ("hpkg", haiku_package),
    ("package-info", haiku_package_info),
    ("haiku-message", |bytes, _| {
        require_found(haiku::settings::RepositoryInfo::from_bmessage(bytes).name.is_some())
    }),
    ("haiku-settings", |bytes, _| {
        require_found(!haiku::driver_settings::parse(bytes).values.is_empty())
    }),
    ("haiku-resources", |bytes, _| {
        require_found(
            haiku::resources::derive_attributes(&mut std::io::Cursor::new(bytes))?.len() > 1,
        )
    }),
    ("haiku-sha256", |bytes, _| require_found(haiku::repository::parse_sha256(bytes).is_some())),
    ("haiku-versions", haiku_versions),
    ("c2x", |bytes, _| require_found(!claw::c2::InstallScript::parse(bytes)?.files.is_empty())),
    ("c2l", |bytes, _| require_found(!claw::c2::parse_package_list(bytes).is_empty())),
    ("local-lua", claw_lua_index),
    ("svp", svardos_package),
    ("lsm", svardos_lsm),
    ("pkg-cfg", svardos_config),
    ("svardos-listing", |bytes, _| {
        require_found(!svardos::server::parse_listing(bytes, "script")?.is_empty())
    }),
    ("svardos-index", |bytes, _| {
        svardos::server::parse_mirror_index(bytes, &dummy_location()).map(drop)
    }),
    ("kiss-recipe", kiss_recipe),
    ("kiss-manifest", |bytes, _| require_found(!kiss::database::parse_manifest(bytes)?.is_empty())),
    ("kiss-source", kiss_source),
    ("tarball", kiss_tarball),
    ("image", |_, file| images::exercise_every_volume(file)),
    ("image-journal", images::recover_with_journal),
    ("config", |bytes, _| Config::parse(bytes, "config.toml".into()).map(drop)),
    ("package-list", |bytes, _| {
        require_found(!package_lists::parse_package_list(bytes)?.items.is_empty())
    }),
    ("query", |bytes, _| search::Query::parse(&String::from_utf8_lossy(bytes)).map(drop)),
];

/// Gives a result to a lenient parser, which skips what it does not understand and never fails.
fn require_found(found_anything: bool) -> Result<()> {
    if found_anything { Ok(()) } else { Err(Error::invalid("nothing was found in the input")) }
}

fn dummy_location() -> Location {
    Location::Path("base".into())
}

fn read_files<'a>(nodes: impl Iterator<Item = &'a Node>) -> Result<()> {
    let contents: Vec<_> = nodes
        .filter_map(|node| if let Node::File(content, _) = node { Some(content) } else { None })
        .collect();
    // A small valid input can expand to gigabytes, which are not worth waiting for.
    Content::read_each(&contents, &Monitor::default(), |_, reader| {
        std::io::copy(&mut std::io::Read::take(reader, 1 << 20), &mut std::io::sink())?;
        Ok(())
    })
}

fn lint(system: &dyn System, file: &Path) {
    if let Ok(publishing) = system.publishing() {
        _ = publishing.lint_file(file, &mut Default::default(), &Monitor::default());
    }
}

/// Decodes the attributes and relations that a listing reads only on demand.
fn exercise_listing(listing: Listing) -> Result<()> {
    let catalog =
        Catalog::new(&haiku::Haiku.profile().rules, Listing::empty(), vec![listing], None);
    for package in catalog.packages() {
        _ = (package.details(), package.origin());
    }
    Planner::new(&catalog, &Marks::default()).refusals_of_sources(&Monitor::default())?;
    require_found(catalog.package_count() > 0)
}

fn haiku_index(bytes: &[u8], _: &Path) -> Result<()> {
    exercise_listing(haiku::hpkr::parse_index(bytes, dummy_location())?)
}

fn haiku_package(_: &[u8], file: &Path) -> Result<()> {
    let listed = haiku::repository::list_host_files(&[file.to_owned()]).and_then(exercise_listing);
    lint(&haiku::Haiku, file);
    let members = haiku::hpkg::HpkgFile::open(file.into())?.read_entries()?;
    read_files(members.iter().map(|member| &member.node))?;
    let attributes: Vec<_> = members.iter().flat_map(|member| &member.file_attributes).collect();
    FileAttribute::read_all(&attributes, &Monitor::default())?;
    listed
}

fn haiku_package_info(bytes: &[u8], _: &Path) -> Result<()> {
    let info = haiku::package_info::parse(&String::from_utf8_lossy(bytes))
        .map_err(|error| Error::invalid(error.message))?;
    haiku::pack::canonical_file_name(&info.attributes).map(drop)
}

/// The input is two versions with a space between them.
fn haiku_versions(bytes: &[u8], _: &Path) -> Result<()> {
    let text = String::from_utf8_lossy(bytes);
    let (a, b) = text.split_once(' ').unwrap_or_default();
    let compare = haiku::Haiku.profile().rules.compare_versions;
    assert_eq!(compare(a, b), compare(b, a).map(std::cmp::Ordering::reverse));
    require_found(compare(a, b).is_some())
}

fn claw_lua_index(bytes: &[u8], _: &Path) -> Result<()> {
    let index = claw::legacy::LegacyIndex::parse(bytes)?;
    let reparsed = claw::legacy::LegacyIndex::parse(&index.to_bytes()?);
    assert!(
        reparsed.is_ok_and(|reparsed| reparsed.entries == index.entries),
        "what is written reads back the same"
    );
    require_found(!index.entries.is_empty())
}

fn svardos_package(_: &[u8], file: &Path) -> Result<()> {
    lint(&svardos::SvarDos, file);
    let archive = svardos::archive::PackageArchive::open(file)?;
    read_files(archive.into_installable_files()?.iter().map(|file| &file.node))
}

fn svardos_lsm(bytes: &[u8], _: &Path) -> Result<()> {
    let lsm = svardos::lsm::Lsm::parse(bytes);
    _ = (lsm.details(), svardos::version::compare(lsm.version(), &lsm.summary()));
    let files = svardos::lsm::parse_absolute_files(bytes);
    let paths = files.iter().filter(|(path, _)| svardos::paths::path_on_drive(path).is_ok());
    let path_count = paths.count();
    require_found(!lsm.hardware_requirements().is_empty() && path_count > 0)
}

/// The input serves as both the start-up files and PKG.CFG.
fn svardos_config(bytes: &[u8], _: &Path) -> Result<()> {
    let startup = svardos::startup::StartupInterpreter::run(&|_| Ok(Some(bytes.to_vec())));
    let dosdir =
        startup.ok().and_then(|mut startup| startup.dosdir_candidates.pop()).unwrap_or_default();
    let has_dosdir = !dosdir.is_empty();
    let config = svardos::pkg_cfg::PkgCfg::parse(bytes, "PKG.CFG")?;
    svardos::paths::path_on_drive(config.folder_for("progs").unwrap_or(&dosdir))?;
    require_found(has_dosdir)
}

/// The input serves as every file of the recipe.
fn kiss_recipe(bytes: &[u8], _: &Path) -> Result<()> {
    kiss::recipe::PackageMetadata::read(Path::new("a"), |_| Ok(Some(bytes.to_vec()))).map(drop)
}

/// The first line is a git source, and the rest is the version that its markers expand to.
fn kiss_source(bytes: &[u8], _: &Path) -> Result<()> {
    let input = String::from_utf8_lossy(bytes);
    let (source, version) = input.split_once('\n').unwrap_or((&input, "1"));
    let expanded =
        kiss::sources::expand_markers(source, "a", text::truncate_to_bytes(version, 255), "1");
    kiss::sources::parse_git_source(&expanded).map(drop)
}

fn kiss_tarball(_: &[u8], file: &Path) -> Result<()> {
    let tarball = kiss::tarball::Tarball::list(file, &Monitor::default())?;
    tarball.metadata(&tarball.package_name()?).map(drop)
}
