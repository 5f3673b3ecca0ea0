//! The corners of HPKG that the demo's packages do not reach.

use test_support::{copy, corpus, write};

use crate::base::{Location, Monitor};
use crate::operations::query::inspect;
use crate::systems::Sample;
use crate::systems::haiku::attributes::{Section, id};
use crate::systems::haiku::encode::{self, Attribute, Value, listed, number, text};
use crate::systems::haiku::heap::{Compression, Heap, field};
use crate::systems::haiku::hpkr::parse_index;
use crate::systems::haiku::message::{self, Field};
use crate::systems::haiku::package::PackageFile;
use crate::systems::haiku::writer::{self, Container};
use crate::systems::haiku::{info, pack};
use crate::testing::world::{World, sample};
use crate::transaction::Node;

pub fn attributes(sample: &Sample) -> Vec<Attribute> {
    info::parse(&pack::sample_info(sample)).unwrap().attributes
}

fn offering(more: Vec<Attribute>, entries: &[Attribute]) -> World {
    let world = World::new("haiku");
    let all = [attributes(&sample("a", "1-1", &[])), more].concat();
    let container =
        Container::for_package(std::io::Cursor::new(Vec::new()), Compression::Zlib).unwrap();
    write(
        world.path("source/a.hpkg"),
        container.finish_package(entries, &all).unwrap().into_inner(),
    );
    world
}

#[test]
fn files_of_many_chunks_are_read_in_every_compression() {
    // The middle part does not shrink, so its chunks are stored as they are.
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
        let world = World::new("haiku");
        let mut package =
            sample("a", "1-1", &[("bin/run", "#!x"), ("big", &big), ("link", "-> big")]);
        package.fields.insert("compression".into(), compression.into());
        world.offer(&[package]);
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
    let mut more: Vec<_> = plain.iter().map(|&id| text(id, &format!("value{id}"))).collect();
    more.extend([
        Attribute::with(text(99, "unknown"), vec![text(id::NAME, "not the name")]),
        Attribute::with(
            text(id::WRITABLE_FILE, "settings/a"),
            vec![number(id::UPDATE_TYPE, 2), number(id::IS_FOLDER, 1)],
        ),
        Attribute::with(text(id::SETTINGS_FILE, "settings/b"), vec![text(id::TEMPLATE, "data/b")]),
        Attribute::with(
            text(id::USER, "u"),
            vec![
                text(id::REAL_NAME, "U"),
                text(id::HOME, "/h"),
                text(id::SHELL, "/s"),
                text(id::USER_GROUP, "g"),
            ],
        ),
    ]);
    let world = offering(more, &[]);
    let snapshot = world.open().unwrap();
    let shown = format!(
        "{:?}",
        inspect::inspect(&snapshot, snapshot.find("a", false).unwrap().id, &Monitor::default())
            .fields()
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
        .for_each(|value| assert!(shown.contains(value), "{value} in {shown}"));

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
    let data = Attribute::new(id::DATA, Value::Inline(b"x".into()));
    let file = Attribute::with(text(id::ENTRY, "f"), vec![data]);
    let link = vec![number(id::FILE_TYPE, 2), text(id::SYMLINK, "/tmp")];
    let deep = (0..200).fold(file.clone(), |inner, _| {
        Attribute::with(text(id::ENTRY, "d"), vec![number(id::FILE_TYPE, 1), inner])
    });
    let cases = [
        (
            Attribute::with(text(id::ENTRY, ".."), vec![number(id::FILE_TYPE, 1), file.clone()]),
            "not a usable file name",
        ),
        (text(id::ENTRY, "a/../../b"), "not a usable file name"),
        (
            Attribute::with(text(id::ENTRY, "door"), [link.clone(), vec![file.clone()]].concat()),
            "door is not a folder",
        ),
        (deep, "more nested folders than the limit"),
    ];
    for (entry, words) in cases {
        let message = offering(Vec::new(), &[entry]).attempt("install a").unwrap_err().message;
        assert!(message.contains(words) && message.contains("a.hpkg"), "{message}");
    }
    let world = offering(
        Vec::new(),
        &[
            Attribute::with(text(id::ENTRY, "door"), link),
            Attribute::with(text(id::ENTRY, "door"), vec![number(id::FILE_TYPE, 1), file]),
        ],
    );
    assert!(world.unpack("a", "out").is_err());
    assert!(!world.path("out").exists());
}

#[test]
fn an_index_is_read_whole_where_the_guess_at_its_middle_is_wrong() {
    for decoys in [0, 50] {
        let decoy =
            || Attribute::with(text(id::PACKAGE, "x"), attributes(&sample("x", "1-1", &[])));
        let package = |name| {
            let own = attributes(&sample(name, "1-1", &[]));
            own.into_iter().chain(std::iter::repeat_with(decoy).take(decoys)).collect()
        };
        let index =
            writer::index(b"", &["a", "b", "c"].map(package).map(listed), Compression::Zlib)
                .unwrap();
        let listing = parse_index(&index, Location::Path("base".into())).unwrap();
        assert_eq!(
            listing.headers().map(|header| header.name).collect::<Vec<_>>(),
            ["a", "b", "c"]
        );
        assert!(listing.index().origin(2).location.to_string().contains("/c-1-1"));
    }
}

fn heap_of(index: &[u8]) -> Vec<u8> {
    let part =
        |range: std::ops::Range<u64>| Ok(index[range.start as usize..range.end as usize].to_vec());
    Heap::open(index, b"hpkr", index.len() as u64, part).unwrap().inflate_all(index).unwrap()
}

/// The attributes of each package of an index.
fn listed_in(index: &[u8]) -> Vec<Attribute> {
    let section = Section::new(
        heap_of(index),
        field(index, 40, 4).unwrap() as usize,
        field(index, 56, 8).unwrap(),
    )
    .unwrap();
    encode::read(&mut section.cursor(section.start)).unwrap()
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_the_corpus_gets_its_own_index_and_a_real_package_is_packed_again() {
    let world = World::new("haiku");
    let monitor = Monitor::default();
    let publishing = world.spec.system.unwrap().publishing().unwrap();
    copy(&corpus("haiku/ports/packages"), &world.path("ports/packages"));
    publishing.index(&world.path("ports"), &monitor).unwrap().output.write_sample().unwrap();
    let [ours, theirs] = [world.path("ports/repo"), corpus("haiku/ports/repo")]
        .map(|path| listed_in(&std::fs::read(path).unwrap()));
    assert!(ours.len() == 2333 && ours == theirs);

    let real =
        PackageFile::open(corpus("haiku/tipster-1.1.1-1-x86_64.hpkg").as_path().into()).unwrap();
    let section = real.attributes().unwrap();
    let member =
        real.members().unwrap().into_iter().find(|member| member.shown == info::FILE).unwrap();
    let Node::File(content, _) = member.node else { panic!("it is no file") };
    let parsed = info::parse(&String::from_utf8(content.bytes(1 << 20).unwrap()).unwrap()).unwrap();
    assert_eq!(parsed.attributes, encode::read(&mut section.cursor(section.start)).unwrap());
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_a_repositorys_description_is_flattened_as_haiku_does_it() {
    let index = std::fs::read(corpus("haiku/haikuports-x86_64.hpkr")).unwrap();
    let real = &heap_of(&index)[..field(&index, 40, 4).unwrap() as usize];
    let text = |name: &'static str| {
        let start =
            memchr::memmem::find(real, format!("\0{name}\0").as_bytes()).unwrap() + name.len() + 6;
        (
            name,
            Field::Text(
                str::from_utf8(real[start..].split(|&byte| byte == 0).next().unwrap()).unwrap(),
            ),
        )
    };
    let mut fields = vec![("class", Field::Text(""))];
    fields.extend(["name", "url", "vendor", "summary"].map(text));
    fields.extend([("priority", Field::Byte(1)), ("architecture", Field::Byte(4))]);
    assert_eq!(message::flatten(&fields), real);
}
