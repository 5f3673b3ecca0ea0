//! Tests of `pawl search`: what a query matches, and how the results are ranked.

use serde_json::json;
use test_support::{column, corpus, json_lines};

use crate::hpkg::Hpkg;
use crate::sandbox::Sandbox;
use crate::server::Server;

/// Returns the names of the packages that match `query`, best first.
fn search(sandbox: &Sandbox, query: &str) -> Vec<String> {
    let query = shlex::try_quote(query).unwrap();
    column(&sandbox.run_ok(&format!("search --json {query}")).json(), "name")
}

/// Creates a Haiku source whose names and descriptions overlap in ways that test the ranking.
fn ranking_sandbox() -> Sandbox {
    let sandbox = Sandbox::new("--source repo");
    let resolver = "Asks the DNS (domain name system)\nfrom a command-line tool.";
    sandbox.write_haiku_repo(
        "repo",
        &[
            Hpkg::new("lookup 1").described_as("Finds hosts", resolver).provides("cmd:dig_up"),
            Hpkg::new("lookup_devel 1").described_as("Finds hosts (development files)", resolver),
            Hpkg::new("desknotes 1").described_as("Notes on the desktop", "Doing nothing special."),
            Hpkg::new("dodo 1").described_as("Draws nice sketches", "An editor of pictures."),
            Hpkg::new("masq 1").described_as("A small DNS cache", "").requires("lib:libsquash"),
            Hpkg::new("squash 1").described_as("Packs files", "").provides("lib:libsquash"),
            Hpkg::new("squash2 1").described_as("Packs files tighter", ""),
            Hpkg::new("unsquash 1").described_as("A game of editors", ""),
        ],
    );
    sandbox
}

#[test]
fn descriptions_match_by_word_and_only_names_match_fuzzily() {
    let sandbox = ranking_sandbox();
    // dodo's summary also contains d, n and s in order, but only names are matched fuzzily.
    assert_eq!(search(&sandbox, "dns"), ["masq", "lookup", "lookup_devel", "desknotes"]);
    assert_eq!(search(&sandbox, "domai"), ["lookup", "lookup_devel"]);
    assert_eq!(search(&sandbox, "etches"), [""; 0]);
    assert_eq!(search(&sandbox, "command-line"), search(&sandbox, "line tool"));
    assert_eq!(search(&sandbox, "squash"), ["squash", "squash2", "unsquash"]);
    assert_eq!(search(&sandbox, "games"), ["unsquash"]);
    assert_eq!(search(&sandbox, "editor"), ["unsquash", "dodo"]);
    assert_eq!(search(&sandbox, "lkdev"), ["lookup_devel"]);
}

#[test]
fn a_result_shows_the_hidden_field_that_matched() {
    let sandbox = ranking_sandbox();
    let matched =
        |query| sandbox.run_ok(&format!("search --json {query}")).json()[0]["matched"].clone();
    for query in ["dig-up", "cmd:dig_up", "CMD:DIG"] {
        assert_eq!(matched(query), json!({ "in": "provides", "text": "cmd:dig_up" }), "{query}");
    }
    assert_eq!(search(&sandbox, "libsquash.so.1"), ["squash"]);
    assert_eq!(
        matched("system")["text"],
        "…the DNS (domain name system) from a command-line tool."
    );
    assert!(matched("hosts").is_null());
    sandbox.run_ok("search dig").assert_prints("Finds hosts  [provides: cmd:dig_up]");
}

#[test]
fn a_typo_is_corrected_and_the_guess_is_reported() {
    let sandbox = ranking_sandbox();
    for (typo, correction, first) in [
        ("sqaush", "squash", "squash"),
        ("dsknotas", "desknotes", "desknotes"),
        ("Squsah", "squash", "squash"),
        ("lokup", "lookup", "lookup"),
        ("pictrues", "pictures", "dodo"),
    ] {
        let output = sandbox.run_ok(&format!("search --json {typo}"));
        assert_eq!(output.json()[0]["name"], first);
        assert_eq!(
            output.stderr,
            format!("note: no match for \"{typo}\"; showing results for \"{correction}\"\n")
        );
    }
    for query in ["sqsh", "\\'sqaush", "squashier", "squelh"] {
        let output = sandbox.run_ok(&format!("search {query}"));
        assert!(!output.stderr.contains("showing results"), "{query}");
    }
}

/// Creates a Haiku source for queries that describe a package in ordinary words.
fn prose_sandbox() -> Sandbox {
    let sandbox = Sandbox::new("--source repo");
    sandbox.write_haiku_repo(
        "repo",
        &[
            Hpkg::new("atlas 1").described_as("Map viewer", ""),
            Hpkg::new("news 1").described_as("Feed reader", ""),
            Hpkg::new("post 1").described_as("Mail reader", "Can burn old letters."),
            Hpkg::new("tape 1").described_as("Sound recorder", ""),
            Hpkg::new("studio 1").described_as("Sound recording and editing", ""),
            Hpkg::new("soundedit 1").described_as("Edit waves", ""),
            Hpkg::new("sound 1").described_as("Drivers", "Comes with an editor."),
            Hpkg::new("wave 1").described_as("A sound editor", ""),
            Hpkg::new("dcache 1").described_as("Compiler cache", ""),
            Hpkg::new("gdc 1").described_as("Compiler of the D language", ""),
            Hpkg::new("which 1").described_as("Finds a command", ""),
            Hpkg::new("shell 1").described_as("Runs a command", ""),
        ],
    );
    sandbox
}

#[test]
fn other_forms_of_a_word_match_below_the_word_itself() {
    let sandbox = prose_sandbox();
    assert_eq!(search(&sandbox, "recorder"), ["tape", "studio"]);
    assert_eq!(search(&sandbox, "recording"), ["studio", "tape"]);
    assert_eq!(search(&sandbox, "'recorder"), ["tape"]);
    assert_eq!(search(&sandbox, "sound !recorder recording"), ["studio"]);
    let output = sandbox.run_ok("search burner").assert_prints("[description: Can burn old");
    assert_eq!(output.stderr, "");
}

#[test]
fn several_words_are_ranked_as_a_description() {
    let sandbox = prose_sandbox();
    assert_eq!(search(&sandbox, "sound editor")[0], "soundedit");
    assert_eq!(search(&sandbox, "d compiler"), ["gdc", "dcache"]);
}

#[test]
fn filler_words_are_ignored_unless_they_are_alone_or_name_a_package() {
    let sandbox = prose_sandbox();
    let output = sandbox.run_ok("search --json a program for viewing the maps");
    assert_eq!(column(&output.json(), "name"), ["atlas"]);
    assert_eq!(output.stderr, "");
    assert_eq!(search(&sandbox, "the"), ["gdc"]);
    assert_eq!(search(&sandbox, "the !map"), ["gdc"]);
    assert_eq!(search(&sandbox, "'the compiler"), ["gdc"]);
    assert_eq!(search(&sandbox, "which command"), ["which"]);
}

#[test]
fn the_commonest_word_is_left_out_when_no_package_has_them_all() {
    let sandbox = prose_sandbox();
    let assert_leaves_out = |query: &str, expected: &[&str], words: &str| {
        let output = sandbox.run_ok(&format!("search --json {query}"));
        assert_eq!(column(&output.json(), "name"), expected, "{query}");
        assert_eq!(
            output.stderr,
            format!("note: no package matches all the words; left out {words}\n")
        );
    };
    assert_leaves_out("map Reader", &["atlas"], r#""Reader""#);
    assert_leaves_out("reader map", &["atlas"], r#""reader""#);
    assert_leaves_out("map mail reader", &["post"], r#""map""#);
    assert_leaves_out("zzz map qqq", &["atlas"], r#""zzz", "qqq""#);
    assert_leaves_out("map \\'reader", &["news", "post"], r#""map""#);
    assert_leaves_out("map reader !viewer", &["news", "post"], r#""map""#);
    assert_leaves_out("atlsa reader", &["atlas"], r#""reader" and corrected "atlsa" to "atlas""#);
}

#[test]
fn an_accidental_match_does_not_hide_the_partial_matches() {
    let sandbox = prose_sandbox();
    // Only post has both words, and its "burn" is in the description and in another form.
    let output = sandbox.run_ok("search --json 'I need a (reader), burner?'");
    assert_eq!(column(&output.json(), "name"), ["post", "news"]);
    output.assert_prints(r#"all the words well; left out "burner""#);
}

#[test]
fn operators_filters_and_the_last_word_are_never_left_out() {
    let sandbox = prose_sandbox();
    for query in [
        "'map 'reader",
        "map ^zzz",
        "map zzz$",
        "map \"zzz qqq\"",
        "map reader is:installed",
        "zzz !map",
        "zzz is:available",
        "zzz qqq",
    ] {
        assert_eq!(search(&sandbox, query), [""; 0], "{query}");
    }
}

#[test]
fn an_installed_package_is_not_described_by_its_namesake() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_svardos_package("tool", "1", "", &["PROGS/TOOL/TOOL.EXE"]);
    sandbox.run_ok("install tool --yes");
    sandbox.write("root/SVARDOS/APPINFO/TOOL.LSM", "version: 0.8\r\ndescription: key mapper\r\n");
    assert_eq!(search(&sandbox, "mapper"), ["tool"]);
    assert_eq!(sandbox.run_ok("show tool --json").json()["summary"], "key mapper");
}

#[test]
fn fzf_operators_and_negated_filters_are_supported() {
    let sandbox = ranking_sandbox();
    for (query, expected) in [
        ("^squ", &["squash", "squash2"][..]),
        ("ash$", &["squash", "unsquash"]),
        ("^squash$", &["squash"]),
        ("'sqsh", &[]),
        ("'etches", &["dodo"]),
        ("squash !tighter !^un", &["squash"]),
        ("!s", &[]),
        ("hosts !devel$", &["lookup"]),
        ("\"small dns\"", &["masq"]),
        ("dns\\ small", &[]),
        ("needs:lib:libsquash", &["masq"]),
        ("needs:squash", &["masq"]),
        ("^squ !provides:lib:libsquash", &["squash2"]),
        ("masq ! ' ^ $ file:", &["masq"]),
    ] {
        assert_eq!(search(&sandbox, query), expected, "{query}");
    }
}

#[test]
fn licences_and_keywords_are_read_from_lsm_files() {
    let sandbox = Sandbox::new("--source repo");
    sandbox.add_svardos_package(
        "free",
        "1",
        "Copying-policy: GNU GPL, v2\r\nKeywords: floppy, tracker\r\n",
        &[],
    );
    sandbox.add_svardos_package("lesser", "1", "License: GNU LGPL\r\n", &[]);
    sandbox.add_svardos_package("permit", "1", "Copying-policy: Use is permitted\r\n", &[]);
    assert_eq!(search(&sandbox, "licence:gpl"), ["free"]);
    assert_eq!(search(&sandbox, "license:GNU"), ["free", "lesser"]);
    assert_eq!(search(&sandbox, "licence:\"gpl v2\""), ["free"]);
    assert_eq!(search(&sandbox, "licence:mit"), [""; 0]);
    sandbox.add_svardos_package(
        "spelt",
        "1",
        "Copying-policy: GNU General Public License, version 2\r\n",
        &["GAMES/A"],
    );
    sandbox.add_svardos_package("later", "1", "Copying-policy: GPL2 or later\r\n", &[]);
    assert_eq!(search(&sandbox, "licence:gplv2"), ["free", "later", "spelt"]);
    assert_eq!(search(&sandbox, "licence:gpl-v2$"), ["free", "spelt"]);
    sandbox.run_ok("search games").assert_prints("[category: games]");
    sandbox.run_ok("search tracker").assert_prints("[keywords: floppy, tracker]");
}

#[test]
fn file_search_covers_installed_and_local_packages_and_its_cache_stays_current() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_svardos_package("mid", "1", "", &["PROGS/MID/MID.CFG", "PROGS/MID/MID.EXE"]);
    sandbox.add_svardos_package("amid", "1", "", &["PROGS/AMID/AMID.CFG"]);
    sandbox.add_svardos_package("gone", "1", "", &["PROGS/GONE/GONE.TXT"]);
    sandbox.run_ok("install gone --yes");
    // pawl caches a file list only if the package is too old to change without its time changing.
    sandbox.shell("rm repo/gone*; touch -d '1 hour ago' repo/*");
    for (query, expected) in [
        ("file:mid.cfg", &["mid", "amid"][..]),
        ("file:\\mid.cfg", &["mid"]),
        ("file:*.exe", &["mid"]),
        ("file:cfg$ !file:exe", &["amid"]),
        ("file:gone/gone.txt", &["gone"]),
    ] {
        assert_eq!(search(&sandbox, query), expected, "{query}");
    }
    sandbox.run_ok("search file:mid.exe").assert_prints("[file: C:\\mid\\mid.exe]");
    assert_eq!(
        sandbox
            .files("home/.cache/pawl/derived")
            .keys()
            .filter(|name| name.ends_with(".files"))
            .count(),
        1
    );
    sandbox.write("root/SVARDOS/PKG.CFG", "DIR PROGS C:\\APPS\r\n");
    sandbox.run_ok("search file:mid.exe").assert_prints("[file: C:\\APPS\\mid\\mid.exe]");
    sandbox.add_svardos_package("mid", "1", "", &["PROGS/MID/MID.COM"]);
    assert_eq!(search(&sandbox, "file:mid.exe"), [""; 0]);
    sandbox.shell("for list in home/.cache/pawl/derived/*.files; do echo '[[1,' > $list; done");
    assert_eq!(search(&sandbox, "file:amid.cfg"), ["amid"]);
}

#[test]
fn file_search_downloads_no_package_and_counts_those_it_could_not_search() {
    let mut sandbox = crate::haiku::sandbox();
    let server = Server::serving(&sandbox.path("demo/sources/Orchard"));
    sandbox.options = format!("--root root --source {}", server.url);
    let unsearched_count = |sandbox: &Sandbox| -> usize {
        let note = sandbox.run_ok("search file:x").assert_prints("could not look into").stderr;
        note.split(' ').find_map(|word| word.parse().ok()).unwrap()
    };
    let before = unsearched_count(&sandbox);
    assert_eq!(search(&sandbox, "file:apps/almanac"), [""; 0]);
    assert!(!search(&sandbox, "!file:nothing").contains(&"almanac".into()));
    sandbox.run_ok("files almanac");
    assert_eq!(search(&sandbox, "file:/boot/system/apps/almanac"), ["almanac"]);
    assert_eq!(unsearched_count(&sandbox), before - 1);

    let mut sandbox = Sandbox::new("");
    sandbox.add_claw_package("chat", 1, &[], &["apps/chat.lua"]);
    let server = Server::serving(&sandbox.path("repo"));
    sandbox.options = format!("--source {}", server.url);

    let output = sandbox.run_ok("search file:chat.lua").assert_prints("[file: apps/chat.lua]");
    assert_eq!((&*output.stderr, server.requests("chat.lua").len()), ("", 0));
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_queries_on_the_real_index_rank_the_expected_packages_near_the_top() {
    let index = corpus("haiku/haikuports-x86_64.hpkr");
    let sandbox = Sandbox::new(&format!("--source {}", index.display()));
    let cases = json_lines(&corpus("haiku/search-cases.jsonl"));
    assert!(cases.len() > 10);
    for case in cases {
        let names = search(&sandbox, case["query"].as_str().unwrap());
        let number = |field: &str| case[field].as_u64().unwrap() as usize;
        let first = &names[..number("within").min(names.len())];
        let mut expected = case["wanted"].as_array().unwrap().iter();
        assert!(
            expected.all(|name| first.iter().any(|result| name == result)),
            "{case}: {first:?}"
        );
        assert!(names.len() <= number("at_most"), "{case}: {}", names.len());
    }
}
