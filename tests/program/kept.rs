//! What is kept of a large index for the next run never changes an answer.

use std::fs::File;
use std::time::{Duration, SystemTime};

use crate::hpkg::Hpkg;
use crate::sandbox::Sandbox;

const DERIVED: &str = "cache/derived";
const QUERIES: [&str; 3] = ["quince", "is:broken", "is:upgradable"];

/// Large enough for everything to be kept. `fruit` has six letters, so the size stays the same.
fn large_index(sandbox: &Sandbox, fruit: &str) {
    let mut packages: Vec<_> =
        (0..20_000).map(|number| Hpkg::new(&format!("p{number} 2"))).collect();
    packages.push(Hpkg::new("jam 1").saying("Spread", &format!("Made of {fruit}")).needs(fruit));
    packages.push(Hpkg::new("tree 1").provides("quince").needs("p7 >= 2"));
    sandbox.bare_index("www", &packages);
    let index = File::options().write(true).open(sandbox.path("www/repo")).unwrap();
    index.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_000_000)).unwrap();
}

fn with_large_index() -> Sandbox {
    let sandbox = Sandbox::new("--config config.toml --root root --source www");
    sandbox.write("config.toml", "cache_folder = 'cache'");
    sandbox.shelve("system", &[Hpkg::new("p7 1")]);
    large_index(&sandbox, "quince");
    sandbox
}

fn answers(sandbox: &Sandbox) -> [String; 3] {
    QUERIES.map(|query| sandbox.ok(&format!("search {query}")).out)
}

fn answers_without_a_cache(sandbox: &Sandbox) -> [String; 3] {
    sandbox.ok("clean");
    assert!(!sandbox.has(DERIVED));
    answers(sandbox)
}

#[test]
#[ignore = "slow: reads an index of 20,000 packages many times"]
fn slow_a_kept_file_is_used_while_it_is_whole_and_made_anew_when_it_is_not() {
    let sandbox = with_large_index();
    let expected = answers(&sandbox);
    assert!(
        expected[0].contains("[description: Made of quince]") && expected[2].contains("1-1 > 2-1"),
        "{expected:?}"
    );
    let kept = sandbox.files(DERIVED);
    let mut kinds: Vec<_> = kept.keys().map(|name| name.rsplit('.').next().unwrap()).collect();
    kinds.sort_unstable();
    assert_eq!(kinds, ["columns", "list", "rows", "verdicts", "words"]);

    let inodes = || sandbox.shell(&format!("stat -c '%i %y' {DERIVED}/*")).out;
    let before = inodes();
    assert_eq!((answers(&sandbox), inodes()), (expected.clone(), before));

    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| *bytes.iter_mut().nth_back(6).unwrap() ^= 1,
        |bytes| bytes[..8].fill(0xff),
        // The build of pawl that wrote it.
        |bytes| bytes[8] = b'9',
    ];
    for damage in damages {
        for (name, (_, bytes)) in &kept {
            let mut bytes = bytes.clone();
            damage(&mut bytes);
            sandbox.write(&format!("{DERIVED}/{name}"), bytes);
        }
        assert_eq!(answers(&sandbox), expected);
        assert!(sandbox.files(DERIVED) == kept);
    }
}

#[test]
#[ignore = "slow: reads an index of 20,000 packages many times"]
fn slow_a_change_of_the_index_the_target_or_a_hold_is_seen() {
    let sandbox = with_large_index();
    let changes: [&dyn Fn(); 3] =
        [&|| _ = sandbox.ok("hold p7"), &|| large_index(&sandbox, "damson"), &|| {
            sandbox.shelve("system", &[Hpkg::new("p7 2"), Hpkg::new("damson 1")])
        }];
    let mut last = answers(&sandbox);
    for change in changes {
        change();
        let now = answers(&sandbox);
        assert_ne!(now, last);
        last = answers_without_a_cache(&sandbox);
        assert_eq!(now, last);
    }
}

#[test]
fn a_cache_that_cannot_be_written_is_done_without() {
    let sandbox = with_large_index();
    sandbox.write(DERIVED, "in the way");
    let ran = sandbox.ok("search quince").says("jam");
    assert_eq!(ran.err, "");
}
