//! The program against real packages, and against what the native tools answered on them.

use std::collections::BTreeSet;
use std::fs;

use test_support::{Files, assert_same, column, copy, corpus, files, json_lines};

use crate::sandbox::{Ran, Sandbox};
use crate::server::{Reply, Server};

fn with_sources(parts: &[&str]) -> Sandbox {
    Sandbox::new(&parts.iter().fold("--root root".to_owned(), |line, part| {
        format!("{line} --source {}", corpus(part).display())
    }))
}

fn haiku() -> Sandbox {
    let sandbox = with_sources(&["haiku/ports", "haiku/base"]);
    copy(&corpus("haiku/volume"), &sandbox.path("root"));
    sandbox
}

fn contents(all: Files) -> Vec<(String, Vec<u8>)> {
    all.into_iter()
        .filter(|(_, (kind, _))| kind.starts_with("file"))
        .map(|(path, (_, bytes))| (path, bytes))
        .collect()
}

fn claw_names(repository: &str) -> Vec<String> {
    column(&with_sources(&[repository]).ok("search --json").json(), "name")
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_each_claw_package_installs_exactly_the_files_of_its_closure() {
    let repository = corpus("claw/repo");
    let names = claw_names("claw/repo");
    assert_eq!(names.len(), 31);
    for name in names {
        let mut pending = vec![name.clone()];
        let mut seen = BTreeSet::new();
        let mut wanted = BTreeSet::new();
        while let Some(next) = pending.pop() {
            let script =
                fs::read_to_string(repository.join(format!("data/app-claw/{next}.c2x"))).unwrap();
            pending.extend(
                script
                    .lines()
                    .filter_map(|line| line.strip_prefix('?'))
                    .filter(|need| seen.insert(need.to_string()))
                    .map(str::to_owned),
            );
            wanted.extend(
                script
                    .lines()
                    .filter_map(|line| line.strip_prefix('+'))
                    .map(|file| (file.to_owned(), fs::read(repository.join(file)).unwrap())),
            );
        }
        let sandbox = with_sources(&["claw/repo"]);
        sandbox.ok(&format!("install {name} -y"));
        assert!(contents(sandbox.files("root")).into_iter().eq(wanted), "{name}");
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_an_r7_disk_upgrades_to_exactly_the_current_files() {
    let mut sandbox = with_sources(&["claw/repo-r7"]);
    sandbox.ok(&format!("install {} -y", claw_names("claw/repo-r7").join(" ")));
    let fresh = with_sources(&["claw/repo"]);
    sandbox.options.clone_from(&fresh.options);
    sandbox.ok("upgrade -y");
    // The current release has dropped this one, so no source says anything about it.
    sandbox.ok("remove app-kmt -y");
    fresh.ok(&format!("install {} -y", sandbox.installed().join(" ")));
    assert_same(&sandbox.files("root"), &fresh.files("root"));
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_both_older_claw_formats_give_the_same_disk_and_are_kept_on_their_own() {
    let disks = ["claw/repo-lua", "claw/repo-binary"].map(|repository| {
        let sandbox = Sandbox::new("--root root --source repo");
        let names = claw_names(repository);
        copy(&corpus(repository), &sandbox.path("repo"));
        // The corpus has this file's name cut at its space.
        sandbox.write("repo/docs/licensing/Public Domain", "filler");
        assert_eq!(names.len(), 22);
        sandbox.ok(&format!("install {} -y", names.join(" ")));
        let own = with_sources(&[repository]);
        copy(&corpus(repository), &own.path("root"));
        own.ok("remove app-eeprog -y");
        assert_eq!(own.installed().len(), 21);
        own.ok("install app-eeprog -y");
        assert_eq!(
            test_support::differences(&own.files("root"), &files(&corpus(repository))),
            ["data/app-claw/local.lua"]
        );
        assert_eq!(
            own.path("root/data/app-claw/local.lua").metadata().unwrap().len(),
            corpus(repository).join("data/app-claw/local.lua").metadata().unwrap().len()
        );
        sandbox.files("root")
    });
    assert_same(&disks[0], &disks[1]);
    assert!(claw_names("claw/handwritten-local.lua").contains(&"neo-docs".to_owned()));
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_the_real_haiku_index_and_packages_are_read() {
    let sandbox = Sandbox::new("");
    let all = sandbox.ok(&format!(
        "search --json --source {}",
        corpus("haiku/haikuports-x86_64.hpkr").display()
    ));
    assert_eq!((all.json().as_array().unwrap().len(), &*all.err), (2333, ""));
    let tipster = corpus("haiku/tipster-1.1.1-1-x86_64.hpkg");
    let shown = sandbox.ok(&format!("show --json {}", tipster.display())).json();
    assert_eq!(
        (&shown["version"], &shown["requires"][0]),
        (&"1.1.1-1".into(), &"haiku >= r1~beta1_hrev52295_129-1".into())
    );
    sandbox.ok(&format!("unpack {} out", tipster.display()));
    assert!(fs::read(sandbox.path("out/apps/Tipster")).unwrap().starts_with(b"\x7fELF"));
    let zstd = corpus("haiku/artificial-1.0.0-any.hpkg");
    assert_eq!(
        sandbox.ok(&format!("show --json {}", zstd.display())).json()["attributes"]["Architecture"],
        "x86_gcc2"
    );
    sandbox.ok(&format!("files {}", zstd.display())).says(".PackageInfo");
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_check_available_reports_what_the_native_tools_refuse() {
    let answers = json_lines(&corpus("haiku/libsolv-answers.jsonl"));
    let refused: Vec<_> = answers
        .iter()
        .filter(|answer| answer["install"].is_null())
        .map(|answer| answer["name"].as_str().unwrap())
        .collect();
    let found = haiku()
        .exits(1, "check --available --json")
        .says("avr_gcc needs avr_binutils, which needs lib:libbfd_2.26.1, which nothing provides");
    assert_eq!(
        (column(&found.json()["problems"], "package"), refused.len()),
        (refused.iter().map(|name| name.to_string()).collect(), 14)
    );
    let fork =
        ["core", "extra", "wayland", "community"].map(|part| format!("kiss/community-fork/{part}"));
    let found = with_sources(&fork.each_ref().map(String::as_str))
        .exits(1, "check --available --json")
        .says("youtube-dl")
        .says("xclip");
    assert_eq!(column(&found.json()["problems"], "package"), ["tuitube", "vmwh"]);
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_gnutls35_is_swapped_for_gnutls34_in_one_transaction() {
    let sandbox = haiku();
    sandbox.ok("install gnutls34 -y");
    let refusal =
        sandbox.refuses("install gnutls35 -y --json", "gnutls35 conflicts with gnutls34").json();
    let command = refusal["ways_out"].as_array().unwrap().last().unwrap()["command"]
        .as_str()
        .unwrap()
        .replacen("pawl", "$PAWL", 1);
    sandbox.shell(&format!("{command} --yes"));
    let installed = sandbox.installed();
    assert!(installed.contains(&"gnutls35".into()) && !installed.contains(&"gnutls34".into()));
    assert_eq!(sandbox.ok("history --json").json().as_array().unwrap().len(), 2);
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_each_svardos_record_is_pkg_exes_and_removal_leaves_the_disk_as_it_was() {
    let answers = json_lines(&corpus("svardos/pkg-answers.jsonl"));
    assert_eq!(answers.len(), 327);
    let sandbox = Sandbox::new("--root root");
    for file in ["AUTOEXEC.BAT", "SVARDOS/PKG.CFG"] {
        sandbox
            .write(&format!("root/{file}"), fs::read(corpus("svardos/disk").join(file)).unwrap());
    }
    fs::create_dir(sandbox.path("root/SVARDOS/APPINFO")).unwrap();
    let before = sandbox.files("root");
    for answer in answers {
        let name = answer["name"].as_str().unwrap();
        sandbox.ok(&format!(
            "install -y {}",
            corpus("svardos/repo").join(answer["file"].as_str().unwrap()).display()
        ));
        let record =
            fs::read(sandbox.path(format!("root/SVARDOS/APPINFO/{}.LSM", name.to_uppercase())))
                .unwrap();
        assert!(
            record
                == *yore::code_pages::CP437
                    .encode(answer["installed_lsm"].as_str().unwrap())
                    .unwrap(),
            "{name}"
        );
        sandbox.ok(&format!("remove {name} -y"));
        assert_same(&before, &sandbox.files("root"));
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_the_svardos_disk_verifies_in_any_case() {
    let mixed = |path: &str| {
        path.chars()
            .enumerate()
            .map(|(at, c)| if at % 2 == 0 { c } else { c.to_ascii_lowercase() })
            .collect()
    };
    let spellings: [fn(&str) -> String; 3] = [str::to_owned, str::to_lowercase, mixed];
    for spell in spellings {
        let sandbox = with_sources(&["svardos/repo"]);
        contents(files(&corpus("svardos/disk")))
            .into_iter()
            .for_each(|(path, bytes)| sandbox.write(&format!("root/{}", spell(&path)), bytes));
        assert_eq!(sandbox.installed().len(), 32);
        sandbox.ok("verify").says("32 packages");
        let before = sandbox.files("root");
        sandbox.ok("install 4dos -y");
        assert_eq!(
            fs::read_dir(sandbox.path("root")).unwrap().count(),
            before.keys().filter(|path| !path.contains('/')).count()
        );
        sandbox.ok("remove 4dos -y");
        assert_same(&before, &sandbox.files("root"));
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_the_svardos_server_and_a_mirror_of_it_are_sources() {
    let listing = fs::read(corpus("svardos/pkgnet-listing.txt")).unwrap();
    let index = fs::read(corpus("svardos/_index.json")).unwrap();
    let count =
        serde_json::from_slice::<serde_json::Value>(&index).unwrap().as_object().unwrap().len();
    let server = Server::of(&corpus("svardos/disk"));
    let mirror = Server::of(&corpus("svardos/repo"));
    mirror.answer(move |request| {
        (request.path == "/_index.json").then(|| Reply::Body(index.clone()))
    });
    server.answer(move |request| match request.path.strip_prefix("/?a=")? {
        "search&p=::&lang=en" => Some(Reply::Body(listing.clone())),
        pull => {
            fs::read(corpus("svardos/repo").join(format!("{}.svp", pull.strip_prefix("pull&p=")?)))
                .ok()
                .map(Reply::Body)
        }
    });
    for source in [server, mirror] {
        let sandbox = Sandbox::new(&format!("--root root --source {}", source.url));
        assert_eq!(sandbox.ok("search --json").json().as_array().unwrap().len(), count);
        sandbox.ok("install dosmid chkdsk -y").says("0.9.2 beta");
        sandbox.ok("install dosmid=0.9.3 -y").says("downgrade");
        sandbox.ok("verify");
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_the_original_kiss_sources_expand_as_in_kiss() {
    let sandbox =
        with_sources(&["kiss/original/core", "kiss/original/extra", "kiss/original/wayland"]);
    let answers = json_lines(&corpus("kiss/marker-answers.jsonl"));
    assert_eq!(answers.len(), 121);
    for answer in answers {
        assert_eq!(
            sandbox.ok(&format!("show --json {}", answer["name"])).json()["sources"],
            answer["sources"]
        );
    }
    with_sources(&["kiss/community-fork/core"]).ok("show curl").says("CURLOPT_HTTP_VERSION.3");
}

/// The first names of the sources, less those that stand in each other's way.
fn installable_together(sandbox: &Sandbox, most: usize) -> Vec<String> {
    let mut names = column(&Ran::of(&mut sandbox.natively("search --json")).json(), "name");
    names.truncate(most);
    loop {
        let tried =
            Ran::of(&mut sandbox.natively(&format!("install -n --json {}", names.join(" "))));
        if tried.code == 0 {
            return names;
        }
        let blamed = column(&tried.json()["problems"], "package");
        let before = names.len();
        names.retain(|name| !blamed.contains(name));
        assert!(names.len() < before, "{tried:?}");
    }
}

/// With no `PAWL_PROGRAM`, this shows that an install gives the same files twice.
#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_the_build_under_test_installs_the_same_files_as_this_machines_own() {
    let claw: fn() -> Sandbox = || with_sources(&["claw/repo"]);
    let svardos: fn() -> Sandbox = || with_sources(&["svardos/repo"]);
    for (sandbox, most) in [(claw, 31), (svardos, 327), (haiku, 60)] {
        let names = installable_together(&sandbox(), most);
        assert!(names.len() * 10 >= most * 8, "only {} of {most}", names.len());
        let line = format!("install {} -y", names.join(" "));
        let ours = sandbox();
        let theirs = sandbox();
        assert_eq!(Ran::of(&mut ours.natively(&line)).code, 0);
        theirs.ok(&line);
        // A Haiku state is named after the time of day.
        let timeless = |sandbox: &Sandbox| -> Files {
            let name = |name: &str| {
                if name.starts_with("state_") { "state".to_owned() } else { name.into() }
            };
            let path = |path: &str| path.split('/').map(name).collect::<Vec<_>>().join("/");
            sandbox.files("root").into_iter().map(|(old, found)| (path(&old), found)).collect()
        };
        println!("{} packages, {} paths", names.len(), timeless(&ours).len());
        assert_same(&timeless(&ours), &timeless(&theirs));
    }
}
