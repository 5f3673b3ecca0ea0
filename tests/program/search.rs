//! What a search finds, and in which order.

use serde_json::json;
use test_support::{column, corpus, json_lines};

use crate::hpkg::Hpkg;
use crate::sandbox::Sandbox;
use crate::server::Server;

fn found(sandbox: &Sandbox, query: &str) -> Vec<String> {
    let query = shlex::try_quote(query).unwrap();
    column(&sandbox.ok(&format!("search --json {query}")).json(), "name")
}

fn ports() -> Sandbox {
    let sandbox = Sandbox::new("--source repo");
    let resolver = "Asks the DNS (domain name system)\nfrom a command-line tool.";
    sandbox.hpkr(
        "repo",
        &[
            Hpkg::new("lookup 1").saying("Finds hosts", resolver).provides("cmd:dig_up"),
            Hpkg::new("lookup_devel 1").saying("Finds hosts (development files)", resolver),
            Hpkg::new("desknotes 1").saying("Notes on the desktop", "Doing nothing special."),
            Hpkg::new("dodo 1").saying("Draws nice sketches", "An editor of pictures."),
            Hpkg::new("masq 1").saying("A small DNS cache", "").needs("lib:libsquash"),
            Hpkg::new("squash 1").saying("Packs files", "").provides("lib:libsquash"),
            Hpkg::new("squash2 1").saying("Packs files tighter", ""),
            Hpkg::new("unsquash 1").saying("A game of editors", ""),
        ],
    );
    sandbox
}

#[test]
fn prose_matches_by_words_and_only_names_by_scattered_letters() {
    let sandbox = ports();
    // dodo's summary has the letters too.
    assert_eq!(found(&sandbox, "dns"), ["masq", "lookup", "lookup_devel", "desknotes"]);
    assert_eq!(found(&sandbox, "domai"), ["lookup", "lookup_devel"]);
    assert_eq!(found(&sandbox, "etches"), [""; 0]);
    assert_eq!(found(&sandbox, "command-line"), found(&sandbox, "line tool"));
    assert_eq!(found(&sandbox, "squash"), ["squash", "squash2", "unsquash"]);
    assert_eq!(found(&sandbox, "games"), ["unsquash"]);
    assert_eq!(found(&sandbox, "editor"), ["unsquash", "dodo"]);
    assert_eq!(found(&sandbox, "lkdev"), ["lookup_devel"]);
}

#[test]
fn a_row_tells_what_it_matched_out_of_sight() {
    let sandbox = ports();
    let matched =
        |query| sandbox.ok(&format!("search --json {query}")).json()[0]["matched"].clone();
    for query in ["dig-up", "cmd:dig_up", "CMD:DIG"] {
        assert_eq!(matched(query), json!({ "in": "provides", "text": "cmd:dig_up" }), "{query}");
    }
    assert_eq!(found(&sandbox, "libsquash.so.1"), ["squash"]);
    assert_eq!(
        matched("system")["text"],
        "…the DNS (domain name system) from a command-line tool."
    );
    assert!(matched("hosts").is_null());
    sandbox.ok("search dig").says("Finds hosts  [provides: cmd:dig_up]");
}

#[test]
fn a_slip_is_guessed_and_said_to_be_a_guess() {
    let sandbox = ports();
    for (slip, meant, first) in [
        ("sqaush", "squash", "squash"),
        ("dsknotas", "desknotes", "desknotes"),
        ("Squsah", "squash", "squash"),
        ("lokup", "lookup", "lookup"),
        ("pictrues", "pictures", "dodo"),
    ] {
        let ran = sandbox.ok(&format!("search --json {slip}"));
        assert_eq!(ran.json()[0]["name"], first);
        assert_eq!(
            ran.err,
            format!("note: no package has \"{slip}\", so pawl guessed \"{meant}\"\n")
        );
    }
    for query in ["sqsh", "\\'sqaush", "squashier", "squelh"] {
        assert!(!sandbox.ok(&format!("search {query}")).err.contains("guessed"), "{query}");
    }
}

#[test]
fn the_operators_are_fzfs_and_a_filter_can_be_turned_round() {
    let sandbox = ports();
    for (query, wanted) in [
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
        assert_eq!(found(&sandbox, query), wanted, "{query}");
    }
}

#[test]
fn licences_and_keywords_are_read_from_lsm_files() {
    let sandbox = Sandbox::new("--source repo");
    sandbox.svp("free", "1", "Copying-policy: GNU GPL, v2\r\nKeywords: floppy, tracker\r\n", &[]);
    sandbox.svp("lesser", "1", "License: GNU LGPL\r\n", &[]);
    sandbox.svp("permit", "1", "Copying-policy: Use is permitted\r\n", &[]);
    assert_eq!(found(&sandbox, "licence:gpl"), ["free"]);
    assert_eq!(found(&sandbox, "license:GNU"), ["free", "lesser"]);
    assert_eq!(found(&sandbox, "licence:\"gpl v2\""), ["free"]);
    assert_eq!(found(&sandbox, "licence:mit"), [""; 0]);
    sandbox.svp(
        "spelt",
        "1",
        "Copying-policy: GNU General Public License, version 2\r\n",
        &["GAMES/A"],
    );
    sandbox.svp("later", "1", "Copying-policy: GPL2 or later\r\n", &[]);
    assert_eq!(found(&sandbox, "licence:gplv2"), ["free", "later", "spelt"]);
    assert_eq!(found(&sandbox, "licence:gpl-v2$"), ["free", "spelt"]);
    sandbox.ok("search games").says("[category: games]");
    sandbox.ok("search tracker").says("[keywords: floppy, tracker]");
}

#[test]
fn files_are_found_in_what_is_installed_and_in_folders_and_the_lists_follow_changes() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.svp("mid", "1", "", &["PROGS/MID/MID.CFG", "PROGS/MID/MID.EXE"]);
    sandbox.svp("amid", "1", "", &["PROGS/AMID/AMID.CFG"]);
    sandbox.svp("gone", "1", "", &["PROGS/GONE/GONE.TXT"]);
    sandbox.ok("install gone --yes");
    // A list is kept only for a file that is too old to change unseen.
    sandbox.shell("rm repo/gone*; touch -d '1 hour ago' repo/*");
    for (query, wanted) in [
        ("file:mid.cfg", &["mid", "amid"][..]),
        ("file:\\mid.cfg", &["mid"]),
        ("file:*.exe", &["mid"]),
        ("file:cfg$ !file:exe", &["amid"]),
        ("file:gone/gone.txt", &["gone"]),
    ] {
        assert_eq!(found(&sandbox, query), wanted, "{query}");
    }
    sandbox.ok("search file:mid.exe").says("[file: C:\\mid\\mid.exe]");
    assert_eq!(
        sandbox
            .files("home/.cache/pawl/derived")
            .keys()
            .filter(|name| name.ends_with(".files"))
            .count(),
        1
    );
    sandbox.write("root/SVARDOS/PKG.CFG", "DIR PROGS C:\\APPS\r\n");
    sandbox.ok("search file:mid.exe").says("[file: C:\\APPS\\mid\\mid.exe]");
    sandbox.svp("mid", "1", "", &["PROGS/MID/MID.COM"]);
    assert_eq!(found(&sandbox, "file:mid.exe"), [""; 0]);
    sandbox.shell("for list in home/.cache/pawl/derived/*.files; do echo '[[1,' > $list; done");
    assert_eq!(found(&sandbox, "file:amid.cfg"), ["amid"]);
}

#[test]
fn a_file_search_downloads_no_package_and_counts_those_that_it_cannot_see() {
    let mut sandbox = crate::haiku::sandbox();
    let server = Server::of(&sandbox.path("demo/sources/Orchard"));
    sandbox.options = format!("--root root --source {}", server.url);
    let unseen = |sandbox: &Sandbox| -> usize {
        let note = sandbox.ok("search file:x").says("could not look into").err;
        note.split(' ').find_map(|word| word.parse().ok()).unwrap()
    };
    let before = unseen(&sandbox);
    assert_eq!(found(&sandbox, "file:apps/almanac"), [""; 0]);
    assert!(!found(&sandbox, "!file:nothing").contains(&"almanac".into()));
    sandbox.ok("files almanac");
    assert_eq!(found(&sandbox, "file:/boot/system/apps/almanac"), ["almanac"]);
    assert_eq!(unseen(&sandbox), before - 1);

    let mut sandbox = Sandbox::new("");
    sandbox.claw("chat", 1, &[], &["apps/chat.lua"]);
    let server = Server::of(&sandbox.path("repo"));
    sandbox.options = format!("--source {}", server.url);

    let ran = sandbox.ok("search file:chat.lua").says("[file: apps/chat.lua]");
    assert_eq!((&*ran.err, server.requests("chat.lua").len()), ("", 0));
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_the_real_index_gives_what_was_looked_for() {
    let index = corpus("haiku/haikuports-x86_64.hpkr");
    let sandbox = Sandbox::new(&format!("--source {}", index.display()));
    let cases = json_lines(&corpus("haiku/search-cases.jsonl"));
    assert!(cases.len() > 10);
    for case in cases {
        let names = found(&sandbox, case["query"].as_str().unwrap());
        let number = |field: &str| case[field].as_u64().unwrap() as usize;
        let first = &names[..number("within").min(names.len())];
        let mut wanted = case["wanted"].as_array().unwrap().iter();
        assert!(wanted.all(|name| first.iter().any(|one| name == one)), "{case}: {first:?}");
        assert!(names.len() <= number("at_most"), "{case}: {}", names.len());
    }
}
