//! Tests that pawl reads text files the same way whatever encoding and line endings an editor used.

use crate::sandbox::Sandbox;

/// Returns `text` as various editors might save it, each with a label for failure messages.
fn variants(text: &str, code_page: fn(&str) -> Vec<u8>) -> Vec<(&'static str, Vec<u8>)> {
    let utf16 =
        |unit: fn(u16) -> [u8; 2], text: String| text.encode_utf16().flat_map(unit).collect();
    vec![
        ("a byte-order mark", format!("\u{feff}{text}").into()),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("UTF-16 LE", utf16(u16::to_le_bytes, format!("\u{feff}{}", text.replace('\n', "\r\n")))),
        ("UTF-16 BE", utf16(u16::to_be_bytes, format!("\u{feff}{text}"))),
        ("UTF-16 with no mark", utf16(u16::to_le_bytes, text.into())),
        ("a code page", code_page(text)),
        ("Ctrl-Z", format!("{text}\x1a").into()),
        ("blank lines", format!("\n{}\n", text.replace('\n', "\n\n")).into()),
        ("trailing spaces", text.replace('\n', " \t\n").into()),
        ("no final newline", text.trim_end().into()),
    ]
}

/// Asserts that `command` prints `expected`, and that its output is the same for every variant of
/// `text` saved as `file`. Leaves the plain text in `file`.
fn assert_same_in_every_variant(
    sandbox: &Sandbox,
    file: &str,
    text: &str,
    command: &str,
    expected: &str,
) {
    let code_page: fn(&str) -> Vec<u8> = match file.contains("SVARDOS") || file.contains("AUTOEXEC")
    {
        true => |text| yore::code_pages::CP437.encode(text).unwrap().into(),
        false => |text| yore::code_pages::CP1252.encode(text).unwrap().into(),
    };
    sandbox.write(file, text);
    let plain = sandbox.run_ok(command).assert_prints(expected).stdout;
    for (variant, bytes) in variants(text, code_page) {
        sandbox.write(file, bytes);
        assert_eq!(sandbox.run_ok(command).stdout, plain, "{file} with {variant}");
    }
    sandbox.write(file, text);
}

#[test]
fn claw_files_the_config_and_package_lists_are_read_in_any_encoding() {
    let sandbox = Sandbox::new("");
    sandbox.add_claw_package("core", 1, &[], &["init.lua"]);
    sandbox.add_claw_package("app", 1, &["core"], &["café.lua"]);
    let index_path = |name| format!("repo/data/app-claw/{name}");
    let source = format!("--source {}", index_path("local.c2l"));
    assert_same_in_every_variant(
        &sandbox,
        &index_path("local.c2l"),
        &sandbox.read(&index_path("local.c2l")),
        &format!("search {source}"),
        "About core",
    );
    assert_same_in_every_variant(
        &sandbox,
        &index_path("app.c2x"),
        &sandbox.read(&index_path("app.c2x")),
        &format!("files app {source}"),
        "café.lua",
    );
    assert_same_in_every_variant(
        &sandbox,
        &index_path("app.1.c2p"),
        "app\nUn café\nv1 deps core\n",
        &format!("show app --json {source}"),
        "Un café",
    );
    assert_same_in_every_variant(
        &sandbox,
        "local.lua",
        "-- note\nreturn {\n a = { desc = 'Café', v = 1 },\n}\n",
        "search --source local.lua",
        "Café",
    );
    assert_same_in_every_variant(
        &sandbox,
        "list.txt",
        "# café\napp\n",
        &format!("import list.txt -n --root root {source}"),
        "needed by app",
    );
    sandbox.write("home/mon café/.keep", "");
    assert_same_in_every_variant(
        &sandbox,
        "c.toml",
        "[targets.a]\nroot = '~/mon café'\nsources = ['repo']\n",
        "install app -n --config c.toml",
        "core",
    );
    sandbox.write(&index_path("app.c2x"), "?core\r\n");
    sandbox
        .run_ok("search --source repo")
        .assert_prints("app.c2x has CRLF line ends: pawl reads it, but app-claw may not");
}

#[test]
fn svardos_files_are_read_in_any_encoding() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.add_svardos_package("tool", "1", "", &["PROGS/T.EXE", "DOC/T.TXT"]);
    assert_same_in_every_variant(
        &sandbox,
        "root/SVARDOS/PKG.CFG",
        "# café\nDIR PROGS C:\\CAFÉ\n",
        "files tool",
        "C:\\CAFÉ\\t.exe",
    );
    let record = "Begin3\nVERSION: 2\nDescription: un café\n  noir\nEnd\nC:\\old.exe?00000000\n";
    assert_same_in_every_variant(
        &sandbox,
        "root/SVARDOS/APPINFO/OLD.LSM",
        record,
        "list",
        "un café noir",
    );
    assert_same_in_every_variant(
        &sandbox,
        "root/SVARDOS/APPINFO/OLD.LSM",
        record,
        "files old",
        "C:\\old.exe",
    );
    assert_same_in_every_variant(
        &sandbox,
        "root/AUTOEXEC.BAT",
        "@ECHO OFF\nSET DOSDIR=C:\\DOS\n",
        "files tool",
        "C:\\DOS\\doc\\t.txt",
    );
}

#[test]
fn kiss_and_haiku_files_are_read_in_any_encoding() {
    let sandbox = Sandbox::new("--source repo");
    sandbox.add_kiss_recipe("a", 1, "", "");
    let files = [
        ("version", "1.2 3\n", "1.2-3"),
        ("depends", "# café\nb\nc make\n", "\"build_requires\":[\"c\"]"),
        ("sources", "x.c\ny.c sub\n", "y.c"),
    ];
    files.iter().for_each(|(name, text, expected)| {
        assert_same_in_every_variant(
            &sandbox,
            &format!("repo/a/{name}"),
            text,
            "show a --json",
            expected,
        )
    });
    assert_same_in_every_variant(&sandbox, "repo/a/checksums", "SKIP\nabc\n", "show a", "abc");
    sandbox.write("repo/a/version", "1 1\r\n");
    sandbox.write("repo/b/version", "1\n");
    sandbox
        .run_ok("search")
        .assert_prints("but kiss may not")
        .assert_prints("b/version needs a version and a release")
        .assert_prints("1-1");
    let haiku = crate::haiku::sandbox();
    assert_same_in_every_variant(
        &haiku,
        "demo/sources/Orchard/repo.info",
        "vendor x\nname \"Café\"\n",
        "refresh",
        "Café: 23 packages",
    );
}

#[test]
fn a_config_error_is_reported_with_its_line_or_a_hint() {
    let sandbox = Sandbox::new("--config c.toml");
    let cases = [
        (
            "[targets.a]\nroot = 'root'\nsorces = []",
            "c.toml, line 3: `sorces` is not a known setting\nhint: did you mean `sources`?",
        ),
        ("\nundo_limit = 'lots'", "line 2: `undo_limit` must be a size"),
        ("[targets.a]\nroot = 'root'\nsystem = 'haiko'", "did you mean haiku?"),
        ("[targets.a]\nroot = \"C:\\disk\"", "single quotes"),
        ("version = 2\nnovelty = true", "newer version of pawl"),
    ];
    for (text, expected) in cases {
        sandbox.write("c.toml", text);
        sandbox.run_with_exit_code(1, "list").assert_prints(expected);
    }
}
