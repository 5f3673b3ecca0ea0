//! Tests of the publishing commands: `pack`, `lint`, `index` and `checksum`.

use std::io::Read;

use serde_json::{Value, json};
use test_support::{assert_same, column, copy, corpus};

use crate::packages::zip;
use crate::sandbox::Sandbox;
use crate::server::Server;

/// A minimal valid Haiku `.PackageInfo`.
const PACKAGE_INFO: &str =
    "name hello\nversion 1.2-3\narchitecture x86_64\nsummary 'Greets'\ndescription 'It greets.'
vendor Acme\npackager Acme\ncopyrights '2020 Acme'\nlicenses MIT\nprovides {\n hello = 1.2\n}\n";

/// A `.PackageInfo` that exercises the whole grammar.
const WHOLE_GRAMMAR: &str = r#"# A comment
NAME "Hello"; version 1.2.3.4~RC_1-3
architecture ANY
summary "Says \"hello\""
description "One\nTwo
Three"
vendor Acme\ Ltd ; packager 'Acme'
copyrights { "2020 A" '2021 B' }
licenses { "Public Domain"; "Own" }
flags { approve_license system_package }
urls "https://a.example/"
source-urls { "https://a.example/a.tgz" }
provides {
    hello = 1.2 compat >= 1
    cmd:hello ; lib:libhello=2 compatible>=1.1
}
requires { haiku >= r1~beta4-1 base
    lib:libz \
        < 2 }
supplements { a == 1 }
conflicts { b != 2 }
freshens { c <= 3 }
replaces old
global-writable-files { settings/a keep-old
    settings/b directory auto-merge
    settings/c }
user-settings-files { settings/d directory
    settings/e template data/e }
users { u shell /s real-name "U V" home /h groups g h }
groups { g h }
post-install-scripts { boot/post-install/a.sh }
pre-uninstall-scripts boot/pre-uninstall/a.sh
"#;

impl Sandbox {
    /// Lints `path`, and returns the rule of each finding that has this severity. Also asserts that
    /// the exit code is 1 exactly when there are errors.
    #[track_caller]
    fn lint_rules(&self, path: &str, severity: &str) -> Vec<String> {
        let output =
            crate::sandbox::RunOutput::capture(&mut self.command(&format!("lint {path} --json")));
        let findings =
            output.json()["findings"].as_array().unwrap_or_else(|| panic!("{output:?}")).clone();
        assert_eq!(
            output.code,
            i32::from(findings.iter().any(|finding| finding["severity"] == "error"))
        );
        let matching = findings.iter().filter(|finding| finding["severity"] == severity);
        column(&matching.cloned().collect(), "rule")
    }

    /// Writes the folders `haiku`, `svardos` and `claw`, each ready to be packed as a package named
    /// `hello`. Each also has git files, which `pack` must leave out.
    pub fn write_drafts(&self) {
        self.write("haiku/.PackageInfo", PACKAGE_INFO);
        self.write("haiku/bin/hello", "hello, world\n");
        self.write("svardos/appinfo/hello.lsm", "version: 1.2\r\ndescription: greets\r\n");
        self.write("svardos/progs/hello/hello.txt", "hello, world\n");
        self.write("claw/claw.lua", "return { hello = { desc = 'Greets', v = 2 } }");
        self.write("claw/apps/deep/hello.lua", "hello, world\n");
        for system in ["haiku", "svardos", "claw"] {
            self.write(&format!("{system}/.git/HEAD"), "");
            self.write(&format!("{system}/.gitignore"), "");
        }
    }
}

#[test]
fn a_folder_is_packed_indexed_served_and_installed() {
    let sandbox = Sandbox::new("");
    sandbox.write_drafts();
    for (system, file) in [("haiku", "bin/hello"), ("svardos", "hello.txt"), ("claw", "hello.lua")]
    {
        sandbox.run_ok(&format!("lint {system}")).assert_prints("0 errors and 0 warnings");
        sandbox.run_ok(&format!("pack {system} --output www/{system}/"));
        sandbox.run_ok(&format!("index www/{system}")).assert_prints("Indexed 1 package");
        sandbox.run_ok(&format!("lint www/{system}")).assert_prints("0 errors and 0 warnings");
        let source = format!("--source {}/{system}", Server::serving(&sandbox.path("www")).url);
        std::fs::create_dir(sandbox.path(format!("{system}-root"))).unwrap();
        sandbox.run_ok(&format!("install hello -y --root {system}-root {source}"));
        assert_eq!(
            sandbox.run_ok(&format!("cat hello {file} --root {system}-root")).stdout,
            "hello, world\n"
        );
        assert!(
            !sandbox.run_ok(&format!("files hello --root {system}-root")).stdout.contains("git")
        );
    }
    assert_eq!(
        sandbox.read("www/claw/data/app-claw/hello.c2x"),
        "/apps\n/apps/deep\n+apps/deep/hello.lua\n/data\n/data/app-claw\n+data/app-claw/hello.c2x\n+data/app-claw/hello.2.c2p\n"
    );
    assert_eq!(sandbox.read("www/claw/data/app-claw/local.c2l"), "hello.2.c2p\nhello.c2x\n");
}

#[test]
fn packing_is_reproducible() {
    let mut sandbox = Sandbox::new("");
    sandbox.write_drafts();
    for (system, file) in [("haiku", "hello-1.2-3-x86_64.hpkg"), ("svardos", "hello-1.2.svp")] {
        let mut packed = |epoch: &str, zone: &str, time: u32| {
            sandbox.shell(&format!("find {system} -exec touch -d @{time} {{}} +"));
            sandbox.variables = vec![("SOURCE_DATE_EPOCH", epoch.into()), ("TZ", zone.into())];
            sandbox.run_ok(&format!("pack {system}"));
            sandbox.read_bytes(file)
        };
        assert!(packed("", "UTC", 1_700_000_000) == packed("", "UTC", 1_700_000_000));
        assert!(packed("", "UTC", 1_700_000_000) != packed("", "UTC", 1_600_000_000));
        assert!(
            packed("1500000000", "UTC", 1_700_000_000)
                == packed("1500000000", "JST-9", 1_600_000_000)
        );
    }
    sandbox.variables = vec![("SOURCE_DATE_EPOCH", "soon".into())];
    sandbox.run_with_exit_code(1, "pack haiku").assert_prints("not a valid timestamp: soon");
}

#[test]
fn pack_refuses_bad_output_paths_and_stops_on_a_lint_error() {
    let sandbox = Sandbox::new("");
    sandbox.write_drafts();
    sandbox
        .run_with_exit_code(2, "pack haiku --output haiku/a.hpkg")
        .assert_prints("inside the folder");
    sandbox.shell("cd haiku; $PAWL pack .");
    assert!(sandbox.exists("hello-1.2-3-x86_64.hpkg"));
    sandbox.run_with_exit_code(2, "pack svardos -o other.svp").assert_prints("name it hello.svp");
    sandbox.run_with_exit_code(1, "pack root").assert_prints(".PackageInfo (Haiku)");

    sandbox.write("svardos/progs/hello/a long name.txt", "");
    sandbox
        .run_with_exit_code(1, "pack svardos")
        .assert_prints("a long name.txt: it is not a DOS 8.3 name [entry-name]");
    assert!(!sandbox.exists("hello-1.2.svp"));
}

#[test]
fn a_packed_svp_follows_the_specification() {
    let sandbox = Sandbox::new("");
    sandbox.write_drafts();
    sandbox.run_ok("pack svardos");
    let mut archive =
        zip::ZipArchive::new(std::io::Cursor::new(sandbox.read_bytes("hello-1.2.svp"))).unwrap();
    for (position, name) in ["APPINFO/HELLO.LSM", "PROGS/HELLO/HELLO.TXT"].into_iter().enumerate() {
        let entry = archive.by_index(position).unwrap();
        assert_eq!(
            (entry.name_raw(), entry.compression()),
            (name.as_bytes(), zip::CompressionMethod::Deflated)
        );
    }
    // The local header needs ZIP version 2.0, and has no flags and no extra field.
    let bytes = sandbox.read_bytes("hello-1.2.svp");
    assert_eq!((archive.len(), &bytes[4..8], &bytes[28..30]), (2, &[20, 0, 0, 0][..], &[0, 0][..]));
}

#[test]
fn the_whole_grammar_of_a_package_info_is_read() {
    let sandbox = Sandbox::new("");
    sandbox.write("a/.PackageInfo", WHOLE_GRAMMAR.replace('\n', "\r\n"));
    for file in ["data/licenses/Own", "settings/a", "settings/b/c"] {
        sandbox.write(&format!("a/{file}"), "");
    }
    sandbox.run_ok("pack a");
    let details = sandbox.run_ok("show ./hello-1.2.3.4~rc_1-3-any.hpkg --json").json();
    assert_eq!(
        [&details["summary"], &details["description"]],
        ["Says \"hello\"", "One\nTwo\nThree"]
    );
    assert_eq!(
        details["provides"],
        json!(["hello = 1.2 compat >= 1", "cmd:hello", "lib:libhello = 2 compat >= 1.1"])
    );
    assert_eq!(details["requires"], json!(["haiku >= r1~beta4-1", "lib:libz < 2"]));
    assert_eq!([&details["conflicts"][0], &details["replaces"][0]], ["b != 2", "old"]);
    let expected = [
        "Acme Ltd",
        "2021 B",
        "system package",
        "settings/a (kept on update)",
        "settings/b (a folder, merged on update)",
        "settings/e (template data/e)",
        "u (U V, home /h, shell /s, group g, group h)",
        "pre-uninstall/a.sh",
        r#""Base package":"haiku""#,
    ];
    expected
        .iter()
        .for_each(|text| assert!(details.to_string().contains(text), "{text} in {details}"));
}

#[test]
fn a_package_info_error_is_reported_with_its_line_or_its_rule() {
    let sandbox = Sandbox::new("");
    let cases = [
        (
            "name hello",
            "name hel-lo",
            ".PackageInfo:1: error: the name `hel-lo` must not contain `-`",
        ),
        ("1.2-3", "1.2", "has no revision [version]"),
        ("1.2-3", "1+2-3", ".PackageInfo:2: error: `1+2-3` is not a version"),
        ("x86_64", "amd64", "`amd64` is not one of any, x86"),
        ("'Greets'", "'Gre\\nets'", "[summary]"),
        ("vendor Acme", "vendor Acme; urls nowhere", "[url]"),
        ("vendor Acme", "", "`vendor` is missing"),
        (
            "licenses",
            "licences",
            ":9: error: `licences` is not an attribute; did you mean `licenses`?",
        ),
        ("MIT", "Mine", "data/licenses/Mine"),
        ("MIT", "'MIT", ":9: error: the ' on this line is never closed"),
        ("}", "", ":10: error: the `{` on this line is never closed"),
        ("}", "}\nname b", "`name` is given twice"),
        ("}", "}\nrequires { a = 1 }", "only one of < <= == != >= > can follow `a`"),
        ("}", "}\nusers { u groups g }", "`g`, which is not declared"),
    ];
    for (old, new, expected) in cases {
        sandbox.write("a/.PackageInfo", PACKAGE_INFO.replace(old, new));
        sandbox.run_with_exit_code(1, "lint a").assert_prints(expected);
    }
}

#[test]
fn a_packed_hpkg_keeps_modes_times_and_links_and_has_a_valid_header() {
    let sandbox = Sandbox::new("");
    sandbox.write("a/.PackageInfo", PACKAGE_INFO);
    let mut noise = Vec::new();
    blake3::Hasher::new().finalize_xof().take(3 << 20).read_to_end(&mut noise).unwrap();
    sandbox.write("a/data/big", [noise, vec![0; 3 << 20]].concat());
    sandbox.shell("cd a; mkdir -m 750 empty; : > none; echo hi > tiny; chmod 711 tiny; ln -s data/big link; touch -d @86400 tiny");
    for compression in ["zlib", "zstd", "none"] {
        sandbox.run_ok(&format!("pack a --compression {compression} -o {compression}.hpkg"));
        assert_eq!(sandbox.lint_rules(&format!("{compression}.hpkg"), "error"), [""; 0]);
        sandbox.run_ok(&format!("unpack {compression}.hpkg {compression}"));
        assert_same(&sandbox.files("a"), &sandbox.files(compression));
        sandbox.shell(&format!("stat -c %Y {compression}/tiny")).assert_prints("86400");
    }
    let bytes = sandbox.read_bytes("zlib.hpkg");
    let field = |offset: usize, width| {
        bytes[offset..offset + width].iter().fold(0, |value, &byte| value << 8 | usize::from(byte))
    };
    // Header size, version, total size, minor version, compression, chunk size, compressed heap
    // size, and a reserved field.
    let common = [(4, 2), (6, 2), (8, 8), (16, 2), (18, 2), (20, 4), (24, 8), (52, 4)]
        .map(|(offset, width)| field(offset, width));
    assert_eq!(common, [80, 2, bytes.len(), 1, 1, 65536, bytes.len() - 80, 0]);
    assert!(bytes.len() < 4 << 20);

    sandbox.write("longer.hpkg", [&bytes[..], b"more"].concat());
    assert_eq!(sandbox.lint_rules("longer.hpkg", "error"), ["header", "header"]);
}

#[test]
fn lint_checks_a_repository_against_its_index() {
    let sandbox = Sandbox::new("");
    sandbox.write_drafts();
    for (system, file) in
        [("haiku", "packages/hello-1.2-3-x86_64.hpkg"), ("svardos", "hello-1.2.svp")]
    {
        let repository = format!("www/{system}");
        let pack = || sandbox.run_ok(&format!("pack {system} -o {repository}/{file}"));
        pack();
        assert_eq!(sandbox.lint_rules(&repository, "warning"), ["index"]);
        sandbox.run_ok(&format!("index {repository}"));
        sandbox.write(&format!("{system}/progs/hello/more"), "more");
        pack();
        assert_eq!(sandbox.lint_rules(&repository, "error"), ["checksum"]);
        std::fs::remove_file(sandbox.path(format!("{repository}/{file}"))).unwrap();
        assert_eq!(sandbox.lint_rules(&repository, "error"), ["missing-file"]);
        sandbox.write(&format!("{repository}/{file}"), "junk");
        sandbox
            .run_ok(&format!("index {repository}"))
            .assert_prints("skipped")
            .assert_prints("Indexed 0");
    }
}

#[test]
fn index_keeps_existing_repo_info_fields_and_adds_missing_ones() {
    let sandbox = Sandbox::new("");
    sandbox.write_drafts();
    sandbox.run_ok("pack haiku -o www/any-name.hpkg");
    sandbox.write("www/repo.info", "# mine\nname Mine\npriority 7");
    sandbox.run_ok("index www");
    let info = sandbox.read("www/repo.info");
    assert!(
        info.starts_with("# mine\nname Mine\npriority 7\nidentifier ")
            && info.contains("vendor \"Acme\""),
        "{info}"
    );
    assert!(
        sandbox.exists("www/any-name.hpkg")
            && sandbox.exists("www/packages/hello-1.2-3-x86_64.hpkg")
    );
    sandbox.write("www/repo.info", "architecture any");
    sandbox
        .run_with_exit_code(1, "index www")
        .assert_prints("any is not a valid repository architecture");
}

#[test]
fn neither_index_nor_pack_replaces_a_newer_build_or_the_file_of_another_package() {
    let sandbox = Sandbox::new("");
    sandbox.write_drafts();
    let built = "www/packages/hello-1.2-3-x86_64.hpkg";
    sandbox.run_ok("pack haiku -o www/");
    sandbox.shell("touch -d @1700000000 www/*; printf 'baseurl file:///a' > www/repo.info");
    sandbox.run_ok("index www");
    sandbox.write("haiku/more", "");
    sandbox.run_ok("pack haiku -o www/packages/");
    let newer = sandbox.read_bytes(built);
    sandbox.run_ok("index www").assert_prints("is a newer build");
    assert!(sandbox.read_bytes(built) == newer);

    sandbox.run_ok("pack claw -o shared/");
    sandbox.write("claw/apps/deep/hello.lua", "second");
    sandbox.run_ok("pack claw -o shared/");
    sandbox.write("claw/claw.lua", "return { other = { desc = 'Other', v = 1 } }");
    sandbox.write("claw/apps/deep/hello.lua", "third");
    sandbox
        .run_with_exit_code(1, "pack claw -o shared/")
        .assert_prints("does not belong to this package");
    assert_eq!(sandbox.read("shared/apps/deep/hello.lua"), "second");
}

#[test]
fn lint_finds_what_the_svardos_server_drops_and_what_pkg_refuses() {
    let sandbox = Sandbox::new("");
    let package = |file: &str, lsm: &str, text: &str, extra_file: &str| {
        sandbox.write(
            &format!("repo/{file}"),
            zip(&[(&format!("APPINFO/{lsm}.LSM"), text), (extra_file, "")]),
        );
    };
    package("good.svp", "GOOD", "version: 1\ndescription: a/é\nhwreq: vga 286", "PROGS/GOOD/A");
    package("good-x.svp", "GOOD", "version: x\ndescription: a", "PROGS/GOOD/A");
    package("long.svp", "LONG", "version: 1.2.3.4.5.6.7.8.9\ndescription: a", "PROGS/LONG/A");
    package("mute.svp", "MUTE", "version: 1", "PROGS/MUTE/A");
    package("other.svp", "ELSE", "version: 1\ndescription: a", "PROGS/OTHER/A");
    package("wide.svp", "WIDE", "version: 1\ndescription: a", "PROGS/WIDE/README.HTML");
    sandbox.write("repo/orphan.zip", "");
    assert_eq!(
        sandbox.lint_rules("repo", "error"),
        ["version", "missing-field", "lsm", "archive", "version", "source-archive"]
    );
    assert_eq!(sandbox.run_ok("index repo --json").json()["left_out"].as_array().unwrap().len(), 4);
    let index = sandbox.read("repo/_index.json");
    assert!(index.starts_with(r#"{"good":{"desc":"a\/\u00e9","url":null,"cats":["progs"],"versions":{"good.svp":{"ver":"1","#), "{index}");
    assert!(index.contains(r#""hwreq":["286","vga"]"#));
}

#[test]
fn a_claw_package_can_be_linted_unpacked_and_packed_again() {
    let sandbox = Sandbox::new("");
    sandbox.add_claw_package("app", 1, &["lib"], &["app.lua"]);
    assert_eq!(sandbox.lint_rules("repo", "warning"), ["dependency"]);
    sandbox.run_ok("unpack app work --source repo");
    sandbox.write("work/docs/app", "");
    sandbox.run_ok("pack work");
    assert!(
        sandbox
            .read("work/data/app-claw/app.c2x")
            .starts_with("?lib\n/docs\n+app.lua\n+docs/app\n")
    );

    sandbox.write("repo/data/app-claw/app.c2x", "+gone.lua\r\n");
    assert_eq!(
        sandbox.lint_rules("repo/data/app-claw/app.c2x", "error"),
        ["encoding", "record", "record", "missing-file"]
    );
}

#[test]
fn a_kiss_recipe_is_checksummed_in_its_repositorys_flavour_and_packed_without_installing() {
    let sandbox = Sandbox::new("");
    let server = Server::serving(&sandbox.path("www"));
    sandbox.write("www/far", "far");
    sandbox.add_kiss_recipe(
        "a",
        1,
        "",
        "put usr/bin/a \"$(cat \"$OLDPWD/far\")\"; ln -s a usr/bin/b",
    );
    sandbox.write("repo/a/files/near", "near");
    sandbox.write("repo/a/sources", format!("{}/far\n# more\nfiles\nfiles/near\n", server.url));
    sandbox
        .run_with_exit_code(1, "pack repo/a")
        .assert_prints("it has 0 lines for 2 files")
        .assert_prints("pawl checksum");
    sandbox
        .run_with_exit_code(1, "install a -y --root root --source repo")
        .assert_prints("pawl checksum");

    sandbox.shell("cd repo/a; $PAWL checksum");
    let checksums = sandbox.read("repo/a/checksums");
    let expected = ["far", "near"].map(|text| blake3::hash(text.as_bytes()).to_hex());
    assert!(
        checksums
            .lines()
            .zip(expected)
            .all(|(line, start)| line.len() == 66 && line.starts_with(&*start))
    );
    std::fs::remove_file(sandbox.path("repo/a/checksums")).unwrap();
    sandbox.write("repo/b/checksums", "0".repeat(64));
    sandbox.run_ok("checksum repo/a");
    sandbox.shell("sha256sum www/far repo/a/files/near | cut -c-64 | cmp - repo/a/checksums");

    sandbox.shell("touch -d @1700000000 repo/a/* repo/a/files/*");
    sandbox.run_ok("pack repo/a");
    sandbox.run_ok("pack repo/a -o a@1-1.tar.xz");
    sandbox
        .run_with_exit_code(2, "pack repo/a -o a.zip")
        .assert_prints("does not recognise the extension");
    assert!(!sandbox.exists("home/.cache/kiss/bin") && sandbox.files("root").is_empty());
    let listed = sandbox.shell("TZ=UTC tar -tvf a@1-1.tar.gz --numeric-owner").stdout;
    assert!(
        listed.lines().all(|line| line.contains(" 0/0 ") && line.contains("2023-11-14")),
        "{listed}"
    );
    assert_eq!(sandbox.lint_rules("a@1-1.tar.xz", "warning"), [""; 0]);
    sandbox.run_ok("install ./a@1-1.tar.xz -y --root root");
    assert_eq!(sandbox.read("root/usr/bin/b"), "far\n");

    sandbox.write("repo/a/depends", "z\nb later\nz\n");
    sandbox.write("repo/a/post-install", "");
    sandbox.write("repo/a/files/near", "changed");
    assert_eq!(sandbox.lint_rules("repo", "error"), ["executable", "syntax", "checksum"]);
    sandbox.shell("ln -s nowhere repo/a/files/link");
    assert!(sandbox.lint_rules("repo/a", "error").contains(&"unreadable".into()));
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_index_and_lint_agree_with_the_svardos_server() {
    let sandbox = Sandbox::new("");
    copy(&corpus("svardos/repo"), &sandbox.path("repo"));
    let problems = sandbox.run_with_exit_code(1, "lint repo --json").json()["problems"].clone();
    let left_out = sandbox.run_ok("index repo --json").json()["left_out"].clone();
    assert!(
        sandbox.read_bytes("repo/_index.json")
            == std::fs::read(corpus("svardos/_index.json")).unwrap()
    );
    let files = |list: &Value| {
        let mut names: Vec<_> = column(list, "message")
            .iter()
            .map(|message| message.split(".svp").next().unwrap().to_owned())
            .collect();
        names.sort();
        names
    };
    assert_eq!((files(&problems).len(), files(&problems)), (6, files(&left_out)));
}

#[test]
fn lint_blames_exactly_the_svardos_files_that_the_index_omits() {
    let sandbox = Sandbox::new("");
    // No version has an order, and the first and the last file have the same one.
    for (file, version) in [("tool-a", "x"), ("tool-b", "y"), ("tool-c", "x")] {
        let lsm = format!("version: {version}\r\ndescription: a tool\r\n");
        let package = zip(&[("APPINFO/TOOL.LSM", &lsm), ("PROGS/TOOL/TOOL.TXT", "text")]);
        sandbox.write(&format!("repo/{file}.svp"), package);
    }
    sandbox.run_ok("index repo");
    let index = sandbox.read("repo/_index.json");
    let findings = sandbox.run_with_exit_code(1, "lint repo --json").json();
    let is_blamed = |file: &str| {
        findings["findings"].as_array().unwrap().iter().any(|finding| {
            finding["severity"] == "error" && finding["file"].as_str().unwrap().ends_with(file)
        })
    };
    let files = ["tool-a.svp", "tool-b.svp", "tool-c.svp"];
    assert_eq!(files.iter().filter(|file| index.contains(*file)).count(), 1, "{index}");
    assert_eq!(files.map(is_blamed), files.map(|file| !index.contains(file)));
}
