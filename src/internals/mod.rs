//! Entry points for the tests, the fuzzer and the benchmark. Not a stable interface.

use std::path::Path;

use crate::base::{Location, Monitor, Result};
use crate::catalog::{Catalog, Listing};
use crate::plan::Marks;
use crate::systems::{self, System, claw, haiku, kiss, svardos};
use crate::transaction::{Content, Node};

mod images;
#[cfg(feature = "internals")]
pub mod timing;

#[cfg(all(test, unix))]
mod tests;

/// A parser, driven to the end of all that it can be asked. `file` has the same bytes, on disk.
pub type Parser = fn(bytes: &[u8], file: &Path);

fn read_all<'a>(nodes: impl Iterator<Item = &'a Node>) -> Result<()> {
    let contents: Vec<_> = nodes
        .filter_map(|node| if let Node::File(content, _) = node { Some(content) } else { None })
        .collect();
    // A small input may honestly hold gigabytes, which are not worth waiting for.
    Content::read_each(&contents, &Monitor::default(), |_, reader| {
        Ok(std::io::copy(&mut std::io::Read::take(reader, 1 << 20), &mut std::io::sink())
            .map(drop)?)
    })
}

fn lint(system: &dyn System, file: &Path) {
    _ = system.publishing().lint_file(file, &mut Default::default(), &Monitor::default());
}

fn look_through(listing: Listing) {
    let catalog =
        Catalog::new(&systems::ALL[0].profile().rules, Listing::empty(), vec![listing], None);
    for package in catalog.packages() {
        _ = (package.details(), package.origin());
    }
    _ = crate::plan::Planner::new(&catalog, &Marks::default())
        .refusals_of_sources(&Monitor::default());
}

pub const PARSERS: [(&str, Parser); 15] = [
    ("hpkr", |bytes, _| {
        _ = haiku::hpkr::parse_index(bytes, Location::Path("base".into())).map(look_through);
        _ = haiku::settings::Info::archived(bytes);
    }),
    ("hpkg", |_, file| {
        _ = haiku::repository::list_files(&[file.to_owned()]).map(look_through);
        lint(&haiku::Haiku, file);
        _ = haiku::package::PackageFile::open(file.into())
            .and_then(|file| read_all(file.members()?.iter().map(|member| &member.node)));
    }),
    ("package-info", |bytes, _| {
        _ = haiku::info::parse(&String::from_utf8_lossy(bytes))
            .map(|info| haiku::pack::file_name(&info.attributes));
    }),
    ("c2", |bytes, _| _ = (claw::c2::Script::parse(bytes), claw::c2::parse_names(bytes))),
    ("local-lua", |bytes, _| {
        let Ok(index) = claw::legacy::Index::parse(bytes) else { return };
        if let Ok(written) = index.to_bytes() {
            assert!(
                claw::legacy::Index::parse(&written)
                    .is_ok_and(|again| again.entries == index.entries),
                "what is written reads back the same"
            );
        }
    }),
    ("svp", |_, file| {
        lint(&svardos::SvarDos, file);
        _ = svardos::archive::PackageArchive::open(file)
            .and_then(|archive| read_all(archive.files()?.iter().map(|file| &file.node)));
    }),
    ("lsm", |bytes, _| {
        let lsm = svardos::lsm::Lsm::parse(bytes);
        _ = (
            lsm.details(),
            lsm.hardware(),
            svardos::version::compare(lsm.version(), &lsm.summary()),
        );
        svardos::lsm::listed_files(bytes)
            .iter()
            .for_each(|(path, _)| _ = svardos::paths::parse_dos_path(path));
    }),
    ("pkg-cfg", |bytes, _| {
        let startup = svardos::startup::Startup::run(&|_| Ok(Some(bytes.to_vec())));
        let dosdir =
            startup.ok().and_then(|mut startup| startup.candidates.pop()).unwrap_or_default();
        _ = svardos::layout::Layout::parse(dosdir, bytes, "PKG.CFG").map(|layout| {
            svardos::paths::parse_dos_path(&layout.destination("progs\\a").to_string())
        });
    }),
    ("svardos-server", |bytes, _| {
        _ = (
            svardos::server::parse_listing(bytes, "script"),
            svardos::server::parse_mirror(bytes, &Location::Path("base".into())),
        );
    }),
    ("kiss-files", |bytes, _| {
        _ = (
            kiss::recipe::Metadata::read(Path::new("a"), |_| Ok(Some(bytes.to_vec()))),
            kiss::database::parse_manifest(bytes),
        );
        let text = String::from_utf8_lossy(bytes);
        let (source, version) = text.split_once('\n').unwrap_or((&text, "1"));
        _ = kiss::sources::parse_git(&kiss::sources::expand(
            source,
            "a",
            crate::base::text::clip(version, 255),
            "1",
        ));
    }),
    ("tarball", |_, file| {
        _ = kiss::tarball::Tarball::list(file, &Monitor::default())
            .and_then(|tarball| tarball.metadata(&tarball.package_name()?))
    }),
    ("image", |_, file| _ = images::use_every_volume(file)),
    ("image-journal", |bytes, file| _ = images::recover_with(bytes, file)),
    ("config", |bytes, _| _ = crate::config::Config::parse(bytes, "config.toml".into())),
    ("lists", |bytes, _| {
        _ = haiku::settings::parse(bytes);
        let text = String::from_utf8_lossy(bytes);
        _ = (
            crate::operations::lists::parse_list(bytes),
            crate::operations::search::Query::parse(&text),
            haiku::repository::parse_sha256(bytes),
        );
        let (a, b) = text.split_once(' ').unwrap_or_default();
        let compare = systems::ALL[0].profile().rules.compare;
        assert_eq!(compare(a, b), compare(b, a).map(std::cmp::Ordering::reverse));
    }),
];
