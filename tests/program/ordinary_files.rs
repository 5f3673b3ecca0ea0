//! Text files as editors save them give the same result as plain ones.

use crate::sandbox::Sandbox;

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

/// `command` prints the same, and `sign` among it, whichever way `file` is saved.
fn same_in_every_form(sandbox: &Sandbox, file: &str, text: &str, command: &str, sign: &str) {
    let code_page: fn(&str) -> Vec<u8> = match file.contains("SVARDOS") || file.contains("AUTOEXEC")
    {
        true => |text| yore::code_pages::CP437.encode(text).unwrap().into(),
        false => |text| yore::code_pages::CP1252.encode(text).unwrap().into(),
    };
    sandbox.write(file, text);
    let plain = sandbox.ok(command).says(sign).out;
    for (form, bytes) in variants(text, code_page) {
        sandbox.write(file, bytes);
        assert_eq!(sandbox.ok(command).out, plain, "{file} with {form}");
    }
    sandbox.write(file, text);
}

#[test]
fn claw_files_the_config_and_a_list() {
    let sandbox = Sandbox::new("");
    sandbox.claw("core", 1, &[], &["init.lua"]);
    sandbox.claw("app", 1, &["core"], &["café.lua"]);
    let at = |name| format!("repo/data/app-claw/{name}");
    let source = format!("--source {}", at("local.c2l"));
    same_in_every_form(
        &sandbox,
        &at("local.c2l"),
        &sandbox.read(&at("local.c2l")),
        &format!("search {source}"),
        "About core",
    );
    same_in_every_form(
        &sandbox,
        &at("app.c2x"),
        &sandbox.read(&at("app.c2x")),
        &format!("files app {source}"),
        "café.lua",
    );
    same_in_every_form(
        &sandbox,
        &at("app.1.c2p"),
        "app\nUn café\nv1 deps core\n",
        &format!("show app --json {source}"),
        "Un café",
    );
    same_in_every_form(
        &sandbox,
        "local.lua",
        "-- note\nreturn {\n a = { desc = 'Café', v = 1 },\n}\n",
        "search --source local.lua",
        "Café",
    );
    same_in_every_form(
        &sandbox,
        "list.txt",
        "# café\napp\n",
        &format!("import list.txt -n --root root {source}"),
        "needed by app",
    );
    sandbox.write("home/mon café/.keep", "");
    same_in_every_form(
        &sandbox,
        "c.toml",
        "[targets.a]\nroot = '~/mon café'\nsources = ['repo']\n",
        "install app -n --config c.toml",
        "core",
    );
    sandbox.write(&at("app.c2x"), "?core\r\n");
    sandbox
        .ok("search --source repo")
        .says("app.c2x has CRLF line ends: pawl reads it, but app-claw may not");
}

#[test]
fn svardos_files() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.svp("tool", "1", "", &["PROGS/T.EXE", "DOC/T.TXT"]);
    same_in_every_form(
        &sandbox,
        "root/SVARDOS/PKG.CFG",
        "# café\nDIR PROGS C:\\CAFÉ\n",
        "files tool",
        "C:\\CAFÉ\\t.exe",
    );
    let record = "Begin3\nVERSION: 2\nDescription: un café\n  noir\nEnd\nC:\\old.exe?00000000\n";
    same_in_every_form(&sandbox, "root/SVARDOS/APPINFO/OLD.LSM", record, "list", "un café noir");
    same_in_every_form(
        &sandbox,
        "root/SVARDOS/APPINFO/OLD.LSM",
        record,
        "files old",
        "C:\\old.exe",
    );
    same_in_every_form(
        &sandbox,
        "root/AUTOEXEC.BAT",
        "@ECHO OFF\nSET DOSDIR=C:\\DOS\n",
        "files tool",
        "C:\\DOS\\doc\\t.txt",
    );
}

#[test]
fn kiss_and_haiku_files() {
    let sandbox = Sandbox::new("--source repo");
    sandbox.kiss("a", 1, "", "");
    let files = [
        ("version", "1.2 3\n", "1.2-3"),
        ("depends", "# café\nb\nc make\n", "\"build_requires\":[\"c\"]"),
        ("sources", "x.c\ny.c sub\n", "y.c"),
    ];
    files.iter().for_each(|(name, text, sign)| {
        same_in_every_form(&sandbox, &format!("repo/a/{name}"), text, "show a --json", sign)
    });
    same_in_every_form(&sandbox, "repo/a/checksums", "SKIP\nabc\n", "show a", "abc");
    sandbox.write("repo/a/version", "1 1\r\n");
    sandbox.write("repo/b/version", "1\n");
    sandbox
        .ok("search")
        .says("but kiss may not")
        .says("b/version needs a version and a release")
        .says("1-1");
    let haiku = crate::haiku::sandbox();
    same_in_every_form(
        &haiku,
        "demo/sources/Orchard/repo.info",
        "vendor x\nname \"Café\"\n",
        "refresh",
        "Café: 23 packages",
    );
}

#[test]
fn a_mistake_in_the_config_is_told_with_its_line() {
    let sandbox = Sandbox::new("--config c.toml");
    let cases = [
        (
            "[targets.a]\nroot = 'root'\nsorces = []",
            "c.toml, line 3: `sorces` is not a setting\nhint: did you mean `sources`?",
        ),
        ("\nundo_limit = 'lots'", "line 2: `undo_limit` must be a size"),
        ("[targets.a]\nroot = 'root'\nsystem = 'haiko'", "did you mean haiku?"),
        ("[targets.a]\nroot = \"C:\\disk\"", "single quotes"),
        ("version = 2\nnovelty = true", "from a newer pawl"),
    ];
    for (text, words) in cases {
        sandbox.write("c.toml", text);
        sandbox.exits(1, "list").says(words);
    }
}
