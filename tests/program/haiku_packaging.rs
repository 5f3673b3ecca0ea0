//! Tests of packing and unpacking Haiku applications: file attributes, resources, sysroots, and what
//! makes Haiku refuse a package or an index.

use serde_json::{Value, json};
use test_support::{column, corpus, haiku_program};

use crate::hpkg::Hpkg;
use crate::sandbox::{RunOutput, Sandbox};

impl Sandbox {
    /// Writes a valid `.PackageInfo` in the folder `name`, with `more` at its end.
    fn describe_package(&self, name: &str, more: &str) {
        let info = format!(
            "name {name}\nversion 1-1\narchitecture any\nsummary s\ndescription d\npackager p\n\
             vendor Acme\ncopyrights c\nlicenses MIT\nprovides {{ {name} = 1 }}\n{more}\n"
        );
        self.write(&format!("{name}/.PackageInfo"), info);
    }

    fn attributes_of(&self, package: &str, path: &str) -> Value {
        let files = self.run_ok(&format!("files {package} --attributes --json")).json();
        files.as_array().unwrap().iter().find(|file| file["path"] == path).unwrap()["attributes"]
            .clone()
    }

    fn set_xattr(&self, path: &str, name: &str, value: &[u8]) {
        rustix::fs::setxattr(self.path(path), name, value, rustix::fs::XattrFlags::empty())
            .unwrap();
    }

    fn xattr(&self, path: &str, name: &str) -> Vec<u8> {
        let mut value = [0; 1024];
        let length = rustix::fs::getxattr(self.path(path), name, &mut value[..]).unwrap();
        value[..length].to_vec()
    }
}

fn pack_program(program: &[u8]) -> Sandbox {
    let sandbox = Sandbox::new("");
    sandbox.describe_package("app", "");
    sandbox.write("app/apps/App", program);
    sandbox.run_ok("pack app -o a.hpkg");
    sandbox
}

#[test]
#[ignore = "needs a file system with extended attributes"]
fn tools_attributes_survive_pack_and_unpack_as_haikus_tools_store_them() {
    let sandbox = Sandbox::new("");
    sandbox.describe_package("app", "");
    sandbox
        .write("app/data/entry", haiku_program(64, &[(b"MIMS", 1, "BEOS:APP_SIG", b"unused\0")]));
    let xattrs: [(&str, &str, &[u8]); 4] = [
        ("data", "user.haiku.BEOS:TYPE", b"SMIMapplication/x-vnd.Be-directory\0"),
        ("data/entry", "user.haiku.BEOS:TYPE", b"SMIMtext/plain\0"),
        ("data/entry", r"user.haiku.META:a%\b%%", b"\x01\0\0\0"),
        ("data/entry", "user.haiku.SMALL", b"GNOL1234"),
    ];
    xattrs
        .iter()
        .for_each(|(path, name, value)| sandbox.set_xattr(&format!("app/{path}"), name, value));
    sandbox.set_xattr("app/data/entry", "user.other", b"not Haiku's");
    sandbox.shell("chmod 444 app/data/entry");
    sandbox.run_ok("pack app -o a.hpkg");
    assert_eq!(
        sandbox.attributes_of("a.hpkg", "data/entry"),
        json!([
            { "name": "BEOS:TYPE", "type": "MIMS", "size": 11, "text": "text/plain" },
            { "name": "META:a/b%", "type": "0x00000001", "size": 0 },
            { "name": "SMALL", "type": "LONG", "size": 4 },
        ])
    );
    assert_eq!(sandbox.run_ok_unprivileged("unpack a.hpkg out").stderr, "");
    for (path, name, value) in xattrs {
        assert_eq!(sandbox.xattr(&format!("out/{path}"), name), value);
    }
    assert_eq!(sandbox.files("out"), sandbox.files("app"));
}

#[test]
#[ignore = "needs the corpus, and a file system with extended attributes"]
fn corpus_tipster_keeps_its_attributes_and_its_resources_give_the_same_ones() {
    let sandbox = Sandbox::new("");
    let original = corpus("haiku/tipster-1.1.1-1-x86_64.hpkg").display().to_string();
    sandbox.run_ok(&format!("unpack {original} kept"));
    sandbox.shell("cp -R kept bare; $PAWL pack kept -o kept.hpkg; $PAWL pack bare -o bare.hpkg");
    for path in
        ["apps/Tipster", "data/Tipster/tips-en.txt", "data/mime_db/application/x-vnd.tipster"]
    {
        let mut expected = sandbox.attributes_of(&original, path).as_array().unwrap().clone();
        expected.sort_by_key(|attribute| attribute["name"].to_string());
        assert_eq!(sandbox.attributes_of("kept.hpkg", path), json!(expected));
    }
    sandbox.run_ok("unpack bare.hpkg derived");
    for name in
        ["TYPE", "APP_SIG", "APP_FLAGS", "ICON"].map(|name| format!("user.haiku.BEOS:{name}"))
    {
        assert_eq!(
            sandbox.xattr("derived/apps/Tipster", &name),
            sandbox.xattr("kept/apps/Tipster", &name)
        );
    }
}

#[test]
fn a_programs_resources_become_its_attributes() {
    let resources: [(&[u8; 4], u32, &str, &[u8]); 6] = [
        (b"MIMS", 1, "BEOS:APP_SIG", b"application/x-vnd.acme"),
        (b"APPF", 1, "BEOS:APP_FLAGS", &[1, 0, 0, 0]),
        (b"APPV", 1, "BEOS:APP_VERSION", &[1; 340]),
        (b"VICN", 101, "BEOS:ICON", b"ncif and so on"),
        (b"VICN", 5, "toolbar", b"ncif"),
        (b"CSTR", 2, "SYS:NAME", b"wrong id\0"),
    ];
    for bits in [32, 64] {
        let sandbox = pack_program(&haiku_program(bits, &resources));
        assert_eq!(
            sandbox.attributes_of("a.hpkg", "apps/App"),
            json!([
                { "name": "BEOS:APP_FLAGS", "type": "APPF", "size": 4 },
                { "name": "BEOS:APP_SIG", "type": "MIMS", "size": 23, "text": "application/x-vnd.acme" },
                { "name": "BEOS:APP_VERSION", "type": "APPV", "size": 680 },
                { "name": "BEOS:ICON", "type": "VICN", "size": 14 },
                { "name": "BEOS:TYPE", "type": "MIMS", "size": 35, "text": "application/x-vnd.be-elfexecutable" },
            ])
        );
        assert_eq!(sandbox.run_ok("files a.hpkg").stdout, ".PackageInfo\napps/App\n");
        sandbox.run_ok("files a.hpkg --attributes").assert_prints("MIMS  application/x-vnd.acme");
        sandbox.run_ok("image new a.img --size 360K");
        sandbox.run_ok("unpack a.hpkg a.img").assert_prints("dropped 5 of 5 file attributes");
    }
}

#[test]
fn damaged_resources_are_named_and_a_program_without_any_gets_no_attributes() {
    let program = haiku_program(64, &[(b"MIMS", 1, "BEOS:APP_SIG", b"application/x-a\0")]);
    let sandbox = pack_program(&program[..64]);
    assert_eq!(sandbox.attributes_of("a.hpkg", "apps/App"), Value::Null);
    sandbox.write("app/apps/App", &program[..program.len() - 20]);
    sandbox.run_ok("pack app -o a.hpkg").assert_prints("its resources are damaged");
}

#[test]
fn the_description_may_be_another_file_or_a_link() {
    let sandbox = Sandbox::new("");
    sandbox.describe_package("app", "requires { b == 1 base }\nbase-package later");
    sandbox.write("files/bin/tool", "code");
    sandbox.run_ok("pack files -i app/.PackageInfo -o a.hpkg");
    sandbox.shell("ln -s ../app/.PackageInfo files/.PackageInfo");
    sandbox.run_ok("pack files -o b.hpkg");
    assert_eq!(sandbox.read_bytes("a.hpkg"), sandbox.read_bytes("b.hpkg"));
    assert_eq!(sandbox.run_ok("cat a.hpkg .PackageInfo").stdout, sandbox.read("app/.PackageInfo"));
    assert_eq!(
        sandbox.run_ok("show a.hpkg").assert_prints("later").stdout.matches("Base package").count(),
        1
    );
    sandbox.write("bad.txt", "name a-b");
    sandbox.run_with_exit_code(1, "pack files -i bad.txt").assert_prints("bad.txt:1");
    sandbox.run_with_exit_code(2, "pack files -i bad.txt --system claw");
}

#[test]
fn a_sysroot_takes_one_command() {
    let sandbox = Sandbox::new("--root root --source repo");
    sandbox.describe_package("z", "requires { haiku >= r1 }");
    sandbox.describe_package("z_devel", "requires { z == 1 base }");
    sandbox.describe_package("other", "");
    sandbox.write("z/lib/libz.so.1", "code");
    sandbox.shell(
        "mkdir -p z_devel/develop/lib; cd z_devel/develop/lib
        ln -s /boot/system/lib/libz.so.1 a.so; ln -s /packages/z-1-1/.self/lib/libz.so.1 b.so; ln -s /boot/home/x c
        cd ../../..; for name in z z_devel other; do $PAWL pack $name -o repo/; done",
    );
    let output = sandbox.run_ok("unpack z_devel other sysroot --deps --relative-links --json");
    assert_eq!(column(&output.json(), "name"), ["z", "z_devel", "other"]);
    output.assert_prints("no source has the base system (haiku)");
    let links = sandbox.shell("cd sysroot/develop/lib; cat a.so b.so; readlink a.so c").stdout;
    assert_eq!(links, "codecode../../lib/libz.so.1\n/boot/home/x\n");
}

#[test]
fn lint_finds_what_haiku_would_refuse_or_fail_to_run() {
    for (more, setup, severity, rule) in [
        ("global-writable-files { \"\" }", "", "error", "missing-field"),
        ("user-settings-files { \"\" }", "", "error", "missing-field"),
        ("global-writable-files { settings/a keep-old }", "", "error", "missing-file"),
        ("urls \"https://a.example/a b\"", "", "error", "url"),
        ("post-install-scripts { run }", "touch run", "warning", "executable"),
        ("post-install-scripts { run }", "touch a; ln -s a run", "warning", "executable"),
        ("", "ln -s ../lib/libz.so develop/a.so", "warning", "link"),
        ("requires { z == 1 base }", "ln -s libz.so.1 develop/a.so", "warning", "link"),
        ("requires { z == 1 base }", "ln -s /home/me/libz.so develop/a.so", "warning", "link"),
        (
            "requires { z == 1 base }",
            "ln -s b.so develop/a.so; ln -s ../lib/libz.so develop/b.so",
            "",
            "",
        ),
    ] {
        let sandbox = Sandbox::new("");
        sandbox.describe_package("z_devel", more);
        sandbox.shell(&format!("cd z_devel; mkdir develop; {setup}"));
        let code = i32::from(severity == "error");
        let findings =
            &sandbox.run_with_exit_code(code, "pack z_devel -o a.hpkg --json").json()["findings"];
        assert_eq!(
            (column(findings, "severity").concat(), column(findings, "rule").concat()),
            (severity.into(), rule.into()),
            "{more} {setup}"
        );
    }
}

#[test]
fn lint_finds_what_haiku_would_refuse_or_fail_to_run_behind_a_dangling_link() {
    let sandbox = Sandbox::new("");
    sandbox.describe_package("app", "post-install-scripts { run }");
    sandbox.shell("ln -s absent app/run");
    sandbox.run_ok("lint app").assert_prints("it refers to run, which is not in the package");
}

#[test]
fn an_index_keeps_the_users_text_holds_licences_and_names_incomplete_packages() {
    let sandbox = Sandbox::new("");
    sandbox.describe_package("app", "flags approve_license\npost-install-scripts { absent }");
    sandbox.write("app/data/licenses/Terms", "Feed the cat first.");
    let info = "name 'My repo'; priority 3 # after the official ones";
    sandbox.write("repo/repo.info", info);
    sandbox.run_ok("pack app -o repo");
    assert!(!sandbox.run_ok("index repo").stderr.contains("refuse"));
    assert!(sandbox.read("repo/repo.info").starts_with(&format!("{info}\nidentifier ")));
    let mut heap = Vec::new();
    std::io::copy(
        &mut flate2::read::ZlibDecoder::new(&sandbox.read_bytes("repo/repo")[72..]),
        &mut heap,
    )
    .unwrap();
    let heap = String::from_utf8_lossy(&heap);
    assert!(heap.contains("My repo\0") && heap.contains("Feed the cat first.\0"));
    assert_eq!(
        column(&sandbox.run_ok("lint repo --json").json()["findings"], "rule"),
        ["missing-file"]
    );

    sandbox.write("repo/bare.hpkg", Hpkg::new("bare 1").bytes());
    for command in ["index repo", "--source repo mirror copy"] {
        sandbox.run_ok(command).assert_prints(
            "bare-1-1-any.hpkg: `summary` is missing or empty, so Haiku will refuse",
        );
    }
    sandbox.write("repo/repo.info", "\u{feff}".to_owned() + &sandbox.read("repo/repo.info"));
    sandbox.run_ok("index repo").assert_prints("byte-order mark");
    sandbox.write("repo/repo.info", "name a\nsummary \"open");
    sandbox.run_with_exit_code(1, "index repo").assert_prints("repo.info:2: a quote on this line");
}

#[test]
#[ignore = "needs a file system with extended attributes"]
fn tools_unpacking_again_warns_of_an_attribute_that_it_removes() {
    let sandbox = pack_program(b"text");
    sandbox.run_ok("unpack a.hpkg out");
    sandbox.set_xattr("out/apps/App", "user.haiku.MINE", b"RTSCx");
    sandbox.run_ok("unpack a.hpkg out").assert_prints("removed file attributes: MINE of");
}

#[test]
fn index_warns_of_a_script_that_cannot_run_and_follows_a_linked_licence() {
    let sandbox = Sandbox::new("");
    sandbox.describe_package(
        "app",
        "flags { approve_license }\npost-install-scripts { boot/post-install/a }",
    );
    sandbox.write("app/boot/post-install/a", "");
    sandbox.write("app/COPYING", "x".repeat(5 << 20));
    sandbox.shell("mkdir -p repo app/data/licenses; ln -s ../../COPYING app/data/licenses/Mine");
    sandbox.run_ok("pack app -o repo/a.hpkg");
    sandbox.write("repo/repo.info", "summary \"open");
    sandbox.run_with_exit_code(1, "lint repo").assert_prints("repo.info:1: error");

    // The licence is too large for an index, so its package is left out.
    sandbox.shell("rm repo/repo.info");
    let output = RunOutput::capture(&mut sandbox.command("index repo"));
    output.assert_prints("data/licenses/Mine").assert_prints("Indexed 0 packages");

    sandbox.write("app/COPYING", "terms");
    sandbox.shell("rm -r repo/*");
    sandbox.run_ok("pack app -o repo/a.hpkg");
    sandbox.run_ok("index repo").assert_prints("boot/post-install/a is not executable");
}

#[test]
fn index_warns_of_clashing_licences_and_of_another_architecture() {
    let sandbox = Sandbox::new("");
    sandbox.write("repo/repo.info", "architecture x86_64");
    for name in ["a", "b"] {
        sandbox.describe_package(name, "flags approve_license");
        let info = format!("{name}/.PackageInfo");
        sandbox.write(&info, sandbox.read(&info).replace("any", "riscv64"));
        sandbox.write(&format!("{name}/data/licenses/EULA"), name);
        sandbox.run_ok(&format!("pack {name} -o repo"));
    }
    let output = sandbox.run_ok("index repo").assert_prints("a different licence called EULA");
    output.assert_prints("says x86_64, but there are packages for riscv64");
}
