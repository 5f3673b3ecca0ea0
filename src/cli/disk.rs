//! `pawl disk`: which disk pawl takes the target for.

use serde_json::json;

use super::arguments::DiskCommand;
use super::console::padded;
use super::{Cli, Fine, Need};
use crate::base::{Result, WarningKind, text};
use crate::ledger::{Ledger, Relationship};

impl Cli {
    pub(super) fn disk_command(&mut self, command: Option<DiskCommand>) -> Result<Fine> {
        if let Some(DiskCommand::List) = command {
            return self.list_disks();
        }
        let snapshot = self.read(Need::TARGET, Vec::new(), |_| {})?;
        let monitor = self.console.monitor.clone();
        // Which disk it is, this command says in its own words.
        let others = snapshot.notices.iter().filter(|notice| notice.kind != WarningKind::Identity);
        self.console.warn_all(others.map(|notice| &notice.message));
        match command {
            Some(DiskCommand::Same { id }) => snapshot.ledger.adopt(id.as_deref(), &monitor)?,
            Some(DiskCommand::New) if snapshot.ledger.related().is_some() => {
                snapshot.ledger.disown(&monitor)?
            }
            _ => {}
        }
        self.show_disk(&snapshot.ledger.again())
    }

    fn show_disk(&mut self, ledger: &Ledger) -> Result<Fine> {
        let held = ledger.marks()?.held;
        let transactions = ledger.transactions()?.len();
        let (id, folder) = ledger.id_and_folder().unzip();
        let resembles = ledger.related().map(
            |related| json!({ "id": related.state_dir, "place": related.place, "is_copy": related.relationship == Relationship::Copy }),
        );
        self.console.value(&json!({
            "id": id,
            "place": ledger.observation.place,
            "folder": folder,
            "transactions": transactions,
            "held": held,
            "resembles": resembles,
        }));
        let place = &ledger.observation.place;
        let remembered =
            [text::counted(transactions, "transaction"), text::counted(held.len(), "hold")];
        match id.zip(folder) {
            Some((id, folder)) => {
                self.console
                    .say(format_args!("{place} is {id}, with {}.", text::list(&remembered)));
                self.console.say(format_args!("They are kept in {folder}"));
            }
            None => self.console.say(format_args!("pawl has kept nothing of {place} yet.")),
        }
        if let Some(doubt) = ledger.doubt() {
            self.console.remark("warning", &doubt.message);
            doubt.hint.iter().for_each(|hint| self.console.remark("hint", hint));
        } else if let Some(related) = ledger.related() {
            self.console.say(format_args!(
                "It is a copy of {}, which was at {}.",
                related.state_dir, related.place
            ));
        }
        Ok(true)
    }

    fn list_disks(&mut self) -> Result<Fine> {
        let disks = self.config(false)?.environment.store().known_disks()?;
        self.console.value(&disks);
        let width = disks.iter().map(|disk| disk.id.len()).max().unwrap_or(0);
        for disk in &disks {
            self.console.say(format_args!(
                "{}  {:7}  {:>16}  {}",
                padded(&disk.id, width),
                disk.system.as_deref().unwrap_or("unknown"),
                text::counted(disk.transactions, "transaction"),
                disk.place.as_deref().unwrap_or("path unknown: its identity is missing or damaged")
            ));
        }
        if disks.is_empty() && !self.options.json {
            self.console.remark("note", "pawl has not changed any disk yet");
        }
        Ok(true)
    }
}
