//! `pawl cat`, which prints one file of a package.

use std::io::{self, IsTerminal};

use serde_json::json;

use super::{Cli, Succeeded};
use crate::base::encoding::Encoding;
use crate::base::{Result, limits};
use crate::operations::query::reading::{PackageContents, ReadableFile, write_for_terminal};
use crate::transaction::Content;

impl Cli {
    pub(super) fn cat(&mut self, subject: &str, path: &str) -> Result<Succeeded> {
        let (snapshot, id) = self.load_and_find_package(subject, true)?;
        let monitor = self.console.monitor.clone();
        let target = &snapshot.target;
        let contents = PackageContents::load(
            &snapshot,
            snapshot.catalog.package(id),
            &target.fetcher(&monitor),
        )?;
        let package_mounts = target.system.capabilities().package_mounts;
        let path_in_package = package_mounts.and_then(|package_mounts| {
            package_mounts.strip_mount_prefix(path.trim_start_matches('/'))
        });
        let position = contents
            .find_file(path)
            .or_else(|error| contents.find_file(path_in_package.ok_or(error)?))?;
        let file = contents.resolve_file(position)?;
        let write_result = if self.options.json {
            self.print_file_as_json(&file)
        } else if io::stdout().is_terminal() {
            write_for_terminal(&file, &mut self.console, &monitor)
        } else {
            Content::read_each(&[&file.content], &monitor, |_, reader| {
                Ok(monitor.copy(reader, &mut self.console).map(drop)?)
            })
        };
        // The console reports its own write errors when the command ends, and ignores a closed
        // pipe.
        if self.console.has_write_failed() { Ok(true) } else { write_result.map(|()| true) }
    }

    fn print_file_as_json(&mut self, file: &ReadableFile) -> Result<()> {
        let size = file.content.size();
        if size > limits::MAX_RECORD_BYTES {
            let error = limits::too_large(&file.path, limits::MAX_RECORD_BYTES);
            return Err(error.hint("omit --json and redirect the output to a file or a pipe"));
        }
        let bytes = file.content.read_all(size)?;
        let encoding = Encoding::detect(&bytes, file.default_encoding);
        let text = encoding
            .map(|encoding| encoding.char_indices(&bytes).map(|(_, c)| c).collect::<String>());
        let encoding = encoding.map(Encoding::name);
        self.console.print_json(
            &json!({ "path": file.path, "size": size, "encoding": encoding, "text": text }),
        );
        Ok(())
    }
}
