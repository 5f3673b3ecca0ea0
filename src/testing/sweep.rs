//! Fault sweeps: a command is run again and again, with an error, a crash or a power cut at each of
//! its disk calls in turn. The next run of pawl must find the old state or the new one, and a
//! history that agrees.

use std::fmt::Display;
use std::io::ErrorKind::{Other, PermissionDenied, StorageFull};

use test_support::{Coverage, Files, differences};

use super::machine::{DiskCall, FakeMachine, Fault, StorageState};
use super::world::TestWorld;
use crate::base::{Result, Warning, WarningKind};

/// How many random sets of surviving writes a thorough check tries, besides the systematic ones.
const RANDOM_POWER_CUTS: u64 = 4;
/// A sampled sweep tries one in this many of a command's calls.
const CALL_STRIDE: usize = 25;
/// At each such call, it tries one in this many of the power cuts and of the recovery's calls.
const INNER_STRIDE: usize = 5;

/// Counts of the cases that sweeps have covered, for the table in docs/safety.md.
#[derive(Debug, Default)]
pub struct SweepStats {
    fault_points: usize,
    recovery_fault_points: usize,
    power_cuts: usize,
}

/// A command under test, with the target or destination that it changes.
pub trait SweepSubject: Display {
    /// Runs the command, and returns its warnings.
    fn try_run(&self) -> Result<Vec<Warning>>;
    /// Starts pawl again, which recovers. Returns the length of the history, if there is one.
    fn restart(&self) -> Result<Option<usize>>;
    fn files(&self) -> Files;
}

struct TargetCommand<'w> {
    world: &'w TestWorld,
    command_line: &'w str,
}

impl Display for TargetCommand<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.command_line)
    }
}

impl SweepSubject for TargetCommand<'_> {
    fn try_run(&self) -> Result<Vec<Warning>> {
        Ok(self.world.try_run(self.command_line)?.report.warnings)
    }

    fn restart(&self) -> Result<Option<usize>> {
        Ok(Some(self.world.snapshot_without_sources()?.ledger.transactions()?.len()))
    }

    fn files(&self) -> Files {
        self.world.files()
    }
}

/// The state of one sweep, with the two outcomes that are allowed.
struct SweepRun<'w> {
    subject: &'w dyn SweepSubject,
    machine: &'w FakeMachine,
    old_files: Files,
    new_files: Files,
    /// How many transactions the history has in the old state.
    old_transaction_count: Option<usize>,
    coverage: Coverage,
    stats: &'w mut SweepStats,
}

/// Returns the power cuts to try. Each says which of `count` unflushed writes survive: none, or a
/// random set. With `thorough`, each write also survives alone, and is lost alone.
fn power_cut_patterns(count: usize, thorough: bool, seed: usize) -> Vec<Vec<bool>> {
    let mut cuts = vec![vec![false; count]];
    if thorough {
        for chosen in 0..count {
            cuts.push((0..count).map(|write| write == chosen).collect());
            cuts.push((0..count).map(|write| write != chosen).collect());
        }
    }
    for round in 0..if thorough { RANDOM_POWER_CUTS } else { 1 } {
        let mut random = blake3::Hasher::new();
        let mut bytes = vec![0; count];
        random.update(format!("{seed} {round}").as_bytes()).finalize_xof().fill(&mut bytes);
        cuts.push(bytes.iter().map(|byte| byte & 1 == 1).collect());
    }
    cuts.sort_unstable();
    cuts.dedup();
    cuts
}

impl SweepRun<'_> {
    /// Starts pawl again, and returns whether it finds the new state.
    fn restart_and_check(&self, context: &str, history_is_exact: bool) -> bool {
        let transaction_count =
            self.subject.restart().unwrap_or_else(|error| panic!("{context}: {error}"));
        let files = self.subject.files();
        assert!(
            files == self.old_files || files == self.new_files,
            "{context}: {:?} from the old, {:?} from the new",
            differences(&files, &self.old_files),
            differences(&files, &self.new_files)
        );
        // An error in the history's own files may lose an entry, but must never add one.
        let expected =
            self.old_transaction_count.map(|count| count + usize::from(files == self.new_files));
        assert!(
            transaction_count == expected
                || !history_is_exact && transaction_count == self.old_transaction_count,
            "{context}: the history has {transaction_count:?}, not {expected:?}"
        );
        files == self.new_files
    }

    /// Cuts the power in several ways after a crash at `call`, and returns for each whether the
    /// next run found the new state. The most writes are unflushed just before a flush, so the
    /// check is thorough there.
    fn check_power_cuts(
        &mut self,
        crashed: &StorageState,
        call: &DiskCall,
        call_index: usize,
        context: &str,
    ) -> Vec<bool> {
        self.machine.restore_storage(crashed);
        let mut found_new = Vec::new();
        let cuts = power_cut_patterns(
            self.machine.unflushed_write_count(),
            call.operation.starts_with("flush"),
            call_index,
        );
        for cut in self.coverage.select(cuts, INNER_STRIDE, call_index) {
            self.machine.restore_storage(crashed);
            self.machine.cut_power(|write| cut[write]);
            self.stats.power_cuts += 1;
            found_new.push(
                self.restart_and_check(&format!("{context}, with the power cut to {cut:?}"), true),
            );
        }
        found_new
    }

    /// Injects an error, and then a crash, at the writes of the recovery from `crashed`.
    fn check_interrupted_recovery(&mut self, crashed: &StorageState, error: Fault, context: &str) {
        self.machine.restore_storage(crashed);
        let (_, calls) = self.machine.run_with_fault(None, || self.subject.restart().unwrap());
        let writes = calls.iter().enumerate().filter(|(_, call)| call.is_write());
        for (call_index, call) in self.coverage.select(writes, INNER_STRIDE, calls.len()) {
            self.stats.recovery_fault_points += 1;
            for fault in [error, Fault::Crash] {
                let context = format!("{context}, then {fault:?} at {call:?} of its recovery");
                self.machine.restore_storage(crashed);
                _ = self
                    .machine
                    .run_with_fault(Some((call_index, fault)), || self.subject.restart());
                let is_crash = matches!(fault, Fault::Crash);
                let crashed_again = self.machine.save_storage();
                self.restart_and_check(&context, is_crash);
                if is_crash && call.operation.starts_with("flush") {
                    self.check_power_cuts(
                        &crashed_again,
                        &DiskCall { operation: "", ..call.clone() },
                        call_index,
                        &context,
                    );
                }
            }
        }
    }
}

/// Sweeps a command line on a target. Afterwards the world is as a successful run leaves it.
pub fn sweep_command(
    world: &TestWorld,
    command_line: &str,
    coverage: Coverage,
    stats: &mut SweepStats,
) {
    sweep_subject(world.machine(), &TargetCommand { world, command_line }, coverage, stats);
}

/// Sweeps any command. Afterwards the machine is as a successful run leaves it.
pub fn sweep_subject(
    machine: &FakeMachine,
    command: &dyn SweepSubject,
    coverage: Coverage,
    stats: &mut SweepStats,
) {
    let old_transaction_count = command.restart().unwrap();
    machine.flush();
    let initial_state = machine.save_storage();
    let old_files = command.files();
    // A first run leaves KISS's tarballs built, so that what follows is one commit.
    command.try_run().unwrap();
    machine.restore_storage(&initial_state);
    let (_, calls) = machine.run_with_fault(None, || command.try_run().unwrap());
    let final_state = machine.save_storage();
    let new_files = command.files();
    assert_ne!(old_files, new_files);
    stats.fault_points += calls.len();
    let mut run = SweepRun {
        subject: command,
        machine,
        old_files,
        new_files,
        old_transaction_count,
        coverage,
        stats,
    };

    let end = DiskCall { disk_name: String::new(), operation: "flush", path: String::new() };
    let after_success = run.check_power_cuts(&final_state, &end, 0, &format!("after {command}"));
    assert!(!after_success.contains(&false), "{command} was reported done, and did not last");

    // Reads outnumber writes, so each kind is sampled on its own.
    let (writes, reads): (Vec<_>, Vec<_>) =
        calls.iter().enumerate().partition(|(_, call)| call.is_write());
    let chosen = [writes, reads].map(|calls| coverage.select(calls, CALL_STRIDE, command));
    for (call_index, call) in chosen.concat() {
        let error = Fault::Error([StorageFull, PermissionDenied, Other][call_index % 3]);
        let context = format!("{command}, {error:?} at {call_index} ({call:?})");
        machine.restore_storage(&initial_state);
        let (result, _) = machine.run_with_fault(Some((call_index, error)), || command.try_run());
        if result.is_err() {
            let leftovers = differences(&command.files(), &run.old_files);
            assert_eq!(leftovers, [""; 0], "{context}: a failure rolls back by itself");
        }
        let has_space_warning = |warnings: &Vec<Warning>| {
            warnings.iter().any(|warning| warning.kind == WarningKind::Space)
        };
        let missing = differences(&command.files(), &run.new_files);
        if result.as_ref().is_ok_and(has_space_warning) && !missing.is_empty() {
            // A Haiku removal on a full disk makes no old state.
            assert!(missing.iter().all(|path| path.contains("/state_")), "{context}: {missing:?}");
        } else {
            assert_eq!(
                run.restart_and_check(&context, false),
                result.is_ok(),
                "{context}: {result:?}"
            );
        }

        // A crash before a read leaves the same state as a crash before the next write.
        if !call.is_write() {
            continue;
        }
        let context = format!("{command}, death at {call_index} ({call:?})");
        machine.restore_storage(&initial_state);
        _ = machine.run_with_fault(Some((call_index, Fault::Crash)), || command.try_run());
        let crashed = machine.save_storage();
        run.restart_and_check(&context, true);
        run.check_power_cuts(&crashed, call, call_index, &context);
        if call.operation == "rename" || call.operation.starts_with("flush") {
            run.check_interrupted_recovery(&crashed, error, &context);
        }
    }
    machine.restore_storage(&final_state);
}
