//! `pawl cat`: one file of a package.

use std::io::{self, IsTerminal};

use serde_json::json;

use super::{Cli, Fine};
use crate::base::encoding::Encoding;
use crate::base::{Result, limits};
use crate::operations::query::reading::{Contents, Readable, write_for_people};
use crate::transaction::Content;

impl Cli {
    pub(super) fn cat(&mut self, subject: &str, path: &str) -> Result<Fine> {
        let (snapshot, id) = self.open_on(subject, true)?;
        let monitor = self.console.monitor.clone();
        let target = &snapshot.target;
        let contents =
            Contents::of(&snapshot, snapshot.catalog.package(id), &target.fetcher(&monitor))?;
        let package_mounts = target.system.extras().package_mounts;
        let inner = package_mounts
            .and_then(|package_mounts| package_mounts.within_package(path.trim_start_matches('/')));
        let position = contents.find(path).or_else(|error| contents.find(inner.ok_or(error)?))?;
        let file = contents.readable(position)?;
        let written = if self.options.json {
            self.describe(&file)
        } else if io::stdout().is_terminal() {
            write_for_people(&file, &mut self.console, &monitor)
        } else {
            Content::read_each(&[&file.content], &monitor, |_, reader| {
                Ok(monitor.copy(reader, &mut self.console).map(drop)?)
            })
        };
        // The console tells of its own failure, unless that is a reader who has seen enough.
        if self.console.has_failed() { Ok(true) } else { written.map(|()| true) }
    }

    fn describe(&mut self, file: &Readable) -> Result<()> {
        let size = file.content.size();
        if size > limits::RECORD_BYTES {
            let error = limits::too_large(&file.path, limits::RECORD_BYTES);
            return Err(error.hint("leave out --json, and send it into a pipe"));
        }
        let bytes = file.content.bytes(size)?;
        let encoding = Encoding::of(&bytes, file.usual_encoding);
        let text = encoding
            .map(|encoding| encoding.letters(&bytes).map(|(_, letter)| letter).collect::<String>());
        let encoding = encoding.map(Encoding::name);
        self.console
            .value(&json!({ "path": file.path, "size": size, "encoding": encoding, "text": text }));
        Ok(())
    }
}
