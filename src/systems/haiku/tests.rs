//! Tests for the parts of the HPKG and HPKR formats that the demo's packages do not exercise.

use test_support::{copy, corpus, write};

use crate::base::{Location, Monitor};
use crate::operations::query::inspect;
use crate::systems::Sample;
use crate::systems::haiku::attributes::{AttributeSection, file_type, id, update_type};
use crate::systems::haiku::bmessage::{self, MessageField};
use crate::systems::haiku::encode::{
    self, Attribute, AttributeValue, number_attribute, package_attribute, text_attribute,
};
use crate::systems::haiku::header::{self, HPKR_MAGIC};
use crate::systems::haiku::heap::{Compression, Heap};
use crate::systems::haiku::hpkg::HpkgFile;
use crate::systems::haiku::hpkr::parse_index;
use crate::systems::haiku::writer::{self, ContainerWriter};
use crate::systems::haiku::{pack, package_info};
use crate::testing::world::{TestWorld, sample};
use crate::transaction::Node;

/// Returns the attributes that a package built from `sample` would have.
pub fn sample_attributes(sample: &Sample) -> Vec<Attribute> {
    package_info::parse(&pack::sample_package_info(sample)).unwrap().attributes
}

/// Returns a world whose source has one package, `a`, with `entries` as its table of contents.
fn world_with_package(extra_attributes: Vec<Attribute>, entries: &[Attribute]) -> TestWorld {
    let world = TestWorld::new("haiku");
    let all = [sample_attributes(&sample("a", "1-1", &[])), extra_attributes].concat();
    let container =
        ContainerWriter::for_package(std::io::Cursor::new(Vec::new()), Compression::Zlib).unwrap();
    write(
        world.path("source/a.hpkg"),
        container.finish_package(entries, &all).unwrap().into_inner(),
    );
    world
}

#[test]
fn files_of_many_chunks_are_read_in_every_compression() {
    // The middle part does not compress, so its chunks are stored uncompressed.
    let noise: String = (0..8000u32)
        .map(|number| {
            blake3::hash(&number.to_le_bytes())
                .as_bytes()
                .map(|byte| char::from(byte % 127 + 1))
                .iter()
                .collect::<String>()
        })
        .collect();
    let big = ["a".repeat(70_000), noise, "z".repeat(70_000)].concat();
    for compression in ["none", "zlib", "zstd"] {
        let world = TestWorld::new("haiku");
        let mut package =
            sample("a", "1-1", &[("bin/run", "#!x"), ("big", &big), ("link", "-> big")]);
        package.fields.insert("compression".into(), compression.into());
        world.publish_samples(&[package]);
        world.unpack("a", "out").unwrap();
        let files = test_support::files(&world.path("out"));
        assert!(files["big"].1 == big.as_bytes());
        assert_eq!([&files["bin/run"].0, &files["link"].0], ["file 755", "link to big"]);
    }
}

#[test]
fn every_attribute_is_shown_and_unknown_ones_are_skipped() {
    let plain = [
        id::PACKAGER,
        id::COPYRIGHT,
        id::URL,
        id::SOURCE_URL,
        id::INSTALL_PATH,
        id::BASE_PACKAGE,
        id::GROUP,
        id::POST_INSTALL,
        id::PRE_UNINSTALL,
        id::FRESHENS,
        id::REPLACES,
    ];
    let mut extra_attributes: Vec<_> =
        plain.iter().map(|&id| text_attribute(id, &format!("value{id}"))).collect();
    extra_attributes.extend([
        Attribute::with_children(
            text_attribute(99, "unknown"),
            vec![text_attribute(id::NAME, "not the name")],
        ),
        Attribute::with_children(
            text_attribute(id::WRITABLE_FILE, "settings/a"),
            vec![
                number_attribute(id::UPDATE_TYPE, update_type::AUTO_MERGE),
                number_attribute(id::IS_WRITABLE_DIRECTORY, 1),
            ],
        ),
        Attribute::with_children(
            text_attribute(id::SETTINGS_FILE, "settings/b"),
            vec![text_attribute(id::TEMPLATE, "data/b")],
        ),
        Attribute::with_children(
            text_attribute(id::USER, "u"),
            vec![
                text_attribute(id::REAL_NAME, "U"),
                text_attribute(id::HOME, "/h"),
                text_attribute(id::SHELL, "/s"),
                text_attribute(id::USER_GROUP, "g"),
            ],
        ),
    ]);
    let world = world_with_package(extra_attributes, &[]);
    let snapshot = world.load_snapshot().unwrap();
    let displayed = format!(
        "{:?}",
        inspect::inspect(
            &snapshot,
            snapshot.find_package("a", false).unwrap().id,
            &Monitor::default()
        )
        .display_fields()
    );
    let nested = [
        "settings/a (merged on update, a folder)",
        "settings/b (template data/b)",
        "u (U, home /h, shell /s, group g)",
    ]
    .map(str::to_owned);
    plain
        .map(|id| format!("value{id}"))
        .iter()
        .chain(&nested)
        .for_each(|value| assert!(displayed.contains(value), "{value} in {displayed}"));

    assert_eq!(
        world
            .run("install a")
            .report
            .warnings
            .iter()
            .map(|warning| &warning.message)
            .collect::<Vec<_>>(),
        ["Haiku finishes setting up a at its next boot"]
    );
    assert!(world.path("root/system/packages/administrative/FirstBootProcessingNeeded").is_file());
}

#[test]
fn entries_that_lead_outside_are_refused() {
    let data = Attribute::new(id::DATA, AttributeValue::Inline(b"x".into()));
    let file = Attribute::with_children(text_attribute(id::ENTRY, "f"), vec![data]);
    let link = vec![
        number_attribute(id::FILE_TYPE, file_type::SYMLINK),
        text_attribute(id::SYMLINK, "/tmp"),
    ];
    let deep = (0..200).fold(file.clone(), |inner, _| {
        Attribute::with_children(
            text_attribute(id::ENTRY, "d"),
            vec![number_attribute(id::FILE_TYPE, file_type::FOLDER), inner],
        )
    });
    let cases = [
        (
            Attribute::with_children(
                text_attribute(id::ENTRY, ".."),
                vec![number_attribute(id::FILE_TYPE, file_type::FOLDER), file.clone()],
            ),
            "not a valid file name",
        ),
        (text_attribute(id::ENTRY, "a/../../b"), "not a valid file name"),
        (
            Attribute::with_children(
                text_attribute(id::ENTRY, "door"),
                [link.clone(), vec![file.clone()]].concat(),
            ),
            "door is not a folder",
        ),
        (deep, "more nested folders than the limit"),
    ];
    for (entry, expected) in cases {
        let message =
            world_with_package(Vec::new(), &[entry]).try_run("install a").unwrap_err().message;
        assert!(message.contains(expected) && message.contains("a.hpkg"), "{message}");
    }
    let world = world_with_package(
        Vec::new(),
        &[
            Attribute::with_children(text_attribute(id::ENTRY, "door"), link),
            Attribute::with_children(
                text_attribute(id::ENTRY, "door"),
                vec![number_attribute(id::FILE_TYPE, file_type::FOLDER), file],
            ),
        ],
    );
    assert!(world.unpack("a", "out").is_err());
    assert!(!world.path("out").exists());
}

#[test]
fn an_index_is_parsed_correctly_when_the_guessed_package_boundary_is_wrong() {
    // A decoy is a package attribute nested in a real package, which looks like a boundary.
    for decoys in [0, 50] {
        let decoy = || {
            Attribute::with_children(
                text_attribute(id::PACKAGE, "x"),
                sample_attributes(&sample("x", "1-1", &[])),
            )
        };
        let package = |name| {
            let attributes = sample_attributes(&sample(name, "1-1", &[]));
            attributes.into_iter().chain(std::iter::repeat_with(decoy).take(decoys)).collect()
        };
        let index = writer::encode_hpkr(
            b"",
            &["a", "b", "c"].map(package).map(package_attribute),
            Compression::Zlib,
        )
        .unwrap();
        let listing = parse_index(&index, Location::Path("base".into())).unwrap();
        assert_eq!(
            listing.headers().map(|header| header.name).collect::<Vec<_>>(),
            ["a", "b", "c"]
        );
        assert!(listing.index().origin(2).location.to_string().contains("/c-1-1"));
    }
}

fn decompress_heap(index: &[u8]) -> Vec<u8> {
    let read_range =
        |range: std::ops::Range<u64>| Ok(index[range.start as usize..range.end as usize].to_vec());
    Heap::open(index, HPKR_MAGIC, index.len() as u64, read_range)
        .unwrap()
        .decompress_all(index)
        .unwrap()
}

/// Returns one attribute tree for each package of an index.
fn packages_in_index(index: &[u8]) -> Vec<Attribute> {
    let section = AttributeSection::new(
        decompress_heap(index),
        header::index::INFO_LENGTH.read(index).unwrap() as usize,
        header::index::PACKAGES.strings_length.read(index).unwrap(),
    )
    .unwrap();
    encode::read_attributes(&mut section.cursor_at(section.attributes_start)).unwrap()
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_a_rebuilt_index_and_a_parsed_package_info_match_the_real_ones() {
    let world = TestWorld::new("haiku");
    let monitor = Monitor::default();
    let publishing = world.spec.system.unwrap().publishing().unwrap();
    copy(&corpus("haiku/ports/packages"), &world.path("ports/packages"));
    publishing.build_index(&world.path("ports"), &monitor).unwrap().output.write_sample().unwrap();
    let [rebuilt, original] = [world.path("ports/repo"), corpus("haiku/ports/repo")]
        .map(|path| packages_in_index(&std::fs::read(path).unwrap()));
    assert!(rebuilt.len() == 2333 && rebuilt == original);

    let real =
        HpkgFile::open(corpus("haiku/tipster-1.1.1-1-x86_64.hpkg").as_path().into()).unwrap();
    let section = real.read_attributes_section().unwrap();
    let entry = real
        .read_entries()
        .unwrap()
        .into_iter()
        .find(|entry| entry.display_path == package_info::FILE_NAME)
        .unwrap();
    let Node::File(content, _) = entry.node else { panic!("it is no file") };
    let parsed =
        package_info::parse(&String::from_utf8(content.read_all(1 << 20).unwrap()).unwrap())
            .unwrap();
    assert_eq!(
        parsed.attributes,
        encode::read_attributes(&mut section.cursor_at(section.attributes_start)).unwrap()
    );
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_a_repositorys_description_is_flattened_as_haiku_does_it() {
    let index = std::fs::read(corpus("haiku/haikuports-x86_64.hpkr")).unwrap();
    let real =
        &decompress_heap(&index)[..header::index::INFO_LENGTH.read(&index).unwrap() as usize];
    let text = |name: &'static str| {
        // The 6 skips the NULs around the name, and the value's 32-bit length.
        let start =
            memchr::memmem::find(real, format!("\0{name}\0").as_bytes()).unwrap() + name.len() + 6;
        (
            name,
            MessageField::Text(
                str::from_utf8(real[start..].split(|&byte| byte == 0).next().unwrap()).unwrap(),
            ),
        )
    };
    let mut fields = vec![("class", MessageField::Text(""))];
    fields.extend(["name", "url", "vendor", "summary"].map(text));
    fields.extend([("priority", MessageField::Byte(1)), ("architecture", MessageField::Byte(4))]);
    assert_eq!(bmessage::flatten(&fields), real);
}
