//! `pawl disk`, which shows or corrects which known disk the target is.

use serde_json::json;

use super::arguments::DiskCommand;
use super::console::pad_to_width;
use super::load::LoadOptions;
use super::{Cli, Succeeded};
use crate::base::{Result, WarningKind, text};
use crate::ledger::{Ledger, Relationship};

impl Cli {
    pub(super) fn disk_command(&mut self, command: Option<DiskCommand>) -> Result<Succeeded> {
        if let Some(DiskCommand::List) = command {
            return self.list_disks();
        }
        let snapshot = self.load_snapshot_quietly(LoadOptions::TARGET_ONLY, Vec::new(), |_| {})?;
        let monitor = self.console.monitor.clone();
        // `show_disk` reports the identity itself, so do not also print the notices about it.
        let other_notices =
            snapshot.notices.iter().filter(|notice| notice.kind != WarningKind::Identity);
        self.console.warn_all(other_notices.map(|notice| &notice.message));
        match command {
            Some(DiskCommand::Same { id }) => {
                snapshot.ledger.adopt_state_of(id.as_deref(), &monitor)?
            }
            Some(DiskCommand::New) if snapshot.ledger.related_disk().is_some() => {
                snapshot.ledger.dismiss_related_disk(&monitor)?
            }
            _ => {}
        }
        self.show_disk(&snapshot.ledger.reloaded())
    }

    fn show_disk(&mut self, ledger: &Ledger) -> Result<Succeeded> {
        let held = ledger.marks()?.held;
        let transactions = ledger.transactions()?.len();
        let (id, folder) = ledger.id_and_folder().unzip();
        let resembles = ledger.related_disk().map(|related| {
            json!({
            "id": related.state_dir,
            "place": related.host_path,
            "is_copy": related.relationship == Relationship::Copy,
            })
        });
        self.console.print_json(&json!({
            "id": id,
            "place": ledger.observation.host_path,
            "folder": folder,
            "transactions": transactions,
            "held": held,
            "resembles": resembles,
        }));
        let host_path = &ledger.observation.host_path;
        let remembered =
            [text::pluralise(transactions, "transaction"), text::pluralise(held.len(), "hold")];
        match id.zip(folder) {
            Some((id, folder)) => {
                self.console.print_line(format_args!(
                    "{host_path} is known as disk {id}, with {}.",
                    text::format_list(&remembered)
                ));
                self.console
                    .print_line(format_args!("Its history and holds are stored in {folder}"));
            }
            None => self
                .console
                .print_line(format_args!("pawl has no history or holds for {host_path} yet.")),
        }
        if let Some(uncertainty) = ledger.uncertain_identity_error() {
            self.console.print_diagnostic("warning", &uncertainty.message);
            uncertainty.hint.iter().for_each(|hint| self.console.print_diagnostic("hint", hint));
        } else if let Some(related) = ledger.related_disk() {
            self.console.print_line(format_args!(
                "It is a copy of {}, which was at {}.",
                related.state_dir, related.host_path
            ));
        }
        Ok(true)
    }

    fn list_disks(&mut self) -> Result<Succeeded> {
        let disks = self.load_config(false)?.environment.ledger_store().known_disks()?;
        self.console.print_json(&disks);
        let width = disks.iter().map(|disk| disk.id.len()).max().unwrap_or(0);
        for disk in &disks {
            self.console.print_line(format_args!(
                "{}  {:7}  {:>16}  {}",
                pad_to_width(&disk.id, width),
                disk.system.as_deref().unwrap_or("unknown"),
                text::pluralise(disk.transactions, "transaction"),
                disk.host_path
                    .as_deref()
                    .unwrap_or("unknown path (the identity record is missing or damaged)")
            ));
        }
        if disks.is_empty() && !self.options.json {
            self.console.print_diagnostic(
                "note",
                "there are no known disks, because pawl has not changed any target yet",
            );
        }
        Ok(true)
    }
}
