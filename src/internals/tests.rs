//! Every parser accepts a valid input, and does not panic on damaged copies of it.

use proptest::prelude::*;
use proptest::sample::Index;
use test_support::{Coverage, tiered_tests, write};

use crate::internals::PARSERS;
use crate::systems::Sample;
use crate::systems::haiku::bmessage::{self, MessageField};
use crate::systems::haiku::heap::Compression;
use crate::systems::haiku::tests::sample_attributes;
use crate::systems::haiku::{encode, pack, writer};
use crate::testing::world::{TestWorld, sample};

tiered_tests!(no_parser_panics_on_damaged_input);

/// Returns an input that the parser accepts. It is uncompressed where the format allows, so that
/// damage reaches the parser itself.
fn valid_input(parser: &str) -> Vec<u8> {
    let mut package = sample("a", "1.2~rc-1", &[("bin/a", "text"), ("bin/b", "-> a")]);
    package = Sample {
        requires: vec!["b >= 1".into()],
        provides: vec!["c = 2 compat >= 1".into()],
        conflicts: vec!["c".into()],
        ..package
    };
    package.fields.insert("compression".into(), "none".into());
    let file_made_by = |system, file| {
        let world = TestWorld::new(system);
        world.publish_samples(std::slice::from_ref(&package));
        if system == "kiss" {
            world.run("install a --no-deps");
        }
        std::fs::read(world.path(file)).unwrap()
    };
    match parser {
        "hpkr" => writer::encode_hpkr(b"", &[encode::package_attribute(sample_attributes(&package))], Compression::None).unwrap(),
        "package-info" => (pack::sample_package_info(&package) + "users { u home '/h' groups a b; }\nglobal-writable-files { a directory manual } # b").into(),
        "hpkg" => file_made_by("haiku", "source/packages/a-1.2~rc-1-x86_64.hpkg"),
        "svp" => file_made_by("svardos", "source/a-1.2_rc-1.svp"),
        "tarball" => crate::base::limits::read_all(flate2::read::GzDecoder::new(&file_made_by("kiss", "cache/kiss/bin/a@1.2~rc-1.tar.gz")[..]), 1 << 20).unwrap(),
        "image" => crate::disk::image::tests::small_dynamic_vhd(),
        "image-journal" => crate::disk::image::tests::sample_journal(),
        "haiku-message" => bmessage::flatten(&[("name", MessageField::Text("A")), ("priority", MessageField::Byte(1))]),
        "haiku-settings" => "# note\nname \"A\"\npriority=1;\n".into(),
        "haiku-resources" => test_support::haiku_program(64, &[(b"MIMS", 1, "BEOS:APP_SIG", b"application/x-a\0"), (b"VICN", 101, "BEOS:ICON", b"ncif")]),
        "haiku-sha256" => format!("{}  repo\n", "0a".repeat(32)).into(),
        "haiku-versions" => "1.2~a-3 r1_b".into(),
        "c2x" => "?core\n/apps/\n+apps/a.lua\n".into(),
        "c2l" => "a.1.c2p\na.c2x\nb.2\n".into(),
        "local-lua" => "--[=[ note ]=]\nreturn { [\"a\"] = { desc = 'x\\65\\x41\\u{e9}\\\n', v = 1, deps = { [[b]] }, files = {}, more = -1; }, }".into(),
        "lsm" => "Begin3\r\nVersion: beta 1.0c+2\r\nDescription: 28jan96\r\n  rc 1\r\nhwreq: 286\r\nC:\\a\\b?0123ABCD\r\n".into(),
        "pkg-cfg" => "SET A=C:\nSET DOSDIR=%A%\\DOS\nBOOTDRIVE D\nDIR PROGS C:\\P\n".into(),
        "svardos-listing" => "A ver: 1 beta size: 1K BSUM: 00FF\r\nabout\r\n[alt versions: a-0.9, a-1 b]\r\n".into(),
        "svardos-index" => r#"{"a":{"desc":"x","cats":["games"],"versions":{"a.svp":{"ver":"1","bsum":7}}}}"#.into(),
        "kiss-recipe" => "1.2 1\n____\nb make. More\n".into(),
        "kiss-manifest" => "/usr/a/b\n/usr/a/\n/usr/\n".into(),
        "kiss-source" => "https://h/\\VERSION-MAJOR@b\n1.2.3".into(),
        "config" => include_str!("../../config.example.toml").lines().filter(|line| !line.starts_with("# ")).map(|line| line.trim_start_matches('#').to_owned() + "\n").collect::<String>().into(),
        "package-list" => "# pawl package list, format 1\na\nb=1.2 # note\n".into(),
        "query" => "is:held provides:x !word ^start \"two words\"".into(),
        _ => panic!("{parser} has no valid input"),
    }
}

fn no_parser_panics_on_damaged_input(coverage: Coverage) {
    let folder = test_support::scratch_folder();
    let byte =
        prop_oneof![any::<u8>(), prop::sample::select(&b"\0\x01\x7f\x80\xff\n\\/\"{}:.-"[..])];
    let edits = prop::collection::vec((any::<Index>(), 0..8u8, byte), 0..6);
    for &(name, parser) in PARSERS {
        let valid = valid_input(name);
        let file = folder.path().join(name);
        // Damage to an input that is rejected anyway would never reach most of the parser.
        write(&file, &valid);
        parser(&valid, &file)
            .unwrap_or_else(|error| panic!("the valid {name} is rejected: {error}"));
        // Starting points for the fuzzer.
        if let Some(seeds) = std::env::var_os("PAWL_FUZZ_SEEDS") {
            write(std::path::Path::new(&seeds).join(name).join("good"), &valid);
        }
        let result =
            crate::testing::deterministic_runner(coverage.pick(100, 1500)).run(&edits, |edits| {
                let mut bytes = valid.clone();
                for (position, edit_kind, byte) in edits {
                    let offset = position.index(bytes.len() + 1);
                    match edit_kind {
                        0 => bytes.truncate(offset),
                        1 | 2 => bytes.insert(offset, byte),
                        3 if offset < bytes.len() => _ = bytes.remove(offset),
                        _ => bytes.get_mut(offset).into_iter().for_each(|old| *old = byte),
                    }
                }
                write(&file, &bytes);
                _ = parser(&bytes, &file);
                Ok(())
            });
        result.unwrap_or_else(|failure| panic!("{name}: {failure}"));
    }
}
