//! `pawl disk`: which disk pawl takes the target for.

use serde_json::json;

use super::arguments::DiskCommand;
use super::console::padded;
use super::{Cli, Fine, Need};
use crate::base::{Result, WarningKind, text};
use crate::ledger::{Bond, Ledger};

impl Cli {
    pub(super) fn disk_command(&mut self, command: Option<DiskCommand>) -> Result<Fine> {
        if let Some(DiskCommand::List) = command {
            return self.list_disks();
        }
        let (snapshot, monitor) =
            (self.read(Need::TARGET, Vec::new(), |_| {})?, self.console.monitor.clone());
        // Which disk it is, this command says in its own words.
        let others = snapshot.notices.iter().filter(|notice| notice.kind != WarningKind::Identity);
        self.console.warn_all(others.map(|notice| &notice.message));
        match command {
            Some(DiskCommand::Same { id }) => snapshot.ledger.adopt(id.as_deref(), &monitor)?,
            Some(DiskCommand::New) if snapshot.ledger.kin().is_some() => {
                snapshot.ledger.disown(&monitor)?
            }
            _ => {}
        }
        self.show_disk(&snapshot.ledger.again())
    }

    fn show_disk(&mut self, ledger: &Ledger) -> Result<Fine> {
        let (held, transactions) = (ledger.marks()?.held, ledger.transactions()?.len());
        let (id, folder) = ledger.whereabouts().unzip();
        let resembles = ledger.kin().map(
            |kin| json!({ "id": kin.book, "place": kin.place, "is_copy": kin.bond == Bond::Copy }),
        );
        self.console.value(&json!({
            "id": id,
            "place": ledger.sighting.place,
            "folder": folder,
            "transactions": transactions,
            "held": held,
            "resembles": resembles,
        }));
        let place = &ledger.sighting.place;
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
        } else if let Some(kin) = ledger.kin() {
            self.console
                .say(format_args!("It is a copy of {}, which was at {}.", kin.book, kin.place));
        }
        Ok(true)
    }

    fn list_disks(&mut self) -> Result<Fine> {
        let disks = self.config(false)?.environment.store().disks_known()?;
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
