//! Tests that the data which pawl derives from a large index and caches never changes a result.

use std::fs::File;
use std::time::{Duration, SystemTime};

use crate::hpkg::Hpkg;
use crate::sandbox::Sandbox;

const DERIVED: &str = "cache/derived";
const QUERIES: [&str; 3] = ["quince", "is:broken", "is:upgradable"];

/// Writes an index that is large enough for pawl to cache every kind of derived data. Its time is
/// fixed and `fruit` always has six letters, so two versions differ only in their contents.
fn write_large_index(sandbox: &Sandbox, fruit: &str) {
    let mut packages: Vec<_> =
        (0..20_000).map(|number| Hpkg::new(&format!("p{number} 2"))).collect();
    packages.push(
        Hpkg::new("jam 1").described_as("Spread", &format!("Made of {fruit}")).requires(fruit),
    );
    packages.push(Hpkg::new("tree 1").provides("quince").requires("p7 >= 2"));
    sandbox.write_haiku_index("www", &packages);
    let index = File::options().write(true).open(sandbox.path("www/repo")).unwrap();
    index.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_000_000)).unwrap();
}

fn with_large_index() -> Sandbox {
    let sandbox = Sandbox::new("--config config.toml --root root --source www");
    sandbox.write("config.toml", "cache_folder = 'cache'");
    sandbox.preinstall_hpkgs("system", &[Hpkg::new("p7 1")]);
    write_large_index(&sandbox, "quince");
    sandbox
}

/// Returns the output of each of the `QUERIES`.
fn search_results(sandbox: &Sandbox) -> [String; 3] {
    QUERIES.map(|query| sandbox.run_ok(&format!("search {query}")).stdout)
}

fn uncached_search_results(sandbox: &Sandbox) -> [String; 3] {
    sandbox.run_ok("clean");
    assert!(!sandbox.exists(DERIVED));
    search_results(sandbox)
}

#[test]
#[ignore = "slow: reads an index of 20,000 packages many times"]
fn slow_intact_cache_files_are_reused_and_damaged_ones_are_rebuilt() {
    let sandbox = with_large_index();
    let expected = search_results(&sandbox);
    assert!(
        expected[0].contains("[description: Made of quince]") && expected[2].contains("1-1 > 2-1"),
        "{expected:?}"
    );
    let cached = sandbox.files(DERIVED);
    let mut kinds: Vec<_> = cached.keys().map(|name| name.rsplit('.').next().unwrap()).collect();
    kinds.sort_unstable();
    assert_eq!(kinds, ["columns", "list", "rows", "verdicts", "words"]);

    // A second run gives the same results without rewriting the cache.
    let inodes = || sandbox.shell(&format!("stat -c '%i %y' {DERIVED}/*")).stdout;
    let before = inodes();
    assert_eq!((search_results(&sandbox), inodes()), (expected.clone(), before));

    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| *bytes.iter_mut().nth_back(6).unwrap() ^= 1,
        |bytes| bytes[..8].fill(0xff),
        // Change the field that identifies which build of pawl wrote the file.
        |bytes| bytes[8] = b'9',
    ];
    for damage in damages {
        for (name, (_, bytes)) in &cached {
            let mut bytes = bytes.clone();
            damage(&mut bytes);
            sandbox.write(&format!("{DERIVED}/{name}"), bytes);
        }
        assert_eq!(search_results(&sandbox), expected);
        assert!(sandbox.files(DERIVED) == cached);
    }
}

#[test]
#[ignore = "slow: reads an index of 20,000 packages many times"]
fn slow_changing_the_index_the_target_or_a_hold_invalidates_the_cache() {
    let sandbox = with_large_index();
    let changes: [&dyn Fn(); 3] =
        [&|| _ = sandbox.run_ok("hold p7"), &|| write_large_index(&sandbox, "damson"), &|| {
            sandbox.preinstall_hpkgs("system", &[Hpkg::new("p7 2"), Hpkg::new("damson 1")])
        }];
    let mut previous = search_results(&sandbox);
    for change in changes {
        change();
        let current = search_results(&sandbox);
        assert_ne!(current, previous);
        previous = uncached_search_results(&sandbox);
        assert_eq!(current, previous);
    }
}

#[test]
fn search_works_when_the_cache_cannot_be_written() {
    let sandbox = with_large_index();
    sandbox.write(DERIVED, "in the way");
    let output = sandbox.run_ok("search quince").assert_prints("jam");
    assert_eq!(output.stderr, "");
}
