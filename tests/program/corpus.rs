//! Tests on the corpus of real packages, comparing pawl with the native tools' recorded answers.

use std::collections::BTreeSet;
use std::fs;

use test_support::{Files, assert_same, column, copy, corpus, files, json_lines};

use crate::sandbox::{RunOutput, Sandbox};
use crate::server::{Reply, Server};

/// Creates a sandbox whose sources are these folders of the corpus.
fn with_sources(parts: &[&str]) -> Sandbox {
    Sandbox::new(&parts.iter().fold("--root root".to_owned(), |line, part| {
        format!("{line} --source {}", corpus(part).display())
    }))
}

/// Creates a sandbox with the corpus's Haiku volume and repositories.
fn haiku_sandbox() -> Sandbox {
    let sandbox = with_sources(&["haiku/ports", "haiku/base"]);
    copy(&corpus("haiku/volume"), &sandbox.path("root"));
    sandbox
}

/// Returns the path and contents of each regular file in a tree.
fn file_contents(tree: Files) -> Vec<(String, Vec<u8>)> {
    tree.into_iter()
        .filter(|(_, (kind, _))| kind.starts_with("file"))
        .map(|(path, (_, bytes))| (path, bytes))
        .collect()
}

/// Returns the names of all packages in a CLAW repository of the corpus.
fn claw_names(repository: &str) -> Vec<String> {
    column(&with_sources(&[repository]).run_ok("search --json").json(), "name")
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_each_claw_package_installs_exactly_its_own_and_its_dependencies_files() {
    let repository = corpus("claw/repo");
    let names = claw_names("claw/repo");
    assert_eq!(names.len(), 31);
    for name in names {
        let mut pending = vec![name.clone()];
        let mut seen = BTreeSet::new();
        let mut expected_files = BTreeSet::new();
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
            expected_files.extend(
                script
                    .lines()
                    .filter_map(|line| line.strip_prefix('+'))
                    .map(|file| (file.to_owned(), fs::read(repository.join(file)).unwrap())),
            );
        }
        let sandbox = with_sources(&["claw/repo"]);
        sandbox.run_ok(&format!("install {name} -y"));
        assert!(file_contents(sandbox.files("root")).into_iter().eq(expected_files), "{name}");
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_an_r7_disk_upgrades_to_exactly_the_current_files() {
    let mut sandbox = with_sources(&["claw/repo-r7"]);
    sandbox.run_ok(&format!("install {} -y", claw_names("claw/repo-r7").join(" ")));
    let fresh = with_sources(&["claw/repo"]);
    sandbox.options.clone_from(&fresh.options);
    sandbox.run_ok("upgrade -y");
    // The current release has dropped `app-kmt`, so a fresh disk cannot install it.
    sandbox.run_ok("remove app-kmt -y");
    fresh.run_ok(&format!("install {} -y", sandbox.installed().join(" ")));
    assert_same(&sandbox.files("root"), &fresh.files("root"));
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_both_old_claw_formats_install_the_same_files_and_are_preserved_on_a_disk() {
    let disks = ["claw/repo-lua", "claw/repo-binary"].map(|repository| {
        let sandbox = Sandbox::new("--root root --source repo");
        let names = claw_names(repository);
        copy(&corpus(repository), &sandbox.path("repo"));
        // In the corpus, this file's name is truncated at its space.
        sandbox.write("repo/docs/licensing/Public Domain", "filler");
        assert_eq!(names.len(), 22);
        sandbox.run_ok(&format!("install {} -y", names.join(" ")));
        // A repository is also a valid disk. Changing it must keep its index in the older format.
        let in_place = with_sources(&[repository]);
        copy(&corpus(repository), &in_place.path("root"));
        in_place.run_ok("remove app-eeprog -y");
        assert_eq!(in_place.installed().len(), 21);
        in_place.run_ok("install app-eeprog -y");
        assert_eq!(
            test_support::differences(&in_place.files("root"), &files(&corpus(repository))),
            ["data/app-claw/local.lua"]
        );
        assert_eq!(
            in_place.path("root/data/app-claw/local.lua").metadata().unwrap().len(),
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
    let all = sandbox.run_ok(&format!(
        "search --json --source {}",
        corpus("haiku/haikuports-x86_64.hpkr").display()
    ));
    assert_eq!((all.json().as_array().unwrap().len(), &*all.stderr), (2333, ""));
    let tipster = corpus("haiku/tipster-1.1.1-1-x86_64.hpkg");
    let details = sandbox.run_ok(&format!("show --json {}", tipster.display())).json();
    assert_eq!(
        (&details["version"], &details["requires"][0]),
        (&"1.1.1-1".into(), &"haiku >= r1~beta1_hrev52295_129-1".into())
    );
    sandbox.run_ok(&format!("unpack {} out", tipster.display()));
    assert!(fs::read(sandbox.path("out/apps/Tipster")).unwrap().starts_with(b"\x7fELF"));
    let zstd = corpus("haiku/artificial-1.0.0-any.hpkg");
    assert_eq!(
        sandbox.run_ok(&format!("show --json {}", zstd.display())).json()["attributes"]["Architecture"],
        "x86_gcc2"
    );
    sandbox.run_ok(&format!("files {}", zstd.display())).assert_prints(".PackageInfo");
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
    let report = haiku_sandbox().run_with_exit_code(1, "check --available --json").assert_prints(
        "avr_gcc depends on avr_binutils, which depends on lib:libbfd_2.26.1, which nothing provides",
    );
    assert_eq!(
        (column(&report.json()["problems"], "package"), refused.len()),
        (refused.iter().map(|name| name.to_string()).collect(), 14)
    );
    let fork =
        ["core", "extra", "wayland", "community"].map(|part| format!("kiss/community-fork/{part}"));
    let report = with_sources(&fork.each_ref().map(String::as_str))
        .run_with_exit_code(1, "check --available --json")
        .assert_prints("youtube-dl")
        .assert_prints("xclip");
    assert_eq!(column(&report.json()["problems"], "package"), ["tuitube", "vmwh"]);
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_gnutls35_is_swapped_for_gnutls34_in_one_transaction() {
    let sandbox = haiku_sandbox();
    sandbox.run_ok("install gnutls34 -y");
    let refusal = sandbox
        .assert_refused("install gnutls35 -y --json", "gnutls35 conflicts with gnutls34")
        .json();
    let command = refusal["ways_out"].as_array().unwrap().last().unwrap()["command"]
        .as_str()
        .unwrap()
        .replacen("pawl", "$PAWL", 1);
    sandbox.shell(&format!("{command} --yes"));
    let installed = sandbox.installed();
    assert!(installed.contains(&"gnutls35".into()) && !installed.contains(&"gnutls34".into()));
    assert_eq!(sandbox.run_ok("history --json").json().as_array().unwrap().len(), 2);
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_each_svardos_record_matches_pkg_exe_and_removal_restores_the_disk() {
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
        sandbox.run_ok(&format!(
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
        sandbox.run_ok(&format!("remove {name} -y"));
        assert_same(&before, &sandbox.files("root"));
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_the_svardos_disk_verifies_with_upper_lower_or_mixed_case_names() {
    let mixed = |path: &str| {
        path.chars()
            .enumerate()
            .map(|(index, c)| if index % 2 == 0 { c } else { c.to_ascii_lowercase() })
            .collect()
    };
    let case_variants: [fn(&str) -> String; 3] = [str::to_owned, str::to_lowercase, mixed];
    for change_case in case_variants {
        let sandbox = with_sources(&["svardos/repo"]);
        file_contents(files(&corpus("svardos/disk"))).into_iter().for_each(|(path, bytes)| {
            sandbox.write(&format!("root/{}", change_case(&path)), bytes)
        });
        assert_eq!(sandbox.installed().len(), 32);
        sandbox.run_ok("verify").assert_prints("32 packages");
        let before = sandbox.files("root");
        sandbox.run_ok("install 4dos -y");
        assert_eq!(
            fs::read_dir(sandbox.path("root")).unwrap().count(),
            before.keys().filter(|path| !path.contains('/')).count()
        );
        sandbox.run_ok("remove 4dos -y");
        assert_same(&before, &sandbox.files("root"));
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_the_svardos_server_and_a_static_mirror_both_work_as_sources() {
    let listing = fs::read(corpus("svardos/pkgnet-listing.txt")).unwrap();
    let index = fs::read(corpus("svardos/_index.json")).unwrap();
    let count =
        serde_json::from_slice::<serde_json::Value>(&index).unwrap().as_object().unwrap().len();
    let server = Server::serving(&corpus("svardos/disk"));
    let mirror = Server::serving(&corpus("svardos/repo"));
    mirror.set_handler(move |request| {
        (request.path == "/_index.json").then(|| Reply::Body(index.clone()))
    });
    server.set_handler(move |request| match request.path.strip_prefix("/?a=")? {
        "search&p=::&lang=en" => Some(Reply::Body(listing.clone())),
        pull => {
            fs::read(corpus("svardos/repo").join(format!("{}.svp", pull.strip_prefix("pull&p=")?)))
                .ok()
                .map(Reply::Body)
        }
    });
    for source in [server, mirror] {
        let sandbox = Sandbox::new(&format!("--root root --source {}", source.url));
        assert_eq!(sandbox.run_ok("search --json").json().as_array().unwrap().len(), count);
        sandbox.run_ok("install dosmid chkdsk -y").assert_prints("0.9.2 beta");
        sandbox.run_ok("install dosmid=0.9.3 -y").assert_prints("downgrade");
        sandbox.run_ok("verify");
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
            sandbox.run_ok(&format!("show --json {}", answer["name"])).json()["sources"],
            answer["sources"]
        );
    }
    with_sources(&["kiss/community-fork/core"])
        .run_ok("show curl")
        .assert_prints("CURLOPT_HTTP_VERSION.3");
}

/// Returns the first `limit` package names, except those that cannot be installed with the rest.
fn installable_together(sandbox: &Sandbox, limit: usize) -> Vec<String> {
    let mut names =
        column(&RunOutput::capture(&mut sandbox.host_command("search --json")).json(), "name");
    names.truncate(limit);
    loop {
        let dry_run = RunOutput::capture(
            &mut sandbox.host_command(&format!("install -n --json {}", names.join(" "))),
        );
        if dry_run.code == 0 {
            return names;
        }
        let rejected = column(&dry_run.json()["problems"], "package");
        let before = names.len();
        names.retain(|name| !rejected.contains(name));
        assert!(names.len() < before, "{dry_run:?}");
    }
}

/// Without `PAWL_PROGRAM` both builds are the same, so this only checks that installs are
/// repeatable.
#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_the_build_under_test_installs_the_same_files_as_the_host_build() {
    let claw: fn() -> Sandbox = || with_sources(&["claw/repo"]);
    let svardos: fn() -> Sandbox = || with_sources(&["svardos/repo"]);
    for (sandbox, limit) in [(claw, 31), (svardos, 327), (haiku_sandbox, 60)] {
        let names = installable_together(&sandbox(), limit);
        assert!(names.len() * 10 >= limit * 8, "only {} of {limit}", names.len());
        let line = format!("install {} -y", names.join(" "));
        let host_build = sandbox();
        let tested_build = sandbox();
        assert_eq!(RunOutput::capture(&mut host_build.host_command(&line)).code, 0);
        tested_build.run_ok(&line);
        // A Haiku state folder is named after the current time, so remove that from the paths.
        let files_without_times = |sandbox: &Sandbox| -> Files {
            let name = |name: &str| {
                if name.starts_with("state_") { "state".to_owned() } else { name.into() }
            };
            let path = |path: &str| path.split('/').map(name).collect::<Vec<_>>().join("/");
            sandbox.files("root").into_iter().map(|(old, state)| (path(&old), state)).collect()
        };
        println!("{} packages, {} paths", names.len(), files_without_times(&host_build).len());
        assert_same(&files_without_times(&host_build), &files_without_times(&tested_build));
    }
}
