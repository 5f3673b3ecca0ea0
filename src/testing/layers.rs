//! Reads pawl's source, and checks that its imports follow the layers in docs/architecture.md.

use test_support::files;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The modules below `operations`, each with all that it may import.
const CORE_LAYERS: [(&str, &[&str]); 8] = [
    ("base", &[]),
    ("catalog", &["base"]),
    ("fetch", &["base", "catalog"]),
    ("disk", &["base"]),
    ("plan", &["base", "catalog"]),
    ("transaction", &["base", "disk"]),
    ("ledger", &["base", "disk", "plan", "transaction"]),
    ("systems", &["base", "catalog", "disk", "fetch", "transaction"]),
];

/// The other modules, each with what it may import besides the core.
const UPPER_LAYERS: [(&str, &[&str]); 9] = [
    ("operations", &[]),
    ("worker", &[]),
    ("config", &["operations"]),
    ("demo", &["operations", "config"]),
    ("tui", &["operations", "worker", "config"]),
    ("cli", &["operations", "config", "demo", "tui"]),
    ("internals", &["operations", "worker", "config", "tui"]),
    ("lib", &["cli"]),
    ("main", &[]),
];

fn is_test_code(path: &str) -> bool {
    path.split('/').any(|name| name == "tests" || name == "testing")
}

/// The text of each file below a folder of `src`, by its path there without `.rs`.
/// Tests may import anything, so they are left out.
fn read_source_files(folder: &str) -> BTreeMap<String, String> {
    let mut sources = BTreeMap::new();
    let base_dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(folder);
    for (path, (_, bytes)) in files(&base_dir) {
        let Some(path) = path.strip_suffix(".rs") else { continue };
        if !is_test_code(path) {
            let text = String::from_utf8(bytes).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            sources.insert(
                path.to_owned(),
                code.replace("#[cfg(test)]\n#[cfg(unix)]\nmod tests;", ""),
            );
        }
    }
    sources
}

/// Panics for a module that neither table has, so that a new one cannot go unchecked.
fn allowed_imports(module: &str) -> Vec<&'static str> {
    if let Some((_, allowed)) = CORE_LAYERS.iter().find(|(name, _)| *name == module) {
        return allowed.to_vec();
    }
    let Some((_, allowed)) = UPPER_LAYERS.iter().find(|(name, _)| *name == module) else {
        panic!("add {module} to the layers here and in docs/architecture.md");
    };
    [&CORE_LAYERS.map(|(name, _)| name)[..], allowed].concat()
}

/// The names that come straight after `prefix`, alone or within braces.
fn names_after_prefix<'t>(text: &'t str, prefix: &str) -> BTreeSet<&'t str> {
    let first_word =
        |text: &'t str| text.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next();
    let lists = text.split(prefix).skip(1).map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split('}').next().unwrap(),
        None => first_word(rest).unwrap(),
    });
    lists
        .flat_map(|list| list.split(','))
        .filter_map(first_word)
        .filter(|name| !name.is_empty())
        .collect()
}

#[test]
fn imports_point_down_the_layers() {
    for (file, text) in read_source_files("") {
        let module = file.split('/').next().unwrap();
        let allowed = allowed_imports(module);
        // Only `crate::` is checked, so `super::` must stay within the module.
        let depth = file.trim_end_matches("/mod").split('/').count();
        assert!(!text.contains(&"super::".repeat(depth)), "{file} leaves its module by `super`");
        for import in names_after_prefix(&text, "crate::") {
            assert!(import == module || allowed.contains(&import), "{file} imports {import}");
        }
    }
}

#[test]
fn no_files_of_the_core_import_each_other_in_a_circle() {
    for module in [
        "disk",
        "disk/image",
        "transaction",
        "transaction/tree",
        "ledger",
        "operations/open",
        "operations/query",
        "operations/change",
        "operations/change/preflight",
        "operations/change/propose",
        "operations/publish",
        "operations/publish/mirror",
        "systems/kiss",
        "tui/state",
        "tui/update",
        "tui/view",
    ] {
        let sources = read_source_files(module);
        let mut imports = BTreeMap::new();
        for (file, text) in sources.iter().filter(|(file, _)| *file != "mod" && !file.contains('/'))
        {
            let mut named = names_after_prefix(text, "super::");
            // A subfolder is checked by its own entry in the list above.
            named.retain(|name| !sources.contains_key(&format!("{name}/mod")));
            // A name that is not a file is imported through mod.rs, which imports every file.
            assert!(
                named.iter().all(|name| sources.contains_key(*name)),
                "{module}/{file}: {named:?}"
            );
            imports.insert(file.as_str(), named);
        }
        // Remove files that import no remaining file. Any that are left form or import a cycle.
        while let Some((&leaf, _)) = imports.iter().find(|(_, named)| named.is_empty()) {
            imports.remove(leaf);
            imports.values_mut().for_each(|named| _ = named.remove(leaf));
        }
        assert!(imports.is_empty(), "{module}: {imports:?}");
    }
}

#[test]
fn the_groups_of_operations_import_only_earlier_groups() {
    let groups = ["open", "query", "change", "publish"];
    for (position, group) in groups.iter().enumerate() {
        for (file, text) in read_source_files(&format!("operations/{group}")) {
            for import in names_after_prefix(&text, "crate::operations::") {
                assert!(groups[..=position].contains(&import), "{group}/{file} imports {import}");
            }
        }
    }
}

#[test]
fn the_transaction_and_the_ledger_reach_files_only_through_a_disk() {
    for (file, text) in
        read_source_files("transaction").into_iter().chain(read_source_files("ledger"))
    {
        assert!(!text.contains("std::fs") && !text.contains("cfg(test)"), "{file}");
    }
}

#[test]
fn the_browser_goes_one_way() {
    let parts = [
        ("state", &["keys", "theme"][..]),
        ("update", &["keys", "layout", "state"]),
        ("view", &["keys", "layout", "state", "theme"]),
    ];
    for (part, allowed) in parts {
        for (file, text) in read_source_files(&format!("tui/{part}")) {
            for import in names_after_prefix(&text, "crate::tui::") {
                assert!(allowed.contains(&import), "tui/{part}/{file} imports {import}");
            }
            assert!(part == "state" || !text.contains("impl App"), "tui/{part}/{file}");
        }
    }
}
