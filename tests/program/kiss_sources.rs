//! Tests of how a KISS recipe's sources are fetched and cached, and which checksum type it gets.

use crate::sandbox::Sandbox;
use crate::server::Server;

#[test]
fn a_git_source_is_fetched_for_a_recipe_in_the_home_folder() {
    let sandbox = Sandbox::new("--system kiss --root root --source home/foo");
    sandbox.shell(
        "git init -q upstream; cd upstream
        for n in 1 2; do
            echo $n > f; git add f; git -c user.name=t -c user.email=t@example.invalid commit -qm $n; git tag v$n
        done",
    );
    sandbox.write_script("home/foo/build", "mkdir $1/opt; cp f $1/opt");
    for (version, line) in [(1, "install foo -y"), (2, "upgrade -y")] {
        sandbox.write("home/foo/version", format!("{version} 1\n"));
        sandbox.write(
            "home/foo/sources",
            format!("git+file://{}#v{version}\n", sandbox.path("upstream").display()),
        );
        sandbox.run_ok(line);
        assert_eq!(sandbox.read("root/opt/f"), format!("{version}\n"));
    }
}

#[test]
fn two_downloads_with_the_same_file_name_are_never_confused() {
    let sandbox = Sandbox::new("");
    sandbox.write("www/1/src.txt", "one");
    sandbox.write("www/2/src.txt", "two");
    let url = &Server::serving(&sandbox.path("www")).url;
    sandbox.add_kiss_recipe("a", 1, "", ":");
    let checksums_for = |sources: String| {
        sandbox.write("repo/a/sources", sources);
        sandbox.run_ok("checksum repo/a");
        sandbox.read("repo/a/checksums")
    };
    let [first, second] = [1, 2].map(|version| checksums_for(format!("{url}/{version}/src.txt\n")));
    assert_ne!(first, second);
    assert_eq!(checksums_for(format!("{url}/1/src.txt old\n{url}/2/src.txt\n")), first + &second);

    sandbox.write("repo/a/sources", format!("{url}/1/src.txt\n{url}/2/src.txt\n"));
    for line in
        ["lint repo/a", "checksum repo/a", "--system kiss --root root --source repo install a -y"]
    {
        sandbox.run_with_exit_code(1, line).assert_prints("would both be saved as src.txt");
    }
}

#[test]
fn one_leftover_recipe_does_not_decide_the_flavour_and_lint_reports_it() {
    let sandbox = Sandbox::new("");
    for name in ["a-old", "b", "c", "new"] {
        sandbox.add_kiss_recipe(name, 1, "", ":");
        sandbox.write(&format!("repo/{name}/sources"), "file\n");
        sandbox.write(&format!("repo/{name}/file"), name);
    }
    // A BLAKE3 checksum has 66 hex digits, and a SHA-256 checksum has 64.
    let checksum_length = |name: &str| {
        sandbox.run_ok(&format!("checksum repo/{name}"));
        sandbox.read(&format!("repo/{name}/checksums")).trim().len()
    };
    assert_eq!(["b", "c"].map(checksum_length), [66; 2]);
    sandbox.shell("sha256sum repo/a-old/file | cut -c1-64 > repo/a-old/checksums");
    assert_eq!(checksum_length("new"), 66);
    sandbox.run_ok("lint repo").assert_prints("it uses SHA-256, but BLAKE3 is used by 3 recipes");
    assert_eq!(checksum_length("a-old"), 66);
    assert!(!sandbox.run_ok("lint repo").stdout.contains("SHA-256"));
}

#[test]
fn a_cached_checkout_survives_a_failed_fetch_and_is_used_only_for_its_revision() {
    let sandbox = Sandbox::new("--system kiss --root root --source repo");
    let url = format!("{}/upstream", Server::serving(&sandbox.path("empty")).url);
    sandbox.shell(&format!(
        "git init -q upstream; cd upstream; echo 1 > f; git add f
        git -c user.name=t -c user.email=t@example.invalid commit -qm 1; git tag v1
        mkdir -p ~; git config --global url.file://$PWD.insteadOf {url}"
    ));
    sandbox.add_kiss_recipe("foo", 1, "", "put opt/f 1");
    sandbox.write("repo/foo/sources", format!("git+{url}#v1\n"));
    sandbox.run_ok("install foo -y");
    sandbox.shell("rm -r upstream");
    sandbox.add_kiss_recipe("foo", 2, "", "put opt/f 2");
    sandbox.run_with_exit_code(1, "upgrade -y");
    sandbox.run_ok("upgrade -y --offline");

    sandbox.add_kiss_recipe("foo", 3, "", "put opt/f 3");
    sandbox.write("repo/foo/sources", format!("git+{url}#v2\n"));
    sandbox.run_with_exit_code(1, "upgrade -y --offline").assert_prints("not in the cache");
}
